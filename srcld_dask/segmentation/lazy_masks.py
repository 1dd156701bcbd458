"""Lazy masks, each of which reads the halo it needs: 1 phase, 0 matrix, 255 no data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.image import Raster, Window, window_shape
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.connected_regions import Regions
from srcld_dask.segmentation.local_threshold import LocalThresholds
from srcld_dask.segmentation.smoothing import Smoothed
from srcld_dask.segmentation.windows import Halo

MATRIX, PHASE = 0, 1
_UNSETTLED = 2


@dataclass(frozen=True)
class _Mask:
    shape: tuple[int, int]
    dtype = np.dtype(np.uint8)


@dataclass(frozen=True)
class Thresholded(_Mask):
    """Pixels above the threshold are bright, and the others dark."""

    smoothed: Smoothed
    threshold: float | LocalThresholds
    bright_is_phase: bool

    def __getitem__(self, window: Window) -> np.ndarray:
        mask = np.empty(window_shape(window), np.uint8)
        smoothed, dark = self.smoothed, np.uint8(not self.bright_is_phase)
        if isinstance(self.threshold, LocalThresholds):
            lines, slopes, line_of, steps = self.threshold.between_centres(window)
            lines, slopes = lines * smoothed.scale, slopes * smoothed.scale
        else:
            least = smoothed.least_above(self.threshold)
        for band in smoothed.bands(window):
            rows = slice(band.top - window[0].start, None)
            if isinstance(self.threshold, LocalThresholds):
                local = lines, slopes, line_of[rows], steps[rows]
                _classify_locally(band.values, *local, smoothed.missing, dark, mask[rows])
            else:
                _classify(band.values, least, smoothed.missing, dark, mask[rows])
        return mask


@dataclass(frozen=True)
class Opened(_Mask):
    """The phase eroded `radius` times by a 3×3 square, and dilated as often.

    No-data and the image's edge neither erode nor dilate anything.
    """

    source: Raster
    radius: int

    def __getitem__(self, window: Window) -> np.ndarray:
        halo = Halo.around(window, 2 * self.radius, self.shape)
        mask = np.ascontiguousarray(self.source[halo.window])
        for value in [MATRIX] * self.radius + [PHASE] * self.radius:
            _grow(mask, np.uint8(value), np.zeros((4, mask.shape[1] + 2), np.uint8))
        return mask[halo.core]


@dataclass(frozen=True)
class Sieved(_Mask):
    """Regions of `value`, joined along rows and columns, flipped if smaller than `area`."""

    source: Raster
    value: int
    area: int

    def __getitem__(self, window: Window) -> np.ndarray:
        # A region that runs from the core to the halo's end has more pixels than the halo is
        # wide, so a halo of `area` settles everything. A much thinner one nearly always does.
        reach = max(4 * int(self.area**0.5), 64)
        while True:
            halo = Halo.around(window, min(reach, self.area), self.shape)
            mask = np.array(self.source[halo.window], order="C")
            found = Regions.of(mask)
            runs = np.flatnonzero(
                (found.areas < self.area)[found.region] & (found.values == self.value)
            )
            at_rim = found.region[found.runs_at_rim(halo.window, self.shape)]
            unsettled = np.isin(found.region[runs], at_rim)
            flipped = np.where(unsettled, _UNSETTLED, 1 - self.value).astype(np.uint8)
            found.paint(mask, runs, flipped)
            if not (unsettled.any() and (mask[halo.core] == _UNSETTLED).any()):
                return mask[halo.core]
            reach *= 4


def cleaned(mask: Raster, opening: int, min_size: int, fill_holes: int) -> Raster:
    """A two-class mask opened, then without small regions of the phase, then of the matrix."""
    shape = mask.shape[0], mask.shape[1]
    if opening:
        mask = Opened(shape, mask, opening)
    for value, area in ((PHASE, min_size), (MATRIX, fill_holes)):
        if area > 1:
            mask = Sieved(shape, mask, value, area)
    return mask


@bare_kernel
def _classify(
    values: np.ndarray, least: Any, missing: Any, dark: np.uint8, out: np.ndarray
) -> None:
    """Values from `least` on are bright. The phase is the bright one unless `dark` is 1."""
    for y in range(len(values)):
        row, classes = values[y], out[y]
        for x in range(len(row)):
            kind = np.uint8(np.uint8(row[x] >= least) ^ dark)
            classes[x] = kind if row[x] < missing else np.uint8(MASK_NODATA)


@bare_kernel
def _classify_locally(
    values: np.ndarray,
    lines: np.ndarray,
    slopes: np.ndarray,
    line_of: np.ndarray,
    steps: np.ndarray,
    missing: Any,
    dark: np.uint8,
    out: np.ndarray,
) -> None:
    """As `_classify`, with the thresholds of `LocalThresholds.between_centres`."""
    for y in range(len(values)):
        row, classes = values[y], out[y]
        line, slope, step = lines[line_of[y]], slopes[line_of[y]], steps[y]
        for x in range(len(row)):
            limit = values.dtype.type(line[x] + slope[x] * step)
            kind = np.uint8(np.uint8(row[x] > limit) ^ dark)
            classes[x] = kind if row[x] < missing else np.uint8(MASK_NODATA)


@bare_kernel
def _grow(mask: np.ndarray, value: np.uint8, found: np.ndarray) -> None:
    """Give `value` to its eight neighbours in place, unless they are no-data.

    `found` is four rows of zeros, with a spare column on either side. They come to say whether the
    old rows above, here and below hold `value`, and whether any of them does.
    """
    (height, width), near = mask.shape, found[3]
    for y in range(-1, height):
        above, here, below = found[(y + 2) % 3], found[(y + 3) % 3], found[(y + 1) % 3]
        row = mask[min(y + 1, height - 1)]
        for x in range(width):
            below[x + 1] = row[x] == value
        if y < 0:
            continue
        for x in range(width + 2):
            near[x] = above[x] | here[x] | below[x]
        row = mask[y]
        for x in range(width):
            grows = np.uint8(near[x] | near[x + 1] | near[x + 2]) != 0
            row[x] = value if grows & (row[x] != MASK_NODATA) else row[x]
