"""The `measure` verb."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import Any

import xarray as xr
from dask.base import is_dask_collection

from srcld_dask.api.attach import attach_mask, with_meaning
from srcld_dask.api.importing import holds, import_image, refer_to_image, with_stored_scale
from srcld_dask.api.regions import restricted
from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.api.stored_chords import from_kept_chords, keep_chords, scan_record
from srcld_dask.api.stored_results import open_result
from srcld_dask.api.volumes import import_section, open_volume
from srcld_dask.chords.chord_sources import Scanner
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.measurement import Measurement
from srcld_dask.chords.phase_selection import Selection
from srcld_dask.chords.surface import SurfaceScanner
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.chord_list import ChordLink
from srcld_dask.core.errors import SrcldError, collect_warnings, gathered_once
from srcld_dask.core.geometry import SURFACE, Geometry
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike
from srcld_dask.core.region import overlap
from srcld_dask.core.region_options import RegionLike
from srcld_dask.core.result import with_units
from srcld_dask.core.units import PixelSize
from srcld_dask.core.volume import Volume
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.store.label_images import as_classes, as_grain_ids
from srcld_dask.io.store.manifest import CHORDS, IMAGE, REGION, SLICE_UM
from srcld_dask.io.store.reading import chords_stage, result_stage
from srcld_dask.io.store.scratch_copy import scratch_copy
from srcld_dask.io.store.writing import WritableStore, open_for_writing

_DEFAULT = MeasureOptions.defaults()
_READING = ReadOptions.defaults()


def measure(
    image: ImageLike,
    phase: float | str | Sequence[float | str] | None = None,
    *,
    grains: bool = _DEFAULT.grains,
    background: int | Sequence[int] | None = None,
    nodata: float | str | Sequence[float | str] | None = None,
    region: RegionLike = None,
    exclude: RegionLike = None,
    direction: str | float = _DEFAULT.direction,
    outline_sigma: float | str | None = None,
    along: str | None = None,
    slice_spacing: str | None = None,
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
    name: str | None = None,
    output: PathLike | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Count the chords on every line of a mask or a map of grain IDs.

    Parameters
    ----------
    image
        A NumPy, Dask or Zarr array, a file, or a store.
    phase
        The value, class or colour that chords run through, or a list of them as one phase. By
        default the higher of two values; an image with more is then refused.
    grains, background
        With `grains`, every run of one ID is a chord, except the IDs in `background`.
    nodata
        Values, or a colour, that were not measured. They cut chords as the image's edge does.
    region, exclude
        The specimen, and what to leave out of it: a mask of the image's size (non-zero is inside),
        an ImageJ ``.roi`` or ``.zip``, GeoJSON in pixels, a rectangle ``"y0:y1,x0:x1"``, or a list
        of these. ``region="auto"`` finds the specimen against resin or a blank margin. All else is
        no-data, and positions stay those of the image.
    direction
        Of the chords: ``"horizontal"``, ``"vertical"``, or degrees anticlockwise as displayed.
        ``"both"`` keeps the horizontal and the vertical result in `output`, and gives the first.
        With ``"surface"`` they run parallel to the outline of the region, and position is depth.
    outline_sigma
        Of the Gaussian that smooths that outline: 8 px by default.
    along, slice_spacing
        Measure a volume of (z, y, x): a stack, a folder of slices or an array. `direction` is then
        the axis of the chords and `along` that of the positions, as ``"x"``, ``"y"`` or ``"z"``.
        The spacing, such as ``"2um"``, is by default the file's own, or else the pixel's width.
    bins
        A number, edges in the result's unit, or a rule: ``"doane"``, ``"sqrt"``, ``"sturges"``,
        ``"rice"``, ``"scott"`` or ``"fd"``. All but edges cost one pass over the image.
    log_bins
        Space the bins logarithmically, still on whole-pixel edges.
    border
        ``"drop"`` leaves cut chords out, which favours short ones in a narrow image; ``"keep"``
        includes them at their cut length; ``"correct"`` drops them and weights the others for it
        (Miles–Lantuéjoul), which removes the bias for lengths that can fit uncut.
    weighting
        ``"length"`` weights the counts, the density and the means by chord length.
    min_length, max_length
        Inclusive limits: 3 is pixels, ``"0.1um"`` is physical. Chords outside them, or outside
        given edges, are counted in ``n_short`` and ``n_long``.
    lines
        Lines pooled into one position.
    pixel_size, page, key, data_bar
        As for `read_image`.
    name
        Keeps this result in `output` beside those of other names, such as another phase's.
    output
        A store to keep the result in. Without it nothing is written. If the store holds a
        micrograph of this size, `image` becomes its mask.
    force
        Measure again even if the stored result is up to date.

    Returns
    -------
    xarray.Dataset
        Lazy, on ``position`` and ``length``: in µm if the pixel size is known, else in px.

    Examples
    --------
    >>> mask = np.array([[1, 0, 1, 1, 0, 1, 1, 1, 1, 0], [0, 1, 1, 0, 0, 0, 1, 1, 0, 0]])
    >>> ds = sd.measure(mask, pixel_size="0.5um")
    >>> ds.mean_length.values.tolist()  # in µm, for each row
    [1.5, 1.0]
    >>> ds.n_chords.values.tolist(), ds.n_cut.values.tolist()
    ([2, 2], [1, 0])

    References
    ----------
    Whitman and Latypov (2025). SR-CLD: spatially-resolved chord length distributions for
    statistical description and visualization of non-uniform microstructures. Metallurgical and
    Materials Transactions A. https://doi.org/10.1007/s11661-025-07963-6
    """
    options, source = MeasureOptions.among(locals()), Source.of(image, ReadOptions.among(locals()))
    each = [options.model_copy(update={"direction": one}) for one in options.directions]
    if output is None:
        if len(each) > 1 or options.name:
            wish = "A name" if options.name else 'direction="both"'
            raise SrcldError(f"{wish} is for results in a store. Give one as the output.")
        return _lazy_result(source, options)

    pixels = source.given.pixels if isinstance(source.given, Image) else source.given
    lazy = source.image() if is_dask_collection(pixels) and not options.along else None
    is_copied = lazy is not None and hasattr(lazy.pixels, "dask")
    source = source if options.along or is_copied else source.lasting()
    in_place = source.is_output(output)
    with open_for_writing(output) as store, gathered_once(), ExitStack() as scratch:
        if lazy and is_copied:
            # It is read to be identified, checked, stored and counted, but is computed only once.
            copy = scratch.enter_context(scratch_copy(lazy, store.path))
            source = Source.of(copy, source.reading).lasting()
        if options.along and not in_place:
            _measure_volume_into(store, source, options, force)
            each = []
        elif not in_place and (changes := _as_mask_of(store, source, options)) is not None:
            each = [one.model_copy(update=changes) for one in each]
            in_place, source = (
                True,
                Source.of(output, ReadOptions.parse({"pixel_size": source.reading.pixel_size})),
            )
        for one in each:
            if in_place:
                _measure_in_place(store, source, one, force)
            else:
                _measure_into(store, source, one, force and one is each[0])
    return open_result(output, options.directions[0], name=options.name)


