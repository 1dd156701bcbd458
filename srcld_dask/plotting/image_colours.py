"""Turning a window of an image into colours, at no more detail than can be seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import matplotlib as mpl
import numpy as np
import PIL.Image

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.image import Image, Window, block_windows, window_shape

# From values to one, three or four channels: grey, RGB or RGBA.
Painter = Callable[[np.ndarray], np.ndarray]

_SAMPLE_SIDE = 512
_MATRIX_GREY = 25


@dataclass(frozen=True)
class Picture:
    """8-bit RGBA, clear where there is no data. Each pixel stands for `reduction` squared."""

    rgba: np.ndarray
    top: int
    left: int
    reduction: int

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top in the full image, whose pixel centres are whole numbers."""
        height, width = (side * self.reduction for side in self.rgba.shape[:2])
        return self.left - 0.5, self.left + width - 0.5, self.top + height - 0.5, self.top - 0.5


@dataclass(frozen=True, eq=False)
class Layer:
    """An image's pyramid, which may be just the image, and how its values become colours.

    With no `painter`, values are greys between limits that are the same in every window.
    """

    levels: list[Image]
    painter: Painter | None = None
    nodata: tuple[float, ...] = ()
    # The image that sets black and white, if not the first level.
    grey_source: Image | None = None
    # A painted window of up to this many pixels is read at full detail, and then averaged.
    most_pixels: int = 2**21

    def read(self, window: Window, detail: float) -> Picture:
        """The `window` of the full image, where `detail` of its pixels lie across one shown."""
        wanted = halvings = max(0, math.floor(math.log2(detail)))
        # A pyramid of labels keeps every other pixel, which breaks thin lines. So the finest level
        # that is affordable is read, and its colours are averaged.
        if self.painter or wanted >= len(self.levels):
            affordable = math.ceil(math.log(math.prod(window_shape(window)) / self.most_pixels, 4))
            halvings = min(wanted, max(affordable, 0))
        level = min(halvings, len(self.levels) - 1)
        reduction, stride = 2**wanted, 2 ** (halvings - level)
        image = self.levels[level]
        rows, columns = (
            slice(
                part.start // reduction * reduction >> level, min(-(-part.stop // 2**level), size)
            )
            for part, size in zip(window, image.shape, strict=True)
        )
        painter = self.painter or partial(_paint_greys, limits=self._grey_limits)
        paint = partial(_paint_window, image, stride, painter, self.nodata)
        rgba = _read_strided(paint, (rows, columns), stride)
        if wanted > halvings:
            rgba = np.asarray(PIL.Image.fromarray(rgba).reduce(2 ** (wanted - halvings)))
        return Picture(rgba, rows.start * 2**level, columns.start * 2**level, reduction)

    @cached_property
    def _grey_limits(self) -> tuple[float, float]:
        # Not the top level: averaging has drained its contrast.
        image = self.grey_source or self.levels[0]
        samples = []
        for window in diagonal_windows(image.shape):
            block = image[window]
            valid = image.valid(window, block)
            samples.append(block.ravel() if valid is None else block[valid])
        values = np.concatenate(samples).astype(np.float64)
        if not values.size:
            return 0, np.iinfo(image.dtype).max if image.dtype.kind in "iu" else 1
        low, high = np.percentile(values, [0.2, 99.8])
        return (low, high) if low < high else (values.min(), values.max())


def diagonal_windows(shape: tuple[int, int], count: int = 7) -> list[Window]:
    """Small windows spread along an image's diagonal; just one if that holds it all."""
    room = np.maximum(np.subtract(shape, _SAMPLE_SIDE), 0)
    corners = np.unique((np.linspace(0, 1, count)[:, None] * room).astype(int), axis=0)
    return [np.s_[y : y + _SAMPLE_SIDE, x : x + _SAMPLE_SIDE] for y, x in corners.tolist()]


def _paint_greys(block: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    low, high = limits
    scaled = (block.astype(np.float32) - np.float32(low)) * np.float32(255 / (high - low or 1))
    return np.nan_to_num(scaled).clip(0, 255).round().astype(np.uint8)[..., None]


def paint_phase(block: np.ndarray, phase: object) -> np.ndarray:
    """The measured phase is white, as in the paper."""
    return np.where(
        np.isin(block, phase) if isinstance(phase, list) else block == phase,
        np.uint8(255),
        np.uint8(_MATRIX_GREY),
    )[..., None]


def paint_grains(block: np.ndarray, background: list[int]) -> np.ndarray:
    """A colour for each ID that is the same in every window and unlike those of the next IDs."""
    hues = np.arange(251) * 0.381966 % 1
    shades = np.resize([(0.55, 0.95), (0.35, 0.8), (0.7, 0.7)], (len(hues), 2))
    palette = (255 * mpl.colors.hsv_to_rgb(np.column_stack([hues, shades]))).astype(np.uint8)
    rgb = palette[np.nan_to_num(block).astype(np.int64) % len(palette)]
    rgb[np.isin(block, background)] = _MATRIX_GREY
    return rgb


def tint(picture: Picture, mask: Picture, colour: str) -> Picture:
    """`picture`, washed with `colour` where `mask` is white."""
    whiteness = (mask.rgba[..., :1] - np.float32(_MATRIX_GREY)) / (255 - _MATRIX_GREY)
    wash = np.array(mpl.colors.to_rgb(colour), np.float32) * 255
    rgba = picture.rgba.copy()
    rgba[..., :3] = rgba[..., :3] + 0.45 * whiteness.clip(0) * (wash - rgba[..., :3])
    rgba[..., 3] = np.minimum(rgba[..., 3], mask.rgba[..., 3])
    return Picture(rgba, picture.top, picture.left, picture.reduction)


def _read_strided(paint: Callable[[Any], np.ndarray], window: Window, stride: int) -> np.ndarray:
    """Every `stride`-th pixel, a block at a time: an image with no pyramid may be huge."""
    height, width = window_shape(window)
    if height * width <= block_pixels():
        return paint(window)
    columns = min(width, -(-8192 // stride) * stride)
    rows = max(1, block_pixels() // columns // stride) * stride
    blocks = [
        tuple(
            slice(w.start + b.start, w.start + b.stop) for w, b in zip(window, block, strict=True)
        )
        for block in block_windows((height, width), (rows, columns))
    ]
    pieces = map_tasks(paint, blocks, label="read image")
    across = -(-width // columns)
    return np.vstack([np.hstack(pieces[i : i + across]) for i in range(0, len(pieces), across)])


def _paint_window(
    image: Image, stride: int, painter: Painter, nodata: tuple[float, ...], window: Window
) -> np.ndarray:
    block = image[window]
    valid = image.valid(window, block)
    block = block[::stride, ::stride]
    rgba = np.full((*block.shape, 4), 255, np.uint8)
    colours = painter(block)
    rgba[..., : max(colours.shape[-1], 3)] = colours
    if valid is not None:
        rgba[..., 3] *= valid[::stride, ::stride]
    if nodata:
        rgba[np.isin(block, nodata), 3] = 0
    return rgba
