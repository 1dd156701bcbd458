"""Counting the chords of a source: all of them in a survey, or groups of lines into bins."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from srcld_dask.chords.band_totals import Binner, Lister, Survey, Surveyor, Weighting
from srcld_dask.chords.bins import Bins
from srcld_dask.chords.border_correction import Correction, SpanCounts
from srcld_dask.chords.chord_sources import ChordSource
from srcld_dask.chords.graph import BandGraph, fold_bands
from srcld_dask.chords.tally import Tally, variable_of
from srcld_dask.compute.graphs import run_graph
from srcld_dask.core.chord_list import ChordBatch

# The most cells of one chunk of a histogram that is counted again.
_CELLS_PER_CHUNK = 2**21


class Counter:
    """Counts by one `border` rule and `weighting`, between the `limits` (in steps)."""

    def __init__(
        self, source: ChordSource, border: str, weighting: str, limits: tuple[float, float]
    ) -> None:
        self.source, self.border, self.weighting, self.limits = source, border, weighting, limits
        self._survey: Survey | None = None
        self._correction: Correction | None = None

    @property
    def is_surveyed(self) -> bool:
        return self._survey is not None

    def survey(self, keep: Callable[[int, ChordBatch], None] | None = None) -> Survey:
        """One pass over all the chords, which also checks every pixel. Batches go to `keep`."""
        if self._survey and not keep:
            return self._survey
        corrects = self.border == "correct"
        source = self.source.with_starts() if corrects or keep else self.source
        numbers = accumulate(map(len, self._tracks), initial=0)
        surveyors = [
            Surveyor(track[0].lines, corrects, keep, number)
            for track, number in zip(self._tracks, numbers, strict=False)
        ]
        folded = fold_bands(source, surveyors)
        surveys, pooled = zip(*run_graph(folded.graph, folded.keys, label="scan"), strict=True)
        if corrects:
            pools, spans = zip(*pooled, strict=True)
            self._correction = Correction(0, np.concatenate(pools), SpanCounts.joined(spans))
        self._survey = reduce(Survey.plus, surveys)
        return self._survey

    def tally(
        self, bins: Bins, first: Sequence[int], after: Sequence[int], borders: Sequence[int]
    ) -> tuple[BandGraph, Tally]:
        """The lazy tallies of groups of lines, and an empty one of their kind.

        Each band has the groups from one of the indices `borders` to the next.
        """
        dtype: np.dtype = np.dtype(np.int64)
        if self.border == "correct":
            self.survey()
            dtype = np.dtype(float)
        elif self.source.lines.n_steps * _largest(first, after) < 2**31:
            dtype = np.dtype(np.int32)
        weighting = Weighting(self.border == "keep", self.weighting == "length", None, dtype)
        binners = []
        for start, stop in pairwise(borders):
            lines = range(first[start], min(after[stop - 1], len(self.source.lines)))
            own = replace(weighting, correction=self._correction and self._correction.within(lines))
            binners.append(Binner(first[start:stop], after[start:stop], bins, own, lines))
        return fold_bands(self.source, binners), Tally.empty(0, len(bins), dtype)

    @property
    def track_lines(self) -> int:
        return len(self._tracks[0][0].lines)

    @property
    def batch_lines(self) -> list[range]:
        """The lines of each batch, in the order of the numbers that `survey` gives them."""
        return [piece.lines for track in self._tracks for piece in track]

    def histograms(self, edges: Any, first: Any, after: Any) -> tuple[Any, Any]:
        """See `core.chord_list.Recountable`. Chunks follow the tracks, to read each about once."""
        bins = Bins.within(edges, *self.limits)
        starts = np.searchsorted(first, [track[0].lines.start for track in self._tracks])
        regular = np.arange(0, len(first), max(_CELLS_PER_CHUNK // len(bins), 1))
        is_long = len(first) * len(bins) > _CELLS_PER_CHUNK * len(starts)
        borders = np.union1d(np.append(starts, regular if is_long else 0), len(first)).tolist()
        folded, empty = self.tally(bins, first, after, borders)
        sizes = tuple(np.diff(borders).tolist())
        counts, n_chords = (
            partial(variable_of, name=n, widths=np.diff(edges)) for n in ("counts", "n_chords")
        )
        return (
            folded.array("counts", counts, (sizes, (len(bins),)), empty.counts.dtype),
            folded.array("n_chords", n_chords, (sizes,), empty.numbers.dtype),
        )

    def listed(self, lines: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """See `core.chord_list.Recountable`."""
        folded = fold_bands(self.source.with_starts(), [Lister(lines)])
        ((line, start, length),) = run_graph(folded.graph, folded.keys, label="list chords")
        return line, start, length

    @cached_property
    def _tracks(self) -> list[list[Any]]:
        return self.source.tracks()


def _largest(first: Sequence[int], after: Sequence[int]) -> int:
    """The most lines in a group."""
    if isinstance(first, range):
        return after[0] - first[0]
    return int(np.subtract(after, first).max())
