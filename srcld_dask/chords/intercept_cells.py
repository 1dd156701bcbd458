"""Counting the ends of chords in the cells of a grid, over many directions.

The mean chord of a cell is twice the length of test line within the phase over the number of
chord ends. That holds even in a cell that is smaller than the chords, and cut chords do not bias
it: their length counts, and their cut ends do not.
"""

from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.chords.chord_sources import Scanner
from srcld_dask.chords.graph import fold_bands
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.packed_pixels import PackedImage
from srcld_dask.chords.scan_lines import Lines
from srcld_dask.compute.graphs import active_client, run_graph
from srcld_dask.compute.jit import bare_kernel, kernel
from srcld_dask.compute.progress import with_progress
from srcld_dask.core.cell_sums import CellSums
from srcld_dask.core.chord_list import ChordBatch, Chords
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.geometry import direction_name
from srcld_dask.core.image import Image

# What one direction adds to a cell: ends; those of chords that are long enough for the thickness,
# and the sum of their reciprocal lengths; and pixels of the phase, and valid ones.
_ENDS, _LONG_ENDS, _RECIPROCALS, _INSIDE, _VALID = range(5)
_Part = tuple[int, int, np.ndarray]


def count_in_cells(
    image: Image,
    options: MeasureOptions,
    edges: tuple[np.ndarray, np.ndarray],
    *,
    angles: int,
    shortest: float,
) -> tuple[CellSums, dict[str, object]]:
    """The sums of the cells between the `edges` of rows and of columns, and what was measured.

    `shortest` is the least length, in the image's unit, that counts towards the thickness.
    """
    rows, columns = (np.repeat(np.arange(len(e) - 1, dtype=np.int32), np.diff(e)) for e in edges)
    shape = len(edges[0]) - 1, len(edges[1]) - 1
    sums = CellSums(*np.zeros((len(CellSums._fields), *shape)))
    # The first direction packs the pixels for the others. A cluster's workers could not share them.
    packed = None if active_client() else PackedImage()
    for number in with_progress(range(angles), "directions"):
        angle = 180 * number / angles
        own = options.model_copy(update={"direction": direction_name(angle)})
        scanner = replace(Scanner.of(image, own), cache=None, finds_starts=True, packed=packed)
        geometry = scanner.lines.geometry
        counter = _EndCounter(range(0), scanner.lines, rows, columns, shortest / geometry.step)
        folded = fold_bands(scanner, [replace(counter, lines=t[0].lines) for t in scanner.tracks()])
        # Lines that lie further apart stand for more, so each direction has equal length of line.
        weight, double = geometry.spacing / angles, np.radians(2 * angle)
        for parts in run_graph(folded.graph, folded.keys, label="scan"):
            for top, left, part in parts:
                cells = np.s_[top : top + part.shape[0], left : left + part.shape[1]]
                sums.ends[cells] += weight * part[..., _ENDS]
                sums.cosines[cells] += weight * np.cos(double) * part[..., _ENDS]
                sums.sines[cells] += weight * np.sin(double) * part[..., _ENDS]
                sums.long_ends[cells] += weight * part[..., _LONG_ENDS]
                sums.reciprocals[cells] += weight / geometry.step * part[..., _RECIPROCALS]
                sums.n_chords[cells] += part[..., _ENDS] / 2
                if not number:
                    sums.area[cells] += geometry.step * geometry.spacing * part[..., _INSIDE]
                    sums.n_inside[cells] += part[..., _INSIDE]
                    sums.n_valid[cells] += part[..., _VALID]
        if not sums.area.any():
            raise SrcldError(
                f"No pixel of {image.name} is in the phase. Its values include "
                f"{scanner.selection.examples()}."
            )
    scanner.selection.warn_of_guesses()
    return sums, scanner.selection.attributes(is_read=True)


