"""The score of an offset in real space, and the climb to the best whole pixel."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from srcld_dask.stitching.cross_correlation import as_float

Offset = tuple[int, int]

THINNEST_OVERLAP = 3
_SMOOTHING, _BACKGROUND = (5, 5), (65, 65)
# What that smoothing does to white noise: how many pixels make one sample, and the variance kept.
_PIXELS_PER_SAMPLE, _NOISE_KEPT = 7, 0.075
_LEAST_ERROR = 1e-5
_CLIMB = 6
# More of an overlap would add memory, and no certainty.
_LONGEST = 3072
_RESTARTS = 4
# On an oblique ridge, a pixel within half a pixel of the crest loses less than this share of
# what the worst neighbour of the top loses.
_RIDGE_SHARE = 0.3
_AROUND = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1)]


@dataclass(frozen=True)
class Summit:
    """The best offset near a guess, with the scores of all that were tried on the way."""

    offset: Offset
    scores: dict[Offset, float]
    area: int
    firm: bool = False

    @property
    def score(self) -> float:
        return self.scores[self.offset]

    @property
    def error(self) -> float:
        """The standard deviation that noise gives the score."""
        error = math.sqrt(2 * _PIXELS_PER_SAMPLE / self.area) * (1 - self.score)
        return max(error, _LEAST_ERROR)


def middle(start: int, stop: int, longest: int) -> slice:
    spare = max(0, stop - start - longest) // 2
    return slice(start + spare, stop - spare)


def shared_parts(
    a: np.ndarray, b: np.ndarray, offset: Offset, longest: int = _LONGEST
) -> tuple[np.ndarray, np.ndarray] | None:
    """What both tiles show if b's origin is at `offset` in a; None if that is next to nothing.

    Of a side over `longest` pixels, only the middle is given.
    """
    (dy, dx), (height, width) = offset, b.shape
    rows = middle(max(0, dy), min(a.shape[0], dy + height), longest)
    columns = middle(max(0, dx), min(a.shape[1], dx + width), longest)
    if min(rows.stop - rows.start, columns.stop - columns.start) < THINNEST_OVERLAP:
        return None
    in_b = np.s_[rows.start - dy : rows.stop - dy, columns.start - dx : columns.stop - dx]
    return a[rows, columns], b[in_b]


def score_at(a: np.ndarray, b: np.ndarray, offset: Offset) -> float | None:
    """The correlation coefficient of the overlap, without its noise and its shading."""
    parts = shared_parts(a, b, offset)
    return None if parts is None else _Scorer(*parts)((0, 0))


def differ_by_noise_only(a: np.ndarray, b: np.ndarray, summit: Summit) -> bool:
    """Whether the overlaps' difference is white, with nothing of the specimen left in it."""
    parts = shared_parts(a, b, summit.offset)
    if parts is None:
        return False
    one, other = (values - cv2.blur(values, _BACKGROUND) for values in map(as_float, parts))
    difference = one / one.std() - other / other.std()
    kept = cv2.GaussianBlur(difference, _SMOOTHING, 0).var()
    return bool(kept <= 1.6 * _NOISE_KEPT * difference.var() + 1e-3)


def climb(a: np.ndarray, b: np.ndarray, guess: Offset) -> Summit | None:
    """Follow the score uphill from `guess`, and along any ridge that laths give it."""
    summit = None
    for _ in range(_RESTARTS):
        parts = shared_parts(a, b, guess)
        if parts is None:
            break
        scores = _explore(_Scorer(*parts))
        dy, dx = max(scores, key=scores.__getitem__)
        found = {(guess[0] + y, guess[1] + x): score for (y, x), score in scores.items()}
        guess = (guess[0] + dy, guess[1] + dx)
        summit = Summit(guess, found, parts[0].size)
        # The patches' borders blur a shifted score a little, which shows only without noise.
        if max(abs(dy), abs(dx)) <= (summit.score < 0.995):
            break
    return summit


def _explore(score: "_Scorer") -> dict[Offset, float]:
    scores = {(0, 0): score((0, 0))}
    expanded, drop = set(), 0.0
    while True:
        lowest = max(scores.values()) - _RIDGE_SHARE * drop
        waiting = [
            at
            for at, value in scores.items()
            if value >= lowest and at not in expanded and max(map(abs, at)) < _CLIMB
        ]
        if not waiting:
            return scores
        y, x = best = max(waiting, key=scores.__getitem__)
        expanded.add(best)
        around = [(y + dy, x + dx) for dy, dx in _AROUND]
        scores |= {at: score(at) for at in around if at not in scores}
        if scores[best] == max(scores.values()):
            drop = min(scores[best] - min(scores[at] for at in around), 0.5 * abs(scores[best]))


class _Scorer:
    """Correlates two patches of one shape at small shifts."""

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        # With the long side along the rows, each sum is a few long dot products.
        self.turned = a.shape[0] > a.shape[1]
        self.a, self.b = (detail(patch, self.turned) for patch in (a, b))

    def __call__(self, shift: Offset) -> float:
        parts = shared_parts(self.a, self.b, shift[::-1] if self.turned else shift)
        if parts is None:
            return -1.0
        a, b = parts
        energy = float(np.vecdot(a, a).sum()) * float(np.vecdot(b, b).sum())
        return min(float(np.vecdot(a, b).sum()) / math.sqrt(energy), 1.0) if energy else 0.0


def detail(patch: np.ndarray, turned: bool) -> np.ndarray:
    """The patch without its noise and its shading, transposed if `turned`."""
    values = cv2.transpose(as_float(patch)) if turned else as_float(patch)
    values -= values[0, 0]  # So that a flat patch comes out as exactly zero.
    smooth = cv2.GaussianBlur(values, _SMOOTHING, 0)
    smooth -= cv2.blur(values, _BACKGROUND)
    return smooth
