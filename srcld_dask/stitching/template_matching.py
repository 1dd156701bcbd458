"""The quick match that settles most seams: a piece from the middle, searched near the guess.

It answers only when nothing is in doubt, down to the last pixel, and leaves the rest to the
full search.
"""

import cv2
import numpy as np

from srcld_dask.stitching.cross_correlation import binned
from srcld_dask.stitching.overlap_score import Offset, Summit, detail, middle, shared_parts

_LENGTH, _THINNEST, _THICKEST = 320, 24, 64
_LEAST_SCORE = 0.85
# Any other peak must misfit this many times more than the best.
_UNIQUE = 3
_AROUND = 3


def glance(a: np.ndarray, b: np.ndarray, low: np.ndarray, high: np.ndarray) -> Summit | None:
    """The offset of b between `low` and `high`, if it is plain to see."""
    if max(a.shape) < 1.5 * _LENGTH:
        return None
    guess = _coarse_offset(a, b, low.tolist(), high.tolist())
    for _ in range(2):
        parts = guess and shared_parts(a, b, guess, _LENGTH)
        if not guess or not parts or min(parts[0].shape) < _THINNEST:
            return None
        height, width = parts[0].shape
        thin = middle(0, min(height, width), _THICKEST)
        one, other = (part[thin] if height < width else part[:, thin] for part in parts)
        scores = _scores_around(one, other)
        dy, dx = (index - _AROUND for index in divmod(int(scores.argmax()), len(scores)))
        guess = (guess[0] + dy, guess[1] + dx)
        if max(abs(dy), abs(dx)) <= 1:
            runner_up, best = np.sort(scores, axis=None)[-2:].tolist()
            summit = Summit(guess, {guess: min(best, 1.0)}, one.size, firm=True)
            clear = best >= _LEAST_SCORE and best - runner_up > 4 * summit.error + 2e-4
            return summit if clear else None
    return None


def _coarse_offset(a: np.ndarray, b: np.ndarray, low: list[int], high: list[int]) -> Offset | None:
    # The piece of b that lies within a at every offset, and all that it can lie on.
    piece = [
        middle(max(0, -low[i]), min(b.shape[i], a.shape[i] - high[i]), _LENGTH) for i in (0, 1)
    ]
    ground = [slice(piece[i].start + low[i], piece[i].stop + high[i]) for i in (0, 1)]
    if min(part.stop - part.start for part in piece) < _THINNEST:
        return None
    small_a, small_b = binned(a[ground[0], ground[1]], 4), binned(b[piece[0], piece[1]], 4)
    scores = cv2.matchTemplate(small_a, small_b, cv2.TM_CCOEFF_NORMED)
    y, x = divmod(int(scores.argmax()), scores.shape[1])
    if not (0 < y < scores.shape[0] - 1 and 0 < x < scores.shape[1] - 1):
        return None
    peaks = np.sort(scores[scores == cv2.dilate(scores, np.ones((3, 3), np.uint8))])
    if len(peaks) > 1 and 1 - peaks[-2] <= _UNIQUE * (1 - peaks[-1]):
        return None
    (_, up, _), (left, top, right), (_, down, _) = scores[y - 1 : y + 2, x - 1 : x + 2].tolist()
    dy = 0.5 * (down - up) / max(2 * top - up - down, 1e-9)
    dx = 0.5 * (right - left) / max(2 * top - left - right, 1e-9)
    return low[0] + round(4 * (y + dy)), low[1] + round(4 * (x + dx))


def _scores_around(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scores of all shifts of up to `_AROUND` pixels, for two patches of one shape."""
    turned = a.shape[0] > a.shape[1]
    ground, piece = detail(a, turned), detail(b, turned)
    # With its margin zeroed, the piece can slide along the flattened ground in one dot product.
    piece[:, :_AROUND] = piece[:, -_AROUND:] = 0
    width, side = ground.shape[1], 2 * _AROUND + 1
    line = piece[_AROUND:-_AROUND].ravel()[_AROUND:-_AROUND]
    stretches = (ground.ravel()[y * width :][: len(line) + side - 1] for y in range(side))
    products = np.array([np.correlate(stretch, line) for stretch in stretches])
    squares = cv2.integral(ground * ground, sdepth=cv2.CV_64F)
    rows = squares[-side:] - squares[:side]
    energies = (rows[:, -side:] - rows[:, :side]) * float(line @ line)
    scores = products / np.sqrt(np.maximum(energies, 1e-30))
    return scores.T if turned else scores
