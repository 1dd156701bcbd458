"""Whether two neighbouring runs of positions differ by more than chance.

For each of three quantities (length, ln(length) and its spread), with the runs' means m₁ and m₂:

    effect   = |m₂ − m₁| / √((s₁² + s₂²) / 2)      Cohen's d, with s the chords' own spread
    t        = |m₂ − m₁| / √(e₁² + e₂²)            with e from `sampling_error`
    strength = t / t_limit                         if the effect is at least `min_effect`

t_limit is Student's, at a chance of false alarm that is shared among all tests (Bonferroni).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from srcld_dask.analysis.moments import Moments, Series
from srcld_dask.analysis.sampling_error import Noise, block_size, measure_noise

# For each window size. A specimen is scanned at ten or so, which makes about 5% in all.
_FALSE_ALARMS = 0.005
# A pair of windows is tried at this many places along its own length.
_TESTS_PER_WINDOW = 8
# A run is also cut into batches, for a second estimate of its error with nine degrees of freedom.
_BATCHES = 10
# This × effect⁴ is added to the degrees of freedom: 1 for an effect of 0.4, 40 for an effect of 1.
# So a gross change is found even in a specimen too short to measure its noise well.
_FREEDOM_PER_EFFECT = 40


@dataclass(frozen=True)
class Pairs:
    """Pairs of runs: from each `start` to its `split`, and from there to its `stop`."""

    start: np.ndarray
    split: np.ndarray
    stop: np.ndarray

    @classmethod
    def around(cls, changes: Sequence[int], size: int) -> "Pairs":
        """The whole zones on either side of each change."""
        borders = np.array([0, *changes, size])
        return cls(borders[:-2], borders[1:-1], borders[2:])

    def __getitem__(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(self.start[chosen], self.split[chosen], self.stop[chosen])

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

    def __init__(
        self, moments: Moments, changes: Sequence[int], min_effect: float, least_block: int = 1
    ) -> None:
        self.moments, self.min_effect = moments, min_effect
        self.size = len(moments.occupied)
        self.block = max(least_block, block_size(moments, changes))
        # Each false step that is taken out shortens the measured correlation, which invites more.
        # So later blocks are never under a third of the first.
        self._least_block = least_block if least_block > 1 else self.block // 3
        self.noises = [
            measure_noise(series, self.block, moments.lines, changes)
            for series in moments.quantities
        ]

    def given(self, changes: Sequence[int]) -> "Evidence":
        """The same, with other steps taken out."""
        return Evidence(self.moments, changes, self.min_effect, self._least_block)

    def long_enough(self, pairs: Pairs) -> np.ndarray:
        """Whether both runs of each pair are longer than one feature."""
        feature = 2 * self.moments.length.means(pairs.start, pairs.stop) / self.moments.pitch
        shorter = np.minimum(pairs.split - pairs.start, pairs.stop - pairs.split)
        return shorter >= np.minimum(feature, self.size // 8)

    def strengths(self, pairs: Pairs) -> np.ndarray:
        """For each quantity and pair, a number over 1 if the change is real and large enough."""
        # The chance of a false alarm is shared among all the places where such a pair fits.
        tests = len(self.noises) * _TESTS_PER_WINDOW * self.size / (pairs.stop - pairs.start)
        strengths = np.zeros((len(self.noises), len(tests)))
        for row, effect in enumerate(effects(self.moments, pairs)):
            noise, large = self.noises[row], effect >= self.min_effect
            freedom = noise.freedom + _FREEDOM_PER_EFFECT * effect[large] ** 4
            limit = _student_limit(freedom, _FALSE_ALARMS / tests[large])
            strengths[row, large] = self._standard_score(noise, pairs[large], limit) / limit
        return strengths * self.long_enough(pairs)

    def _standard_score(self, noise: Noise, pairs: Pairs, limit: np.ndarray) -> np.ndarray:
        estimates = [noise.estimate(*side) for side in pairs.sides]
        means = np.array([estimate.mean for estimate in estimates])
        errors = np.array([estimate.error for estimate in estimates])
        change, scales = abs(means[1] - means[0]), np.ones_like(means)
        if noise.series is self.moments.length:
            # Lengths and their noise grow together, so their ratio is what counts.
            change, scales = abs(np.log(means[1] / means[0])), means**2
        # The errors below can only grow, so pairs that fail already are left as they are.
        passed = change**2 > limit**2 * (errors / scales).sum(axis=0)
        if passed.any():
            # Patches wider than a block, such as lath colonies, show only between longer batches.
            batches = [_batch_error(noise.series, *side) for side in pairs[passed].sides]
            reaching = errors[:, passed] * self._coarseness(pairs[passed])
            errors[:, passed] = np.maximum(reaching, batches)
        return change / np.sqrt((errors / scales).sum(axis=0))

    def _coarseness(self, pairs: Pairs) -> np.ndarray:
        """A pair's mean chord over that of the stretch where the noise was measured; at least 1.

        Larger features correlate over more lines, so the error's variance grows by this factor.
        """
        lengths, nearby = self.moments.length, self.noises[0].nearby
        first = (pairs.split - nearby // 2).clip(0, self.size - nearby)
        usual = lengths.means(first, first + nearby)
        return (lengths.means(pairs.start, pairs.stop) / usual).clip(1)


def _student_limit(freedom: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """What Student's t exceeds with `chance` on either side, after Wallace (1959)."""
    normal = ndtri(chance / 2) * (8 * freedom + 3) / (8 * freedom + 1)
    return np.sqrt(freedom * np.expm1(normal**2 / freedom))


def _batch_error(series: Series, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The variance of each run's mean, from the steps between equal batches within it."""
    edges = np.linspace(start, stop, _BATCHES + 1).round().astype(int)
    steps = np.diff(series.means(edges[:-1], edges[1:]), axis=0)
    return np.nan_to_num((steps**2).mean(axis=0) / (2 * _BATCHES))
