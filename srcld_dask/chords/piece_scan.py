"""What one task does with one piece: read it and find its runs."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from srcld_dask.chords import chord_cache
from srcld_dask.chords.bit_planes import as_codes, empty_plane, repeat_plane, transposed
from srcld_dask.chords.border_correction import Reach, Spans, find_spans, valid_runs
from srcld_dask.chords.oblique_lines import straighten
from srcld_dask.chords.phase_selection import Selection
from srcld_dask.chords.pixel_classes import Planes, Sorting
from srcld_dask.chords.run_lengths import Chords, Runs, find_runs
from srcld_dask.chords.scan_lines import Lines, Piece
from srcld_dask.core.image import Image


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
            return self._find(piece, block)[0]

        is_kept = self.key is not None and block is None
        return Scanned(chord_cache.cached(self.key, piece, compute) if is_kept else compute())

    def scan_valid(self, piece: Piece, block: np.ndarray | None) -> Runs:
        """The valid runs at the ends of a piece."""
        with self.selection.sorting(*self._read(piece, block)) as sorting:
            invalid = self._by_line(sorting).invalid
        runs = valid_runs(invalid, len(piece.lines), len(piece.steps))
        return runs._replace(inner=Chords(np.empty(0), np.empty(0)))

    def scan_with_spans(
        self, piece: Piece, block: np.ndarray | None, reach: Reach | None
    ) -> Scanned:
        runs, invalid = self._find(piece, block, with_starts=True)
        return Scanned(runs, find_spans(runs, invalid, reach))

    @property
    def _along_columns(self) -> bool:
        return self.lines.geometry.steep and not self.lines.geometry.slope

    def _read(self, piece: Piece, block: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        """The pixels of a piece, straightened if it is oblique, and which of them are covered."""
        window = self.lines.window(piece)
        pixels = self.image[window] if block is None else np.asarray(block, self.image.dtype)
        pixels = _plain(pixels)
        covered = self.selection.covered(window, pixels)
        if self.lines.geometry.slope:
            return straighten(pixels, self.selection.valid(pixels, covered), self.lines, piece)
        return pixels, covered

    def _by_line(self, sorting: Sorting) -> Planes:
        """Finish `sorting`, and give its planes with a row for each line."""
        inside, invalid = planes = sorting.finish()
        if not self._along_columns:
            return planes
        height, width = sorting.pixels.shape
        invalid = transposed(invalid, width) if len(invalid) == height else empty_plane(1, height)
        return Planes(transposed(inside, width), invalid)

    def _find(
        self, piece: Piece, block: np.ndarray | None, *, with_starts: bool = False
    ) -> tuple[Runs, np.ndarray]:
        """The runs of a piece, and its plane of no-data."""
        (pixels, covered), down = self._read(piece, block), self._along_columns
        repeats = end_labels = None
        if self.selection.grains:
            repeats = repeat_plane(pixels, down=down)
            repeats = transposed(repeats, pixels.shape[1]) if down else repeats
            end_labels = as_codes(pixels[[0, -1]] if down else pixels[:, [0, -1]].T)
        with self.selection.sorting(pixels, covered) as sorting:
            source = self._by_line(sorting) if down else sorting
            runs = find_runs(
                source,
                len(piece.steps),
                repeats=repeats,
                end_labels=end_labels,
                with_starts=with_starts,
            )
        return runs, source.invalid


def _plain(pixels: np.ndarray) -> np.ndarray:
    """Contiguous, and with every true byte 1: in a mask from Pillow they are 255."""
    pixels = np.ascontiguousarray(pixels)
    if pixels.dtype == bool and pixels.view(np.uint8).max() > 1:
        return pixels.view(np.uint8) != 0
    return pixels
