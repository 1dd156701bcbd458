"""TIFF and BigTIFF: which pages are images, and what their samples mean."""

from dataclasses import replace
from functools import partial

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Raster
from srcld_dask.io.readers.file_access import SourceFile
from srcld_dask.io.readers.lazy_pixels import Mapped, RawRows, as_displayed, one_channel
from srcld_dask.io.readers.reader_interface import Contents, Selection, check_pixels
from srcld_dask.io.readers.tiff_pixels import open_tiff, page_pixels
from srcld_dask.io.readers.tiff_scales import tiff_calibration

_GREYS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_ONE_SAMPLE = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
_JPEGS = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_ORIENTATION = 274
_PHOTOMETRIC = 262


def read_tiff(file: SourceFile, selection: Selection) -> Contents:
    with open_tiff(file) as tiff:
        pages = _image_pages(tiff)
        if not pages:
            raise EOFError("it has no pages")
        for page in pages:
            _check_page(file, page)
        calibration = tiff_calibration(pages[0])
        if calibration.instrument and len(pages) > 1 and selection.page is None:
            # An SEM saves one field as each detector saw it.
            warn(f"{file.name} has {len(pages)} pages, and page 0 is read. --page reads another.")
            selection.page = 0
        page, pixels = _choose(file, tiff, pages, selection)
        if page is not pages[0] and (own := tiff_calibration(page)).instrument:
            calibration = own
        palette = _palette(page) if page.photometric == PHOTOMETRIC.PALETTE else None
        if page.photometric == PHOTOMETRIC.MINISWHITE and _PHOTOMETRIC in page.tags:
            warn("The TIFF stores white as zero. It is read as displayed, so white is highest.")
            pixels = _inverted(pixels, page.bitspersample)
        pixels = as_displayed(pixels, page.tags.valueof(_ORIENTATION))
    metadata = {"lossy": True} if page.compression in _JPEGS else {}
    return Contents("tiff", pixels, calibration, palette, metadata=metadata)


def _image_pages(tiff: TiffFile) -> list[TiffPage]:
    """The pages that are not thumbnails, pyramid levels or transparency masks."""
    pages = [tiff.pages[number].aspage() for number in range(len(tiff.pages))]
    pages = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
    areas = [page.imagelength * page.imagewidth for page in pages]
    largest = max(areas, default=0)
    return [page for page, area in zip(pages, areas, strict=True) if 3 * area >= largest]


def _check_page(file: SourceFile, page: TiffPage) -> None:
    if page.dtype is None:
        raise ValueError(f"its samples of {page.bitspersample} bits are of no known type")
    check_pixels(file.name, (page.imagelength, page.imagewidth, page.samplesperpixel), page.dtype)
    from_jpeg = page.compression in _JPEGS
    known = (*_GREYS, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, *[PHOTOMETRIC.YCBCR] * from_jpeg)
    if page.photometric not in known:
        space = getattr(page.photometric, "name", page.photometric)
        raise SrcldError(f"{file.name} is in the colour space {space}. Save it as grey or RGB.")
    if page.imagedepth > 1:
        raise SrcldError(f"{file.name} is a volume in one TIFF page. Save it as a page a slice.")


def _choose(
    file: SourceFile, tiff: TiffFile, pages: list[TiffPage], selection: Selection
) -> tuple[TiffPage, Raster]:
    first = pages[0]
    slices = (tiff.imagej_metadata or {}).get("images", 1)
    if len(pages) == 1 and isinstance(slices, int) and slices > 1:
        # Over 4 GB, ImageJ describes only the first slice, and the rest follow it.
        pixels = page_pixels(file, first)
        if isinstance(pixels, RawRows) and pixels.offset + slices * first.nbytes <= file.size:
            offset = pixels.offset + selection.page_of(slices) * first.nbytes
            return first, replace(pixels, offset=offset)
    channels = _channels(first)
    number, channel = divmod(selection.page_of(len(pages) * channels), channels)
    page = pages[number]
    pixels = page_pixels(file, page)
    if _channels(page) > 1 or (page.samplesperpixel > 1 and page.photometric in _ONE_SAMPLE):
        return page, one_channel(pixels, min(channel, page.samplesperpixel - 1))
    if page.samplesperpixel > 4:
        raise SrcldError(f"{file.name} has {page.samplesperpixel} channels. Save it as RGB.")
    return page, pixels


def _channels(page: TiffPage) -> int:
    """How many separate grey images a page holds."""
    has_alpha = page.samplesperpixel == 2 and EXTRASAMPLE.UNSPECIFIED not in page.extrasamples
    return page.samplesperpixel if page.photometric in _GREYS and not has_alpha else 1


def _palette(page: TiffPage) -> np.ndarray:
    colours = page.colormap
    if colours is None or colours.shape != (3, 2**page.bitspersample) or page.sampleformat != 1:
        raise ValueError("its palette does not fit its pixels")
    if page.bitspersample > 8:
        return colours.T.astype(np.uint16)
    # The standard asks for 16-bit entries, but some programs write 8-bit ones.
    return (colours.T >> 8 if colours.max() > 255 else colours.T).astype(np.uint8)


def _inverted(pixels: Raster, bits: int) -> Raster:
    dtype = pixels.dtype.newbyteorder("=")
    if dtype.kind == "u":
        return Mapped(pixels, partial(np.subtract, dtype.type(2**bits - 1)), dtype)
    return Mapped(pixels, partial(np.subtract, 1) if dtype.kind == "f" else np.invert, dtype)
