"""Pixels as bit planes, 64 to a word: bit b of word w of a row is column 64w + b.

The intrinsics are plain LLVM, with no instruction of one processor family, so the compiler
lowers them to AVX, SSE or NEON. They stay in the file of the kernels that use them because
Numba's cache only notices changes to a kernel's own file.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from srcld_dask.jit import bare_kernel, intrinsic

WORD = 64


class Classified(NamedTuple):
    inside: np.ndarray
    invalid: np.ndarray | None
    rows_with_strays: np.ndarray


def _address(context: Any, builder: Any, row_type: Any, row: Any, start: Any) -> Any:
    data = context.make_array(row_type)(context, builder, row).data
    vector = ir.VectorType(context.get_data_type(row_type.dtype), WORD)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


@intrinsic
def _equal_bits(typing_context: Any, row: Any, start: Any, other: Any, other_start: Any) -> Any:
    """Which of 64 pixels of two contiguous rows are equal, as one word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        here = _address(context, builder, signature.args[0], *arguments[:2])
        there = _address(context, builder, signature.args[2], *arguments[2:])
        left, right = builder.load(here, align=1), builder.load(there, align=1)
        return builder.bitcast(builder.icmp_unsigned("==", left, right), ir.IntType(WORD))

    return types.uint64(row, types.intp, other, types.intp), generate


@bare_kernel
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


@bare_kernel
def _classify(
    pixels: np.ndarray,
    repeated: np.ndarray,
    roles: np.ndarray,
    in_image: np.ndarray,
    invert: bool,
    plain: bool,
    known: np.ndarray,
    inside: np.ndarray,
    invalid: np.ndarray,
    strays: np.ndarray,
) -> None:
    """One row at a time, so that only the first comparison waits for memory."""
    flip = ~np.uint64(0) if invert else np.uint64(0)
    for row in range(len(pixels)):
        chosen, missing = inside[row], invalid[min(row, len(invalid) - 1)]
        for word in range(len(chosen)):
            chosen[word] = 0
        for value, role in enumerate(roles):
            marks = chosen if role == 0 else missing if role == 1 else known
            _mark_equal(pixels[row], repeated[value], 0, marks)
        if plain:
            continue
        unknown = np.uint64(0)
        for word in range(len(known)):
            present = in_image[word] & ~missing[word]
            unknown |= present & ~(chosen[word] | known[word])
            chosen[word], known[word] = (chosen[word] ^ flip) & present, 0
        strays[row] = unknown != 0


@bare_kernel
def _mark_repeats(pixels: np.ndarray, down: bool, plane: np.ndarray) -> None:
    for row in range(len(pixels) - down):
        if down:
            _mark_equal(pixels[row], pixels[row + 1], 1, plane[row])
        else:
            _mark_equal(pixels[row, :-1], pixels[row, 1:], 1, plane[row])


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


def classify(
    pixels: np.ndarray,
    chosen: np.ndarray,
    *,
    nodata: np.ndarray,
    others: np.ndarray | None = None,
    covered: np.ndarray | None = None,
    invert: bool = False,
) -> Classified:
    """Sort pixels by value, in one pass.

    Inside are the valid pixels with a `chosen` value or, if `invert`, with any other. Strays are
    valid pixels that are neither `chosen` nor among `others`, if those are given.
    """
    sets = [chosen, nodata] if others is None else [chosen, nodata, others]
    values = np.concatenate(sets).astype(pixels.dtype)
    roles = np.repeat(np.arange(len(sets)), [len(each) for each in sets])
    all_valid = covered is None and not len(nodata)
    invalid = _empty_planes(1 if all_valid else len(pixels), pixels.shape[1])
    spare = _empty_planes(1, pixels.shape[1])
    inside = np.empty((len(pixels), spare.size), np.uint64)
    in_image = inverted(spare, pixels.shape[1])[0]
    if covered is not None:
        packed = np.packbits(~covered, axis=1, bitorder="little")
        invalid.view(np.uint8)[:, : packed.shape[1]] = packed
    strays = np.zeros(len(pixels), bool)
    plain = all_valid and others is None and not invert
    repeated = as_codes(np.repeat(values[:, None], WORD, axis=1))
    _classify(
        as_codes(pixels),
        repeated,
        roles,
        in_image,
        invert,
        plain,
        spare[0],
        inside,
        invalid,
        strays,
    )
    return Classified(inside, None if all_valid else invalid, np.flatnonzero(strays))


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
    _transpose(plane, _empty_planes(WORD, width), columns)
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


def _empty_planes(*shape: int) -> np.ndarray:
    return np.zeros((*shape[:-1], -(-shape[-1] // WORD)), np.uint64)