def _lazy_result(source: Source, options: MeasureOptions) -> xr.Dataset:
    measurement, _ = _measurement(source, options)
    result = with_units(measurement.unscaled(), measurement.geometry)
    by_rule = isinstance(options.bins, str) and not options.log_bins
    ChordLink(measurement.counter, measurement.region, bins_by_rule=by_rule).tie(result)
    if source.in_store:
        result.encoding["store"] = os.fspath(source.given)
    return result


def _measurement(
    source: Source, options: MeasureOptions, *, force: bool = False
) -> tuple[Measurement, bool]:
    """The measurement, and whether it counts from a list of chords that the store has kept."""

    @cache
    def image() -> Image:
        return restricted(source.measurable(grains=options.grains), options, source)

    if source.in_store and not source.chooses_part and not force:
        store = source.store()
        parent, size = store.measured_stage, source.reading.pixel_size or store.pixel_size
        region = image().region if options.region or options.exclude else store.region(parent)
        slice_um = options.slice_um or (
            store.image().metadata.get(SLICE_UM) if options.along else None
        )
        geometry = Geometry.of(options.direction, size, slice_um)
        if kept := from_kept_chords(store, options, geometry, parent, region):
            return kept, True
    if options.along:
        return _of_volume(open_volume(source, options), options), False
    return _of_image(image(), options), False


def _of_image(image: Image, options: MeasureOptions) -> Measurement:
    scanner = SurfaceScanner if options.direction == SURFACE else Scanner
    return Measurement(scanner.of(image, options), options)


def _of_volume(volume: Volume, options: MeasureOptions) -> Measurement:
    assert options.along
    piece = 2 * block_pixels() // volume.section.dtype.itemsize
    image = volume.unfolded(options.direction[0], options.along, piece)
    return Measurement(Scanner.of(image, options, volume.slice_um), options)


