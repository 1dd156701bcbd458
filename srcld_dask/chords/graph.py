"""The Dask graph: pieces are scanned side by side, and each band folds its own in order."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from srcld_dask.chords.band_totals import Accumulator
from srcld_dask.chords.chord_sources import ChordSource, Scanner
from srcld_dask.compute.graphs import task_size, unique_name
from srcld_dask.core.dask_collections import window_task

_TASKS_PER_GATE = 16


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


def fold_bands(source: ChordSource, accumulators: Sequence[Accumulator]) -> BandGraph:
    """The graph in which each accumulator adds up the batches of its lines, then finishes."""
    tracks = source.tracks()
    builder, name = _Builder(source, sum(map(len, tracks))), unique_name("band")
    stops = [track[0].lines.stop for track in tracks]
    for number, accumulator in enumerate(accumulators):
        lines = accumulator.lines
        first, last = bisect_right(stops, lines[0]), bisect_right(stops, lines[-1])
        total = builder.fold(tracks[first : last + 1], accumulator)
        builder.tasks[name, number] = Task((name, number), _finish, accumulator, total)
    inputs: list[Any] = [] if builder.array is None else [builder.array]
    return BandGraph(
        name, HighLevelGraph.from_collections(name, builder.tasks, inputs), len(accumulators)
    )


class _Builder:
    def __init__(self, source: ChordSource, n_pieces: int) -> None:
        self._source, self._suffix = source, unique_name("")
        is_lazy = isinstance(source, Scanner) and isinstance(source.image.pixels, da.Array)
        # A task would hold the blocks of a Dask array for all its pieces at once.
        self._pieces_per_task = 1 if is_lazy else task_size(n_pieces)
        # The user's Dask array, once some task takes its blocks.
        self.array: da.Array | None = None
        # One node for all tasks, so that an image in memory goes to each worker once.
        shared = f"source{self._suffix}"
        self.tasks: dict[Any, Any] = {shared: DataNode(shared, source)}
        self._shared = TaskRef(shared)

    def fold(self, tracks: list[list[Any]], accumulator: Accumulator) -> Any:
        """What gives the total, once `accumulator` has added each piece of `tracks`."""
        places = [_Place(piece, piece is t[0], piece is t[-1]) for t in tracks for piece in t]
        size = self._pieces_per_task
        groups = [places[start : start + size] for start in range(0, len(places), size)]
        if len(groups) == 1:
            # Nothing can run side by side here, so it is all one task.
            reads, own = self._reads(places), DataNode(None, places)
            return Task(None, _fold, self._shared, accumulator, None, reads, own)
        # Scans could run far ahead of the fold and fill the memory, so each waits for a "gate": a
        # task that ends with an earlier fold. A Dask array gets none, as its blocks would be
        # computed regardless, and they are far larger than the runs that a scan makes of them.
        gates: list[TaskRef] = []
        total = None
        for index, group in enumerate(groups):
            if self.array is None and index and not index % _TASKS_PER_GATE:
                gates.append(self._add("gate", _after, None, total))
            scan = self._add("scan", _after, self._reads(group), *gates[-2:-1])
            own = DataNode(None, group)
            total = self._add("fold", _fold, self._shared, accumulator, total, scan, own)
        return total

    def _add(self, label: str, function: Any, *arguments: Any) -> TaskRef:
        key = (label + self._suffix, len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def _reads(self, places: list["_Place"]) -> List:
        return List(*(self._read(place.piece) for place in places))

    def _read(self, piece: Any) -> Task:
        source, block = self._source, None
        if (
            isinstance(source, Scanner)
            and isinstance(pixels := source.image.pixels, da.Array)
            and source.needs_pixels(piece)
        ):
            self.array, block = pixels, window_task(pixels, source.window(piece))
        return Task(None, _read, self._shared, DataNode(None, piece), block)


class _Place(NamedTuple):
    """A piece, and whether it begins or ends its track."""

    piece: Any
    first: bool
    last: bool


def _read(source: ChordSource, piece: Any, block: np.ndarray | None) -> Any:
    return source.read(piece, block)


def _fold(
    source: ChordSource,
    accumulator: Accumulator,
    before: tuple[Any, Any] | None,
    reads: list[Any],
    places: list[_Place],
) -> tuple[Any, Any]:
    total, state = before or (None, None)
    for read, (piece, first, last) in zip(reads, places, strict=True):
        batch, state = source.close(None if first else state, read, piece, last)
        total = accumulator.add(total, batch)
    return total, state


def _finish(accumulator: Accumulator, folded: tuple[Any, Any]) -> Any:
    return accumulator.finish(folded[0])


def _after(outcome: Any, *earlier: Any) -> Any:
    """`outcome`, once the `earlier` tasks are done."""
    return outcome
