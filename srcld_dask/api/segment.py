"""The `segment` verb."""

import logging
from dataclasses import replace

from srcld_dask.api.importing import identified, import_image, with_stored_scale
from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.core.errors import collect_warnings, warn
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.store.draft import Draft
from srcld_dask.io.store.manifest import IMAGE, MASK
from srcld_dask.io.store.writing import open_for_writing
from srcld_dask.segmentation.diagnostics import describe, doubts, summarise
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.segmentation.thresholding import Segmenter, check_segmentable

log = logging.getLogger(__name__)
_DEFAULT = SegmentOptions.defaults()
_READING = ReadOptions.defaults()


def segment(
    image: ImageLike,
    output: PathLike | None = None,
    *,
    foreground: str,
    sigma: float | None = None,
    threshold: str | float | None = None,
    local: int | None = None,
    opening: int | None = None,
    min_size: int = _DEFAULT.min_size,
    fill_holes: int = _DEFAULT.fill_holes,
    picture: str = _DEFAULT.picture,
    pixel_size: str | PixelSize | None = None,
    page: int | None = None,
    key: str | None = None,
    data_bar: str | int = _READING.data_bar,
    force: bool = False,
) -> Image:
    """Filter a micrograph, threshold it and clean up the mask, by default as the paper does.

    Parameters
    ----------
    image
        A store, a file, or a NumPy, Dask or Zarr array.
    output
        The store to keep the image and the mask in: by default `image`, if that is one.
        Otherwise nothing is written.
    foreground
        ``"dark"`` or ``"bright"``: which side of the threshold is the phase. A pixel at the
        threshold is dark.
    sigma
        Of the Gaussian filter, in pixels: 1.25 by default, and 0 for no filter.
    threshold
        ``"yen"`` (the default), ``"otsu"`` or a grey level. Yen's tends to lose a thin, scarce
        phase; ``srcld preview`` shows both.
    local
        Find a threshold in each square of this side, by default Otsu's, and interpolate between
        them. A square should hold several features.
    opening
        Erode the phase by this many pixels and dilate it again: 1 by default.
    min_size, fill_holes
        Remove regions of the phase, then fill regions of the matrix, that have fewer pixels.
    picture
        ``"phases"``, or ``"grains"`` of any colour between dark boundaries, which default to no
        filter, Otsu's threshold and no opening. ``"auto"`` takes a many-hued picture for grains.
    pixel_size, page, key, data_bar
        As for `read_image`.
    force
        Segment again even if the stored mask is up to date.

    Returns
    -------
    Image
        The lazy uint8 mask, for `measure`: 1 phase, 0 matrix, 255 no data. Its ``metadata`` has
        the ``threshold``, the ``phase_fraction`` before clean-up and the settings used.
    """
    options, given = SegmentOptions.among(locals()), Source.of(image, ReadOptions.among(locals()))
    if output is None and given.in_store:
        output = given.given
    in_place = output is not None and given.is_output(output)
    with collect_warnings() as warnings:
        source = given.image()
    check_segmentable(source)
    if output is None:
        return _reviewed_mask(source, options)

    with open_for_writing(output) as store:
        source = with_stored_scale(identified(source), store)
        # The mask lies over the image's pyramid, which an image kept elsewhere does not have.
        is_reference = bool(store.manifest.image and store.manifest.image.reference)
        if is_reference or not in_place:
            import_image(store, source, warnings=warnings, force=force or is_reference)
        store.set_pixel_size(source.pixel_size)
        stored = store.image()

        def work(draft: Draft) -> None:
            mask = _reviewed_mask(replace(stored, name=source.name), options)
            draft.summary.update(mask.metadata)
            draft.write_mask(mask)

        stage = store.run_stage(
            MASK,
            work,
            parent=IMAGE,
            inputs=stored.identity,
            parameters=options.record(),
            force=force,
        )
        return replace(store.mask(), metadata=stage.summary)


def _reviewed_mask(image: Image, options: SegmentOptions) -> Image:
    segmentation = Segmenter(image).segment(options)
    summary = summarise(segmentation)
    log.info("Segmenting %s: %s.", image.name, describe(summary, options.foreground))
    if reasons := " ".join(doubts(segmentation, summary)):
        warn(f"Check the mask of {image.name} with `srcld preview`. {reasons}")
    return replace(segmentation.mask, metadata=summary)
