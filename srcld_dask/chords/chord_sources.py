"""Where the batches of a chord list come from: the pixels of an image, or a store."""

import uuid
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from srcld_dask.chords import chord_cache
from srcld_dask.chords.bit_intrinsics import WORD
from srcld_dask.chords.bit_planes import as_codes, empty_plane, inverted, repeat_plane, transposed
from srcld_dask.chords.boundary_middles import between_middles
from srcld_dask.chords.chord_cache import Cache
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.oblique_lines import straighten
from srcld_dask.chords.open_runs import OpenRuns, carry
from srcld_dask.chords.packed_pixels import Packed, PackedImage, pack
from srcld_dask.chords.phase_selection import Selection
from srcld_dask.chords.pixel_classes import Planes, Sorting
from srcld_dask.chords.run_lengths import Runs, find_runs
from srcld_dask.chords.scan_lines import Lines, Piece
from srcld_dask.compute.graphs import active_client
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.chord_list import ChordBatch
from srcld_dask.core.geometry import Geometry
from srcld_dask.core.image import Image, Window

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
    """Finds chords in an image.

    Runs are kept for a later pass in the `cache`, if there is one: a cache of its own, or the name
    of a scan whose runs stay until the next. Several directions can share `packed` pixels instead.
    """

    image: Image
    lines: Lines
    selection: Selection
    cache: Cache | Hashable
    pooled: int
    piece_pixels: range
    finds_starts: bool
    packed: PackedImage | None = None

    @classmethod
    def of(cls, image: Image, options: MeasureOptions, slice_um: float | None = None) -> "Scanner":
        """For a direction in a volume, `image` is the volume unfolded."""
        geometry = Geometry.of(options.direction, image.pixel_size, slice_um)
        selection = Selection(image, options)
        finds_starts = options.border == "correct" or selection.between_middles
        cache: Cache | Hashable = None
        has_two_passes = finds_starts or not isinstance(options.bins, tuple)
        if has_two_passes and hasattr(image.pixels, "dask"):
            # A block may cost any amount to compute, so no other scan takes this one's place.
            cache = None if active_client() else Cache()
        elif has_two_passes or image.identity:
            identity = image.identity or uuid.uuid4().hex
            cache = (identity, selection.key, geometry.steep, geometry.slope)
        largest = 2 * block_pixels() // image.dtype.itemsize
        pixels = range(_SMALLEST_PIECE if image.chunks == (1, 1) else 1, largest)
        lines = Lines(image.shape, geometry)
        return cls(image, lines, selection, cache, options.lines, pixels, finds_starts)

    def tracks(self) -> list[list[Piece]]:
        return self.lines.tracks(self.image.chunks, pixels=self.piece_pixels, pooled=self.pooled)

    def with_starts(self) -> "Scanner":
        return replace(self, finds_starts=True)

    def window(self, piece: Piece) -> Window:
        """The pixels that `piece` is read from."""
        return self.lines.surroundings(piece) if self._shears else self.lines.window(piece)

    def needs_pixels(self, piece: Piece) -> bool:
        """False if this source holds all that it needs to `read` the piece."""
        if self.packed:
            return not (self._shears and self.packed.holds(self.window(piece)))
        return not (isinstance(self.cache, Cache) and (piece, self.finds_starts) in self.cache)

    def read(self, piece: Piece, block: np.ndarray | None) -> tuple[Runs, ...]:
        """The runs of a piece, in the `block` that Dask hands over or else in the image."""
        if self.cache is None:
            return self._find(piece, block)
        cache = self.cache if isinstance(self.cache, Cache) else chord_cache.latest(self.cache)
        key = piece, self.finds_starts
        if (found := cache.load(key)) is None:
            cache.save(key, found := self._find(piece, block))
        return found

    def close(
        self, state: _Open | None, read: tuple[Runs, ...], piece: Piece, last: bool
    ) -> tuple[ChordBatch, _Open]:
        state, runs = state or _Open(), read[0]
        origin = piece.steps.start if self.finds_starts else None
        chords, open_runs = carry(state.runs, runs, last=last, origin=origin)
        if not self.finds_starts:
            batch = ChordBatch(piece.lines, chords, None, runs.n_inside, runs.n_valid)
            return batch, _Open(open_runs)
        spans, open_spans = carry(state.spans, read[1], last=last, origin=origin)
        n_inside, middles = runs.n_inside, None
        if self.selection.between_middles:
            begun = piece.steps.stop - open_spans.length
            chords, middles = between_middles(state.middles, chords, spans, begun)
            n_inside = runs.n_valid
        batch = ChordBatch(piece.lines, chords, spans, n_inside, runs.n_valid)
        return batch, _Open(open_runs, open_spans, middles)

    @property
    def _shears(self) -> bool:
        """Whether lines are followed through packed pixels, as oblique ones always are.

        Columns are too if `packed` is shared. Rows never are: their scan is what fills it.
        """
        geometry = self.lines.geometry
        return bool(geometry.slope or (geometry.steep and self.packed))

    def _find(self, piece: Piece, block: np.ndarray | None) -> tuple[Runs, ...]:
        """The runs of the phase or the grains; with starts, those of valid pixels too."""
        part, n_steps = self.lines.within_image(piece), len(piece.steps)
        runs, invalid = (self._sheared_runs if self._shears else self._level_runs)(part, block)
        found = [runs]
        if self.finds_starts:
            valid = inverted(invalid, n_steps)
            valid = valid if len(valid) > 1 else valid.repeat(len(part.lines), axis=0)
            planes = Planes(valid, empty_plane(1, n_steps))
            found.append(find_runs(planes, n_steps, with_starts=True, are_few=True))
        margins = part.lines.start - piece.lines.start, piece.lines.stop - part.lines.stop
        return tuple(each.padded(*margins) if any(margins) else each for each in found)

    def _level_runs(self, piece: Piece, block: np.ndarray | None) -> tuple[Runs, np.ndarray]:
        """The runs along rows or columns, and the plane of no-data."""
        window, down = self.window(piece), self.lines.geometry.steep
        pixels = self._pixels(window, block)
        parted = end_labels = None
        if self.selection.by_label:
            repeats = repeat_plane(pixels, down=down)
            parted = ~(transposed(repeats, pixels.shape[1]) if down else repeats)
            end_labels = as_codes(pixels[[0, -1]] if down else pixels[:, [0, -1]].T)
        with self.selection.sorting(window, pixels, packs=bool(self.packed)) as sorting:
            source = _by_column(sorting) if down else sorting
            runs = find_runs(
                source,
                len(piece.steps),
                parted=parted,
                end_labels=end_labels,
                with_starts=self.finds_starts,
            )
            if self.packed:
                self.packed.save(window, self._pack(sorting))
        return runs, source.invalid

    def _sheared_runs(self, piece: Piece, block: np.ndarray | None) -> tuple[Runs, np.ndarray]:
        """The same for lines of any slope."""
        window, n_steps = self.window(piece), len(piece.steps)
        packed = self.packed.load(window, self.selection.by_label) if self.packed else None
        if packed is None:
            with self.selection.sorting(window, self._pixels(window, block), packs=True) as sorting:
                packed = self._pack(sorting)
        planes, parted = straighten(packed.planes, self.lines, piece)
        runs = find_runs(planes, n_steps, parted=parted, with_starts=self.finds_starts)
        runs.ends.parted[:] = parted[:, -1] >> np.uint64((n_steps - 1) % WORD) != 0
        return runs, planes.invalid

    def _pixels(self, window: Window, block: np.ndarray | None) -> np.ndarray:
        pixels = self.image[window] if block is None else np.asarray(block, self.image.dtype)
        return for_kernels(pixels)

    def _pack(self, sorting: Sorting) -> Packed:
        is_union = len(self.selection.phases()) > 1
        return pack(sorting, by_label=self.selection.by_label, merge_matrix=is_union)


class _Numbered(NamedTuple):
    lines: range
    number: int


@dataclass(frozen=True)
class KeptChords:
    """Batches that `load` gives by number, with or without starts. `batch_lines` has the lines."""

    lines: Lines
    batch_lines: list[range]
    load: Callable[[int, bool], ChordBatch]
    loads_starts: bool = False

    def tracks(self) -> list[list[_Numbered]]:
        tracks: dict[range, list[_Numbered]] = {}
        for number, lines in enumerate(self.batch_lines):
            tracks.setdefault(lines, []).append(_Numbered(lines, number))
        return list(tracks.values())

    def with_starts(self) -> "KeptChords":
        return replace(self, loads_starts=True)

    def read(self, piece: _Numbered, block: np.ndarray | None) -> ChordBatch:
        return self.load(piece.number, self.loads_starts)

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


def for_kernels(pixels: np.ndarray) -> np.ndarray:
    """Contiguous, and with every true byte 1: in a mask from Pillow they are 255."""
    pixels = np.ascontiguousarray(pixels)
    if pixels.dtype == bool and pixels.view(np.uint8).max() > 1:
        return pixels.view(np.uint8) != 0
    return pixels
