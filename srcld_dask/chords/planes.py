"""Pixels as bit planes, 64 to a word: bit b of word w of a row is column 64w + b.

The intrinsics are plain LLVM, with no instruction of one processor family, so the compiler
lowers them to AVX, SSE or NEON. They stay in the file of the kernels that use them because
Numba's cache only notices changes to a kernel's own file.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from srcld_dask.jit import intrinsic, kernel

WORD = 64


def _load_word_of_pixels(context: Any, builder: Any, row_type: Any, row: Any, start: Any) -> Any:
    data = context.make_array(row_type)(context, builder, row).data
    vector = ir.VectorType(context.get_data_type(row_type.dtype), WORD)
    return builder.load(builder.bitcast(builder.gep(data, [start]), vector.as_pointer()), align=1)


@intrinsic
def _equal_bits(typing_context: Any, row: Any, start: Any, other: Any, other_start: Any) -> Any:
    """Which of 64 pixels of two contiguous rows are equal, as one word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = _load_word_of_pixels(context, builder, signature.args[0], *arguments[:2])
        right = _load_word_of_pixels(context, builder, signature.args[2], *arguments[2:])
        return builder.bitcast(builder.icmp_unsigned("==", left, right), ir.IntType(WORD))

    return types.uint64(row, types.intp, other, types.intp), generate


@kernel
def _mark_equal(row: np.ndarray, other: np.ndarray, stride: int, words: np.ndarray) -> None:
    """OR into `words` where `row` equals `other`: a row (stride 1) or 64 of one value (0)."""
    width = len(row)
    whole, rest = divmod(width, WORD)
    for word in range(whole):
        words[word] |= _equal_bits(row, word * WORD, other, word * WORD * stride)
    if rest and whole:
        # The last 64 pixels overlap the word before, so nothing past the row is read.
        last = _equal_bits(row, width - WORD, other, (width - WORD) * stride)
        words[whole] |= last >> np.uint64(WORD - rest)
    elif rest:
        for column in range(rest):
            words[0] |= np.uint64(row[column] == other[column]) << np.uint64(column)


@kernel
def _mark_values(
    pixels: np.ndarray, repeated: np.ndarray, targets: np.ndarray, planes: np.ndarray
) -> None:
    for row in range(len(pixels)):
        for value in range(len(targets)):
            _mark_equal(pixels[row], repeated[value], 0, planes[targets[value], row])


@kernel
def _mark_repeats(pixels: np.ndarray, down: bool, plane: np.ndarray) -> None:
    for row in range(len(pixels) - down):
        if down:
            _mark_equal(pixels[row], pixels[row + 1], 1, plane[row])
        else:
            _mark_equal(pixels[row, :-1], pixels[row, 1:], 1, plane[row])


@kernel
def _transpose(plane: np.ndarray, transposed: np.ndarray) -> None:
    """Swap ever smaller quarters of each 64 × 64 square, a whole row of squares at a time."""
    rows, words = plane.shape
    squares = np.empty((WORD, words), np.uint64)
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


def value_planes(pixels: np.ndarray, *value_sets: np.ndarray) -> np.ndarray:
    """For each set of values, the plane of the pixels that hold one of them; in one pass."""
    values = as_codes(np.concatenate(value_sets).astype(pixels.dtype))
    targets = np.repeat(np.arange(len(value_sets)), [len(each) for each in value_sets])
    planes = _empty_planes(len(value_sets), *pixels.shape)
    _mark_values(as_codes(pixels), as_codes(np.repeat(values[:, None], WORD, 1)), targets, planes)
    return planes


def repeat_plane(pixels: np.ndarray, *, down: bool) -> np.ndarray:
    """The pixels that equal the next one in their column if `down`, else in their row."""
    plane = _empty_planes(*pixels.shape)
    _mark_repeats(as_codes(pixels), down, plane)
    return plane


def inverted(plane: np.ndarray, width: int) -> np.ndarray:
    """The other pixels. Bits past `width` stay clear, as in every plane."""
    others = ~plane
    others[:, -1] &= np.uint64(2 ** ((width - 1) % WORD + 1) - 1)
    return others


def transposed(plane: np.ndarray, width: int) -> np.ndarray:
    """The plane with a row for each of its `width` columns."""
    columns = _empty_planes(width, len(plane))
    _transpose(plane, columns)
    return columns


def unpacked(plane: np.ndarray, width: int) -> np.ndarray:
    return np.unpackbits(plane.view(np.uint8), axis=1, count=width, bitorder="little").view(bool)


def as_codes(pixels: np.ndarray) -> np.ndarray:
    """Contiguous, read-only unsigned integers that are equal where `pixels` are.

    So one compiled kernel for each item size serves every array.
    """
    if pixels.dtype.kind == "f":
        pixels = pixels + pixels.dtype.type(0)  # Turns -0.0 into 0.0.
    codes = np.ascontiguousarray(pixels).view(f"u{pixels.itemsize}")
    codes.flags.writeable = False
    return codes


def _empty_planes(*shape: int) -> np.ndarray:
    return np.zeros((*shape[:-1], -(-shape[-1] // WORD)), np.uint64)
