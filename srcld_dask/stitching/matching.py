"""Matching two tiles by correlation: cheaply and near the guess first, then harder and wider."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from srcld_dask.stitching.correlation import Search, find_peaks
from srcld_dask.stitching.scoring import THINNEST_OVERLAP, Offset, Summit, climb

NO_MATCH = "no match beyond chance"
AMBIGUOUS = "several offsets match equally"

_NEAR_RISK, _WIDE_RISK = 1e-4, 1e-7
_DECISIVE_STRENGTH = 2.0
_GLANCE_LENGTH, _GLANCE_SCORE = 448, 0.85
_BINNED_THICKNESS = 16
_COARSEST_PIXELS, _FINEST_PIXELS = 2**15, 2**19
_LEAST_NOISE = 1e-3


@dataclass(frozen=True, eq=False)
class Query:
    """Where to look for tile `b` from tile `a`.

    First within `radius` pixels of `expected`, unless `radius` is 0. Then, if that settles
    nothing or if `insist`, within `reach` tile sizes of it. A `hasty` wide search stays coarse.
    """

    a: int
    b: int
    expected: np.ndarray
    radius: int
    reach: float = 0.0
    insist: bool = False
    hasty: bool = False


@dataclass(frozen=True)
class Match:
    """The offset of b's origin from a's, if one was found, and the `doubt` about it, if any."""

    offset: Offset | None = None
    score: float | None = None
    doubt: str | None = NO_MATCH


def tolerance(shape: np.ndarray | tuple[int, ...]) -> float:
    """How far apart two offsets of one seam can be through the distortion of real images."""
    return max(3.0, 0.005 * max(shape))


def offset_bounds(
    a: np.ndarray, b: np.ndarray, expected: np.ndarray, radius: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest offsets within `radius` at which the tiles overlap."""
    low = np.maximum(np.rint(expected - radius), np.subtract(THINNEST_OVERLAP, b.shape))
    high = np.minimum(np.rint(expected + radius), np.subtract(a.shape, THINNEST_OVERLAP))
    return low.astype(int), high.astype(int)


def match_pixels(a: np.ndarray, b: np.ndarray, query: Query) -> Match:
    summits: list[Summit] = []
    if query.radius:
        low, high = offset_bounds(a, b, query.expected, query.radius)
        searches = list(_near_searches(a, b, low, high, query.expected))
        if searches and not query.insist and (summit := _glance(a, b, searches[0])):
            return Match(summit.offset, summit.score, None)
        if _search(a, b, searches, summits) and not query.insist:
            return _choose(summits, query, tolerance(a.shape))
    if query.reach:
        low, high = offset_bounds(a, b, query.expected, query.reach * np.maximum(a.shape, b.shape))
        searches = list(_wide_searches(a, b, low, high))
        _search(a, b, searches[: 1 if query.hasty or summits else None], summits)
    return _choose(summits, query, tolerance(a.shape))


def _near_searches(
    a: np.ndarray, b: np.ndarray, low: np.ndarray, high: np.ndarray, expected: np.ndarray
) -> Iterator[Search]:
    if (low > high).any():
        return
    shared = np.minimum(a.shape, expected + b.shape) - np.maximum(expected, 0)
    binning = _power_of_two(min(shared.min() / _BINNED_THICKNESS, (high - low).max() / 4, 8))
    yield from _ever_finer(a, b, Search(low, high, binning, _NEAR_RISK))


def _wide_searches(
    a: np.ndarray, b: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Iterator[Search]:
    if (low <= high).all():
        binning = _power_of_two(math.sqrt(min(a.size, b.size) / _COARSEST_PIXELS))
        yield from _ever_finer(a, b, Search(low, high, binning, _WIDE_RISK))


def _ever_finer(a: np.ndarray, b: np.ndarray, search: Search) -> Iterator[Search]:
    yield search
    pixels, binning = a[search.windows(a, b)[0]].size, search.binning // 2
    while binning and pixels / binning**2 <= _FINEST_PIXELS:
        yield Search(search.low, search.high, binning, search.risk)
        binning //= 2


def _power_of_two(limit: float) -> int:
    return 1 << (max(int(limit), 1).bit_length() - 1)


def _glance(a: np.ndarray, b: np.ndarray, search: Search) -> Summit | None:
    """The match of a long seam's middle part, if that leaves no doubt even of the last pixel."""
    if max(a.shape) < 1.5 * _GLANCE_LENGTH:
        return None
    short = Search(search.low, search.high, search.binning, search.risk, _GLANCE_LENGTH)
    peaks = find_peaks(a, b, short)
    if len(peaks) != 1 or peaks[0].strength < _DECISIVE_STRENGTH:
        return None
    summit = climb(a, b, _whole(peaks[0].offset), _GLANCE_LENGTH)
    if summit is None or summit.score < _GLANCE_SCORE:
        return None
    runner_up = sorted(summit.scores.values())[-2]
    return summit if summit.score - runner_up > max(summit.noise, _LEAST_NOISE) else None


def _search(a: np.ndarray, b: np.ndarray, searches: list[Search], summits: list[Summit]) -> bool:
    """Add to `summits` what ever finer searches find, and tell whether one was decisive."""
    for search in searches:
        peaks = find_peaks(a, b, search)
        for guess in (_whole(peak.offset) for peak in peaks):
            seen = any(guess in summit.scores for summit in summits)
            if not seen and (summit := climb(a, b, guess, search.longest)) and summit.score > 0:
                summits.append(summit)
        if summits and peaks and peaks[0].strength >= _DECISIVE_STRENGTH:
            return len(peaks) == 1
    return False


def _choose(summits: list[Summit], query: Query, apart: float) -> Match:
    if not summits:
        return Match()
    best = max(summits, key=lambda summit: summit.score)
    lowest = best.score - max(best.noise, _LEAST_NOISE)
    tied = {at: s for summit in summits for at, s in summit.scores.items() if s >= lowest}
    rivals = [summit.offset for summit in summits if summit.score >= lowest]
    # A tie is a second peak, or a ridge that is level as far as it was followed.
    level = max(math.dist(at, best.offset) for at in tied) > max(apart, 5)
    if not level and all(math.dist(at, best.offset) <= apart for at in rivals):
        return Match(best.offset, best.score, None)
    nearest = min(tied, key=lambda at: math.dist(at, query.expected))
    return Match(nearest, tied[nearest], AMBIGUOUS)


def _whole(offset: np.ndarray) -> Offset:
    return round(offset[0]), round(offset[1])
