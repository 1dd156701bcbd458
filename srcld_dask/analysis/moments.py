"""Chord statistics along the position axis, which any run of positions pools in constant time.

Running sums of w, w·m and w·(v + m²), for positions of weight w, mean m and variance v, give the
mean and variance of any run by two subtractions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from srcld_dask.analysis.positions import check_result

# The local variance of ln(length) is taken over this many chords, which gives it within a quarter.
_CHORDS_FOR_SPREAD = 30


@dataclass(frozen=True)
class Average:
    """The mean and variance of a quantity over `count` chords."""

    mean: np.ndarray
    variance: np.ndarray
    count: np.ndarray

    @property
    def independent_error(self) -> np.ndarray:
        """The variance that the mean would have if chords were independent."""
        return self.variance / self.count


@dataclass(frozen=True, eq=False)
class Series:
    """The mean and variance of a quantity of chords, at each position that has chords.

    `least_variance` is what rounding to whole steps hides, step²/12; no run has less.
    """

    weight: np.ndarray
    count: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    least_variance: float

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, part: slice) -> "Series":
        columns = (self.weight, self.count, self.mean, self.variance)
        weight, count, mean, variance = (column[part] for column in columns)
        return Series(weight, count, mean, variance, self.least_variance)

    def over(self, start: ArrayLike, stop: ArrayLike) -> Average:
        """Pool the runs from each `start` to its `stop`. An empty run gives NaN."""
        weight, count, first, second = (_between(sums, start, stop) for sums in self._running)
        with np.errstate(invalid="ignore"):
            offset = first / weight
            variance = np.maximum(second / weight - offset**2, self.least_variance)
        return Average(offset + self._centre, variance, count)

    def means(self, start: ArrayLike, stop: ArrayLike) -> np.ndarray:
        """The means of `over`, at half the cost."""
        weight, _, first, _ = self._running
        with np.errstate(invalid="ignore"):
            return _between(first, start, stop) / _between(weight, start, stop) + self._centre

    def without_steps(self, changes: Sequence[int]) -> "Series":
        """The series less its mean between each two of the indices `changes`."""
        if not len(changes):
            return self
        borders = np.array([0, *changes, len(self)])
        levels = np.repeat(self.means(borders[:-1], borders[1:]), np.diff(borders))
        return replace(self, mean=self.mean - levels)

    def without_slopes(self, changes: Sequence[int]) -> "Series":
        """The series made level between each two of the indices `changes`, if there are any."""
        if not len(changes):
            return self
        parts = []
        for mean in np.split(self.mean, changes):
            along = np.arange(len(mean)) - (len(mean) - 1) / 2
            parts.append(mean - along * (along @ mean) / (along @ along or 1))
        return replace(self, mean=np.concatenate(parts))

    def around(self, size: int) -> Average:
        """Pool the `size` positions around each, or as many as there are."""
        start = np.arange(len(self)) - size // 2
        return self.over(start.clip(0), (start + size).clip(max=len(self)))

    @cached_property
    def _centre(self) -> float:
        return float(np.average(self.mean, weights=self.weight))

    @cached_property
    def _running(self) -> list[np.ndarray]:
        offset = self.mean - self._centre
        square = self.variance + offset**2
        terms = (self.weight, self.count, self.weight * offset, self.weight * square)
        return [np.concatenate([[0.0], np.cumsum(term)]) for term in terms]


@dataclass(frozen=True)
class Moments:
    """A result's exact moments in memory, a few numbers a position.

    Attributes
    ----------
    occupied
        The indices of the positions that have chords.
    length, log_length
        The series on those positions.
    pitch
        The distance from one position to the next, in the result's unit.
    lines
        The lines in one position.
    """

    occupied: np.ndarray
    length: Series
    log_length: Series
    pitch: float
    lines: int

    def __getitem__(self, part: slice) -> "Moments":
        return Moments(
            self.occupied[part], self.length[part], self.log_length[part], self.pitch, self.lines
        )

    @property
    def chord_span(self) -> float:
        """The mean chord in positions: about how many of them cut one grain or lath."""
        return float(self.length.means(0, len(self.length))) / self.pitch

    @cached_property
    def quantities(self) -> list[Series]:
        """What tells distributions apart: length, ln(length) and the spread of ln(length)."""
        logs = self.log_length
        local = logs.around(int(_CHORDS_FOR_SPREAD / logs.count.mean() + 2 * self.chord_span) | 1)
        # Unbiased however few chords a position has, as on the short lines of a corner.
        within = logs.variance * logs.count / (logs.count - 1).clip(1)
        squares = np.where(logs.count > 1, within, (logs.mean - local.mean) ** 2)
        # The variance of a square needs a fourth moment, which a result lacks. That of a normal
        # variable, 2σ⁴, will do: the noise is measured relative to it.
        spread = Series(
            logs.weight, logs.count, squares, 2 * local.variance**2, logs.least_variance**2
        )
        return [self.length, logs, spread]


def _is_plain_count(ds: xr.Dataset) -> bool:
    """Whether every chord adds exactly 1 to `counts`."""
    return ds.attrs.get("weighting") == "count" and ds.attrs.get("border") != "correct"


def read_moments(ds: xr.Dataset) -> Moments:
    """Compute the moments of a result; its counts are only read if chords have weights."""
    check_result(ds)
    names = ["n_chords", "mean_length", "std_length", "geometric_mean_length", "std_log_length"]
    weights = ds["n_chords"] if _is_plain_count(ds) else ds["counts"].sum("length")
    table = ds[names].assign(weight=weights).compute()
    occupied = np.flatnonzero(table["weight"].values > 0)
    weight, count, mean, std, geometric, std_log = (
        table[name].values[occupied].astype(float) for name in ("weight", *names)
    )
    step, lines = ds.attrs["step_length"], ds.attrs["lines"]
    typical = float(np.average(mean, weights=weight)) if len(occupied) else step
    return Moments(
        occupied,
        Series(weight, count, mean, std**2, step**2 / 12),
        Series(weight, count, np.log(geometric), std_log**2, (step / typical) ** 2 / 12),
        ds.attrs["line_spacing"] * lines,
        lines,
    )


def _between(running: np.ndarray, start: ArrayLike, stop: ArrayLike) -> np.ndarray:
    return running[np.asarray(stop)] - running[np.asarray(start)]
