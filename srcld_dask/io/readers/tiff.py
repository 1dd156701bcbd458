"""TIFF and BigTIFF: which pages are images, and what their samples mean."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from srcld_dask.core.errors import SrcldError, collect_warnings, warn
from srcld_dask.core.image import Raster
from srcld_dask.io.readers.channels import choose_page
from srcld_dask.io.readers.file_access import SourceFile
from srcld_dask.io.readers.lazy_pixels import Mapped, RawRows, as_displayed, one_channel
from srcld_dask.io.readers.ome_xml import OmePage, companion_name, ome_pages
from srcld_dask.io.readers.pixel_sizes import as_number
from srcld_dask.io.readers.reader_interface import Calibration, Contents, Selection, check_pixels
from srcld_dask.io.readers.sem_metadata import from_tags
from srcld_dask.io.readers.text_encoding import read_text
from srcld_dask.io.readers.tiff_pixels import open_tiff, page_at, page_pixels
from srcld_dask.io.readers.tiff_scales import imagej_fields, tiff_calibration

_GREYS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_ONE_SAMPLE = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
_JPEGS = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_LONGEST_ENVELOPE = 2**16
_ORIENTATION = 274
_PHOTOMETRIC = 262
_IMAGEJ_AXES = {"t": "frames", "z": "slices", "c": "channels"}


@dataclass(frozen=True)
class _Entry:
    """A page: where its tags are in the file, and what OME-XML says of it."""

    offset: int
    is_small: bool
    ome: OmePage | None


@dataclass(frozen=True)
class _Envelope:
    """All the bytes `around` the pixels of a file with one raw grey page, and what they say.

    The tiles of one scan often have the same bytes there, so the tags need parsing only once.
    Comparing them is ten times as quick.
    """

    around: bytes
    pixels: RawRows
    contents: Contents

    @staticmethod
    def read_around(file: SourceFile, pixels: RawRows) -> bytes:
        with file.open() as handle:
            head = handle.read(pixels.offset)
            handle.seek(pixels.offset + pixels.nbytes)
            return head + handle.read()


_latest_envelope: _Envelope | None = None


def read_tiff(file: SourceFile, selection: Selection) -> Contents:
    global _latest_envelope
    latest, takes_any_page = _latest_envelope, selection.page is None
    has_same_size = latest and takes_any_page and file.size == latest.pixels.file.size
    if latest and has_same_size and _Envelope.read_around(file, latest.pixels) == latest.around:
        selection.page_of(1)
        return replace(latest.contents, pixels=replace(latest.pixels, file=file))
    with collect_warnings() as notices:
        contents, is_ome = _parse(file, selection)
    pixels = contents.pixels
    # OME-XML tells a file's pages by its name, and may lie in another file.
    is_plain = (
        selection.found == {"pages": 1} and len(pixels.shape) == 2 and not (notices or is_ome)
    )
    if is_plain and isinstance(pixels, RawRows) and file.size - pixels.nbytes <= _LONGEST_ENVELOPE:
        _latest_envelope = _Envelope(_Envelope.read_around(file, pixels), pixels, contents)
    return contents


def _parse(file: SourceFile, selection: Selection) -> tuple[Contents, bool]:
    with open_tiff(file) as tiff:
        # Most files have one page, and are not worth opening twice.
        entries = _cached_entries(file) if tiff.pages.is_multipage else _entries(file, tiff)
        page_numbered = cache(lambda number: page_at(tiff, entries[number].offset))
        first = page_numbered(0)
        if selection.page is None and len(entries) > 1:
            selection.page = _main_page(file, entries, first)
        number, pixels = _choose(file, entries, page_numbered, selection)
        page, ome = page_numbered(number), entries[number].ome
        calibration = tiff_calibration(page, first, ome.calibration if ome else Calibration())
        palette = _palette(page) if page.photometric == PHOTOMETRIC.PALETTE else None
        if page.photometric == PHOTOMETRIC.MINISWHITE and _PHOTOMETRIC in page.tags:
            warn("The TIFF stores white as zero. It is read as displayed, so white is highest.")
            pixels = _inverted(pixels, page.bitspersample)
        pixels = as_displayed(pixels, page.tags.valueof(_ORIENTATION))
        metadata = _place_in_stack(entries, number, first)
    if page.compression in _JPEGS:
        metadata["lossy"] = True
    return Contents("tiff", pixels, calibration, palette, metadata=metadata), first.is_ome


@lru_cache(maxsize=8)
def _cached_entries(file: SourceFile) -> list[_Entry]:
    with open_tiff(file) as tiff:
        return _entries(file, tiff)


def _entries(file: SourceFile, tiff: TiffFile) -> list[_Entry]:
    """The pages that are not thumbnails, pyramid levels or transparency masks."""
    pages = [tiff.pages[number].aspage() for number in range(len(tiff.pages))]
    if not pages:
        raise EOFError("it has no pages")
    xml = pages[0].description if pages[0].is_ome else ""
    if (companion := companion_name(xml)) and (file.path.parent / companion).is_file():
        xml = read_text(file.path.parent / companion)
    described = ome_pages(xml, file.path.name, len(pages)) if xml else {}
    pages = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
    largest = max(page.imagelength * page.imagewidth for page in pages)
    entries = []
    for page in pages:
        is_small = 3 * page.imagelength * page.imagewidth < largest
        ome = described.get(page.index)
        if not is_small or (ome and not ome.is_preview):
            _check_page(file, page)
            entries.append(_Entry(page.offset, is_small, ome))
    return entries


def _main_page(file: SourceFile, entries: list[_Entry], first: TiffPage) -> int | None:
    """The page to read unasked, if the file is not a stack of equals."""
    large = [number for number, entry in enumerate(entries) if not entry.is_small]
    # An SEM saves one field as each detector saw it.
    if len(large) > 1 and not from_tags(first).instrument:
        return None
    count, number = len(entries), large[0]
    warn(f"{file.name} has {count} pages, and page {number} is read. --page reads another.")
    return number * _channels(first)


def _place_in_stack(entries: list[_Entry], number: int, first: TiffPage) -> dict[str, Any]:
    """Which OME image a page is part of, and the axes that its pages count through."""
    ome, start, end = entries[number].ome, entries[0].ome, entries[-1].ome
    fields = imagej_fields(first)
    sizes = {axis: int(as_number(fields.get(name)) or 1) for axis, name in _IMAGEJ_AXES.items()}
    axes = ome.axes if ome else {axis: size for axis, size in sizes.items() if size > 1}
    place: dict[str, Any] = {"page_axes": dict(axes)}
    if ome and start and end and start.series != end.series:
        place["series"] = ome.series
    return place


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
    file: SourceFile,
    entries: list[_Entry],
    page_numbered: Callable[[int], TiffPage],
    selection: Selection,
) -> tuple[int, Raster]:
    first = page_numbered(0)
    slices = int(as_number(imagej_fields(first).get("images")) or 1)
    if len(entries) == 1 and slices > 1:
        # Over 4 GB, ImageJ describes only the first slice, and the rest follow it.
        pixels = page_pixels(file, first)
        if isinstance(pixels, RawRows) and pixels.offset + slices * first.nbytes <= file.size:
            offset = pixels.offset + selection.page_of(slices) * first.nbytes
            return 0, replace(pixels, offset=offset)
    number, pixels = choose_page(
        selection,
        len(entries),
        lambda number: page_pixels(file, page_numbered(number)),
        separate=_channels(first) > 1,
    )
    page = page_numbered(number)
    if len(pixels.shape) == 3 and (_channels(page) > 1 or page.photometric in _ONE_SAMPLE):
        return number, one_channel(pixels, 0)
    if len(pixels.shape) == 3 and page.samplesperpixel > 4:
        raise SrcldError(f"{file.name} has {page.samplesperpixel} channels. Save it as RGB.")
    return number, pixels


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
