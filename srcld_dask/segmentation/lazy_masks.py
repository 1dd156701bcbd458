"""Lazy masks, each of which reads the halo it needs: 1 phase, 0 matrix, 255 no data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from srcld_dask.compute.jit import kernel
from srcld_dask.core.image import Raster, Window, window_shape
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.local_threshold import Surface
from srcld_dask.segmentation.smoothing import Smoothed
from srcld_dask.segmentation.windows import Halo

MATRIX, PHASE = 0, 1


@dataclass(frozen=True)
class _Mask:
    shape: tuple[int, int]
    dtype = np.dtype(np.uint8)


@dataclass(frozen=True)
class Thresholded(_Mask):
    """Pixels above the threshold are bright, and the others dark."""

    smoothed: Smoothed
    threshold: float | Surface
    bright_is_phase: bool

    def __getitem__(self, window: Window) -> np.ndarray:
        mask = np.empty(window_shape(window), np.uint8)
        if not isinstance(self.threshold, Surface):
            least = self.smoothed.least_above(np.full((1, mask.shape[1]), self.threshold))
        for band in self.smoothed.bands(window):
            rows = slice(band.top, band.top + len(band.values))
            if isinstance(self.threshold, Surface):
                least = self.smoothed.least_above(self.threshold[rows, window[1]])
            out = mask[band.top - window[0].start :]
            _classify(band.values, least, self.smoothed.missing, self.bright_is_phase, out)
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
            _grow(mask, np.uint8(value))
        return mask[halo.core]


@dataclass(frozen=True)
class Sieved(_Mask):
    """Regions of `value`, joined along rows and columns, flipped if smaller than `area`."""

    source: Raster
    value: int
    area: int

    def __getitem__(self, window: Window) -> np.ndarray:
        import cv2

        # A region that runs from the core to the halo's end has more pixels than the halo is
        # wide, so a halo of `area` settles everything. A much thinner one nearly always does.
        reach = 4 * int(self.area**0.5)
        while True:
            halo = Halo.around(window, min(reach, self.area), self.shape)
            mask = self.source[halo.window]
            chosen = (mask == self.value).view(np.uint8)
            _, regions, stats, _ = cv2.connectedComponentsWithStats(chosen, connectivity=4)
            small = stats[:, cv2.CC_STAT_AREA] < self.area
            small[0] = False
            unsettled = np.zeros_like(small)
            for rim in self._open_rims(halo.window, regions):
                unsettled[rim] = small[rim]
            if not (unsettled.any() and unsettled[regions[halo.core]].any()):
                return mask[halo.core] ^ small[regions[halo.core]]
            reach *= 4

    def _open_rims(self, window: Window, regions: np.ndarray) -> list[np.ndarray]:
        """The sides of `regions` beyond which the image goes on."""
        rims = []
        for part, size, lines in zip(window, self.shape, (regions, regions.T), strict=True):
            rims += [lines[0]] * (part.start > 0) + [lines[-1]] * (part.stop < size)
        return rims


def cleaned(mask: Raster, opening: int, min_size: int, fill_holes: int) -> Raster:
    """A two-class mask opened, then without small regions of the phase, then of the matrix."""
    shape = mask.shape[0], mask.shape[1]
    if opening:
        mask = Opened(shape, mask, opening)
    for value, area in ((PHASE, min_size), (MATRIX, fill_holes)):
        if area > 1:
            mask = Sieved(shape, mask, value, area)
    return mask


@kernel
def _classify(
    values: np.ndarray, least: np.ndarray, missing: Any, bright_is_phase: bool, out: np.ndarray
) -> None:
    """`least` has a row for each row of `values`, or one for all."""
    dark = np.uint8(not bright_is_phase)
    for y in range(len(values)):
        row, limits, classes = values[y], least[y % len(least)], out[y]
        for x in range(len(row)):
            kind = np.uint8(np.uint8(row[x] >= limits[x]) ^ dark)
            classes[x] = kind if row[x] < missing else np.uint8(MASK_NODATA)


@kernel
def _grow(mask: np.ndarray, value: np.uint8) -> None:
    """Give `value` to its eight neighbours in place, unless they are no-data."""
    height, width = mask.shape
    # Whether the old rows above, here and below hold `value`, with a spare column either side.
    found = np.zeros((3, width + 2), np.uint8)
    near = np.zeros(width + 2, np.uint8)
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
