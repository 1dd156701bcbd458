"""Masks that are worked out in tiles of a fixed grid, so that no block size can change them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from srcld_dask.compute.jit import kernel
from srcld_dask.core.image import Image, Window, window_shape

TILE = 1024
# Enough for a row of tiles across the widest block, so that thin blocks do not repeat the work.
_KEPT_PIXELS = 2**25


@dataclass
class _Slot:
    tile: np.ndarray | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class Tiled:
    """A uint8 raster whose tiles are made by `work`, which reads whatever halo it needs."""

    dtype = np.dtype(np.uint8)

    def __init__(
        self,
        shape: tuple[int, int],
        work: Callable[[Window], np.ndarray],
        tile: tuple[int, int] = (TILE, TILE),
    ) -> None:
        self.shape, self.work, self.chunks = shape, work, tile
        self._kept: dict[tuple[int, int], _Slot] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Tiled, (self.shape, self.work, self.chunks)

    def __getitem__(self, window: Window) -> np.ndarray:
        out = np.empty(window_shape(window), np.uint8)
        starts = (
            range(part.start - part.start % side, part.stop, side)
            for part, side in zip(window, self.chunks, strict=True)
        )
        for top, left in product(*starts):
            down, across = top - window[0].start, left - window[1].start
            part = self._tile(top, left)[max(-down, 0) :, max(-across, 0) :]
            target = out[max(down, 0) :, max(across, 0) :][: part.shape[0], : part.shape[1]]
            target[...] = part[: target.shape[0], : target.shape[1]]
        return out

    def _tile(self, top: int, left: int) -> np.ndarray:
        (height, width), (rows, columns) = self.shape, self.chunks
        with self._lock:
            slot = self._kept.setdefault((top, left), _Slot())
            if len(self._kept) > max(_KEPT_PIXELS // (rows * columns), 1):
                del self._kept[next(iter(self._kept))]
        # A thread that wants the same tile waits for it.
        with slot.lock:
            if slot.tile is None:
                window = np.s_[top : min(top + rows, height), left : min(left + columns, width)]
                slot.tile = np.ascontiguousarray(self.work(window))
            return slot.tile


def read_filled(image: Image, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
    """Pixels in which no-data repeats the nearest data, and which are valid; None if all are."""
    block = image[window]
    valid = image.valid(window, block)
    if valid is None or valid.all():
        return block, None
    absent = np.flatnonzero(~valid)
    filled = np.array(block, order="C")
    filled.ravel()[absent] = filled.ravel()[_nearest_data(absent, *block.shape)]
    return filled, valid


@kernel
def _nearest_data(absent: np.ndarray, height: int, width: int) -> np.ndarray:
    """For each of the sorted flat indices `absent`, the nearest other pixel by city blocks."""
    place = np.zeros(height * width, np.int32)
    for i in range(len(absent)):
        place[absent[i]] = i + 1
    nearest, distance = absent.copy(), np.full(len(absent), height + width)
    for step in (1, -1):
        for i in range(len(absent)):
            here = i if step > 0 else len(absent) - 1 - i
            y, x = divmod(absent[here], width)
            for v, u in ((y - step, x), (y, x - step)):
                if 0 <= v < height and 0 <= u < width:
                    there = place[v * width + u] - 1
                    far = 1 if there < 0 else distance[there] + 1
                    if far < distance[here]:
                        distance[here] = far
                        nearest[here] = v * width + u if there < 0 else nearest[there]
    return nearest
