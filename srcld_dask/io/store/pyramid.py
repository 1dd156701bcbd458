"""Writing an image as an OME-Zarr 0.5 pyramid, block by block."""

import shutil
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, pack_colours, unpack_colours
from srcld_dask.core.units import PixelSize
from srcld_dask.io.store.arrays import BlockIndex, StoredArray
from srcld_dask.io.store.shards import compress

_TOP_LEVEL_SIDE = 1024
_WIDEST_BLOCK = 8192
_CHUNK_ROWS = 256
# A task writes this many levels from the block it holds, so the largest is never read back.
_LEVELS_PER_PASS = 3


def level_shapes(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    shapes = [(shape[0], shape[1])]
    while max(shapes[-1]) > _TOP_LEVEL_SIDE:
        shapes.append(_halved_shape(shapes[-1]))
    return shapes


@dataclass(frozen=True)
class Level:
    """One level of a pyramid, as a raster. Colours are packed here, and channels in `array`."""

    array: StoredArray

    @classmethod
    def open(cls, folder: Path) -> "Level":
        return cls(StoredArray.open(folder))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape[-2:]

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.array.chunks[-2:]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint32) if self.has_channels else self.array.dtype

    @property
    def has_channels(self) -> bool:
        return self.array.ndim == 3

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        if not self.has_channels:
            return self.array[window]
        return pack_colours(np.moveaxis(self.array[(slice(None), *window)], 0, -1))

    def write_block(self, index: BlockIndex, block: np.ndarray) -> None:
        stored = np.moveaxis(unpack_colours(block), -1, 0) if self.has_channels else block
        self.array.write_block(index, stored)


def write_pyramid(
    folder: Path, image: Image, content: str, *, categorical: bool, fill_value: int = 0, label: str
) -> None:
    """Write levels ``0``, ``1``, … into `folder`, keeping whole blocks of an earlier attempt."""
    _check_room(folder, image)
    shapes, channels = level_shapes(image.shape), (3,) * image.colour
    dtype = np.dtype(np.uint8) if image.colour or image.dtype == bool else image.dtype
    source: Image | _Halved = image
    for first in range(0, len(shapes), _LEVELS_PER_PASS):
        # Later passes read four times the pixels that they write.
        block = _block_shape(shapes[first], block_pixels() // (4 if first else 1))
        levels = []
        for number in range(first, min(first + _LEVELS_PER_PASS, len(shapes))):
            shape, rows = (*channels, *shapes[number]), min(block[0], _CHUNK_ROWS)
            array = StoredArray(
                folder / str(number), shape, dtype, (*channels, *block), rows, content, fill_value
            )
            array.create("cyx"[-len(shape) :])
            levels.append(Level(array))
            block = _halved_shape(block)
        write = partial(_write_levels, source, levels, categorical, keep_sound=True)
        map_tasks(write, list(levels[0].array.blocks()), label="pyramid" if first else label)
        source = _Halved(levels[-1], categorical)


def rewrite_upper_levels(folder: Path, *, categorical: bool) -> None:
    """Make every level anew from level 0, after that was edited."""
    shapes = level_shapes(Level.open(folder / "0").shape)
    for finer, level in pairwise(Level.open(folder / str(n)) for n in range(len(shapes))):
        source = _Halved(finer, categorical)
        write = partial(_write_levels, source, [level], categorical, keep_sound=False)
        map_tasks(write, list(level.array.blocks()), label="pyramid")


def multiscales(
    name: str,
    shape: tuple[int, int],
    pixel_size: PixelSize | None,
    *,
    categorical: bool,
    has_channels: bool = False,
) -> dict[str, Any]:
    """The OME-Zarr attributes of a pyramid."""
    unit = {"unit": "micrometer"} if pixel_size else {}
    sides = (pixel_size.y, pixel_size.x) if pixel_size else (1.0, 1.0)
    datasets = []
    for level in range(len(level_shapes(shape))):
        shift = 0 if categorical else (2**level - 1) / 2
        transformations = [
            {"type": "scale", "scale": [1.0] * has_channels + [side * 2**level for side in sides]},
            {
                "type": "translation",
                "translation": [0.0] * has_channels + [side * shift for side in sides],
            },
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transformations})
    pyramid = {
        "name": name,
        "type": "nearest" if categorical else "mean",
        "axes": [{"name": "c", "type": "channel"}] * has_channels
        + [{"name": axis, "type": "space", **unit} for axis in "yx"],
        "datasets": datasets,
    }
    attributes: dict[str, Any] = {"version": "0.5", "multiscales": [pyramid]}
    if has_channels:
        window = {"min": 0, "max": 255, "start": 0, "end": 255}
        colours = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}
        channels = [
            {"label": label, "color": colour, "active": True, "window": window}
            for label, colour in colours.items()
        ]
        attributes["omero"] = {"channels": channels, "rdefs": {"model": "color"}}
    return attributes


