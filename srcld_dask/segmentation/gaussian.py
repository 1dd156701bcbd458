"""A Gaussian filter that skips no-data, on plain arrays.

The dtype of the weights is that of the sums: a float, or uint16 for 8-bit pixels in fixed point,
which is much faster. A pixel's value does not depend on where in an array it lies.
"""

from typing import Any

import numpy as np

from srcld_dask.compute.jit import bare_kernel
from srcld_dask.segmentation.convolution import weigh_pairs

# Each fixed-point tap rounds down, which would add up in a longer filter.
_LONGEST_FIXED = 8
# Columns are filtered in groups, of at least a vector's width; the last takes the remainder.
_GROUP = 64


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


class Filter:
    """Filters C-contiguous `pixels` in bands of up to `height` rows. Edge pixels repeat outwards.

    Each value is a weighted mean of the pixels where uint8 `valid` is 1, and `missing` where it is
    0. The working arrays are made here, as kernels that make none compile and run more quickly.
    """

    def __init__(
        self,
        pixels: np.ndarray,
        valid: np.ndarray | None,
        weights: np.ndarray,
        missing: Any,
        height: int,
    ) -> None:
        self._pixels, self._valid, self._missing = pixels, valid, missing
        self._reach = reach = len(weights) - 1
        width = pixels.shape[1]
        self._work = (
            weights,
            np.empty(width + 2 * reach, weights.dtype),
            np.empty((reach + 1, 2), np.intp),
            reach + np.outer(np.arange(reach + 1), [-1, 1]),
        )
        if valid is not None:
            assert height + 2 * reach < 2**16
            whole = np.empty((1, 1), weights.dtype)
            _blur(np.full((1, 1), 255, np.uint8), self._work, 0, 0, whole, 0, 1)
            self._whole = whole[0, 0]
            self._known = np.empty((height + 2 * reach, width), pixels.dtype)
            self._present = np.empty(self._known.shape, np.uint8)
            self._shares = np.empty((height, width), weights.dtype)
            self._counts = np.empty(width, np.uint16)

    def fill(self, out: np.ndarray, top: int, left: int) -> None:
        """Fill C-contiguous `out`, whose corner lies at (`top`, `left`) of the pixels."""
        rows = slice(max(top - self._reach, 0), top + len(out) + self._reach)
        pixels, top = self._pixels[rows], top - rows.start
        _blur(pixels, self._work, top, left, out, 0, out.shape[1])
        if self._valid is not None:
            spare = (
                self._known[: len(pixels)],
                self._present[: len(pixels)],
                self._shares[: len(out)],
            )
            _mend(
                pixels,
                self._valid[rows],
                self._work,
                top,
                left,
                out,
                self._missing,
                self._whole,
                self._counts,
                *spare,
            )


@bare_kernel
def _blur(
    pixels: np.ndarray,
    work: tuple[np.ndarray, ...],
    top: int,
    left: int,
    out: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Fill columns `first` to `stop` of `out`, down the columns and then along the rows."""
    weights, line, down, along = work
    reach, (height, width) = len(weights) - 1, pixels.shape
    start, length = left + first - reach, stop - first + 2 * reach
    low, high = max(start, 0), min(start + length, width)
    for y in range(len(out)):
        for k in range(reach + 1):
            down[k, 0] = max(top + y - k, 0) * width + low
            down[k, 1] = min(top + y + k, height - 1) * width + low
        weigh_pairs(pixels, down, weights, line[low - start : high - start])
        for x in range(low - start):
            line[x] = line[low - start]
        for x in range(high - start, length):
            line[x] = line[high - start - 1]
        weigh_pairs(line, along, weights, out[y][first:stop])


@bare_kernel
def _mend(
    pixels: np.ndarray,
    valid: np.ndarray,
    work: tuple[np.ndarray, ...],
    top: int,
    left: int,
    out: np.ndarray,
    missing: Any,
    whole: Any,
    counts: np.ndarray,
    known: np.ndarray,
    present: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Redo the groups of columns in which the filter met no-data.

    Only the `known` pixels are filtered, and scaled up by the share of the weights that fell on
    them. `whole` is that share where all are `present`.
    """
    reach, width = len(work[0]) - 1, out.shape[1]
    for x in range(len(counts)):
        counts[x] = 0
    for y in range(len(valid)):
        row_valid = valid[y]
        for x in range(len(counts)):
            counts[x] += row_valid[x]
    groups = max(width // _GROUP, 1)
    for group in range(groups):
        first, stop = group * _GROUP, (group + 1) * _GROUP if group + 1 < groups else width
        low, high = max(left + first - reach, 0), min(left + stop + reach, len(counts))
        total = 0
        for x in range(low, high):
            total += counts[x]
        if total == (high - low) * len(valid):
            continue
        if total:
            for y in range(len(pixels)):
                row, row_valid = pixels[y][low:high], valid[y][low:high]
                row_known, row_present = known[y][low:high], present[y][low:high]
                for x in range(len(row)):
                    # Read before the choice, or the loop cannot use vector instructions.
                    value = row[x]
                    row_known[x] = value if row_valid[x] else pixels.dtype.type(0)
                    row_present[x] = 255 * row_valid[x]
            _blur(known, work, top, left, out, first, stop)
            _blur(present, work, top, left, shares, first, stop)
        for y in range(len(out)):
            sums, share = out[y][first:stop], shares[y][first:stop]
            row_valid = valid[top + y][left + first : left + stop]
            for x in range(len(sums)):
                mean = out.dtype.type(sums[x] * (whole / share[x]))
                sums[x] = mean if row_valid[x] else missing
