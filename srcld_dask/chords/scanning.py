"""What one task does with one piece: read it and find its runs."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from srcld_dask.chords import cache, planes
from srcld_dask.chords.lines import Lines, Piece
from srcld_dask.chords.oblique import straighten
from srcld_dask.chords.runs import Chords, Runs, find_runs
from srcld_dask.chords.selection import Selected, Selection
from srcld_dask.chords.spans import Reach, Spans, find_spans, valid_runs
from srcld_dask.image import Image


class Scanned(NamedTuple):
    runs: Runs
    spans: Spans | None = None


@dataclass(frozen=True)
class Scanner:
    """Finds the runs of a piece, in the `block` that Dask hands over or else in the image.

    Runs are kept for a second pass under `key`, if there is one.
    """

    image: Image
    lines: Lines
    selection: Selection
    key: Hashable

    def scan(self, piece: Piece, block: np.ndarray | None) -> Scanned:
        def compute() -> Runs:
            return self._runs(*self._select(piece, block), with_starts=False)

        is_kept = self.key is not None and block is None
        return Scanned(cache.cached(self.key, piece, compute) if is_kept else compute())

    def scan_valid(self, piece: Piece, block: np.ndarray | None) -> Runs:
        """The valid runs at the ends of a piece."""
        runs = valid_runs(_invalid(self._select(piece, block)[1]), len(piece.steps))
        return runs._replace(inner=Chords(np.empty(0), np.empty(0)))

    def scan_with_spans(
        self, piece: Piece, block: np.ndarray | None, reach: Reach | None
    ) -> Scanned:
        pixels, selected = self._select(piece, block)
        runs = self._runs(pixels, selected, with_starts=True)
        return Scanned(runs, find_spans(runs, _invalid(selected), reach))

    def _select(self, piece: Piece, block: np.ndarray | None) -> tuple[np.ndarray, Selected]:
        """The pixels of a piece, and its planes with a row for each line."""
        window = self.lines.window(piece)
        pixels = self.image[window] if block is None else np.asarray(block, self.image.dtype)
        pixels = _plain(pixels)
        covered = self.selection.covered(window, pixels)
        if self.lines.geometry.slope:
            valid = self.selection.valid(pixels, covered)
            pixels, covered = straighten(pixels, valid, self.lines, piece)
        selected = self.selection.select(pixels, covered)
        if self._along_columns:
            turn = partial(planes.transposed, width=len(piece.lines))
            inside, invalid = selected
            selected = Selected(turn(inside), None if invalid is None else turn(invalid))
        return pixels, selected

    @property
    def _along_columns(self) -> bool:
        return self.lines.geometry.steep and not self.lines.geometry.slope

    def _runs(self, pixels: np.ndarray, selected: Selected, *, with_starts: bool) -> Runs:
        down = self._along_columns
        repeats = end_labels = None
        if self.selection.grains:
            repeats = planes.repeat_plane(pixels, down=down)
            repeats = planes.transposed(repeats, pixels.shape[1]) if down else repeats
            end_labels = planes.as_codes(pixels[[0, -1]] if down else pixels[:, [0, -1]].T)
        return find_runs(
            *selected,
            pixels.shape[0 if down else 1],
            repeats=repeats,
            end_labels=end_labels,
            with_starts=with_starts,
        )


def _invalid(selected: Selected) -> np.ndarray:
    return np.zeros_like(selected.inside) if selected.invalid is None else selected.invalid


def _plain(pixels: np.ndarray) -> np.ndarray:
    """Contiguous, and with every true byte 1: in a mask from Pillow they are 255."""
    pixels = np.ascontiguousarray(pixels)
    if pixels.dtype == bool and pixels.view(np.uint8).max() > 1:
        return pixels.view(np.uint8) != 0
    return pixels