@dataclass(frozen=True)
class _Halved:
    finer: Level
    categorical: bool

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        doubled = tuple(slice(2 * part.start, 2 * part.stop) for part in window)
        return _halve(self.finer[doubled], self.categorical)


def _write_levels(
    source: Image | _Halved,
    levels: list[Level],
    categorical: bool,
    index: BlockIndex,
    *,
    keep_sound: bool,
) -> None:
    """Write one block of each of `levels`. With `keep_sound`, not if all are already whole."""
    if keep_sound and not any(level.array.fault_in(index) for level in levels):
        return
    rows, columns = levels[0].array.window_of(index)[-2:]
    block = source[rows, columns]
    levels[0].write_block(index, block)
    for level in levels[1:]:
        block = _halve(block, categorical)
        level.write_block(index, block)


def _halve(block: np.ndarray, categorical: bool) -> np.ndarray:
    if categorical or block.dtype == bool:
        return np.ascontiguousarray(block[::2, ::2])
    import cv2

    supported = block.dtype in (np.uint8, np.uint16, np.int16, np.float32)
    pixels = block if supported else block.astype(np.float64)
    halved = np.empty(_halved_shape(block.shape), block.dtype)
    # An odd last row or column is averaged on its own: padding would copy the whole block.
    even = [size - size % 2 for size in block.shape]
    for rows, columns in product(*((slice(0, n), slice(n, n + 2)) for n in even)):
        part = halved[rows.start // 2 : rows.stop // 2, columns.start // 2 : columns.stop // 2]
        if part.size:
            size = part.shape[::-1]
            part[...] = cv2.resize(pixels[rows, columns], size, interpolation=cv2.INTER_AREA)
    return halved


def _halved_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    return -(-shape[0] // 2), -(-shape[1] // 2)


def _block_shape(shape: tuple[int, int], pixels: int) -> tuple[int, int]:
    """Full-width bands where the width allows. Split sides are powers of two, to halve evenly."""
    height, width = shape
    columns = width if width <= _WIDEST_BLOCK else _WIDEST_BLOCK // 2
    rows = min(1 << (max(pixels // columns, 1).bit_length() - 1), 1 << (height - 1).bit_length())
    return max(rows, 2**_LEVELS_PER_PASS), columns


def _check_room(folder: Path, image: Image) -> None:
    height, width = image.shape
    needed = height * width * image.dtype.itemsize * 4 / 3
    free = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
    if needed <= free:
        return
    sample = image[height // 2 : height // 2 + _CHUNK_ROWS, width // 4 : width // 4 + _WIDEST_BLOCK]
    needed *= len(compress(sample)) / sample.nbytes
    needed -= sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    if needed > free:
        raise SrcldError(
            f"Storing {image.name} needs about {needed / 1e6:,.0f} MB, but the disk of {folder} "
            f"has {free / 1e6:,.0f} MB free. Free some room or write elsewhere."
        )