@dataclass(frozen=True)
class _EndCounter:
    """An `Accumulator` that lists, for each batch, the first cell and the sums that it adds."""

    lines: range
    family: Lines
    row_cells: np.ndarray
    column_cells: np.ndarray
    shortest: float

    def add(self, total: list[_Part] | None, batch: ChordBatch) -> list[_Part]:
        assert batch.spans
        geometry, lists = self.family.geometry, (batch.chords, batch.spans)
        has_areas = not geometry.angle
        steps = _steps_reached(lists[: 1 + has_areas])
        if not steps:
            return total or []
        cells = self.row_cells, self.column_cells
        along, across = cells if geometry.steep else cells[::-1]
        along, shifts = along[steps.start : steps.stop], self.family.shifts(steps)
        reached = [batch.lines[0] - shifts.max(), batch.lines[-1] - shifts.min()]
        low, high = across[np.clip(reached, 0, len(across) - 1)]
        part = np.zeros((high - low + 1, along[-1] - along[0] + 1, 5))
        places = steps.start, along - along[0], across - low, batch.lines.start - shifts
        _add_ends(*lists, self.shortest, *places, part)
        for channel, runs in zip((_INSIDE, _VALID), lists if has_areas else (), strict=False):
            _add_pixels(runs, *places, part[..., channel])
        corner = int(low), int(along[0])
        added = (*corner[::-1], part.transpose(1, 0, 2)) if geometry.steep else (*corner, part)
        return [*(total or []), added]

    def finish(self, total: list[_Part]) -> list[_Part]:
        return total


def _steps_reached(lists: tuple[Chords, ...]) -> range:
    """From the first step of any run in `lists` to the last."""
    starts, stops = [], []
    for offsets, lengths, own_starts in lists:
        filled = np.flatnonzero(np.diff(offsets))
        first, last = offsets[filled], offsets[filled + 1] - 1
        starts.append(own_starts[first])
        stops.append(own_starts[last] + abs(lengths[last]))
    low, high = np.concatenate(starts), np.concatenate(stops)
    return range(low.min(), high.max()) if len(low) else range(0)


@bare_kernel
def _add_end(part: np.ndarray, row: int, column: int, long_end: float, reciprocal: float) -> None:
    cell = part[np.uint64(row), np.uint64(column)]
    cell[_ENDS] += 1
    cell[_LONG_ENDS] += long_end
    cell[_RECIPROCALS] += reciprocal


@bare_kernel
def _add_ends(
    chords: Chords,
    spans: Chords,
    shortest: float,
    origin: int,
    along: np.ndarray,
    across: np.ndarray,
    first: np.ndarray,
    part: np.ndarray,
) -> None:
    """At step ``origin + i``, line k is in the cell ``across[first[i] + k], along[i]``."""
    for line in range(len(chords.offsets) - 1):
        span, last_span = spans.offsets[line], spans.offsets[line + 1]
        # Unsigned indices spare Numba's test for counting from the end.
        for chord in range(np.uint64(chords.offsets[line]), np.uint64(chords.offsets[line + 1])):
            start, length = chords.starts[chord], abs(chords.lengths[chord])
            has_start = has_stop = True
            long_end = 1.0 if length >= shortest else 0.0
            reciprocal = long_end / length
            if chords.lengths[chord] < 0:
                stop = start + length
                while span < last_span and spans.starts[span] + abs(spans.lengths[span]) < stop:
                    span += 1
                has_stop = span == last_span or spans.starts[span] + abs(spans.lengths[span]) > stop
                has_start = not has_stop and spans.starts[span] < start
                reciprocal /= 2  # On average, half of a cut chord is seen.
            if has_start:
                at = np.uint64(start - origin)
                _add_end(part, across[np.uint64(first[at] + line)], along[at], long_end, reciprocal)
            if has_stop:
                at = np.uint64(start + length - 1 - origin)
                _add_end(part, across[np.uint64(first[at] + line)], along[at], long_end, reciprocal)


@kernel
def _add_pixels(
    runs: Chords,
    origin: int,
    along: np.ndarray,
    across: np.ndarray,
    first: np.ndarray,
    part: np.ndarray,
) -> None:
    """Share the pixels of level `runs` among the cells that they pass through."""
    stops = np.searchsorted(along, np.arange(along[-1] + 1), side="right")
    for line in range(len(runs.offsets) - 1):
        row = part[across[first[0] + line]]
        for run in range(runs.offsets[line], runs.offsets[line + 1]):
            start = runs.starts[run] - origin
            stop = start + abs(runs.lengths[run])
            while start < stop:
                until = min(stops[along[start]], stop)
                row[along[start]] += until - start
                start = until
