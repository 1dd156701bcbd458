"""The `segment` verb."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from srcld_dask.api.importing import identified, import_image, with_stored_scale
from srcld_dask.api.regions import restricted
from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.core.errors import collect_warnings, warn
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike
from srcld_dask.core.region import overlap
from srcld_dask.core.region_options import RegionLike, RegionOptions
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.store.draft import Draft
from srcld_dask.io.store.manifest import IMAGE, MASK
from srcld_dask.io.store.reading import Store
from srcld_dask.io.store.writing import open_for_writing
from srcld_dask.segmentation.classifier import Classifier
from srcld_dask.segmentation.diagnostics import doubts, fractions
from srcld_dask.segmentation.methods import (
    MODEL,
    Mask,
    find_method,
    mask_of,
    open_model,
    stored_classifier,
)
from srcld_dask.segmentation.networks import Network
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.segmentation.statements import status_line
from srcld_dask.segmentation.thresholding import Segmenter, check_segmentable

log = logging.getLogger(__name__)
_DEFAULT = SegmentOptions.defaults()
_READING = ReadOptions.defaults()


def segment(
    image: ImageLike,
    output: PathLike | None = None,
    *,
    foreground: str | None = None,
    boundaries: str | None = None,
    grains: bool = _DEFAULT.grains,
    classes: int | str | Sequence[str] | None = None,
    model: Classifier | PathLike | Callable[[Any], Any] | None = None,
    halo: int | None = None,
    sigma: float | None = None,
    threshold: str | float | tuple[float, ...] | None = None,
    local: int | None = None,
    opening: int | None = None,
    min_size: int = _DEFAULT.min_size,
    fill_holes: int = _DEFAULT.fill_holes,
    picture: str = _DEFAULT.picture,
    region: RegionLike = None,
    exclude: RegionLike = None,
    pixel_size: str | PixelSize | None = None,
    page: int | None = None,
    key: str | None = None,
    data_bar: str | int = _READING.data_bar,
    force: bool = False,
) -> Image:
    """Make a mask of a micrograph: by grey level, by its boundaries, or with a model.

    Name the method with `foreground`, a range as `threshold`, `classes`, `boundaries`, `grains` or
    `model`. ``srcld preview`` shows them side by side, and `check` measures a mask's error.

    Parameters
    ----------
    image
        A store, a file, or a NumPy, Dask or Zarr array.
    output
        The store to keep the image and the mask in: by default `image`, if that is one.
        Otherwise nothing is written.
    foreground
        ``"dark"`` or ``"bright"``: which side of the threshold is the phase. A pixel at the
        threshold is dark. Alone, this is the paper's recipe.
    boundaries
        ``"dark"`` or ``"bright"``: the phase is what lies between thin lines of that kind.
    grains
        Close the boundaries, so that `measure` counts from one's middle to the next. Alone, or with
        ``boundaries="shade"``, it finds grains that differ in shade or colour.
    classes
        How many classes of grey there are, or their names from dark to bright. With a `model`,
        names for its classes.
    model
        What `train` made, its file, or a store segmented with it; an ``.onnx`` file; or a function
        from a block of pixels to a class, or the classes' scores, for each pixel.
    halo
        How many pixels around each tile a network or function is shown: 64 by default.
    sigma
        Of the Gaussian filter, in pixels: 1.25 by default, and 0 for no filter. For thin lines it
        is found from the image. With a model it smooths the probabilities.
    threshold
        ``"yen"`` (the default), ``"otsu"``, a grey level, or a range such as ``"110:134"``, which
        holds both its ends. Yen's tends to lose a thin, scarce phase.
    local
        Find a threshold in each square of this side, by default Otsu's, and interpolate between
        them. A square should hold several features.
    opening
        Erode the phase by this many pixels and dilate it again: 1 by default, and 0 between
        boundaries.
    min_size, fill_holes
        Remove regions of the phase, then fill regions of the matrix, that have fewer pixels.
        With classes or a model, `min_size` is for every class.
    picture
        ``"phases"``, or ``"grains"`` of any colour between dark boundaries, which default to no
        filter, Otsu's threshold and no opening. ``"auto"`` takes a many-hued picture for grains.
    region, exclude
        As for `measure`: all else is no-data, and does not count towards a threshold.
    pixel_size, page, key, data_bar
        As for `read_image`.
    force
        Segment again even if the stored mask is up to date.

    Returns
    -------
    Image
        The lazy uint8 mask, for `measure`: 1 phase and 0 matrix, or class numbers; 255 is no data.
        Its ``metadata`` has the settings used and found, and the ``phase_fraction`` or the
        ``classes`` and their ``class_fractions``.

    Examples
    --------
    >>> tile = "srcld-demo/tiles/Tile_001_001-000_0.tif"
    >>> mask = sd.segment(tile, foreground="dark", threshold="otsu")
    >>> round(mask.metadata["phase_fraction"], 1)
    0.5
    >>> classes = sd.segment(tile, classes=["alpha", "beta"])
    >>> np.unique(classes).tolist()
    [1, 2]

    References
    ----------
    Yen, Chang and Chang (1995). A new criterion for automatic multilevel thresholding. IEEE
    Transactions on Image Processing 4, 370–378.

    Otsu (1979). A threshold selection method from gray-level histograms. IEEE Transactions on
    Systems, Man, and Cybernetics 9, 62–66.

    Liao, Chen and Chung (2001). A fast algorithm for multilevel thresholding. Journal of
    Information Science and Engineering 17, 713–727.

    Steger (1998). An unbiased detector of curvilinear structures. IEEE Transactions on Pattern
    Analysis and Machine Intelligence 20, 113–125. Lines are found by its measure of strength,
    without its sub-pixel steps.
    """
    options, given = SegmentOptions.among(locals()), Source.of(image, ReadOptions.among(locals()))
    if output is None and given.in_store:
        output = given.given
    in_place = output is not None and given.is_output(output)
    with collect_warnings() as warnings:
        source = given.image()
    specimen = restricted(source, options)
    check_segmentable(specimen)
    opened = open_model(options, specimen)
    if output is None:
        mask = _reviewed_mask(specimen, options, opened)
        return replace(mask, metadata=mask.metadata | {"phase_mask": True})

    with open_for_writing(output) as store:
        source = with_stored_scale(identified(source), store)
        # The mask lies over the image's pyramid, which an image kept elsewhere does not have.
        is_reference = bool(store.manifest.image and store.manifest.image.reference)
        if is_reference or not in_place:
            import_image(store, source, warnings=warnings, force=force or is_reference)
        store.set_pixel_size(source.pixel_size)
        stored = store.image()
        part = overlap(stored.region, specimen.region)
        within = restricted(replace(stored, name=source.name, region=part), RegionOptions.parse({}))
        digests = {"model": opened and opened.digest, "region": part and part.digest}

        def work(draft: Draft) -> None:
            mask = _reviewed_mask(within, options, opened)
            draft.summary.update(mask.metadata)
            if mask.classifier:
                draft.attach(MODEL, mask.classifier.model_dump(mode="json"))
            draft.write_mask(mask)

        store.run_stage(
            MASK,
            work,
            parent=IMAGE,
            inputs=stored.identity,
            parameters=options.record() | {name: text for name, text in digests.items() if text},
            force=force,
        )
        return stored_mask(store)


def stored_mask(store: Store) -> Mask:
    """A store's mask, with what it was made from."""
    mask, image = store.mask(), store.image()
    micrograph = replace(image, region=overlap(image.region, mask.region))
    return Mask(**vars(mask), micrograph=micrograph, classifier=stored_classifier(store))


def _reviewed_mask(
    image: Image, options: SegmentOptions, model: Classifier | Network | None
) -> Mask:
    segmenter = Segmenter(image)
    method = find_method(segmenter, options, model)
    mask = mask_of(method, options)
    mask = replace(mask, metadata=mask.metadata | fractions(method, mask))
    log.info("Segmenting %s: %s.", image.name, status_line(mask.metadata, options.foreground))
    if reasons := " ".join(doubts(method, mask, options, segmenter)):
        warn(f"Check the mask of {image.name} with `srcld preview`. {reasons}")
    return mask
