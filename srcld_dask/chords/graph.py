"""The Dask graph: pieces are scanned side by side, and each band folds its own in order."""

import operator
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from srcld_dask.chords.band_totals import Folder
from srcld_dask.chords.chord_sources import ChordSource, Scanner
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


def fold_bands(source: ChordSource, folders: Sequence[Folder]) -> BandGraph:
    """The graph in which each of `folders` adds up the batches of its lines, then finishes."""
    builder, name = _Builder(source), unique_name("band")
    tracks = source.tracks()
    stops = [track[0].lines.stop for track in tracks]
    for number, folder in enumerate(folders):
        first, last = (bisect_right(stops, line) for line in (folder.lines[0], folder.lines[-1]))
        total = builder.fold(tracks[first : last + 1], folder)
        builder.tasks[name, number] = Task((name, number), _finish, folder, total)
    inputs: list[Any] = [] if builder.array is None else [builder.array]
    return BandGraph(
        name, HighLevelGraph.from_collections(name, builder.tasks, inputs), len(folders)
    )


class _Builder:
    def __init__(self, source: ChordSource) -> None:
        self._source, self._suffix = source, unique_name("")
        # The user's Dask array, once some task takes its blocks.
        self.array: da.Array | None = None
        # One node for all tasks, so that an image in memory goes to each worker once.
        shared = f"source{self._suffix}"
        self.tasks: dict[Any, Any] = {shared: DataNode(shared, source)}
        self._shared = TaskRef(shared)

    def fold(self, tracks: list[list[Any]], folder: Folder) -> Any:
        """What gives the total, once `folder` has added each piece of `tracks`."""
        places = [_Place(piece, piece is t[0], piece is t[-1]) for t in tracks for piece in t]
        if len(places) == 1:
            # Nothing can run side by side here, so it is all one task.
            place = DataNode(None, places[0])
            return Task(None, _fold, self._shared, folder, None, self._read(places[0].piece), place)
        # Reads wait at gates for the fold, or they pile up ahead of it. A Dask array's own blocks
        # would not wait, and are far larger.
        gates: list[TaskRef] = []
        total = None
        for index, each in enumerate(places):
            if self.array is None and index and not index % _PIECES_PER_GATE:
                gates.append(self._add("gate", _after, None, total))
            read = self._add("scan", _after, self._read(each.piece), *gates[-2:-1])
            total = self._add(
                "fold", _fold, self._shared, folder, total, read, DataNode(None, each)
            )
        return total

    def _add(self, label: str, function: Any, *arguments: Any) -> TaskRef:
        key = (label + self._suffix, len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def _read(self, piece: Any) -> Task:
        source, block = self._source, None
        if (
            isinstance(source, Scanner)
            and isinstance(pixels := source.image.pixels, da.Array)
            and source.needs_pixels(piece)
        ):
            self.array, block = pixels, _window_task(pixels, source.window(piece))
        return Task(None, _read, self._shared, DataNode(None, piece), block)


class _Place(NamedTuple):
    """A piece, and whether it begins or ends its track."""

    piece: Any
    first: bool
    last: bool


def _read(source: ChordSource, piece: Any, block: np.ndarray | None) -> Any:
    return source.read(piece, block)


def _fold(
    source: ChordSource, folder: Folder, before: tuple[Any, Any] | None, read: Any, place: _Place
) -> tuple[Any, Any]:
    total, state = before or (None, None)
    batch, state = source.close(None if place.first else state, read, place.piece, place.last)
    return folder.add(total, batch), state


def _finish(folder: Folder, folded: tuple[Any, Any]) -> Any:
    return folder.finish(folded[0])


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
