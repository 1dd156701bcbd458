"""How far a mean strays by chance, given that neighbouring lines cut the same features.

The means of positions are modelled as a first-order autoregressive series: each has `scatter` times
the variance s²/n that its n chords would give if they were independent, and their correlation is
ρᵏ at k positions apart, with ρ = exp(−1/`reach`). The mean of a run of N positions then has

    error² = scatter · (s²/n_total) · [(1 + ρ)/(1 − ρ) − 2ρ(1 − ρᴺ)/(N(1 − ρ)²)]

Both parameters are measured on the specimen, from second differences a − 2b + c, which cancel a
gradient. The ratio of those between blocks of lines to those between single lines gives `reach`,
and the latter then give `scatter`. The few that straddle a step are rejected as outliers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import takewhile

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from srcld_dask.analysis.moments import Moments, Series
from srcld_dask.core.errors import SrcldError

# The constants that are not derived are empirical. After changing one, see that the 95% band in
# benchmarks/calibration.py still holds the true mean about 95% of the time.

# A block's mean must be as sure as that of four independent lines. The block is then about eight
# times `reach`, and neighbouring blocks hardly correlate. Longer blocks are checked too, against
# only three lines, as their estimates are noisier.
_LINES_PER_BLOCK, _LINES_IN_LONGER = 4, 3
# Five blocks give three second differences, the least that tell anything.
_FEWEST_BLOCKS = 5
# The noise is measured on 32 blocks around each place: local, yet within about a quarter.
_BLOCKS_NEARBY = 32
# Second differences overlap, and so give a little over one degree of freedom for each block.
_FREEDOM_PER_BLOCK = 1.1
# From this many blocks on, outliers can be told, and slow fluctuations would have been seen.
_MANY_BLOCKS = 15
# A second difference beyond 3.5 standard deviations, one in 2000 by chance, straddles a step.
_OUTLIER = 3.5**2
# The median of χ² with one degree of freedom, which turns a median of squares into a variance.
_MEDIAN_OF_SQUARED_NORMAL = 0.4549
# Lines seldom scatter by less than this share of what independent chords would give.
_USUAL_SCATTER = 0.4
# Nor by more than this many times it. Beyond that the specimen itself is changing.
_WILDEST_SCATTER = 20


@dataclass(frozen=True)
class Estimate:
    """Means, the variances of their errors, and the degrees of freedom of those variances."""

    mean: np.ndarray
    error: np.ndarray
    freedom: float

    def margin(self, confidence: float) -> np.ndarray:
        """Half the width of the confidence interval."""
        if not 0 < confidence < 1:
            raise SrcldError(f"The confidence must lie between 0 and 1, not {confidence}.")
        return stdtrit(self.freedom, (1 + confidence) / 2) * np.sqrt(self.error)

    def limits(self, confidence: float) -> np.ndarray:
        """The lower and upper confidence limits of means that are positive, and so skewed."""
        factor = np.exp(self.margin(confidence) / self.mean)
        return np.array([self.mean / factor, self.mean * factor])


@dataclass(frozen=True, eq=False)
class Noise:
    """The chance scatter of a series near each of a few `places`.

    Attributes
    ----------
    block, nearby
        The positions in a block, and in the stretch that each place is measured on.
    scatter
        The variance of one position's mean, over what independent chords would give.
    reach
        The distance in positions over which correlation falls to 1/e.
    """

    series: Series
    block: int
    nearby: int
    lines: int
    places: np.ndarray
    scatter: np.ndarray
    reach: np.ndarray
    freedom: float

    def reach_at(self, index: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(index), self.places, self.reach)

    def estimate(self, start: ArrayLike, stop: ArrayLike) -> Estimate:
        """The means of the runs from each `start` to its `stop`, none of them empty."""
        start, stop = np.asarray(start), np.asarray(stop)
        size, middle = stop - start, (start + stop) // 2
        pooled = self.series.over(start, stop)
        # A short run has too few chords to tell their variance.
        wider = self.series.over(
            np.minimum(start, middle - self.block // 2).clip(0),
            np.maximum(stop, middle + self.block // 2).clip(max=len(self.series)),
        )
        scatter = np.interp(middle, self.places, self.scatter)
        inflation = scatter * _variance_of_sum(size, self.reach_at(middle)) / size
        # In a short specimen, scatter below the usual may mean features that span all of it, such
        # as very long grains. The missing share is then counted as common to every line.
        short = np.interp(len(self.series) / self.block, [_FEWEST_BLOCKS + 1, _MANY_BLOCKS], [1, 0])
        inflation += short * (1 - scatter / _USUAL_SCATTER).clip(0) * size * self.lines
        return Estimate(pooled.mean, inflation * wider.variance / pooled.count, self.freedom)


def block_size(moments: Moments, changes: Sequence[int] = ()) -> int:
    """The fewest positions whose mean is nearly independent of that of the next as many."""
    longest = len(moments.occupied) // _FEWEST_BLOCKS
    if not longest:
        return 1
    series = moments.length.without_steps(changes)
    ladder = [min(max(2, round(2 * moments.chord_span)), longest)]
    while ladder[-1] < longest:
        ladder.append(min(longest, round(1.4 * ladder[-1])))

    @cache
    def medians(block: int) -> np.ndarray:
        return np.median(_second_differences(series, block), axis=1) / _MEDIAN_OF_SQUARED_NORMAL

    def independent_lines(block: int) -> float:
        of_lines, of_blocks = medians(block)
        return block * of_lines / of_blocks if of_blocks else 0.0

    # Lines that are a lath apart may still cut the same colony of laths, so longer blocks must pass
    # too. Blocks longer than a test line are not tried: a patch that large is a zone, not noise.
    widest = moments.chord_span * series.count.mean() / moments.lines
    for rung, block in enumerate(ladder[:-1]):
        longer = (other for other in ladder[rung + 2 :: 2] if other <= widest)
        if independent_lines(block) >= _LINES_PER_BLOCK and all(
            independent_lines(other) >= _LINES_IN_LONGER for other in longer
        ):
            return block
    # No block passed, so take the longest. But if lines a block apart differ far beyond chance, the
    # block spans a real change, as across a weld: then take the best of the shorter ones.
    plausible = list(takewhile(lambda block: medians(block)[0] < _WILDEST_SCATTER, ladder))
    if len(plausible) == len(ladder):
        return longest
    return max(plausible or ladder[:1], key=lambda b: min(independent_lines(b), _LINES_PER_BLOCK))


def measure_noise(series: Series, block: int, lines: int, changes: Sequence[int] = ()) -> Noise:
    """Measure the scatter of `series` between blocks of positions, less the known steps."""
    size = len(series)
    if size < _FEWEST_BLOCKS:
        freedom = max(1.0, series.count.mean() / lines - 1)
        return Noise(series, size, size, lines, np.zeros(1), np.zeros(1), np.ones(1), freedom)
    block = min(block, size // _FEWEST_BLOCKS)
    nearby = min(size, max(_BLOCKS_NEARBY * block, 512))
    squares = np.array(_second_differences(series.without_steps(changes), block))
    count = max(1, round(squares.shape[1] * nearby / size))
    runs = sliding_window_view(squares, count, axis=1)[:, :: max(1, count // 16)]
    of_lines, of_blocks = _typical(runs) if nearby >= _MANY_BLOCKS * block else runs.mean(2)
    places = np.linspace(nearby / 2, size - nearby / 2, len(of_lines))
    reaches = np.geomspace(0.1, 1.5 * block, 64)
    line_gain, block_gain = _expected_differences(block, reaches)
    reach = np.interp(of_blocks / of_lines.clip(1e-12), block_gain / line_gain, reaches)
    scatter = of_lines / _expected_differences(block, reach)[0]
    # A second difference spans three blocks, and each step that was taken out hides some noise.
    freedom = 1 + _FREEDOM_PER_BLOCK * (nearby / block - 3) - len(changes) * nearby / size
    return Noise(series, block, nearby, lines, places, scatter, reach, max(2.0, freedom))


def estimate_mean(series: Series, moments: Moments) -> Estimate:
    """The mean of a whole series of `moments`. Long blocks let slow fluctuations count."""
    block = max(block_size(moments), len(series) // _MANY_BLOCKS)
    return measure_noise(series, block, moments.lines).estimate(0, len(series))


def _second_differences(series: Series, block: int) -> list[np.ndarray]:
    """Squared second differences at a lag of `block`: of single positions, then of blocks.

    Each is divided by what it would be on average if chords were independent.
    """
    starts = np.arange(0, len(series) - 3 * block + 1, max(1, block // 8))
    blocks = [series.over(starts + i * block, starts + (i + 1) * block) for i in range(3)]
    middles = [starts + i * block + block // 2 for i in range(3)]
    of_lines = [
        (series.mean[middle], pooled.variance / series.count[middle])
        for middle, pooled in zip(middles, blocks, strict=True)
    ]
    of_blocks = [(pooled.mean, pooled.independent_error) for pooled in blocks]
    return [
        (a - 2 * b + c) ** 2 / (error_a + 4 * error_b + error_c)
        for (a, error_a), (b, error_b), (c, error_c) in (of_lines, of_blocks)
    ]


def _typical(squares: np.ndarray) -> np.ndarray:
    """The mean along the last axis, but for outliers."""
    usual = np.median(squares, axis=-1, keepdims=True) / _MEDIAN_OF_SQUARED_NORMAL
    return np.mean(squares, axis=-1, where=squares <= _OUTLIER * usual)


def _variance_of_sum(size: ArrayLike, reach: np.ndarray) -> np.ndarray:
    """Of `size` values of unit variance whose correlation falls exponentially over `reach`."""
    rho = np.exp(-1 / reach)
    return size * (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**size) / (1 - rho) ** 2


def _expected_differences(block: int, reach: np.ndarray) -> list[np.ndarray]:
    """What `_second_differences` average, of lines and of blocks, for a series of this `reach`."""
    rho = np.exp(-block / reach)
    one, two, three = (_variance_of_sum(i * block, reach) for i in (1, 2, 3))
    return [(6 - 8 * rho + 2 * rho**2) / 6, (15 * one - 6 * two + three) / (6 * block)]
