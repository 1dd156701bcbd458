"""Folding the scanned pieces of a band, one after another, into a histogram or a tally."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from srcld_dask.chords import border_correction
from srcld_dask.chords.bins import Bins, Histogram
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.open_runs import OpenRuns, carry
from srcld_dask.chords.piece_scan import Scanned
from srcld_dask.chords.run_lengths import Chords
from srcld_dask.chords.tally import Tally, count_lengths


class Place(NamedTuple):
    """Where a piece lies: the lines of its band, its own, and whether it begins or ends them."""

    band: range
    lines: range
    first: bool
    last: bool


class Survey(NamedTuple):
    """The lengths of all chords that the border rule lets in."""

    chords: Histogram
    n_inside: int
    open_runs: OpenRuns | None = None


@dataclass(frozen=True)
class Surveyor:
    """Folds the pieces of a band into one histogram."""

    keep_cut: bool

    def add(self, survey: Survey | None, scanned: Scanned, place: Place) -> Survey:
        runs = scanned.runs
        before = survey.open_runs if survey and not place.first else None
        closed, after = carry(before, runs, last=place.last)
        chords = self._histogram(runs.inner) + self._histogram(closed)
        n_inside = int(runs.n_inside.sum())
        if survey:
            chords, n_inside = chords + survey.chords, n_inside + survey.n_inside
        return Survey(chords, n_inside, after)

    @staticmethod
    def finish(survey: Survey) -> Survey:
        return survey._replace(open_runs=None)

    def _histogram(self, chords: Chords) -> Histogram:
        return Histogram.of(count_lengths(chords, keep_cut=self.keep_cut))


class Totals(NamedTuple):
    tally: Tally
    open_runs: OpenRuns


@dataclass(frozen=True)
class Binner:
    """Folds the pieces of a band into its tally."""

    bins: Bins
    options: MeasureOptions
    dtype: np.dtype

    def add(self, totals: Totals | None, scanned: Scanned, place: Place) -> Totals:
        runs, pooled = scanned.runs, self.options.lines
        if totals:
            # Dask may run a task again, so its inputs are never changed.
            tally = totals.tally.copy()
        else:
            tally = Tally.empty(-(-len(place.band) // pooled), len(self.bins), self.dtype)
        before = totals.open_runs if totals and not place.first else None
        closed, after = carry(before, runs, last=place.last)
        positions = (np.arange(place.lines.start, place.lines.stop) - place.band.start) // pooled
        inner_spans = closed_spans = None
        if scanned.spans:
            inner_spans = scanned.spans.inner
            closed_spans = scanned.spans.first[border_correction.lines_of(closed)]
        keep_cut = self.options.border == "keep"
        for chords, their_spans in ((runs.inner, inner_spans), (closed, closed_spans)):
            weights = self._weights(chords, their_spans)
            tally.add_chords(chords, positions, self.bins, keep_cut=keep_cut, weights=weights)
        np.add.at(tally.n_inside, positions, runs.n_inside.astype(np.int64))
        np.add.at(tally.n_valid, positions, runs.n_valid.astype(np.int64))
        return Totals(tally, after)

    @staticmethod
    def finish(totals: Totals) -> Tally:
        return totals.tally

    def _weights(self, chords: Chords, their_spans: np.ndarray | None) -> np.ndarray | None:
        weights = None if their_spans is None else border_correction.correction(chords, their_spans)
        if self.options.weighting == "length":
            return np.abs(chords.lengths) * (1 if weights is None else weights)
        return weights
