"""The test lines of an image, cut into the pieces that one task reads."""

import math
from dataclasses import dataclass

import numpy as np

from srcld_dask.chords.planes import as_codes
from srcld_dask.geometry import Geometry
from srcld_dask.image import Window
from srcld_dask.jit import kernel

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
class Band:
    """Whole lines, which make one chunk of the result. Each track's pieces join end to end."""

    lines: range
    tracks: list[list[Piece]]


@dataclass(frozen=True)
class Lines:
    """The digital lines of `geometry` over an image of `shape`, numbered from 0."""

    shape: tuple[int, int]
    geometry: Geometry

    @property
    def n_steps(self) -> int:
        return self.shape[0 if self.geometry.steep else 1]

    def __len__(self) -> int:
        return self._breadth + int(self._shifts(range(self.n_steps))[[0, -1]].max())

    def window(self, piece: Piece) -> Window:
        """The smallest window of the image that holds `piece`; empty if it lies outside."""
        shifts = self._shifts(piece.steps)
        start = max(piece.lines.start - int(shifts.max()), 0)
        stop = min(piece.lines.stop - int(shifts.min()), self._breadth)
        across, along = slice(start, max(start, stop)), slice(piece.steps.start, piece.steps.stop)
        return (along, across) if self.geometry.steep else (across, along)

    def straighten(self, block: np.ndarray, piece: Piece) -> np.ndarray:
        """Shear the window of `piece` so that its lines are rows, or columns if they are steep.

        What lies outside the image is zero.
        """
        steep = self.geometry.steep
        across = self.window(piece)[1 if steep else 0]
        first = piece.lines.start - across.start - self._shifts(piece.steps)
        size = len(piece.lines), len(piece.steps)
        codes = as_codes(block)
        straight = np.zeros(size[::-1] if steep else size, codes.dtype)
        (_slide_rows if steep else _slide_columns)(codes, first, straight)
        return straight.view(block.dtype)

    def bands(self, chunks: tuple[int, int], *, pixels: range, pooled: int) -> list[Band]:
        """Bands of a multiple of `pooled` lines, in pieces that follow the source's `chunks`.

        `pixels` is the range of piece sizes that are worth a task and fit in memory.
        """
        n_lines = len(self)
        piece_lines, piece_steps = self._piece_shape(chunks, pixels)
        band_lines = max(piece_lines // pooled, 1) * pooled
        bands = []
        for lines in _split(range(n_lines), band_lines):
            tracks = []
            for track in _split(lines, piece_lines):
                pieces = (Piece(track, steps) for steps in _split(range(self.n_steps), piece_steps))
                tracks.append([piece for piece in pieces if self._meets_image(piece)])
            bands.append(Band(lines, tracks))
        return bands

    @property
    def _breadth(self) -> int:
        return self.shape[1 if self.geometry.steep else 0]

    def _shifts(self, steps: range) -> np.ndarray:
        """What is added to a pixel's row (its column, if steep) at each step to give its line."""
        at = np.append(np.arange(steps.start, steps.stop), self.n_steps - 1)
        shifts = np.floor(at * self.geometry.slope + 0.5).astype(np.int64)
        return shifts[:-1] - min(shifts[-1], 0)

    def _meets_image(self, piece: Piece) -> bool:
        return not self.geometry.slope or all(p.start < p.stop for p in self.window(piece))

    def _piece_shape(self, chunks: tuple[int, int], pixels: range) -> tuple[int, int]:
        height, width = self.shape
        target = min(max(height * width // _FEWEST_BANDS, pixels.start), pixels.stop)
        if self.geometry.slope:
            side = math.isqrt(target)
            return side, side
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


@kernel
def _slide_rows(block: np.ndarray, first: np.ndarray, straight: np.ndarray) -> None:
    for row in range(len(block)):
        start = max(-first[row], 0)
        for line in range(start, min(straight.shape[1], block.shape[1] - first[row])):
            straight[row, np.uint64(line)] = block[row, np.uint64(first[row] + line)]


@kernel
def _slide_columns(block: np.ndarray, first: np.ndarray, straight: np.ndarray) -> None:
    # A few columns at a time, so that the rows which they come from stay in the cache.
    for left in range(0, block.shape[1], 256):
        for line in range(len(straight)):
            for column in range(np.uint64(left), np.uint64(min(left + 256, block.shape[1]))):
                row = first[column] + line
                if 0 <= row < len(block):
                    straight[line, column] = block[np.uint64(row), column]
