"""A lazy volume, and the image that has one of its slices on each row."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from srcld_dask.core.geometry import AXES
from srcld_dask.core.image import Image, Window, chunks_of, read_window

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Pages:
    """Images of one size, as the slices of a volume."""

    images: Sequence[Image]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.images), *self.images[0].shape

    @property
    def chunks(self) -> tuple[int, ...]:
        return 1, *self.images[0].chunks

    def __getitem__(self, box: Box) -> np.ndarray:
        return np.stack([image[box[1], box[2]] for image in self.images[box[0]]])


@dataclass(frozen=True)
class Voxels:
    """An array whose `axes` are z, y and x. Any other axis has one place."""

    array: Any
    axes: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[axis] for axis in self.axes)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(chunks_of(self.array)[axis] for axis in self.axes)

    def __getitem__(self, box: Box) -> np.ndarray:
        spans = dict(zip(self.axes, box, strict=True))
        index: Any = tuple(spans.get(axis, 0) for axis in range(len(self.array.shape)))
        return read_window(self.array, index).transpose(np.argsort(np.argsort(self.axes)))


@dataclass(frozen=True)
class Volume:
    """`section` is the middle slice. Its scale, no-data and region are those of every slice."""

    voxels: Pages | Voxels
    section: Image
    slice_um: float | None

    def unfolded(self, direction: str, along: str, piece_pixels: int) -> Image:
        """Row k holds every line in `direction` at place k of `along`, parted by no-data pixels.

        So the rows of this image have the chords of the volume. It is best read in its `chunks`,
        which have about `piece_pixels`.
        """
        (other,) = set(AXES) - {direction, along}
        order = tuple(map(AXES.index, (along, other, direction)))
        shared = {each.name: getattr(self.section, each.name) for each in fields(Image)}
        own = {"pixels": _Unfolded(self, order, piece_pixels), "coverage": None, "identity": None}
        return _UnfoldedImage(**shared | own)


@dataclass(frozen=True)
class _Unfolded:
    """The pixels of `Volume.unfolded`.

    `order` has the axis of the rows, that along which lines follow each other in a row, and that
    of the lines themselves.
    """

    volume: Volume
    order: tuple[int, ...]
    piece_pixels: int

    @property
    def _pitch(self) -> int:
        """The length of a line, with the no-data pixel that follows it."""
        return self.volume.voxels.shape[self.order[2]] + 1

    @property
    def shape(self) -> tuple[int, int]:
        sides = self.volume.voxels.shape
        return sides[self.order[0]], sides[self.order[1]] * self._pitch

    @property
    def dtype(self) -> np.dtype:
        return self.volume.section.dtype

    @property
    def chunks(self) -> tuple[int, int]:
        """Whole lines, grown in whole chunks along x, then y, then z, as files are laid out."""
        sides, direction = self.volume.voxels.shape, self.order[2]
        box = np.minimum(self.volume.voxels.chunks, sides)
        box[direction] = sides[direction]
        for axis in (2, 1, 0):
            if axis == 1 and np.prod(box) > self.piece_pixels:
                box[axis] = 1  # Whole pages along z would not fit, so take them by the row.
            box[axis] = min(box[axis] * max(self.piece_pixels // np.prod(box), 1), sides[axis])
        return int(box[self.order[0]]), int(box[self.order[1]] * self._pitch)

    def __getitem__(self, window: Window) -> np.ndarray:
        return self._laid_out(self.volume.voxels[self._box(window)], window)

    def present(self, window: Window) -> np.ndarray:
        """Which pixels of `window` are voxels within the region."""
        box, region = self._box(window), self.volume.section.region
        inside = True if region is None else region.inside[box[1], box[2]]
        return self._laid_out(np.broadcast_to(inside, [p.stop - p.start for p in box]), window)

    def _box(self, window: Window) -> Box:
        rows, columns = window
        lines = slice(columns.start // self._pitch, -(-columns.stop // self._pitch))
        spans = dict(zip(self.order, (rows, lines, slice(0, self._pitch - 1)), strict=True))
        return spans[0], spans[1], spans[2]

    def _laid_out(self, block: np.ndarray, window: Window) -> np.ndarray:
        block, columns = block.transpose(self.order), window[1]
        padded = np.zeros((*block.shape[:2], self._pitch), block.dtype)
        padded[..., :-1] = block
        left = columns.start % self._pitch
        return padded.reshape(len(block), -1)[:, left : left + columns.stop - columns.start]


class _UnfoldedImage(Image):
    """Its `region` is that of a slice, and so is applied before unfolding."""

    def valid(self, window: Window, block: np.ndarray) -> np.ndarray:
        assert isinstance(self.pixels, _Unfolded)
        present = self.pixels.present(self._bounded(window))
        by_value = Image(self.pixels, nodata=self.nodata).valid(window, block)
        return present if by_value is None else present & by_value
