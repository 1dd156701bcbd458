"""Whether two neighbouring runs of positions differ by more than chance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from srcld_dask.analysis.noise import Noise, block_size, measure_noise
from srcld_dask.analysis.series import Moments, Series


_FALSE_ALARMS = 0.01
_TESTS_PER_WINDOW = 8
_BATCHES = 10


@dataclass(frozen=True)
class Pairs:
    """Pairs of runs: from each `start` to its `split`, and from there to its `stop`."""

    start: np.ndarray
    split: np.ndarray
    stop: np.ndarray

    @property
    def sides(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(self.start, self.split), (self.split, self.stop)]


def effects(moments: Moments, pairs: Pairs) -> np.ndarray:
    """How much each pair differs, in standard deviations; a row for each quantity."""
    rows = []
    for series in moments.quantities:
        before, after = (series.over(*side) for side in pairs.sides)
        rows.append(abs(after.mean - before.mean) / np.sqrt((before.variance + after.variance) / 2))
    return np.array(rows)


class Evidence:
    """The noise in each quantity that describes the distribution, if it steps at `changes`."""

    def __init__(self, moments: Moments, changes: Sequence[int], min_effect: float) -> None:
        self.moments, self.min_effect = moments, min_effect
        self.size, self.block = len(moments.occupied), block_size(moments, changes)
        self.noises = [
            measure_noise(series, self.block, moments.lines, changes)
            for series in moments.quantities
        ]
        self._usual_length = moments.length.around(self.noises[0].nearby).mean

    def strengths(self, pairs: Pairs) -> np.ndarray:
        """For each quantity and pair, a number over 1 if the change is real and large enough."""
        # The chance of a false alarm is shared among all the places where such a pair fits.
        places = _TESTS_PER_WINDOW * self.size / (pairs.stop - pairs.start)
        tests = np.geomspace(1, 1e8, 33)
        limits = -stdtrit(self.noises[0].freedom + _BATCHES, _FALSE_ALARMS / (2 * tests))
        limit = np.interp(np.log(len(self.noises) * places), np.log(tests), limits)
        # Features coarser than those the noise was measured on reach over more lines.
        coarseness = [
            (self.moments.length.over(a, b).mean / self._usual_length[(a + b) // 2]).clip(1)
            for a, b in pairs.sides
        ]
        scores = np.array([_standard_score(noise, pairs, coarseness) for noise in self.noises])
        return scores / limit * (effects(self.moments, pairs) >= self.min_effect)


def _standard_score(noise: Noise, pairs: Pairs, coarseness: list[np.ndarray]) -> np.ndarray:
    before, after = estimates = [noise.estimate(*side) for side in pairs.sides]
    # Patches wider than a block, such as lath colonies, show only between longer batches.
    error = sum(
        np.maximum(factor * estimate.error, _batch_error(noise.series, *side))
        for estimate, factor, side in zip(estimates, coarseness, pairs.sides, strict=True)
    )
    return abs(after.mean - before.mean) / np.sqrt(error)


def _batch_error(series: Series, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The variance of each run's mean, from the steps between equal batches within it."""
    edges = np.linspace(start, stop, _BATCHES + 1).round().astype(int)
    steps = np.diff(series.means(edges[:-1], edges[1:]), axis=0)
    return np.nan_to_num((steps**2).mean(axis=0) / (2 * _BATCHES))
