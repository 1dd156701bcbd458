"""Pixels as bit planes, 64 to a word: bit b of word w of a row is column 64w + b."""

import numpy as np

from srcld_dask.chords.bit_intrinsics import WORD, equal_bits, prefetch
from srcld_dask.chords.bit_vectors import BITS, LANES, bits_from, load, repeated, store, vectors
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
def _paste(plane: np.ndarray, top: int, left: int, shifted: np.ndarray, target: np.ndarray) -> None:
    words = shifted[0]
    for row in range(max(top, 0), min(top + len(plane), len(target))):
        for vector in range(len(words) // LANES):
            store(shifted, vector, bits_from(plane[row - top], vector * BITS - left))
        for word in range(target.shape[1]):
            target[row, word] ^= words[word]


def paste(plane: np.ndarray, top: int, left: int, target: np.ndarray) -> None:
    """Flip the pixels of `target` that are set in `plane`, whose corner is at (`top`, `left`)."""
    _paste(plane, top, left, empty_plane(1, -(-target.shape[1] // LANES) * BITS), target)


@bare_kernel
def transpose_square(square: np.ndarray, n_rows: int, target: np.ndarray, first_word: int) -> None:
    """Write the columns of a 512 × 512 `square` into the rows of `target`, from `first_word` on.

    Only its first `n_rows` count, and it is overwritten. Each 64 × 64 part is turned by swapping
    ever smaller quarters (Warren, Hacker's Delight, section 7-3).
    """
    n_words = (n_rows + WORD - 1) // WORD
    for row in range(n_rows, n_words * WORD):
        store(square, row, repeated(0))
    # Most squares of no-data are clear, and need no turning.
    any_set = np.uint64(0)
    for row in range(n_rows):
        for word in range(LANES):
            any_set |= square[row, word]
        if any_set:
            break
    if not any_set and n_words == LANES:
        for column in range(len(target)):
            store(target[column, first_word:], 0, repeated(0))
        return
    for top in range(0, n_words * WORD, WORD):
        # The rows of `target` lie far apart, and are fetched meanwhile.
        for column in range(top, min(top + WORD, len(target))):
            prefetch(target[column, first_word:].ctypes.data)
            prefetch(target[column, first_word + n_words - 1 :].ctypes.data)
        half, keep = 32, np.uint64(0xFFFFFFFF)
        while half:
            shift, kept = repeated(half), repeated(keep)
            for pair in range(WORD // 2):
                row = top + pair + (pair & -half)
                upper, lower = load(square, row), load(square, row + half)
                swap = ((upper >> shift) ^ lower) & kept
                store(square, row, upper ^ (swap << shift))
                store(square, row + half, lower ^ swap)
            half //= 2
            keep ^= keep << np.uint64(half)
    for column in range(np.uint64(len(target))):
        within, lane = column & np.uint64(WORD - 1), column >> np.uint64(6)
        for word in range(np.uint64(n_words)):
            target[column, np.uint64(first_word) + word] = square[
                word * np.uint64(WORD) + within, lane
            ]


@bare_kernel
def _transpose(plane: np.ndarray, square: np.ndarray, target: np.ndarray) -> None:
    for top in range(0, len(plane), BITS):
        n_rows = min(BITS, len(plane) - top)
        for left in range(0, len(target), BITS):
            for row in range(n_rows):
                prefetch(plane[top + row].ctypes.data + np.uint64((left + 2 * BITS) // 8))
                store(square, row, bits_from(plane[top + row], left))
            transpose_square(square, n_rows, target[left : left + BITS], top // WORD)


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


def transposed(planes: np.ndarray, width: int) -> np.ndarray:
    """A plane, or each of a stack, with a row for each of its `width` columns."""
    columns = np.empty((*planes.shape[:-2], width, -(-planes.shape[-2] // WORD)), np.uint64)
    for index in np.ndindex(planes.shape[:-2]):
        _transpose(planes[index], vectors(BITS), columns[index])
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
