"""Pixels as bit planes, 64 to a word: bit b of word w of a row is column 64w + b."""

import numpy as np

from srcld_dask.chords.bit_intrinsics import WORD, equal_bits
from srcld_dask.compute.jit import bare_kernel


@bare_kernel
def mark_equal(row: np.ndarray, other: np.ndarray, stride: int, words: np.ndarray) -> None:
    """OR into `words` where `row` equals `other`: a row (stride 1) or 64 of one value (0)."""
    width = len(row)
    whole, rest = divmod(width, WORD)
    for word in range(whole):
        words[word] |= equal_bits(row, word * WORD, other, word * WORD * stride)
    if rest and whole:
        # The last 64 pixels overlap the word before, so nothing past the row is read.
        last = equal_bits(row, width - WORD, other, (width - WORD) * stride)
        words[whole] |= last >> np.uint64(WORD - rest)
    elif rest:
        for column in range(rest):
            words[0] |= np.uint64(row[column] == other[column]) << np.uint64(column)


@bare_kernel
def _mark_repeats(pixels: np.ndarray, down: bool, plane: np.ndarray) -> None:
    for row in range(len(pixels) - down):
        if down:
            mark_equal(pixels[row], pixels[row + 1], 1, plane[row])
        else:
            mark_equal(pixels[row, :-1], pixels[row, 1:], 1, plane[row])


@bare_kernel
def _transpose(plane: np.ndarray, squares: np.ndarray, transposed: np.ndarray) -> None:
    """Swap ever smaller quarters of each 64 × 64 square, a whole row of squares at a time."""
    rows, words = plane.shape
    for top in range(0, rows, WORD):
        for row in range(WORD):
            for word in range(words):
                squares[row, word] = plane[top + row, word] if top + row < rows else np.uint64(0)
        half, keep = 32, np.uint64(0xFFFFFFFF)
        while half:
            shift = np.uint64(half)
            for row in range(WORD):
                if not row & half:
                    upper, lower = squares[row], squares[row + half]
                    for word in range(words):
                        swap = ((upper[word] >> shift) ^ lower[word]) & keep
                        upper[word] ^= swap << shift
                        lower[word] ^= swap
            half //= 2
            keep ^= keep << np.uint64(half)
        for column in range(len(transposed)):
            transposed[column, top // WORD] = squares[column % WORD, column // WORD]


def repeat_plane(pixels: np.ndarray, *, down: bool) -> np.ndarray:
    """The pixels that equal the next one in their column if `down`, else in their row."""
    plane = empty_plane(*pixels.shape)
    _mark_repeats(as_codes(pixels), down, plane)
    return plane


def inverted(plane: np.ndarray, width: int) -> np.ndarray:
    """The other pixels. Bits past `width` stay clear, as in every plane."""
    others = ~plane
    others[:, -1] &= np.uint64(2 ** ((width - 1) % WORD + 1) - 1)
    return others


def transposed(plane: np.ndarray, width: int) -> np.ndarray:
    """The plane with a row for each of its `width` columns."""
    columns = empty_plane(width, len(plane))
    _transpose(plane, empty_plane(WORD, width), columns)
    return columns


def as_codes(pixels: np.ndarray) -> np.ndarray:
    """Contiguous, read-only unsigned integers that are equal where `pixels` are.

    So one compiled kernel for each item size serves every array.
    """
    if pixels.dtype.kind == "f":
        pixels = pixels + pixels.dtype.type(0)  # Turns -0.0 into 0.0.
    codes = np.ascontiguousarray(pixels).view(f"u{pixels.itemsize}")
    codes.flags.writeable = False
    return codes


def empty_plane(rows: int, width: int) -> np.ndarray:
    return np.zeros((rows, -(-width // WORD)), np.uint64)


def as_plane(marks: np.ndarray) -> np.ndarray:
    """Boolean pixels as a plane."""
    plane, packed = empty_plane(*marks.shape), np.packbits(marks, axis=1, bitorder="little")
    plane.view(np.uint8)[:, : packed.shape[1]] = packed
    return plane
