"""Synthetic round particles that neither touch each other nor the edge."""

from dataclasses import dataclass

import numpy as np
from dask.tokenize import tokenize

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, window_shape
from srcld_dask.core.units import PixelSize

_TRIES = 2000


def particles(
    shape: tuple[int, int],
    radii: np.ndarray,
    *,
    graded: bool = False,
    seed: int = 0,
    pixel_size: PixelSize | None = None,
) -> Image:
    """A mask of discs with `radii` in pixels: at random, or if `graded`, growing down the rows.

    Discs move by whole pixels, so the same radii give exactly the same chords wherever they lie.
    """
    random = np.random.default_rng(seed)
    radii = np.sort(radii)[::-1]
    depths = 1 - np.arange(len(radii)) / max(1, len(radii))
    # Between equal numbers and equal areas in each row: the particles also crowd as they grow.
    depths = (depths + np.cumsum(radii[::-1] ** 2)[::-1] / np.sum(radii**2)) / 2
    centres = np.zeros((len(radii), 2), int)
    for index, radius in enumerate(radii):
        margin = int(radius) + 2
        for _ in range(_TRIES):
            depth = depths[index] + random.normal(0, 0.05) if graded else random.random()
            centre = np.array([depth * shape[0], random.random() * shape[1]], int)
            inside = (margin <= centre).all() and (centre < np.subtract(shape, margin)).all()
            gaps = np.hypot(*(centres[:index] - centre).T) - radii[:index] - radius
            if inside and (gaps > 3).all():
                centres[index] = centre
                break
        else:
            raise SrcldError(
                f"{len(radii)} particles do not fit in {shape[0]} x {shape[1]} px. "
                "Use fewer or smaller ones, or a larger image."
            )
    pixels = _DiscPixels(shape, centres, radii)
    return Image(pixels, "the synthetic particles", pixel_size, identity=tokenize(pixels))


@dataclass(frozen=True, eq=False)
class _DiscPixels:
    shape: tuple[int, int]
    centres: np.ndarray
    radii: np.ndarray

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(bool)

    def __getitem__(self, window: Window) -> np.ndarray:
        mask = np.zeros(window_shape(window), bool)
        local = self.centres - [part.start for part in window]
        # Off the pixel grid, or every chord would have an odd length.
        shifts = np.random.default_rng(0).uniform(-0.5, 0.5, local.shape)
        for centre, shift, radius in zip(local, shifts, self.radii, strict=True):
            top, left = np.clip(centre - int(radius) - 1, 0, mask.shape)
            bottom, right = np.clip(centre + int(radius) + 2, 0, mask.shape)
            y, x = np.ogrid[top:bottom, left:right]
            distance = np.hypot(y - centre[0] - shift[0], x - centre[1] - shift[1])
            mask[top:bottom, left:right] |= distance <= radius
        return mask
