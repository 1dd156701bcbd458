"""The `export` verb."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr

from srcld_dask.analysis import pooling
from srcld_dask.analysis.analysis_options import ExportOptions, ResultOptions
from srcld_dask.analysis.dataframes import chord_frames, to_frames
from srcld_dask.analysis.grain_size import astm_grain_size
from srcld_dask.analysis.lognormal import fit_lognormal
from srcld_dask.analysis.zones import find_zones, rank_windows
from srcld_dask.api.analysis import profile
from srcld_dask.api.samples import holds_samples, in_range
from srcld_dask.api.sources import ResultLike, Source
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import window_of, window_shape
from srcld_dask.core.paths import PathLike, refuse_input
from srcld_dask.io.store.manifest import MASK
from srcld_dask.io.tables import table_path, write_csv
from srcld_dask.io.workbooks import WORKBOOK

log = logging.getLogger(__name__)

_DEFAULT = ExportOptions.defaults()


def export(
    source: ResultLike | xr.DataArray | Sequence[ResultLike] | Mapping[str, ResultLike],
    output: PathLike,
    *,
    table: str = _DEFAULT.table,
    direction: str | float | None = None,
    name: str | None = None,
    start: float | str | None = None,
    span: float | str | None = None,
    values: str = _DEFAULT.values,
    pool: int = _DEFAULT.pool,
    window: float | str | None = None,
    layer: str | None = None,
    left: float | str | None = None,
    width: float | str | None = None,
) -> Path:
    """Write a table as CSV or all tables as a workbook, with units; or pixels as OME-TIFF.

    Parameters
    ----------
    source
        A store or a result. What an analysis function gave is written as it is. For a workbook,
        also a list or a mapping of them, or the output folder of `batch`.
    output
        The file. It appears whole or not at all. A name that ends in ``.xlsx`` gives a workbook
        of every result, with a sheet of methods.
    table
        ``"srcld"``: a row for each position, with its statistics and a column for each bin.
        Or what a function gives: ``"overall"``, ``"profile"``, ``"grain-size"``, ``"fit"``,
        ``"zones"`` or ``"windows"``. Or ``"chords"``: the line, start and length of every chord,
        and whether it is cut, whatever the border rule and the length limits.
    direction, name
        Which of a store's results; by default the horizontal one.
    start, span
        The range of positions: ``"650um"`` is physical, 650 is pixels.
    values
        What the column of each bin holds: ``"density"``, ``"counts"`` or ``"none"``.
    pool
        Positions pooled into one, before the table is made.
    window
        The moving window of ``"profile"``, or the length of the ``"windows"``.
    layer
        ``"image"`` or ``"mask"``: write these pixels of a store, with their pixel size, in place
        of a table. `start` and `span` are then rows. A mask has 255 where there is no data.
    left, width
        The columns of a layer's window.

    Examples
    --------
    >>> sd.export("srcld-demo/demo.zarr", "zones.csv", table="zones").name
    'zones.csv'
    >>> sd.export("srcld-demo/demo.zarr", "mask.tif", layer="mask", span="5um").name
    'mask.tif'
    """
    options = ExportOptions.among(locals())
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if os.fspath(output).lower().endswith(WORKBOOK) and not options.layer:
        from srcld_dask.api.workbook import export_workbook

        return export_workbook(source, output, options)
    if holds_samples(source):
        raise SrcldError(f"{output}: several samples go into a workbook. End the name in .xlsx.")
    given = Source.of(source)
    if options.layer:
        return _export_layer(given, output, options)
    path = table_output(output, given)
    result = open_range(given, options)
    if options.table == "chords":
        return write_csv(chord_frames(result), path)
    if options.pool > 1:
        result = pooling.pool(result, options.pool)
    return write_csv(to_frames(_make_table(result, options), values=options.values), path)


def _export_layer(source: Source, output: PathLike, options: ExportOptions) -> Path:
    from srcld_dask.io.ome_tiff import tiff_path, write_ome_tiff

    path, store = tiff_path(output), source.store()
    refuse_input(output, source.files)
    levels = store.pyramid(
        store.measured_stage
        if options.layer == MASK and not store.holds_micrograph
        else str(options.layer)
    )
    window = window_of(levels[0], options.start, options.span, options.left, options.width)
    write_ome_tiff(path, levels, window, name=str(options.layer))
    if window_shape(window) != levels[0].shape:
        corner = f"{window[0].start},{window[1].start}"
        log.info("A mask of this window comes back with `srcld attach --at %s`.", corner)
    return path


def table_output(output: PathLike, *sources: Source) -> Path:
    """`output`, if it suits a table that is made from `sources`."""
    refuse_input(output, [file for source in sources for file in source.files])
    return table_path(output)


def open_range(source: Source, options: ResultOptions) -> xr.Dataset:
    """The positions of a result, or of a store's result, that `options` choose."""
    return in_range(source.result(options.direction, options.name), options.start, options.span)


def _make_table(result: xr.Dataset, options: ExportOptions) -> xr.Dataset:
    match options.table:
        case "overall":
            return pooling.overall(result)
        case "profile":
            return profile(result, window=options.window)
        case "grain-size":
            grain_size = astm_grain_size(result)
            return result[["n_chords", "mean_length"]].assign(astm_grain_size=grain_size)
        case "fit":
            return fit_lognormal(result).drop_vars("fitted_density").assign(result[["n_chords"]])
        case "zones":
            return find_zones(result)
        case "windows":
            return rank_windows(result, span=options.window)
    return result
