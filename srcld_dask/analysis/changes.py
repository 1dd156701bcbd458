"""Finding where the chord length distribution changes by more than chance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from srcld_dask.analysis.noise import Noise, block_size, measure_noise
from srcld_dask.analysis.series import Moments, Series

_FALSE_ALARMS = 0.05
_STEPS_PER_SCALE = 8
_BATCHES = 10


@dataclass(frozen=True)
class Contrast:
    """How two neighbouring runs differ, in one quantity a row.

    `significance` is in standard errors, `effect` in standard deviations of the quantity.
    """

    significance: np.ndarray
    effect: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """The quantities that describe the distribution: length, its logarithm, and their spread."""

    noises: list[Noise]

    @classmethod
    def of(cls, moments: Moments) -> "Evidence":
        block = block_size(moments)
        quantities = (moments.length, moments.log_length, moments.log_spread(4 * block))
        return cls([measure_noise(series, block, moments.lines) for series in quantities])

    @property
    def size(self) -> int:
        return len(self.noises[0].series)

    def contrast(self, start: ArrayLike, split: ArrayLike, stop: ArrayLike) -> Contrast:
        """Compare the runs from `start` to `split` with those from `split` to `stop`."""
        significance, effect = [], []
        for noise in self.noises:
            sides = [(np.asarray(a), np.asarray(b)) for a, b in ((start, split), (split, stop))]
            before, after = (noise.series.over(*side) for side in sides)
            # Patches wider than a block, such as lath colonies, show only between longer batches.
            error = sum(
                np.maximum(noise.estimate(*side).error, _batch_error(noise.series, *side))
                for side in sides
            )
            change = abs(after.mean - before.mean)
            significance.append(change / np.sqrt(error))
            effect.append(change / np.sqrt((before.variance + after.variance) / 2))
        return Contrast(np.array(significance), np.array(effect))


def find_changes(evidence: Evidence, min_effect: float) -> list[int]:
    """The indices, among the positions with chords, at which a new zone begins.

    Pairs of neighbouring windows slide along the positions, short ones first so that a narrow
    band is not lost in its surroundings. No window reaches over a change that is already known.
    """
    size, shortest = evidence.size, max(2, evidence.noises[0].block // 2)
    if size < 5 * shortest:
        return []
    scales = np.geomspace(2 * shortest, size, 1 + round(2 * np.log2(size / shortest))).astype(int)
    borders = [0, size]
    for scale in scales:
        while found := _scan(evidence, np.array(borders), scale, shortest, min_effect):
            borders = sorted(borders + found)
    return _prune(evidence, borders, min_effect)[1:-1]


def _scan(
    evidence: Evidence, borders: np.ndarray, scale: int, shortest: int, min_effect: float
) -> list[int]:
    """The strongest changes that windows of `scale` positions show, a window or more apart."""
    splits = np.arange(0, evidence.size, max(1, scale // (4 * _STEPS_PER_SCALE)))
    zone = np.searchsorted(borders, splits, side="right")
    starts = np.maximum(borders[zone - 1], splits - scale)
    stops = np.minimum(borders[zone], splits + scale)
    roomy = (splits - starts >= shortest) & (stops - splits >= shortest)
    starts, splits, stops = starts[roomy], splits[roomy], stops[roomy]
    strengths = _strengths(evidence, starts, splits, stops, min_effect)
    strength = strengths.max(axis=0)

    found: list[int] = []
    taken = np.zeros(evidence.size + 1, bool)
    for best in sorted(np.flatnonzero(strength > 1), key=lambda index: -strength[index]):
        start, stop = starts[best], stops[best]
        if not taken[start:stop].any():
            series = evidence.noises[strengths[:, best].argmax()].series
            found.append(_locate(series, start, splits[best], stop, shortest))
            taken[start:stop] = True
    return found


def _strengths(
    evidence: Evidence, start: np.ndarray, split: np.ndarray, stop: np.ndarray, min_effect: float
) -> np.ndarray:
    """For each quantity and split, a number that exceeds 1 if the change is real and matters."""
    contrast = evidence.contrast(start, split, stop)
    # The chance of a false alarm is shared among all the places where such windows fit.
    tests = len(evidence.noises) * _STEPS_PER_SCALE * evidence.size / (stop - start)
    levels = np.geomspace(1, 1e8, 33)
    limits = -stdtrit(evidence.noises[0].freedom + _BATCHES, _FALSE_ALARMS / (2 * levels))
    limit = np.interp(np.log(tests), np.log(levels), limits)
    return contrast.significance / limit * (contrast.effect >= min_effect)


def _locate(series: Series, start: int, split: int, stop: int, margin: int) -> int:
    """The split that leaves the least squared error about the means on its two sides."""
    # Near the first guess: a gradient in the wider window would pull the split to its middle.
    splits = np.arange(
        max(start + margin, (start + split) // 2), min(stop - margin, (split + stop) // 2) + 1
    )
    before, after = series.over(start, splits), series.over(splits, stop)
    gain = (after.mean - before.mean) ** 2 / (1 / before.count + 1 / after.count)
    return int(splits[gain.argmax()])


def _prune(evidence: Evidence, borders: list[int], min_effect: float) -> list[int]:
    """Merge neighbours, the most alike first, until each pair differs as whole zones."""
    while len(borders) > 2:
        at = np.array(borders)
        strength = _strengths(evidence, at[:-2], at[1:-1], at[2:], min_effect).max(axis=0)
        if strength.min() > 1:
            break
        del borders[1 + strength.argmin()]
    return borders


def _batch_error(series: Series, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The variance of each run's mean, from the steps between equal batches within it."""
    edges = np.linspace(start, stop, _BATCHES + 1).round().astype(int)
    steps = np.diff(series.over(edges[:-1], edges[1:]).mean, axis=0)
    return np.nan_to_num((steps**2).mean(axis=0) / (2 * _BATCHES))
