"""How much each pixel looks like a boundary: a thin line, or a step in shade."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from srcld_dask.compute.jit import kernel
from srcld_dask.core.image import Image, Window, window_shape
from srcld_dask.segmentation.colour import brightness, colour_differences
from srcld_dask.segmentation.smoothing import Smoothed
from srcld_dask.segmentation.windows import Halo

_CURVATURE_SIGN = {"dark": 1, "bright": -1, "shade": 0}


def boundary_strength(image: Image, kind: str, sigma: float) -> Image:
    """The lazy float32 strength, in grey levels, with NaN where there is no data.

    For ``"dark"`` and ``"bright"`` lines it is the larger eigenvalue of the Hessian, the curvature
    across the line (Steger, IEEE PAMI 20, 1998). For ``"shade"`` it is the gradient's length, in
    brightness or in colour, whichever is steeper.
    """
    planes = [brightness(image, grains=False), *colour_differences(image) * (kind == "shade")]
    smoothed = [Smoothed(plane, sigma) for plane in planes]
    return Image(_Strength(image.shape, smoothed, _CURVATURE_SIGN[kind]), image.name)


@dataclass(frozen=True)
class _Strength:
    shape: tuple[int, int]
    planes: list[Smoothed]
    sign: int
    dtype = np.dtype(np.float32)

    def __getitem__(self, window: Window) -> np.ndarray:
        halo = Halo.around(window, 1, self.shape)
        each = []
        for plane in self.planes:
            each.append(np.empty(window_shape(halo.window), np.float32))
            _differentiate(plane.greys(halo.window), np.float32(self.sign), each[-1])
        return reduce(np.maximum, each)[halo.core]


@kernel
def _differentiate(greys: np.ndarray, sign: np.float32, out: np.ndarray) -> None:
    """The curvature of `sign`, or for 0 the slope. Beyond the data the image is taken as flat."""
    height, width = greys.shape
    zero, half, quarter = np.float32(0), np.float32(0.5), np.float32(0.25)
    rows = np.full((3, width + 2), np.nan, greys.dtype)
    for y in range(-1, height):
        above, here, below = rows[(y + 2) % 3], rows[(y + 3) % 3], rows[(y + 1) % 3]
        source = greys[min(y + 1, height - 1)]
        for x in range(width):
            below[x + 1] = source[x] if y + 1 < height else np.float32(np.nan)
        if y < 0:
            continue
        row = out[y]
        for x in range(width):
            centre = here[x + 1]
            left, right = _rise(here[x], centre), _rise(here[x + 2], centre)
            up, down = _rise(above[x + 1], centre), _rise(below[x + 1], centre)
            twist = _rise(above[x] + below[x + 2], above[x + 2] + below[x]) * quarter
            xx, yy = left + right, up + down
            a = (xx - yy) * half if sign else (right - left) * half
            b = twist if sign else (down - up) * half
            strength = max(sign * (xx + yy) * half + np.sqrt(a * a + b * b), zero)
            row[x] = strength if centre == centre else centre


@kernel
def _rise(value: np.float32, base: np.float32) -> np.float32:
    rise = value - base
    return rise if rise == rise else np.float32(0)
