"""Writing an image as an OME-Zarr 0.5 pyramid, block by block."""

import shutil
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image
from srcld_dask.core.units import PixelSize
from srcld_dask.io.store.arrays import BlockIndex, StoredArray
from srcld_dask.io.store.shards import compress

_TOP_LEVEL_SIDE = 1024
_WIDEST_BLOCK = 8192
_CHUNK_ROWS = 256
# A task writes this many levels from the block it holds, so the largest is never read back.
_LEVELS_PER_PASS = 3


def level_shapes(shape: tuple[int, int]) -> list[tuple[int, int]]:
    shapes = [shape]
    while max(shapes[-1]) > _TOP_LEVEL_SIDE:
        shapes.append(_halved_shape(shapes[-1]))
    return shapes


def write_pyramid(
    folder: Path, image: Image, content: str, *, categorical: bool, fill_value: int = 0, label: str
) -> None:
    """Write levels ``0``, ``1``, … into `folder`, keeping whole blocks of an earlier attempt."""
    _check_room(folder, image)
    shapes = level_shapes(image.shape)
    source: Image | _Halved = image
    for first in range(0, len(shapes), _LEVELS_PER_PASS):
        # Later passes read four times the pixels that they write.
        block = _block_shape(shapes[first], block_pixels() // (4 if first else 1))
        levels = []
        for number in range(first, min(first + _LEVELS_PER_PASS, len(shapes))):
            dtype = np.dtype(np.uint8) if image.dtype == bool else image.dtype
            rows = min(block[0], _CHUNK_ROWS)
            level = StoredArray(
                folder / str(number), shapes[number], dtype, block, rows, content, fill_value
            )
            level.create(("y", "x"))
            levels.append(level)
            block = _halved_shape(block)
        write = partial(_write_levels, source, levels, categorical)
        map_tasks(write, list(levels[0].blocks()), label="pyramid" if first else label)
        source = _Halved(levels[-1], categorical)


def multiscales(
    name: str, shape: tuple[int, int], pixel_size: PixelSize | None, *, categorical: bool
) -> dict[str, Any]:
    """The OME-Zarr attributes of a pyramid."""
    unit = {"unit": "micrometer"} if pixel_size else {}
    sides = (pixel_size.y, pixel_size.x) if pixel_size else (1.0, 1.0)
    datasets = []
    for level in range(len(level_shapes(shape))):
        shift = 0 if categorical else (2**level - 1) / 2
        transformations = [
            {"type": "scale", "scale": [side * 2**level for side in sides]},
            {"type": "translation", "translation": [side * shift for side in sides]},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transformations})
    pyramid = {
        "name": name,
        "type": "nearest" if categorical else "mean",
        "axes": [{"name": axis, "type": "space", **unit} for axis in "yx"],
        "datasets": datasets,
    }
    return {"version": "0.5", "multiscales": [pyramid]}


@dataclass(frozen=True)
class _Halved:
    finer: StoredArray
    categorical: bool

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        doubled = tuple(slice(2 * part.start, 2 * part.stop) for part in window)
        return _halve(self.finer[doubled], self.categorical)


def _write_levels(
    source: Image | _Halved, levels: list[StoredArray], categorical: bool, index: BlockIndex
) -> None:
    if not any(level.fault_in(index) for level in levels):
        return
    rows, columns = levels[0].window_of(index)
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
