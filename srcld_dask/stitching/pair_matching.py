"""Matching two tiles by correlation: cheaply and near the guess first, then harder and wider."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.stitching.cross_correlation import LEAST_MOVE, Search, find_peaks
from srcld_dask.stitching.overlap_score import (
    THINNEST_OVERLAP,
    Offset,
    Summit,
    climb,
    differ_by_noise_only,
)
from srcld_dask.stitching.template_matching import quick_match

NO_MATCH = "no match beyond chance"
AMBIGUOUS = "several offsets match equally"
FAR_AND_WEAK = "a weak match far from the guess"

# The accepted chance of a false peak, near the guess and anywhere.
_NEAR_RISK, _WIDE_RISK = 1e-4, 1e-7
# A peak of strength 1 is just significant. A decisive one makes finer searches needless.
_FIRM_STRENGTH, _DECISIVE_STRENGTH = 1.7, 2.0
_BINNED_THICKNESS = 16
_COARSEST_PIXELS, _FINEST_PIXELS = 2**15, 2**19
_WEAK_PEAK_SCORE = 0.7
_LEAST_AREA = 150
# An offset far from the guess must remove this share of the misfit of one that is near.
_FAR_HANDICAP = 0.25
# A peak at which noise could move the offset by more than this, in pixels, settles nothing.
_WIDEST_SPREAD = 3.0


@dataclass(frozen=True, eq=False)
class Query:
    """Where to look for tile `b` from tile `a`.

    First within `radius` pixels of `expected`, unless `radius` is 0. Then, if that settles
    nothing or if `insist`, within `reach` tile sizes of it. A `hasty` wide search stays
    coarse. With `middle_first`, a piece from the middle of the seam is tried before both.
    """

    a: int
    b: int
    expected: np.ndarray
    radius: int
    reach: float = 0.0
    insist: bool = False
    hasty: bool = False
    middle_first: bool = False


@dataclass(frozen=True, eq=False)
class Belief:
    """The mean and covariance of an offset. Straight laths fix it across them but not along."""

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def spread(self) -> float:
        return math.sqrt(self.covariance.trace())


@dataclass(frozen=True)
class Match:
    """The offset of b's origin from a's, if one was found, and the `doubt` about it, if any.

    Without a `belief`, the offset is good to the pixel. A `firm` match needs no other to vouch
    for it; unrelated pieces of one colony of laths can pass for a match, but not for a firm one.
    """

    offset: Offset | None = None
    score: float | None = None
    doubt: str | None = NO_MATCH
    belief: Belief | None = None
    firm: bool = False


def tolerance(shape: np.ndarray | tuple[int, ...]) -> float:
    """How far apart two offsets of one seam can be through the distortion of real images."""
    return max(3.0, 0.005 * max(shape))


def offset_bounds(
    a: np.ndarray, b: np.ndarray, expected: np.ndarray, radius: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest offsets within `radius` at which the tiles overlap."""
    low, high = np.rint([expected - radius, expected + radius]).astype(int)
    least = [THINNEST_OVERLAP - side for side in b.shape]
    return np.maximum(low, least), np.minimum(high, [side - THINNEST_OVERLAP for side in a.shape])


def match_pixels(a: np.ndarray, b: np.ndarray, query: Query) -> Match:
    summits: list[Summit] = []
    if query.radius:
        low, high = offset_bounds(a, b, query.expected, query.radius)
        if query.middle_first and (summit := quick_match(a, b, low, high)):
            return Match(summit.offset, summit.score, None, firm=True)
        searches = list(_near_searches(a, b, low, high, query.expected))
        if _search(a, b, searches, summits) and not query.insist:
            return _choose(summits, query, tolerance(a.shape))
        # Among repeats, the one at the guess need not be among the few strongest.
        if len(summits) > 1 and (summit := climb(a, b, _whole(query.expected))):
            summits.append(summit)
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
    pixels = a[search.windows(a, b)[0]].size
    binning = max(search.binning, _power_of_two(2 * math.sqrt(pixels / _FINEST_PIXELS)))
    while binning and pixels / binning**2 <= _FINEST_PIXELS:
        yield Search(search.low, search.high, binning, search.risk)
        binning //= 2


