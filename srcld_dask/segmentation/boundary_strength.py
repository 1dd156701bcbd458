"""How much each pixel looks like a boundary: a thin line, or a step in shade."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.image import Image, Window, window_shape
from srcld_dask.segmentation.colour import brightness, colour_differences
from srcld_dask.segmentation.smoothing import Band, Smoothed
from srcld_dask.segmentation.windows import Halo

_CURVATURE_SIGN = {"dark": 1, "bright": -1, "shade": 0}


class BoundaryStrength(Smoothed):
    """A filtered image like any other, in grey levels, with NaN where there is no data.

    For ``"dark"`` and ``"bright"`` lines it is the larger eigenvalue of the Hessian, the curvature
    across the line (Steger, IEEE PAMI 20, 1998). For ``"shade"`` it is the gradient's length, in
    brightness or in colour, whichever is steeper.
    """

    def __init__(self, image: Image, kind: str, sigma: float) -> None:
        super().__init__(image, 0)
        planes = [brightness(image, grains=False), *colour_differences(image) * (kind == "shade")]
        self.planes = [Smoothed(plane, sigma) for plane in planes]
        self.sign = np.float32(_CURVATURE_SIGN[kind])
        self.reach = self.planes[0].reach + 1

    def bands(self, window: Window) -> Iterator[Band]:
        for parts in zip(*(self._bands_of(plane, window) for plane in self.planes), strict=True):
            yield Band(parts[0].top, reduce(np.maximum, (part.values for part in parts)))

    def _bands_of(self, plane: Smoothed, window: Window) -> Iterator[Band]:
        halo, width = Halo.around(window, 1, self.image.shape), window_shape(window)[1]
        first = 1 - halo.core[1].start
        greys = out = None
        for band in plane.bands(halo.window):
            count = len(band.values)
            if greys is None or out is None:
                # Two rows carried over, the band, and a row beyond the image; NaN at either side.
                greys = np.full((count + 3, width + 2), np.nan, plane.grey_dtype)
                out = np.empty((count + 1, width), self.grey_dtype)
            plane.write_greys(band, greys[2:], first)
            greys[count + 2] = np.nan
            # A row is done once the one below it is known.
            start = max(band.top - 1, window[0].start)
            stop = band.top + count - (band.top + count < self.image.shape[0])
            if (done := min(stop, window[0].stop) - start) > 0:
                _differentiate(greys[start - band.top + 1 :], self.sign, out[:done])
                yield Band(start, out[:done])
            greys[:2] = greys[count : count + 2]


@bare_kernel
def _differentiate(greys: np.ndarray, sign: np.float32, out: np.ndarray) -> None:
    """The curvature of `sign`, or for 0 the slope. `greys` has a pixel more on every side."""
    zero, half, quarter = np.float32(0), np.float32(0.5), np.float32(0.25)
    for y in range(len(out)):
        above, here, below, row = greys[y], greys[y + 1], greys[y + 2], out[y]
        for x in range(len(row)):
            centre = here[x + 1]
            left, right = _rise(here[x], centre), _rise(here[x + 2], centre)
            up, down = _rise(above[x + 1], centre), _rise(below[x + 1], centre)
            twist = _rise(above[x] + below[x + 2], above[x + 2] + below[x]) * quarter
            xx, yy = left + right, up + down
            a = (xx - yy) * half if sign else (right - left) * half
            b = twist if sign else (down - up) * half
            strength = max(sign * (xx + yy) * half + np.sqrt(a * a + b * b), zero)
            row[x] = strength if centre == centre else centre


@bare_kernel
def _rise(value: np.float32, base: np.float32) -> np.float32:
    """Beyond the data, the image is taken as flat."""
    rise = value - base
    return rise if rise == rise else np.float32(0)
