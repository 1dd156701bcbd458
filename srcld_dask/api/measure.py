"""The `measure` verb."""

import os
from collections.abc import Sequence

import xarray as xr

from srcld_dask.api.importing import import_image, with_stored_scale
from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.api.stored_results import open_result
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.measurement import Measurement
from srcld_dask.core.errors import SrcldError, collect_warnings
from srcld_dask.core.paths import PathLike
from srcld_dask.core.result import with_units
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.store.draft import Draft
from srcld_dask.io.store.manifest import IMAGE, MASK
from srcld_dask.io.store.reading import Store, result_stage
from srcld_dask.io.store.writing import WritableStore, open_for_writing

_DEFAULT = MeasureOptions.defaults()
_READING = ReadOptions.defaults()


def measure(
    image: ImageLike,
    phase: float | str | Sequence[int] | None = None,
    *,
    grains: bool = _DEFAULT.grains,
    background: int | Sequence[int] | None = None,
    nodata: float | Sequence[float] | None = None,
    direction: str | float = _DEFAULT.direction,
    bins: str | int | Sequence[float] = _DEFAULT.bins,
    log_bins: bool = _DEFAULT.log_bins,
    border: str = _DEFAULT.border,
    weighting: str = _DEFAULT.weighting,
    min_length: float | str | None = None,
    max_length: float | str | None = None,
    lines: int = _DEFAULT.lines,
    pixel_size: str | PixelSize | None = None,
    page: int | None = None,
    key: str | None = None,
    data_bar: str | int = _READING.data_bar,
    output: PathLike | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Count the chords on every line of a mask or a map of grain IDs.

    Parameters
    ----------
    image
        A NumPy, Dask or Zarr array, a file, or a store.
    phase
        The value or colour that chords run through. By default the higher of two values; an
        image with more is then refused.
    grains, background
        With `grains`, every run of one ID is a chord, except the IDs in `background`.
    nodata
        Values that were not measured. They cut chords as the image's edge does.
    direction
        Of the chords: ``"horizontal"``, ``"vertical"``, or degrees anticlockwise as displayed.
    bins
        A number, edges in the result's unit, or a rule: ``"doane"``, ``"sqrt"``, ``"sturges"``,
        ``"rice"``, ``"scott"`` or ``"fd"``. All but edges cost one pass over the image.
    log_bins
        Space the bins logarithmically, still on whole-pixel edges.
    border
        ``"drop"`` leaves cut chords out, which favours short ones in a narrow image; ``"keep"``
        includes them at their cut length; ``"correct"`` drops them and removes the bias.
    weighting
        ``"length"`` weights the counts, the density and the means by chord length.
    min_length, max_length
        Inclusive limits: 3 is pixels, ``"0.1um"`` is physical. Chords outside them, or outside
        given edges, are counted in ``n_short`` and ``n_long``.
    lines
        Lines pooled into one position.
    pixel_size, page, key, data_bar
        As for `read_image`.
    output
        A store to keep the result in. Without it nothing is written.
    force
        Measure again even if the stored result is up to date.

    Returns
    -------
    xarray.Dataset
        Lazy, on ``position`` and ``length``: in µm if the pixel size is known, else in px.
    """
    options, source = MeasureOptions.among(locals()), Source.of(image, ReadOptions.among(locals()))
    if output is None:
        measurement = prepare(source, options)
        result = with_units(measurement.unscaled(), measurement.geometry)
        if source.in_store:
            result.encoding["store"] = os.fspath(source.given)
        return result

    source = source.lasting()
    in_place = source.is_output(output)
    with open_for_writing(output) as store:
        with collect_warnings() as warnings:
            measurement = prepare(source, options, into=store)
        if measurement.image.pixel_size != store.pixel_size:
            _check(measurement)  # A command that fails must not have rescaled other results.
        if in_place:
            store.set_pixel_size(measurement.image.pixel_size)
        else:
            _bring_in(store, source, measurement, warnings, force)
        parent = MASK if in_place and MASK in store.stages else IMAGE
        _keep(store, measurement, parent=parent, force=force)
    return open_result(output, options.direction)


def prepare(source: Source, options: MeasureOptions, *, into: Store | None = None) -> Measurement:
    """Open `source` as a mask or as grain IDs, ready to be measured."""
    image = source.measurable(grains=options.grains)
    if source.has_mask and options.phase is None and not options.grains:
        options = options.model_copy(update={"phase": 1})
    return Measurement(image if into is None else with_stored_scale(image, into), options)


def _bring_in(
    store: WritableStore, source: Source, measurement: Measurement, warnings: list[str], force: bool
) -> None:
    """Make the measured image the store's own: a Zarr array by reference, any other as a copy."""
    image = measurement.image
    if IMAGE not in store.stages or store.stages[IMAGE].inputs != image.identity:
        # Before the old image is replaced, so that a wrong input costs no earlier result.
        _check(measurement)
    folder = source.path
    if folder is None or not folder.is_dir():
        import_image(store, image, categorical=True, warnings=warnings, force=force)
        return

    def refer(draft: Draft) -> None:
        draft.warnings += warnings
        draft.refer_to_image(image, folder, source.reading.record())

    store.run_stage(IMAGE, refer, parent=None, inputs=image.identity, parameters={})
    store.set_pixel_size(image.pixel_size)


def _check(measurement: Measurement) -> None:
    if message := measurement.absent_phase():
        raise SrcldError(message)


def _keep(store: WritableStore, measurement: Measurement, *, parent: str, force: bool) -> None:
    def count(draft: Draft) -> None:
        _check(measurement)
        draft.write_result(measurement.unscaled(), measurement.geometry)

    store.run_stage(
        result_stage(measurement.options.direction),
        count,
        parent=parent,
        inputs=measurement.image.identity,
        parameters={**measurement.options.record(), "in_pixels": measurement.in_pixels},
        force=force,
    )