def _power_of_two(limit: float) -> int:
    return 1 << (max(int(limit), 1).bit_length() - 1)


def _search(a: np.ndarray, b: np.ndarray, searches: list[Search], summits: list[Summit]) -> bool:
    """Add to `summits` what ever finer searches find, and tell whether one was decisive."""
    for search in searches:
        peaks = find_peaks(a, b, search)
        for peak in peaks:
            guess = _whole(peak.offset)
            if any(guess in summit.scores for summit in summits):
                continue
            summit = climb(a, b, guess)
            if summit and _is_possible(summit, a.shape):
                firm = peak.strength >= _FIRM_STRENGTH or _is_perfect(a, b, summit)
                if firm or peak.strength >= 1:
                    summits.append(replace(summit, firm=firm))
        if summits and peaks and peaks[0].strength >= _DECISIVE_STRENGTH:
            return len(peaks) == 1
    return False


def _is_possible(summit: Summit, shape: tuple[int, ...]) -> bool:
    """A climb can end on a sliver, where anything matches, or on the detector's own pattern."""
    moved = max(np.abs(summit.offset) / shape) >= LEAST_MOVE
    return moved and summit.score > 0 and summit.area >= _LEAST_AREA


def _is_perfect(a: np.ndarray, b: np.ndarray, summit: Summit) -> bool:
    """A few coarse features are never very significant, but chance would not match them all."""
    telling = summit.score >= _WEAK_PEAK_SCORE and summit.area >= 3 * _LEAST_AREA
    return telling and differ_by_noise_only(a, b, summit)


def _choose(summits: list[Summit], query: Query, apart: float) -> Match:
    if not summits:
        return Match()
    # Of many thin overlaps one will score well by luck, so each forfeits what luck can give it.
    tried = {
        at: (score, score - 2 * summit.error)
        for summit in sorted(summits, key=lambda summit: summit.score)
        for at, score in summit.scores.items()
    }
    offsets, (scores, merits) = np.array(list(tried)), np.transpose(list(tried.values()))
    strays = np.linalg.norm(offsets - query.expected, axis=1) / (query.radius or np.inf)
    error = max(summits, key=lambda summit: summit.score - 2 * summit.error).error
    near, tied = strays <= 1.5, False
    if near.any():
        tied = query.insist and abs(merits[near].max() - merits[~near].max(initial=-2)) < 2 * error
        merits -= ~near * _FAR_HANDICAP * (1 - scores[near].max())
    # The guess tips the balance only where the pixels are undecided.
    log_odds = (merits - merits.max()) / error - 3 * np.log1p(np.square(np.minimum(strays, 2)) * 2)
    best, belief = log_odds.argmax(), _belief(offsets, log_odds)
    offset = _whole(offsets[best])
    firm = any(summit.firm and offset in summit.scores for summit in summits)
    doubt = None
    if tied or belief.spread > max(_WIDEST_SPREAD, apart / 2):
        doubt = AMBIGUOUS
    elif not (firm or near[best]):
        doubt = FAR_AND_WEAK
    return Match(offset, float(scores[best]), doubt, belief, firm and not doubt)


def _belief(offsets: np.ndarray, log_odds: np.ndarray) -> Belief:
    # Far rivals that are clearly worse would otherwise widen it by their distance alone.
    weights = np.exp(log_odds - log_odds.max()) * (log_odds > log_odds.max() - 4)
    weights /= weights.sum()
    mean = weights @ offsets
    return Belief(mean, (offsets - mean).T * weights @ (offsets - mean))


def _whole(offset: np.ndarray) -> Offset:
    return round(offset[0]), round(offset[1])
