"""The test lines of an image, cut into the pieces that one task reads."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from srcld_dask.core.geometry import Geometry
from srcld_dask.core.image import Window

# Enough bands that a window of the result reads a small part of the image.
_FEWEST_BANDS = 16
_MOST_LINES = 2**16
_COLUMNS_OF_A_STRIP = 8192


@dataclass(frozen=True)
class Piece:
    """Some steps of some lines."""

    lines: range
    steps: range


@dataclass(frozen=True)
class Lines:
    """The digital lines of `geometry` over an image of `shape`, numbered from 0."""

    shape: tuple[int, int]
    geometry: Geometry

    # Oblique pieces begin at multiples of this many steps, and dips are mended within each such
    # stretch. So the result does not depend on the size of the pieces.
    stretch: ClassVar[int] = 512

    @property
    def n_steps(self) -> int:
        return self.shape[0 if self.geometry.steep else 1]

    def __len__(self) -> int:
        return self._breadth + max(self._shift(0), self._shift(self.n_steps - 1))

    def window(self, piece: Piece) -> Window:
        """The window of a `piece` of rows or columns."""
        return self._oriented(piece.lines, piece.steps)

    def surroundings(self, piece: Piece) -> Window:
        """The window that holds `piece`, with a line to each side and a step more."""
        steps = self.with_next_step(piece.steps)
        shifts = self._shift(steps[0]), self._shift(steps[-1])
        start = max(piece.lines.start - 1 - max(shifts), 0)
        stop = min(piece.lines.stop + 1 - min(shifts), self._breadth)
        return self._oriented(range(start, max(start, stop)), steps)

    def within_image(self, piece: Piece) -> Piece:
        """The part of `piece` that has the same surroundings, and all its pixels."""
        shifts = self._shift(piece.steps[0]), self._shift(self.with_next_step(piece.steps)[-1])
        start = max(piece.lines.start, min(shifts) - 1)
        stop = min(piece.lines.stop, max(shifts) + self._breadth + 1)
        return Piece(range(start, stop), piece.steps)

    def with_next_step(self, steps: range) -> range:
        return range(steps.start, min(steps.stop + 1, self.n_steps))

    def shifts(self, steps: range) -> np.ndarray:
        """What is added to a pixel's row (its column, if steep) at each step to give its line."""
        at = np.append(np.arange(steps.start, steps.stop), self.n_steps - 1)
        shifts = np.floor(at * self.geometry.slope + 0.5).astype(np.int64)
        return shifts[:-1] - min(shifts[-1], 0)

    def sides(self, steps: range) -> np.ndarray:
        """The side of the true line that each step's pixel lies on: 1 is that of the next line."""
        true = np.arange(steps.start, steps.stop) * self.geometry.slope
        return np.sign(np.round(true - np.floor(true + 0.5), 6)).astype(np.int64)

    def tracks(self, chunks: tuple[int, int], *, pixels: range, pooled: int) -> list[list[Piece]]:
        """Groups of whole lines, each in pieces that join end to end and follow `chunks`.

        No track straddles a multiple of `pooled` lines without need. `pixels` is the range of
        piece sizes that are worth a task and fit in memory.
        """
        piece_lines, piece_steps = self._piece_shape(chunks, pixels)
        tracks = []
        for band in _split(range(len(self)), max(piece_lines // pooled, 1) * pooled):
            for lines in _split(band, piece_lines):
                near = self._steps_near(lines, piece_steps)
                pieces = (Piece(lines, steps) for steps in _split(near, piece_steps))
                tracks.append([piece for piece in pieces if self._meets_image(piece)])
        return tracks

    @property
    def _breadth(self) -> int:
        return self.shape[1 if self.geometry.steep else 0]

    def _shift(self, step: int) -> int:
        """One of `shifts`."""
        here, last = (math.floor(at * self.geometry.slope + 0.5) for at in (step, self.n_steps - 1))
        return here - min(last, 0)

    def _oriented(self, across: range, along: range) -> Window:
        rows, columns = (along, across) if self.geometry.steep else (across, along)
        return slice(rows.start, rows.stop), slice(columns.start, columns.stop)

    def _steps_near(self, lines: range, unit: int) -> range:
        """Steps, between multiples of `unit`, beyond which `lines` are far from the image."""
        if not (slope := self.geometry.slope):
            return range(self.n_steps)
        shifts = lines.start - self._breadth - 3, lines.stop + 3
        low, high = sorted((shift - self._shift(0)) / slope for shift in shifts)
        start, stop = (math.floor(low / unit) - 1) * unit, (math.ceil(high / unit) + 1) * unit
        return range(max(start, 0), min(stop, self.n_steps))

    def _meets_image(self, piece: Piece) -> bool:
        return not self.geometry.slope or all(p.start < p.stop for p in self.surroundings(piece))

    def _piece_shape(self, chunks: tuple[int, int], pixels: range) -> tuple[int, int]:
        height, width = self.shape
        target = min(max(height * width // _FEWEST_BANDS, pixels.start), pixels.stop)
        if self.geometry.slope:
            side = math.isqrt(target)
            if self._breadth > side:
                return side, _fit(side, self.stretch, self.n_steps)
            # The lines slide off a narrow image. Few of its rows then belong to two tracks.
            return 4 * side, _fit(side, self.stretch, self.n_steps)
        chunk_rows, chunk_columns = min(chunks[0], height), min(chunks[1], width)
        columns = _fit(pixels.stop // chunk_rows, chunk_columns, width)
        if self.geometry.steep:
            strip = min(_COLUMNS_OF_A_STRIP, max(math.isqrt(target), target // height))
            strip = width if width <= height and width <= _COLUMNS_OF_A_STRIP else strip
            columns = min(_fit(min(columns, strip), chunk_columns, width), _MOST_LINES)
        rows = _fit(target // columns, chunk_rows, height)
        return (columns, rows) if self.geometry.steep else (min(rows, _MOST_LINES), columns)


def _fit(wanted: int, unit: int, whole: int) -> int:
    """The whole if `wanted` allows it, or else a multiple of `unit`: at least one."""
    return whole if wanted >= whole else max(wanted // unit, 1) * unit


def _split(span: range, size: int) -> list[range]:
    return [span[start : start + size] for start in range(0, len(span), size)]
