"""Lazy pixels that read a window at a time. Some have a last axis of colour channels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.core.image import Raster, Window, chunks_of, read_window, window_shape
from srcld_dask.io.readers.file_access import SourceFile

# Reading past this many bytes is slower than seeking over them.
_LONGEST_SKIP = 2**14
_BUFFER_BYTES = 2**22


@dataclass(frozen=True)
class RawRows:
    """Uncompressed rows in a file. They are read, not mapped, as mapped pages count as memory."""

    file: SourceFile
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __getitem__(self, window: Window) -> np.ndarray:
        rows, columns = window
        block = np.empty(window_shape(window) + self.shape[2:], self.dtype)
        pixel = math.prod(self.shape[2:]) * self.dtype.itemsize
        stride, wanted = self.shape[1] * pixel, block.shape[1] * pixel
        target = block.reshape(-1).view(np.uint8).reshape(len(block), wanted)
        start = self.offset + rows.start * stride + columns.start * pixel
        step = 1 if stride - wanted > _LONGEST_SKIP else max(1, _BUFFER_BYTES // stride)
        with self.file.open() as handle:

            def fill(buffer: np.ndarray, row: int) -> None:
                handle.seek(start + row * stride)
                if handle.readinto(buffer) < buffer.size:  # type: ignore[attr-defined]
                    raise EOFError("it ends before its last pixel")

            if wanted == stride:
                fill(target, 0)
                return block
            for row in range(0, len(block), step):
                part = target[row : row + step]
                spanned = np.empty((len(part), stride if step > 1 else wanted), np.uint8)
                fill(spanned.reshape(-1)[: (len(part) - 1) * stride + wanted], row)
                part[:] = spanned[:, :wanted]
        return block


@dataclass(frozen=True)
class Mapped:
    """`function` applied to each pixel of `source`, whose channels it merges if it has any."""

    source: Raster
    function: Callable[[np.ndarray], np.ndarray]
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape[:2]

    @property
    def chunks(self) -> tuple[int, ...]:
        return chunks_of(self.source)[:2]

    def __getitem__(self, window: Window) -> np.ndarray:
        return self.function(read_window(self.source, window))


def one_channel(source: Raster, channel: int) -> Raster:
    return Mapped(source, partial(_channel, channel), source.dtype)


def _channel(channel: int, block: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(block[..., channel])


@dataclass(frozen=True)
class TopRows:
    """The first `rows` rows of `source`."""

    source: Raster
    rows: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.rows, *self.source.shape[1:])

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(map(min, chunks_of(self.source), self.shape))

    def __getitem__(self, window: Window) -> Any:
        return self.source[window]


@dataclass(frozen=True)
class Plane:
    """A plane of an array with any number of axes.

    `axes` are those of rows, columns and perhaps channels; `index` fixes each other axis.
    `flipped` says whether rows, and columns, run backwards.
    """

    source: Any
    axes: tuple[int, ...]
    index: tuple[int, ...] = ()
    flipped: tuple[bool, bool] = (False, False)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape[axis] for axis in self.axes)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.source.dtype)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(chunks_of(self.source)[axis] for axis in self.axes)

    def __getitem__(self, window: Window) -> np.ndarray:
        spans = dict.fromkeys(self.axes, slice(None))
        for axis, span, size, flip in zip(
            self.axes, window, self.shape, self.flipped, strict=False
        ):
            spans[axis] = slice(size - span.stop, size - span.start) if flip else span
        fixed = iter(self.index)
        index: Any = [spans.get(axis) or next(fixed) for axis in range(len(self.source.shape))]
        while index[-1] == slice(None):
            index.pop()
        block = read_window(self.source, tuple(index))
        block = block.transpose([sorted(self.axes).index(axis) for axis in self.axes])
        return np.ascontiguousarray(np.flip(block, tuple(np.flatnonzero(self.flipped))))


def as_displayed(raster: Raster, orientation: object) -> Raster:
    """Turn `raster` as its TIFF or Exif orientation tag says."""
    if orientation not in range(2, 9):
        return raster
    axes = (1, 0, 2) if orientation in (5, 6, 7, 8) else (0, 1, 2)
    flipped = (orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7))
    return Plane(raster, axes[: len(raster.shape)], flipped=flipped)
