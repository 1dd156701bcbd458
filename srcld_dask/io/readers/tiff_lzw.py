"""LZW strips decoded by libtiff, which is over twice as fast as the codec that tifffile calls.

imagecodecs gives libtiff only whole files, so each strip is handed over as a TIFF of its own.
"""

import struct
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from tifffile import COMPRESSION, PREDICTOR, TiffPage

Decoder = Callable[[bytes, int], np.ndarray]

_HEADER_BYTES, _LONG = 8, 4


def with_libtiff(page: TiffPage, decode_any: Decoder) -> Decoder:
    """A decoder of the strips of `page`, from their bytes and number to (rows, columns, samples).

    `decode_any` takes all but plain whole-number samples, and any strip that libtiff refuses.
    """
    dtype, samples = page.dtype, page.samplesperpixel
    if not (
        page.compression == COMPRESSION.LZW
        and dtype is not None
        and dtype.kind in "iu"
        and page.bitspersample == 8 * dtype.itemsize
        and page.predictor in (PREDICTOR.NONE, PREDICTOR.HORIZONTAL)
        and page.fillorder == page.shaped[0] == 1
        and not page.is_tiled
    ):
        return decode_any
    import imagecodecs

    stored, is_differenced = dtype.newbyteorder(page.parent.byteorder), page.predictor != 1
    height, width, rows = page.imagelength, page.imagewidth, page.rowsperstrip

    def decode(strip: bytes, number: int) -> np.ndarray:
        shape = min(rows, height - number * rows), width, samples
        with suppress(imagecodecs.TiffError, ValueError, IndexError):
            file = _as_file(strip, shape[0], width * samples * dtype.itemsize)
            values = imagecodecs.tiff_decode(file).view(stored).astype(dtype, copy=False)
            values = values.reshape(shape)
            return (
                imagecodecs.delta_decode(values, axis=1, out=values) if is_differenced else values
            )
        return decode_any(strip, number)

    return decode


def _as_file(strip: bytes, rows: int, row_bytes: int) -> bytes:
    """A grey 8-bit TIFF whose pixels are the bytes that `strip` decodes to."""
    tags = {
        256: row_bytes,  # ImageWidth
        257: rows,  # ImageLength
        258: 8,  # BitsPerSample
        259: COMPRESSION.LZW,
        262: 1,  # PhotometricInterpretation: black is zero
        273: _HEADER_BYTES,  # StripOffsets
        279: len(strip),  # StripByteCounts
    }
    header = struct.pack("<2sHI", b"II", 42, _HEADER_BYTES + len(strip))
    entries = (struct.pack("<HHII", tag, _LONG, 1, value) for tag, value in tags.items())
    return b"".join([header, strip, struct.pack("<H", len(tags)), *entries, bytes(4)])