def _measure_volume_into(
    store: WritableStore, source: Source, options: MeasureOptions, force: bool
) -> None:
    if store.holds_micrograph:
        raise SrcldError(f"{store.name} holds a micrograph. Give a volume a store of its own.")
    with collect_warnings() as warnings:
        volume = open_volume(source, options)
    measurement = _of_volume(volume, options)
    measurement.check_phase()  # First, so that a wrong input costs no earlier result.
    import_section(store, volume, warnings, force)
    geometry = measurement.geometry = replace(measurement.geometry, pixel_size=store.pixel_size)
    kept = None if force else from_kept_chords(store, options, geometry, IMAGE, measurement.region)
    inputs = store.written_identity(IMAGE)
    _keep(store, kept or measurement, IMAGE, inputs, is_listed=bool(kept), force=force)


def _measure_in_place(
    store: WritableStore, source: Source, options: MeasureOptions, force: bool
) -> None:
    measurement, is_listed = _measurement(source, options, force=force)
    if measurement.geometry.pixel_size != store.pixel_size:
        measurement.check_phase()  # A command that fails must not have rescaled other results.
        store.set_pixel_size(measurement.geometry.pixel_size)
    parent = store.measured_stage
    _keep(store, measurement, parent, store.identity(parent), is_listed=is_listed, force=force)


def _measure_into(
    store: WritableStore, source: Source, options: MeasureOptions, force: bool
) -> None:
    """Make the source the store's image: a Zarr array by reference, any other as a copy."""
    with collect_warnings() as warnings:
        image = with_stored_scale(source.measurable(grains=options.grains), store)
    attached = store.region(REGION) if holds(store, image) else None
    within = restricted(replace(image, region=overlap(image.region, attached)), options, source)
    measurement = _of_image(within, options)
    if not holds(store, image) or image.pixel_size != store.pixel_size:
        measurement.check_phase()  # First, so that a wrong input costs no earlier result.
    if source.path and source.path.is_dir():
        refer_to_image(store, image, source.path, source.reading.record(), warnings)
    else:
        import_image(store, image, categorical=True, warnings=warnings, force=force)
    kept = (
        None
        if force
        else from_kept_chords(store, options, measurement.geometry, IMAGE, within.region)
    )
    inputs = store.written_identity(IMAGE)
    _keep(store, kept or measurement, IMAGE, inputs, is_listed=bool(kept), force=force)


def _as_mask_of(
    store: WritableStore, source: Source, options: MeasureOptions
) -> dict[str, Any] | None:
    """Attach a mask of the size of the store's micrograph, and give the options that measure it."""
    if not store.holds_micrograph:
        return None
    image = source.measurable(grains=options.grains)
    if image.shape != store.image().shape:
        return None
    selection = Selection(image, options)
    if selection.by_label:
        labels = as_grain_ids(image, store.image(), selection.nodata, options.background)
        changes: dict[str, Any] = {"nodata": ()}
    else:
        wanted = () if options.phase is None else selection.phases()
        if (found := as_classes(image, store.image(), selection.nodata, wanted)) is None:
            return None
        labels, numbers = found
        if absent := [selection.describe(value) for value in wanted if value not in numbers]:
            raise SrcldError(
                f"No pixel of {image.name} has the phase {absent[0]}. Its values include "
                f"{selection.examples()}."
            )
        chosen = tuple(numbers[value] for value in wanted)
        changes = {"nodata": (), "phase": chosen if len(chosen) > 1 else next(iter(chosen), None)}
    labels = with_meaning(store, labels)
    Selection(labels, options.model_copy(update=changes))  # Refused before anything is replaced.
    attach_mask(
        store, labels, replace(image, pixel_size=None) if source.reading.pixel_size else image
    )
    return changes


def _keep(
    store: WritableStore,
    measurement: Measurement,
    parent: str,
    inputs: str | None,
    *,
    is_listed: bool,
    force: bool,
) -> None:
    options = measurement.options
    if is_listed:
        chords = chords_stage(
            scan_record(options, measurement.geometry, parent, measurement.region)
        )
    else:
        chords = keep_chords(store, measurement, parent, inputs)
    store.run_stage(
        result_stage(options.direction, options.name),
        lambda draft: draft.write_result(measurement.unscaled(), measurement.geometry),
        parent=parent,
        inputs=store.stage(chords).inputs,
        parameters=options.record()
        | {
            "in_pixels": measurement.in_pixels,
            CHORDS: chords,
            SLICE_UM: measurement.geometry.slice_um,
        },
        force=force,
    )
