"""Where the batches of a chord list come from: the pixels of an image, or a store."""

import uuid
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from srcld_dask.chords import chord_cache
from srcld_dask.chords.bit_planes import (
    as_codes,
    as_plane,
    empty_plane,
    inverted,
    repeat_plane,
    transposed,
)
from srcld_dask.chords.boundary_middles import between_middles
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.oblique_lines import straighten
from srcld_dask.chords.open_runs import OpenRuns, carry
from srcld_dask.chords.phase_selection import Selection
from srcld_dask.chords.pixel_classes import Planes, Sorting
from srcld_dask.chords.run_lengths import Runs, find_runs
from srcld_dask.chords.scan_lines import Lines, Piece
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.chord_list import ChordBatch
from srcld_dask.core.geometry import Geometry
from srcld_dask.core.image import Image

# Below this, a piece of an image that has no chunks of its own is not worth a task.
_SMALLEST_PIECE = 2**20


class ChordSource(Protocol):
    """Pieces are `read` side by side, and `close` takes those of a track in order."""

    @property
    def lines(self) -> Lines: ...

    def tracks(self) -> list[list[Any]]:
        """Lists of pieces. Those of one track have the same `lines`, and tracks follow in order."""

    def read(self, piece: Any, block: np.ndarray | None) -> Any: ...

    def close(self, state: Any, read: Any, piece: Any, last: bool) -> tuple[ChordBatch, Any]:
        """The piece's batch, and the state for the next. The first of a track gets None."""

    def with_starts(self) -> "ChordSource":
        """The same source, with the starts and spans in its batches."""


class _Open(NamedTuple):
    runs: OpenRuns | None = None
    spans: OpenRuns | None = None
    middles: np.ndarray | None = None


