"""The Dask graph: pieces are scanned side by side, and each band folds its own in order."""

import operator
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from srcld_dask.chords.band_totals import Binner, Place, Surveyor
from srcld_dask.chords.border_correction import reaches
from srcld_dask.chords.piece_scan import Scanner
from srcld_dask.chords.scan_lines import Band, Piece
from srcld_dask.compute.graphs import unique_name
from srcld_dask.core.image import Window

_PIECES_PER_GATE = 16


@dataclass(frozen=True)
class BandGraph:
    """Key ``(name, i)`` of `graph` is the outcome of band i."""

    name: str
    graph: HighLevelGraph
    n_bands: int

    @property
    def keys(self) -> list[tuple[str, int]]:
        return [(self.name, band) for band in range(self.n_bands)]

    def array(
        self, label: str, function: Any, chunks: tuple[tuple[int, ...], ...], dtype: Any
    ) -> da.Array:
        """A Dask array whose chunks are `function` of each band's outcome."""
        name, rest = unique_name(label), (0,) * (len(chunks) - 1)
        keys = [(name, band, *rest) for band in range(self.n_bands)]
        layer: dict[Any, Any] = {
            key: Task(key, function, TaskRef(band))
            for key, band in zip(keys, self.keys, strict=True)
        }
        graph = HighLevelGraph(
            {**self.graph.layers, name: layer}, {**self.graph.dependencies, name: {self.name}}
        )
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def fold_bands(
    scanner: Scanner, bands: list[Band], folder: Surveyor | Binner, *, with_spans: bool = False
) -> BandGraph:
    """The graph in which `folder` adds up the pieces of each band, then finishes it."""
    builder = _Builder(scanner, with_spans)
    name, pixels = unique_name("band"), scanner.image.pixels
    source: list[Any] = [pixels] if isinstance(pixels, da.Array) else []
    for number, band in enumerate(bands):
        total = builder.fold(band, folder)
        builder.tasks[name, number] = Task((name, number), folder.finish, total)
    return BandGraph(name, HighLevelGraph.from_collections(name, builder.tasks, source), len(bands))


class _Builder:
    def __init__(self, scanner: Scanner, with_spans: bool) -> None:
        self._scanner, self._with_spans = scanner, with_spans
        self._suffix = unique_name("")
        # One node for all tasks, so that an image in memory goes to each worker once.
        shared = f"scanner{self._suffix}"
        self.tasks: dict[Any, Any] = {shared: DataNode(shared, scanner)}
        self._shared = TaskRef(shared)

    def fold(self, band: Band, folder: Surveyor | Binner) -> Any:
        """What gives the band's total, once `folder` has added each of its pieces."""
        if [len(track) for track in band.tracks] == [1]:
            # Nothing can run side by side here, so it is all one task.
            (scan,) = self._scans(band.tracks[0])
            place = Place(band.lines, band.lines, first=True, last=True)
            return Task(None, folder.add, None, scan, DataNode(None, place))
        # Scans wait at gates for the fold, or they pile up ahead of it. A Dask array's own blocks
        # would not wait, and are far larger.
        is_gated = not isinstance(self._scanner.image.pixels, da.Array)
        total = None
        for track in band.tracks:
            gates: list[TaskRef] = []
            for index, (piece, scan) in enumerate(zip(track, self._scans(track), strict=True)):
                if is_gated and index and not index % _PIECES_PER_GATE:
                    gates.append(self._add("gate", _after, None, total))
                scanned = self._add("scan", _after, scan, *gates[-2:-1])
                place = Place(band.lines, piece.lines, piece is track[0], piece is track[-1])
                total = self._add("fold", folder.add, total, scanned, DataNode(None, place))
        return total

    def _add(self, label: str, function: Any, *arguments: Any) -> TaskRef:
        key = (label + self._suffix, len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def _scans(self, track: list[Piece]) -> list[Task]:
        """The task of each piece, not yet in the graph."""
        if not self._with_spans:
            return [self._scan(Scanner.scan, piece) for piece in track]
        if len(track) == 1:
            return [self._scan(Scanner.scan_with_spans, track[0], None)]
        # A span's length is known only once its whole line has been seen.
        ends = (self._add("ends", _after, self._scan(Scanner.scan_valid, piece)) for piece in track)
        all_reaches = self._add("reaches", reaches, List(*ends))
        own = (self._add("reach", operator.getitem, all_reaches, i) for i in range(len(track)))
        return [
            self._scan(Scanner.scan_with_spans, piece, reach)
            for piece, reach in zip(track, own, strict=True)
        ]

    def _scan(self, method: Any, piece: Piece, *arguments: Any) -> Task:
        pixels, block = self._scanner.image.pixels, None
        if isinstance(pixels, da.Array):
            block = _window_task(pixels, self._scanner.lines.window(piece))
        return Task(None, method, self._shared, piece, block, *arguments)


def _after(outcome: Any, *earlier: Any) -> Any:
    """`outcome`, once the `earlier` tasks are done."""
    return outcome


def _window_task(array: da.Array, window: Window) -> Task:
    """Joins the parts of the array's own blocks that lie in `window`; nothing is rechunked."""
    parts = []
    for sizes, wanted in zip(array.chunks, window, strict=True):
        stops = np.cumsum(sizes)
        starts = stops - sizes
        overlapping = np.flatnonzero((starts < wanted.stop) & (stops > wanted.start))
        parts.append(
            [
                (int(i), slice(int(max(wanted.start - starts[i], 0)), int(wanted.stop - starts[i])))
                for i in overlapping
            ]
        )
    grid = [
        List(
            *(
                Task(None, operator.getitem, TaskRef((array.name, i, j)), (rows, columns))
                for j, columns in parts[1]
            )
        )
        for i, rows in parts[0]
    ]
    return Task(None, _join_blocks, List(*grid))


def _join_blocks(grid: list[list[np.ndarray]]) -> np.ndarray:
    return grid[0][0] if len(grid) == len(grid[0]) == 1 else np.block(grid)
