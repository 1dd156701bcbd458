"""A Gaussian filter that skips no-data, as kernels on plain arrays.

The dtype of the weights is that of the sums: a float, or uint16 for 8-bit pixels in fixed point,
which is much faster. A pixel's value does not depend on where in an array it lies.
"""

from typing import Any

import numpy as np

from srcld_dask.compute.jit import kernel
from srcld_dask.segmentation.convolution import weigh_pairs

# Each fixed-point tap rounds down, which would add up in a longer filter.
_LONGEST_FIXED = 8
# Columns are filtered in groups, of at least a vector's width; the last takes the remainder.
_GROUP = 64
_MIXED, _CLEAN = 1, 2


def pair_weights(sigma: float, pixel_dtype: np.dtype) -> np.ndarray:
    """The weights of the pairs of pixels 0, 1, … away, cut at 4 sigma as in SciPy.

    The centre pairs with itself.
    """
    radius = int(4 * sigma + 0.5)
    sides = np.exp(-0.5 * (np.arange(1, radius + 1) / sigma) ** 2)
    weights = np.append(0.5, sides)
    weights /= 2 * weights.sum()
    if pixel_dtype == np.uint8 and 0 < radius <= _LONGEST_FIXED:
        fixed = np.rint(weights * 2**16).astype(np.uint16)
        fixed[0] = 2**15 - fixed[1:].sum()
        return fixed
    return weights.astype(np.promote_types(pixel_dtype, np.float32))


@kernel
def blur(
    pixels: np.ndarray,
    weights: np.ndarray,
    top: int,
    left: int,
    out: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Fill columns `first` to `stop` of `out`, whose corner lies at (`top`, `left`) of `pixels`.

    Both are C-contiguous. Edge pixels repeat outwards.
    """
    reach, (height, width) = len(weights) - 1, pixels.shape
    start = left + first - reach
    line = np.empty(stop - first + 2 * reach, out.dtype)
    low, high = max(start, 0), min(start + len(line), width)
    down, along = np.empty((reach + 1, 2), np.intp), np.empty((reach + 1, 2), np.intp)
    for k in range(reach + 1):
        along[k, 0], along[k, 1] = reach - k, reach + k
    for y in range(len(out)):
        for k in range(reach + 1):
            down[k, 0] = max(top + y - k, 0) * width + low
            down[k, 1] = min(top + y + k, height - 1) * width + low
        weigh_pairs(pixels, down, weights, line[low - start : high - start])
        for x in range(low - start):
            line[x] = line[low - start]
        for x in range(high - start, len(line)):
            line[x] = line[high - start - 1]
        weigh_pairs(line, along, weights, out[y][first:stop])


@kernel
def blur_valid(
    pixels: np.ndarray,
    valid: np.ndarray,
    weights: np.ndarray,
    top: int,
    left: int,
    out: np.ndarray,
    missing: Any,
) -> None:
    """Fill `out` with weighted means of the pixels where uint8 `valid` is 1, else `missing`."""
    reach, width = len(weights) - 1, out.shape[1]
    low, high = max(top - reach, 0), top + len(out) + reach
    pixels, valid, top = pixels[low:high], valid[low:high], top - low
    kinds = _kinds_of_groups(valid, left, width, reach)
    # Not a literal, for which Numba would compile everything below once more.
    first: Any = np.int64(0)
    for group in range(len(kinds)):
        if group + 1 < len(kinds) and kinds[group + 1] == kinds[group]:
            continue
        stop = (group + 1) * _GROUP if group + 1 < len(kinds) else width
        if kinds[group] == _CLEAN:
            blur(pixels, weights, top, left, out, first, stop)
        elif kinds[group] == _MIXED:
            _blur_mixed(pixels, valid, weights, top, left, out, first, stop, missing)
        else:
            for y in range(len(out)):
                out[y][first:stop] = missing
        first = stop


@kernel
def _kinds_of_groups(valid: np.ndarray, left: int, width: int, reach: int) -> np.ndarray:
    """For each group of columns, whether none, some or all of what its filter reads is valid."""
    assert len(valid) < 2**16
    counts = np.zeros(valid.shape[1], np.uint16)
    for y in range(len(valid)):
        row = valid[y]
        for x in range(len(row)):
            counts[x] += row[x]
    kinds = np.empty(max(width // _GROUP, 1), np.uint8)
    for group in range(len(kinds)):
        start = left + group * _GROUP
        stop = start + _GROUP if group + 1 < len(kinds) else left + width
        columns = counts[max(start - reach, 0) : stop + reach]
        total = 0
        for x in range(len(columns)):
            total += columns[x]
        kinds[group] = (total > 0) + (total == len(columns) * len(valid))
    return kinds


@kernel
def _blur_mixed(
    pixels: np.ndarray,
    valid: np.ndarray,
    weights: np.ndarray,
    top: int,
    left: int,
    out: np.ndarray,
    first: int,
    stop: int,
    missing: Any,
) -> None:
    """Filter the valid pixels, and scale up by the share of the weights that fell on them."""
    reach, zero = len(weights) - 1, np.int64(0)
    low, high = max(left + first - reach, 0), min(left + stop + reach, pixels.shape[1])
    known = np.empty((len(pixels), high - low), pixels.dtype)
    present = np.empty(known.shape, np.uint8)
    for y in range(len(pixels)):
        row, row_valid = pixels[y][low:high], valid[y][low:high]
        row_known, row_present = known[y], present[y]
        for x in range(len(row)):
            # Read before the choice, or the loop cannot use vector instructions.
            value = row[x]
            row_known[x] = value if row_valid[x] else pixels.dtype.type(0)
            row_present[x] = 255 * row_valid[x]
    share, whole = np.empty((len(out), stop - first), out.dtype), np.empty((1, 1), out.dtype)
    blur(known, weights, top, left - low, out, first, stop)
    blur(present, weights, top, left + first - low, share, zero, stop - first)
    blur(np.full((1, 1), np.uint8(255)), weights, zero, zero, whole, zero, zero + 1)
    for y in range(len(out)):
        row, row_valid = out[y][first:stop], valid[top + y][left + first : left + stop]
        for x in range(len(row)):
            if not row_valid[x]:
                row[x] = missing
            elif share[y, x] != whole[0, 0]:
                row[x] *= whole[0, 0] / share[y, x]