@dataclass(frozen=True)
class Scanner:
    """Finds chords in an image. Runs are kept for a later pass under `key`, if there is one."""

    image: Image
    lines: Lines
    selection: Selection
    key: Hashable
    pooled: int
    piece_pixels: range
    finds_starts: bool

    @classmethod
    def of(cls, image: Image, options: MeasureOptions, slice_um: float | None = None) -> "Scanner":
        """For a direction in a volume, `image` is the volume unfolded."""
        geometry = Geometry.of(options.direction, image.pixel_size, slice_um)
        selection = Selection(image, options)
        finds_starts = options.border == "correct" or selection.between_middles
        key: Hashable = None
        if image.identity or finds_starts or not isinstance(options.bins, tuple):
            key = (
                image.identity or uuid.uuid4().hex,
                selection.key,
                geometry.steep,
                geometry.slope,
            )
        largest = 2 * block_pixels() // image.dtype.itemsize
        pixels = range(_SMALLEST_PIECE if image.chunks == (1, 1) else 1, largest)
        lines = Lines(image.shape, geometry)
        return cls(image, lines, selection, key, options.lines, pixels, finds_starts)

    def tracks(self) -> list[list[Piece]]:
        return self.lines.tracks(self.image.chunks, pixels=self.piece_pixels, pooled=self.pooled)

    def with_starts(self) -> "Scanner":
        return replace(self, finds_starts=True)

    def read(self, piece: Piece, block: np.ndarray | None) -> tuple[Runs, ...]:
        """The runs of a piece, in the `block` that Dask hands over or else in the image."""
        if self.key is None or block is not None:
            return self._find(piece, block)
        scan = (self.key, self.finds_starts)
        return chord_cache.cached(scan, piece, lambda: self._find(piece, None))

    def close(
        self, state: _Open | None, read: tuple[Runs, ...], piece: Piece, last: bool
    ) -> tuple[ChordBatch, _Open]:
        state, runs = state or _Open(), read[0]
        origin = piece.steps.start if self.finds_starts else None
        chords, open_runs = carry(state.runs, runs, last=last, origin=origin)
        if not self.finds_starts:
            return ChordBatch(piece.lines, chords, None, runs.n_inside, runs.n_valid), _Open(
                open_runs
            )
        spans, open_spans = carry(state.spans, read[1], last=last, origin=origin)
        n_inside, middles = runs.n_inside, None
        if self.selection.between_middles:
            begun = piece.steps.stop - open_spans.length
            chords, middles = between_middles(state.middles, chords, spans, begun)
            n_inside = runs.n_valid
        batch = ChordBatch(piece.lines, chords, spans, n_inside, runs.n_valid)
        return batch, _Open(open_runs, open_spans, middles)

    def _find(self, piece: Piece, block: np.ndarray | None) -> tuple[Runs, ...]:
        """The runs of the phase or the grains; with starts, those of valid pixels too."""
        selection, geometry, n_steps = self.selection, self.lines.geometry, len(piece.steps)
        window, down = self.lines.window(piece), geometry.steep and not geometry.slope
        pixels = plain(self.image[window] if block is None else np.asarray(block, self.image.dtype))
        covered = selection.covered(window, pixels)
        repeats = end_labels = parted = None
        if geometry.slope:
            valid = selection.valid(pixels, covered)
            pixels, matrix = selection.merged(pixels, valid)
            pixels, covered, parted = straighten(pixels, valid, matrix, self.lines, piece)
        if selection.by_label:
            repeats = repeat_plane(pixels, down=down)
            repeats = transposed(repeats, pixels.shape[1]) if down else repeats
            end_labels = as_codes(pixels[[0, -1]] if down else pixels[:, [0, -1]].T)
        if parted is not None and parted.any():
            joined = inverted(as_plane(parted), n_steps)
            repeats = joined if repeats is None else repeats & joined
        with selection.sorting(pixels, covered, is_merged=bool(geometry.slope)) as sorting:
            source = _by_column(sorting) if down else sorting
            runs = find_runs(
                source,
                n_steps,
                repeats=repeats,
                end_labels=end_labels,
                with_starts=self.finds_starts,
            )
        if parted is not None:
            runs.ends.parted[:] = parted[:, -1]
        if not self.finds_starts:
            return (runs,)
        valid_plane = empty_plane(len(piece.lines), n_steps)
        valid_plane[:] = inverted(source.invalid, n_steps)
        planes = Planes(valid_plane, empty_plane(1, n_steps))
        return runs, find_runs(planes, n_steps, with_starts=True)


class _Numbered(NamedTuple):
    lines: range
    number: int


@dataclass(frozen=True)
class KeptChords:
    """Batches that `load` gives by number. `batch_lines` has the lines of each."""

    lines: Lines
    batch_lines: list[range]
    load: Callable[[int], ChordBatch]

    def tracks(self) -> list[list[_Numbered]]:
        tracks: dict[range, list[_Numbered]] = {}
        for number, lines in enumerate(self.batch_lines):
            tracks.setdefault(lines, []).append(_Numbered(lines, number))
        return list(tracks.values())

    def with_starts(self) -> "KeptChords":
        return self

    def read(self, piece: _Numbered, block: np.ndarray | None) -> ChordBatch:
        return self.load(piece.number)

    def close(
        self, state: None, read: ChordBatch, piece: _Numbered, last: bool
    ) -> tuple[ChordBatch, None]:
        return read, None


def _by_column(sorting: Sorting) -> Planes:
    """Finish `sorting`, and give its planes with a row for each column."""
    inside, invalid = sorting.finish()
    height, width = sorting.pixels.shape
    invalid = transposed(invalid, width) if len(invalid) == height else empty_plane(1, height)
    return Planes(transposed(inside, width), invalid)


def plain(pixels: np.ndarray) -> np.ndarray:
    """Contiguous, and with every true byte 1: in a mask from Pillow they are 255."""
    pixels = np.ascontiguousarray(pixels)
    if pixels.dtype == bool and pixels.view(np.uint8).max() > 1:
        return pixels.view(np.uint8) != 0
    return pixels
