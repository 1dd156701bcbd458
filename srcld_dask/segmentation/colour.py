"""Grey levels from colour pictures, and from grains between dark boundaries."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Image, Raster, Window, unpack_colours
from srcld_dask.segmentation.windows import Halo, sample_windows

# Rec. 709 as in scikit-image, in whole numbers so that a grey pixel keeps its level exactly.
_LUMA = np.array([2125, 7154, 721], np.int32)
_HUES = 12
_LEAST_CHROMA = 40
# A boundary is darker than its surroundings within this distance...
_BOUNDARY_REACH = 4
# ...or darker than this share of white, which catches the thick ones.
_DARKEST_GRAIN = 0.25
_COLOUR_STEP = 64


def has_many_hues(image: Image) -> bool:
    """Whether a picture is coloured as grain maps are, rather than grey, tinted or two-tone."""
    if not image.colour:
        return False
    task = partial(_count_hues, image)
    counts = np.sum(map_tasks(task, sample_windows(image), label="hues"), axis=0)
    shares = counts[:_HUES] / max(counts.sum(), 1)
    # Neighbouring sectors may be one hue, so the hues must also lie far apart.
    present = np.flatnonzero(shares >= 0.02)
    widest_gap = np.diff(present, append=present[:1] + _HUES).max(initial=0)
    return bool(len(present) >= 4 and widest_gap <= _HUES * 2 // 3)


def brightness(image: Image, *, grains: bool) -> Image:
    """Luminance; or for `grains` the strongest channel, in which a deep blue grain is bright."""
    return _derived(image, _Grey(image, image.shape, grains)) if image.colour else image


def colour_differences(image: Image) -> list[Image]:
    """Red minus green, and blue minus yellow; none for a grey image.

    They are divided by three, so that their noise stays below that of the brightness.
    """
    mixes = [(1 / 3, -1 / 3, 0.0), (-1 / 6, -1 / 6, 1 / 3)] if image.colour else []
    return [_derived(image, _Mixed(image, image.shape, mix)) for mix in mixes]


def against_surroundings(grey: Image, white: float) -> Image:
    """Brightness in percent of the surroundings: 100 in any grain, and less on a dark line."""
    return _derived(grey, _Relative(grey, grey.shape, np.float32(white * _DARKEST_GRAIN)))


def unbounded_share(image: Image, mask: Raster, interior: int) -> float:
    """The share of the steps from grain to grain along rows that cross no boundary."""
    task = partial(_count_steps, image, mask, interior)
    unbounded, bounded = np.sum(map_tasks(task, sample_windows(image), label="steps"), axis=0)
    return float(unbounded / max(unbounded + bounded, 1))


def _derived(image: Image, pixels: Raster) -> Image:
    return replace(image, pixels=pixels, colour=False, nodata=None, coverage=None, region=None)


@dataclass(frozen=True)
class _Grey:
    image: Image
    shape: tuple[int, int]
    strongest: bool
    dtype = np.dtype(np.float32)

    def __getitem__(self, window: Window) -> np.ndarray:
        packed = self.image[window]
        red, green, blue = np.moveaxis(unpack_colours(packed), -1, 0)
        if self.strongest:
            grey = np.maximum(np.maximum(red, green), blue).astype(np.float32)
        else:
            grey = (_LUMA[0] * red + _LUMA[1] * green + _LUMA[2] * blue).astype(np.float32)
            grey /= np.float32(_LUMA.sum())
        if (valid := self.image.valid(window, packed)) is not None:
            grey[~valid] = np.nan
        return grey


@dataclass(frozen=True)
class _Mixed:
    image: Image
    shape: tuple[int, int]
    weights: tuple[float, float, float]
    dtype = np.dtype(np.float32)

    def __getitem__(self, window: Window) -> np.ndarray:
        packed = self.image[window]
        levels = (unpack_colours(packed) * np.array(self.weights, np.float32)).sum(axis=-1)
        if (valid := self.image.valid(window, packed)) is not None:
            levels[~valid] = np.nan
        return levels


@dataclass(frozen=True)
class _Relative:
    grey: Image
    shape: tuple[int, int]
    floor: np.float32
    dtype = np.dtype(np.float32)

    def __getitem__(self, window: Window) -> np.ndarray:
        import cv2

        halo = Halo.around(window, 2 * _BOUNDARY_REACH, self.shape)
        block = self.grey[halo.window]
        valid = self.grey.valid(halo.window, block)
        grey, absent = block.astype(np.float32), False if valid is None else ~valid
        square = np.ones((2 * _BOUNDARY_REACH + 1,) * 2, np.uint8)
        # A closing fills thin dark lines, and keeps the step between two grains where it is.
        grey[absent] = -np.inf
        brightest = cv2.dilate(grey, square)
        brightest[absent] = np.inf
        surroundings = np.maximum(cv2.erode(brightest, square), self.floor)
        grey[absent] = np.nan
        return (grey / surroundings * np.float32(100))[halo.core]


def _count_hues(image: Image, window: Window) -> np.ndarray:
    """Pixels in each sector of the colour wheel, and last the greyish ones."""
    import cv2

    packed = image[window]
    rgb = unpack_colours(packed)
    hue, saturation, value = cv2.split(cv2.cvtColor(rgb, cv2.COLOR_RGB2HSV_FULL))
    coloured = saturation * (value / 255) >= _LEAST_CHROMA
    sectors = np.where(coloured, hue.astype(int) * _HUES // 256, _HUES)
    valid = image.valid(window, packed)
    return np.bincount(sectors.ravel() if valid is None else sectors[valid], minlength=_HUES + 1)


def _count_steps(image: Image, mask: Raster, interior: int, window: Window) -> np.ndarray:
    rgb, classes = unpack_colours(image[window]).astype(np.int16), mask[window]
    inside = classes == interior
    steps = np.abs(np.diff(rgb, axis=1)).max(axis=-1) > _COLOUR_STEP
    unbounded = steps & inside[:, :-1] & inside[:, 1:]
    bounded = inside[:, :-1] & (classes[:, 1:] == 1 - interior)
    return np.array([unbounded.sum(), bounded.sum()])
