"""The filtered image, made a few rows at a time so that it stays in the processor's cache."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.image import Image, Window, window_shape
from srcld_dask.segmentation.convolution import FIXED_SCALE
from srcld_dask.segmentation.gaussian import Filter, pair_weights
from srcld_dask.segmentation.windows import Halo

_BAND_PIXELS = 2**19
_NARROWEST = 256
# Each dtype costs seconds to compile, so pixels are cast to the first of these that holds them.
_COMPILED = (np.uint8, np.uint16, np.float32, np.float64)


@dataclass(frozen=True)
class Band:
    """Filtered rows, from row `top` of the image. The next band overwrites `values`."""

    top: int
    values: np.ndarray


class Smoothed:
    """A grey image after the Gaussian filter.

    Its values are grey levels times `scale`, and `missing` where there is no data.
    """

    def __init__(self, image: Image, sigma: float) -> None:
        self.image = image
        self.pixel_dtype = np.dtype(next(t for t in _COMPILED if np.can_cast(image.dtype, t)))
        self.weights = pair_weights(sigma, self.pixel_dtype)
        self.reach = len(self.weights) - 1
        self.is_fixed = self.weights.dtype == np.uint16
        self.grey_dtype = np.promote_types(self.weights.dtype, np.float32)
        self.scale = FIXED_SCALE if self.is_fixed else 1
        self.missing: Any = self.weights.dtype.type(2**16 - 1 if self.is_fixed else np.inf)

    def bands(self, window: Window) -> Iterator[Band]:
        """The rows of `window`, from the top."""
        halo = Halo.around(window, self.reach, self.image.shape)
        block = self.image[halo.window]
        valid = self.image.valid(halo.window, block)
        pixels = np.ascontiguousarray(block, self.pixel_dtype)
        if valid is not None:
            valid = np.ascontiguousarray(valid).view(np.uint8)
        rows, width, left = window[0], window_shape(window)[1], halo.core[1].start
        height = max(min(_BAND_PIXELS // max(width, _NARROWEST), rows.stop - rows.start), 1)
        buffer = np.empty((height, width), self.weights.dtype)
        gaussian = Filter(pixels, valid, self.weights, self.missing, height)
        for top in range(rows.start, rows.stop, height):
            values = buffer[: rows.stop - top]
            gaussian.fill(values, top - halo.window[0].start, left)
            yield Band(top, values)

    def greys(self, window: Window) -> np.ndarray:
        """All of `window` as floating-point grey levels, with NaN where there is no data."""
        greys = np.empty(window_shape(window), self.grey_dtype)
        for band in self.bands(window):
            self.write_greys(band, greys[band.top - window[0].start :], 0)
        return greys

    def write_greys(self, band: Band, out: np.ndarray, left: int) -> None:
        """Put the grey levels of `band` in the first rows of `out`, from column `left`."""
        _to_greys(band.values, self.missing, np.float32(1 / self.scale), out, left)

    def least_above(self, grey: float) -> Any:
        """The least value that is brighter than the level `grey`."""
        if self.is_fixed:
            return np.uint16(np.clip(np.floor(grey * self.scale) + 1, 0, self.missing))
        with np.errstate(over="ignore"):
            return np.nextafter(self.weights.dtype.type(grey), self.missing)


@bare_kernel
def _to_greys(
    values: np.ndarray, missing: Any, step: np.float32, out: np.ndarray, left: int
) -> None:
    for y in range(len(values)):
        row, greys = values[y], out[y][left:]
        for x in range(len(row)):
            grey = row[x] * step
            greys[x] = grey if row[x] < missing else np.float32(np.nan)
