"""Photographing any image as a grid of overlapping tiles, with a microscope's faults."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import tifffile

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike, user_path

Cell = tuple[int, int]


@dataclass(frozen=True)
class TrueTile:
    """A written tile: its cell, counted from 0, and its origin in the photographed image."""

    path: Path
    row: int
    col: int
    y: int
    x: int
    gain: float
    blank: bool


def specimen_shape(
    *, grid: Cell, tile_shape: Cell, overlap: float, jitter: int = 0, drift: float = 0.0
) -> tuple[int, int]:
    """The size of image that `write_tiles` needs for these options."""
    height, width = (
        math.ceil(side + (count - 1) * side * (1 - overlap)) + 2 * jitter
        for count, side in zip(grid, tile_shape, strict=True)
    )
    return height, width + math.ceil(abs(drift))


def write_tiles(
    image: Image,
    folder: PathLike,
    *,
    grid: Cell,
    tile_shape: Cell,
    overlap: float | None = None,
    jitter: int = 0,
    drift: float = 0.0,
    noise: float = 0.0,
    shading: float = 0.0,
    gain: float = 0.0,
    blank: Collection[Cell] = (),
    missing: Collection[Cell] = (),
    seed: int = 0,
    compression: str | None = None,
) -> list[TrueTile]:
    """Write ``Tile_001_001-000_0.tif``, … with the image's dtype and pixel size, a tile a task.

    Parameters
    ----------
    grid, tile_shape
        Rows and columns of tiles, and of pixels in a tile.
    overlap
        The share of a tile that its neighbour repeats. By default the tiles are spread so that
        their bounding box is exactly the image.
    jitter
        The stage misses each stop by up to this many pixels along each axis.
    drift
        How many pixels the last row lies to the right of the first.
    noise
        The standard deviation of Gaussian noise, in grey levels.
    shading
        How much darker a tile's darkest corner is than its brightest point, such as 0.3.
    gain
        Each tile's brightness is multiplied by a random factor within 1 ± `gain`.
    blank, missing
        Cells (row, column; from 0) that show a flat grey, and that get no file.
    compression
        That of the TIFF files, such as ``"lzw"``.
    """
    rng = np.random.default_rng(seed)
    origins = _stage_stops(image.shape, grid, tile_shape, overlap, jitter, drift, rng)
    gains = rng.uniform(1 - gain, 1 + gain, grid)
    folder = user_path(folder).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    tiles = [
        TrueTile(
            folder / f"Tile_{row + 1:03}_{col + 1:03}-000_0.tif",
            row,
            col,
            y=int(origins[row, col, 0]),
            x=int(origins[row, col, 1]),
            gain=float(gains[row, col]),
            blank=(row, col) in blank,
        )
        for row, col in np.ndindex(grid)
        if (row, col) not in missing
    ]
    photograph = partial(_photograph, image, tile_shape, noise, shading, seed, compression)
    map_tasks(photograph, tiles, label="write tiles")
    return tiles


@lru_cache(maxsize=1)
def vignette(tile_shape: Cell, shading: float) -> np.ndarray:
    """The factor by which `shading` dims each pixel: a bell whose top is off the centre."""
    y, x = (np.linspace(-1, 1, side, dtype=np.float32) for side in tile_shape)
    bell = np.exp(-0.3 * ((y[:, None] + 0.2) ** 2 + (x - 0.1) ** 2))
    return 1 - shading * (bell.max() - bell) / np.ptp(bell)


def _stage_stops(
    shape: Cell,
    grid: Cell,
    tile_shape: Cell,
    overlap: float | None,
    jitter: int,
    drift: float,
    rng: np.random.Generator,
) -> np.ndarray:
    room = np.subtract(shape, tile_shape)
    if overlap is None:
        step = (room - [0, abs(drift)]) / np.maximum(np.subtract(grid, 1), 1)
    else:
        step = np.multiply(tile_shape, 1.0 - overlap)
    stops = np.moveaxis(np.indices(grid), 0, -1) * step
    stops[..., 1] += np.linspace(0, drift, grid[0])[:, None]
    stops += rng.integers(-jitter, jitter, stops.shape, endpoint=True)
    stops -= stops.min(axis=(0, 1))
    if overlap is None:
        stops *= room / np.maximum(stops.max(axis=(0, 1)), 1)
    stops = np.rint(stops).astype(int)
    if (room < 0).any() or (stops > room).any():
        raise SrcldError(
            f"An image of {shape} px is too small for {grid} tiles of {tile_shape} px. "
            "`specimen_shape` gives the size that they need."
        )
    return stops


def _photograph(
    image: Image,
    tile_shape: Cell,
    noise: float,
    shading: float,
    seed: int,
    compression: str | None,
    tile: TrueTile,
) -> None:
    pixels = image[tile.y : tile.y + tile_shape[0], tile.x : tile.x + tile_shape[1]]
    if tile.blank:
        pixels = np.full_like(pixels, pixels.mean())
    if noise or shading or tile.gain != 1:
        signal = pixels * (vignette(tile_shape, shading) * np.float32(tile.gain))
        if noise:
            rng = np.random.default_rng([seed, tile.row, tile.col, 1])
            signal += noise * rng.standard_normal(tile_shape, np.float32)
        if image.dtype.kind in "iu":
            limits = np.iinfo(image.dtype)
            signal = np.rint(signal, out=signal).clip(limits.min, limits.max, out=signal)
        pixels = signal.astype(image.dtype)
    write = partial(tifffile.imwrite, tile.path, pixels, compression=compression)
    if size := image.pixel_size:
        scale = (1 / size.x, 1 / size.y)
        write(imagej=True, resolution=scale, metadata={"unit": "um"})
    else:
        write()
