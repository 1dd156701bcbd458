"""The `export` verb."""

from pathlib import Path

import xarray as xr

from srcld_dask.analysis import pooling
from srcld_dask.analysis.analysis_options import ExportOptions, ResultOptions
from srcld_dask.analysis.dataframes import to_frames
from srcld_dask.analysis.grain_size import astm_grain_size
from srcld_dask.analysis.lognormal import fit_lognormal
from srcld_dask.analysis.positions import extents, in_lines, select
from srcld_dask.analysis.profiles import profile
from srcld_dask.analysis.zones import find_zones, rank_windows
from srcld_dask.api.sources import ResultLike, Source
from srcld_dask.core.paths import PathLike, refuse_input
from srcld_dask.core.units import Length
from srcld_dask.io.tables import table_path, write_csv

_DEFAULT = ExportOptions.defaults()


def export(
    source: ResultLike | xr.DataArray,
    output: PathLike,
    *,
    table: str = _DEFAULT.table,
    direction: str | float | None = None,
    start: float | str | None = None,
    span: float | str | None = None,
    values: str = _DEFAULT.values,
    pool: int = _DEFAULT.pool,
    window: float | str | None = None,
) -> Path:
    """Write a result, or a table made from it, as CSV with units in the headers.

    Parameters
    ----------
    source
        A store or a result. What an analysis function gave is written as it is.
    output
        The file. It appears whole or not at all.
    table
        ``"srcld"``: a row for each position, with its statistics and a column for each bin.
        Or what a function gives: ``"overall"``, ``"profile"``, ``"grain-size"``, ``"fit"``,
        ``"zones"`` or ``"windows"``.
    direction
        Which of a store's results; by default the horizontal one.
    start, span
        The range of positions: ``"650um"`` is physical, 650 is pixels.
    values
        What the column of each bin holds: ``"density"``, ``"counts"`` or ``"none"``.
    pool
        Positions pooled into one, before the table is made.
    window
        The moving window of ``"profile"``, or the length of the ``"windows"``.
    """
    options = ExportOptions.among(locals())
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    given = Source.of(source)
    path = table_output(output, given)
    result = open_range(given, options)
    if options.pool > 1:
        result = pooling.pool(result, options.pool)
    return write_csv(to_frames(_make_table(result, options), values=options.values), path)


def table_output(output: PathLike, *sources: Source) -> Path:
    """`output`, if it suits a table that is made from `sources`."""
    refuse_input(output, [file for source in sources for file in source.files])
    return table_path(output)


def open_range(source: Source, options: ResultOptions) -> xr.Dataset:
    """The positions of a result, or of a store's result, that `options` choose."""
    result = source.result(options.direction)
    if options.start is None and options.span is None:
        return result
    rest = select(result, options.start)
    if options.span is None:
        return rest
    first = in_lines(result, options.start) if options.start else extents(result).first[0]
    stop = first + in_lines(result, options.span)
    if options.span.physical:  # In the user's unit, should it come back in a message.
        return select(result, options.start, Length(stop * result.attrs["line_spacing"], True))
    return select(result, options.start, Length(stop))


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
