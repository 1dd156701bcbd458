"""What the batches of a band are folded into: a survey, a tally or a list.

Dask may run a task again, so `add` never changes the total that it is given.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from srcld_dask.chords.bins import Bins, Histogram
from srcld_dask.chords.border_correction import Correction, SpanCounts
from srcld_dask.chords.tally import Tally, count_lengths
from srcld_dask.core.chord_list import ChordBatch


class Accumulator(Protocol):
    """Adds up every batch that holds some of its `lines`. The first is added to None."""

    @property
    def lines(self) -> range: ...

    def add(self, total: Any, batch: ChordBatch) -> Any: ...

    def finish(self, total: Any) -> Any: ...


class Survey(NamedTuple):
    """The lengths of the whole chords and of the cut ones, and the pixels of some lines."""

    whole: Histogram
    cut: Histogram
    n_inside: int
    n_valid: int

    def plus(self, other: "Survey") -> "Survey":
        return Survey(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[operator]


class _Surveyed(NamedTuple):
    survey: Survey
    spans: SpanCounts | None
    n_batches: int


@dataclass(frozen=True)
class Surveyor:
    """Surveys one track, with its spans if they are to be pooled.

    Each batch also goes to `keep`, if given, with its number: `first_number` and up.
    """

    lines: range
    pools_spans: bool
    keep: Callable[[int, ChordBatch], None] | None
    first_number: int

    def add(self, total: _Surveyed | None, batch: ChordBatch) -> _Surveyed:
        n_batches = total.n_batches if total else 0
        if self.keep:
            self.keep(self.first_number + n_batches, batch)
        whole, cut = map(Histogram.of, count_lengths(batch.chords))
        survey = Survey(whole, cut, int(batch.n_inside.sum()), int(batch.n_valid.sum()))
        spans = SpanCounts.of(batch) if self.pools_spans else None
        if total:
            survey = survey.plus(total.survey)
            spans = spans and total.spans and SpanCounts.joined([spans, total.spans])
        return _Surveyed(survey, spans, n_batches + 1)

    def finish(self, total: _Surveyed) -> tuple[Survey, tuple[np.ndarray, SpanCounts] | None]:
        return total.survey, total.spans and total.spans.pooled(self.lines)


@dataclass(frozen=True)
class Weighting:
    """Which chords count, and for how much."""

    keep_cut: bool
    by_length: bool
    correction: Correction | None
    dtype: np.dtype


@dataclass(frozen=True)
class Binner:
    """Tallies groups of lines: group i is those from ``first[i]`` up to ``after[i]``."""

    first: Sequence[int]
    after: Sequence[int]
    bins: Bins
    weighting: Weighting
    lines: range

    def add(self, total: Tally | None, batch: ChordBatch) -> Tally:
        weighting = self.weighting
        tally = (
            total.copy() if total else Tally.empty(len(self.first), len(self.bins), weighting.dtype)
        )
        lines = np.arange(batch.lines.start, batch.lines.stop)
        groups = np.searchsorted(_as_array(self.first), lines, side="right") - 1
        groups[lines >= _as_array(self.after)[groups]] = -1
        weights = weighting.correction.weights(batch) if weighting.correction else None
        if weighting.by_length:
            weights = np.abs(batch.chords.lengths) * (1 if weights is None else weights)
        tally.add_chords(
            batch.chords, groups, self.bins, keep_cut=weighting.keep_cut, weights=weights
        )
        used = groups >= 0
        np.add.at(tally.n_inside, groups[used], batch.n_inside[used].astype(np.int64))
        np.add.at(tally.n_valid, groups[used], batch.n_valid[used].astype(np.int64))
        return tally

    def finish(self, total: Tally) -> Tally:
        return total


@dataclass(frozen=True)
class Lister:
    """Lists the chords of `lines` in order, as rows of their lines, starts and lengths."""

    lines: range

    def add(self, total: list[np.ndarray] | None, batch: ChordBatch) -> list[np.ndarray]:
        chords = batch.chords
        lines = chords.lines() + batch.lines.start
        part = slice(*np.searchsorted(lines, [self.lines.start, self.lines.stop]))
        rows = np.stack([lines[part], chords.starts[part], chords.lengths[part]], dtype=np.int32)
        return [*(total or []), rows]

    def finish(self, total: list[np.ndarray]) -> np.ndarray:
        rows = np.hstack(total)
        return rows[:, np.argsort(rows[0], kind="stable")]


def _as_array(numbers: Sequence[int]) -> np.ndarray:
    if isinstance(numbers, range):
        return np.arange(numbers.start, numbers.stop, numbers.step)
    return np.asarray(numbers)
