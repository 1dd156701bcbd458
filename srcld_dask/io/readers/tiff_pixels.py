"""The pixels of one TIFF page, read by strip or tile."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache, partial
from threading import get_ident
from typing import Any, BinaryIO

import numpy as np
import tifffile

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Raster, Window, span_overlap, window_shape
from srcld_dask.io.readers.decode_cache import chunks_to_read, decode_cache
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read
from srcld_dask.io.readers.lazy_pixels import RawRows
from srcld_dask.io.readers.tiff_lzw import with_libtiff

_FORM = "TIFF file"
_CACHED_SEGMENT_BYTES = 2**20
_is_decoding = ContextVar("is_decoding", default=False)


def page_pixels(file: SourceFile, page: tifffile.TiffPage) -> Raster:
    """The page as (rows, columns), or (rows, columns, samples) if it has several."""
    height, width, samples = page.imagelength, page.imagewidth, page.samplesperpixel
    shape = (height, width, samples)[: 2 if samples == 1 else 3]
    assert page.dtype is not None
    offsets, counts = np.array(page.dataoffsets, float), np.array(page.databytecounts, float)
    needed = math.prod(page.chunked)
    if not len(offsets) == len(counts) >= needed or not counts.any():
        raise EOFError(f"it claims a size of {height}×{width} pixels, but holds fewer")
    file.check_holds(int((offsets + counts).max()), _FORM)
    interleaved = samples == 1 or page.planarconfig == tifffile.PLANARCONFIG.CONTIG
    if page.compression == tifffile.COMPRESSION.NONE and interleaved and not page.is_tiled:
        row_bytes = math.ceil(width * samples * page.bitspersample / 8)
        file.check_holds(int(offsets.min()) + height * row_bytes, _FORM)
        if counts.sum() < height * row_bytes and counts.all():
            raise EOFError(f"it claims a size of {height}×{width} pixels, but holds fewer")
        in_order = (np.diff(offsets) == page.rowsperstrip * row_bytes).all()
        if in_order and page.fillorder == 1 and page.predictor == 1 and not page.is_subsampled:
            start = page.dataoffsets[0]
            if page.bitspersample == 8 * page.dtype.itemsize:
                return RawRows(file, start, shape, page.dtype.newbyteorder(page.parent.byteorder))
            if page.bitspersample == samples == 1:
                return _Bits(RawRows(file, start, (height, row_bytes), np.dtype("u1")), shape)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise SrcldError(
            f"{file.name} uses TIFF compression {page.compression}, which cannot be decoded. "
            "Save it with Deflate or LZW compression, or none."
        )
    rows, columns = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    )
    size = rows * columns * samples * page.dtype.itemsize
    check_whole_read(file.name, f"a TIFF strip or tile of {rows}×{columns} pixels", size)
    return _Segments(file, page.offset, shape, page.dtype, (rows, columns, samples)[: len(shape)])


@dataclass(frozen=True)
class _Bits:
    """Uncompressed rows of one bit a pixel."""

    packed: RawRows
    shape: tuple[int, ...]
    dtype = np.dtype(bool)

    def __getitem__(self, window: Window) -> np.ndarray:
        rows, columns = window
        first, skip = divmod(columns.start, 8)
        bits = np.unpackbits(self.packed[rows, slice(first, -(-columns.stop // 8))], axis=1)
        return np.ascontiguousarray(bits[:, skip : skip + window_shape(window)[1]]).view(bool)


@dataclass(frozen=True)
class _Index:
    """Where a page's segments are. It can be megabytes, so each process reads its own."""

    offsets: np.ndarray
    counts: np.ndarray
    planes: int
    decode: Callable[[bytes, int], np.ndarray]


@lru_cache(maxsize=16)
def _read_index(file: SourceFile, page_offset: int) -> _Index:
    with open_tiff(file) as tiff:
        page = page_at(tiff, page_offset)
        decode_any: Any = partial(
            page.decode, jpegtables=page.jpegtables, jpegheader=page.jpegheader
        )
        offsets, counts = np.array(page.dataoffsets), np.array(page.databytecounts)
        decode = with_libtiff(page, partial(_decode_whole, decode_any))
        return _Index(offsets, counts, page.shaped[0], decode)


def _decode_whole(decode: Callable[..., Any], data: bytes, number: int) -> np.ndarray:
    token = _is_decoding.set(True)
    try:
        return decode(data, number)[0][0]
    finally:
        _is_decoding.reset(token)


def _refuse_padding(record: logging.LogRecord) -> bool:
    """Newer tifffile fills up a strip or tile that ends early, and only logs that it has."""
    if _is_decoding.get() and "padded" in record.getMessage():
        raise ValueError("a strip or tile ends early")
    return True


logging.getLogger("tifffile").addFilter(_refuse_padding)


def page_at(tiff: tifffile.TiffFile, offset: int) -> tifffile.TiffPage:
    """The page whose tags are at `offset`. Finding it by number would walk all before it."""
    if offset == tiff.pages.first.offset:
        return tiff.pages.first
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=1)


@contextmanager
def open_tiff(file: SourceFile) -> Iterator[tifffile.TiffFile]:
    """Open with tifffile, which only logs that a file ends early, amid notes on odd tags."""
    complaints: list[str] = []
    thread, logger = get_ident(), logging.getLogger("tifffile")

    def hold_back(record: logging.LogRecord) -> bool:
        if get_ident() == thread:
            complaints.append(record.getMessage())
        return get_ident() != thread

    logger.addFilter(hold_back)
    try:
        with file.open(_FORM) as handle, tifffile.TiffFile(handle, is_scanimage=False) as tiff:
            yield tiff
            if any("page offset" in complaint for complaint in complaints):
                raise EOFError("a page is missing")
    finally:
        logger.removeFilter(hold_back)


@dataclass(frozen=True)
class _Segments:
    """Strips or tiles, each decoded whole."""

    file: SourceFile
    page_offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    piece: tuple[int, ...]

    @property
    def chunks(self) -> tuple[int, ...]:
        return chunks_to_read(self.piece, self.dtype)

    def __getitem__(self, window: Window) -> np.ndarray:
        (rows, columns), (height, width) = window, self.piece[:2]
        down, across = -(-self.shape[0] // height), -(-self.shape[1] // width)
        index = _read_index(self.file, self.page_offset)
        block = np.zeros(window_shape(window) + self.shape[2:], self.dtype)
        samples = math.prod(self.shape[2:]) // index.planes
        planes = block.reshape(*block.shape[:2], index.planes, samples)
        with self.file.open(_FORM) as handle:
            for plane in range(index.planes):
                for row in range(rows.start // height, -(-rows.stop // height)):
                    from_rows, to_rows = span_overlap(rows, row * height, height)
                    for column in range(columns.start // width, -(-columns.stop // width)):
                        number = (plane * down + row) * across + column
                        if index.counts[number]:  # A sparse file leaves out blank tiles.
                            from_columns, to_columns = span_overlap(columns, column * width, width)
                            segment = self._segment(handle, index, number)
                            planes[to_rows, to_columns, plane] = segment[from_rows, from_columns]
        return block

    def _segment(self, handle: BinaryIO, index: _Index, number: int) -> np.ndarray:
        def decode() -> np.ndarray:
            handle.seek(index.offsets[number])
            return index.decode(handle.read(index.counts[number]), number)

        size = math.prod(self.piece) * self.dtype.itemsize
        if size <= _CACHED_SEGMENT_BYTES:
            return decode()
        return decode_cache.get((self, number), size, decode)
