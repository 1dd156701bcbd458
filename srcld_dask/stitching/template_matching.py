"""The quick match that settles most seams: a piece from the middle, searched near the guess.

It answers only when nothing is in doubt, down to the last pixel, and leaves the rest to the
full search. Its two steps are each one compiled call, so that threads do not wait for the GIL.
"""

import numpy as np

from srcld_dask.stitching.cross_correlation import as_float
from srcld_dask.stitching.overlap_score import Offset, Summit, middle, shared_parts

_LENGTH, _THICKEST = 320, 64
# For large tiles, and for those so small that the whole overlap is scored.
_THINNEST, _THINNEST_OF_SMALL = 24, 16
_LEAST_SCORE = 0.85
# Any other peak must misfit this many times more than the best.
_UNIQUE = 3


def quick_match(a: np.ndarray, b: np.ndarray, low: np.ndarray, high: np.ndarray) -> Summit | None:
    """The offset of b between `low` and `high`, if it is plain to see."""
    # A small set of tiles never comes here, and so need not wait for Numba to load.
    from srcld_dask.stitching.correlation_kernels import scores_around

    is_small = max(a.shape) < 1.5 * _LENGTH
    guess = _coarse_offset(a, b, low.tolist(), high.tolist(), halvings=1 if is_small else 2)
    for _ in range(3 if is_small else 2):
        parts = guess and shared_parts(a, b, guess, max(a.shape) if is_small else _LENGTH)
        if not guess or not parts:
            return None
        height, width = parts[0].shape
        if min(height, width) < (_THINNEST_OF_SMALL if is_small else _THINNEST):
            return None
        if not is_small:
            thin = middle(0, min(height, width), _THICKEST)
            window = (thin, slice(None)) if height < width else (slice(None), thin)
            parts = parts[0][window], parts[1][window]
        turned = parts[0].shape[0] > parts[0].shape[1]
        *move, best, runner_up, whole = scores_around(*(_rows(part, turned) for part in parts))
        dy, dx = move[::-1] if turned else move
        guess = (guess[0] + dy, guess[1] + dx)
        if max(abs(dy), abs(dx)) <= (0 if is_small else 1):
            score = min(whole if is_small else best, 1.0)
            summit = Summit(guess, {guess: score}, parts[0].size, firm=True)
            # Scores without the margins of a thin overlap are noisier than `error` says.
            lead = (8 if is_small else 4) * summit.error + 2e-4
            clear = best >= _LEAST_SCORE and best - runner_up > lead
            return summit if clear else None
    return None


def _coarse_offset(
    a: np.ndarray, b: np.ndarray, low: list[int], high: list[int], halvings: int
) -> Offset | None:
    from srcld_dask.stitching.correlation_kernels import best_place

    # The piece of b that lies within a at every offset, and all that it can lie on.
    spans = [
        middle(max(0, -low[i]), min(b.shape[i], a.shape[i] - high[i]), _LENGTH) for i in (0, 1)
    ]
    under = [slice(spans[i].start + low[i], spans[i].stop + high[i]) for i in (0, 1)]
    height, width = (span.stop - span.start for span in spans)
    if min(height, width) < _THINNEST * 2**halvings / 4 or low[0] > high[0] or low[1] > high[1]:
        return None
    ground, piece = (_rows(part, height > width) for part in (a[*under], b[*spans]))
    *place, best, rival = best_place(ground, piece, halvings, a.dtype in (np.uint8, np.uint16))
    if best <= 0 or 1 - rival <= _UNIQUE * (1 - best):
        return None
    y, x = place[::-1] if height > width else place
    return low[0] + round(y), low[1] + round(x)


def _rows(patch: np.ndarray, turned: bool) -> np.ndarray:
    """A float32 copy with its long side along the rows."""
    return as_float(patch.T if turned else patch, order="C")
