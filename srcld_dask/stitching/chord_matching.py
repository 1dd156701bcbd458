"""Matching two tiles by their chord length distributions, after Whitman & Latypov (2025).

Lines parallel to a seam cross the same laths in both tiles wherever they show the same part of
the specimen. So the tiles' SR-CLDs are slid along the seam's normal to the least mean distance
between lines. The same, with the other chord direction on the overlap, gives the sideways shift.
"""

import cv2
import numpy as np

from srcld_dask.stitching.cross_correlation import as_float
from srcld_dask.stitching.overlap_score import Offset, score_at, shared_parts
from srcld_dask.stitching.pair_matching import Match, Query, offset_bounds

NO_MINIMUM = "no distinct least distance"

_SIGMA, _BINS = 1.25, 55
_FEWEST_LINES = 8
# In standard deviations of the other shifts' distances.
_DISTINCT = 3.0
_LEAST_SCORE = 0.2
_REFINED_WITHIN = 3


def match_chords(a: np.ndarray, b: np.ndarray, query: Query) -> Match:
    """The offset of least distance near the guess, or farther off if none there is distinct."""
    masks = _segment(a), _segment(b)
    normal = int(np.argmax(np.abs(query.expected) / a.shape))
    match = Match(doubt=NO_MINIMUM)
    radii = [np.array([query.radius] * 2), query.reach * np.array(a.shape)]
    for radius in radii[query.insist : 2 if query.reach else 1]:
        low, high = offset_bounds(a, b, query.expected, radius)
        offset = _align(masks, normal, low, high, query.expected)
        if offset is not None:
            offset = _refine(a, b, normal, offset)
            score = score_at(a, b, offset)
            # The pixels have no say in the offset, but they can show that it is false.
            if score and score >= _LEAST_SCORE:
                return Match(offset, score, None)
            match = Match(offset, score, "the tiles differ at the least distance")
    return match


def line_distributions(mask: np.ndarray, longest: int) -> np.ndarray:
    """Each row's shares of uncut chords in equal bins; the last bin takes all longer ones."""
    rows, columns = np.nonzero(mask[:, 1:] != mask[:, :-1])
    chords = (rows[1:] == rows[:-1]) & mask[rows[1:], columns[1:]]
    width = -(-longest // _BINS)
    bins = np.minimum((np.diff(columns)[chords] - 1) // width, _BINS - 1)
    counts = np.bincount(rows[1:][chords] * _BINS + bins, minlength=len(mask) * _BINS)
    by_row = counts.reshape(-1, _BINS).astype(np.float32)
    return by_row / np.maximum(by_row.sum(axis=1, keepdims=True), 1)


def _segment(tile: np.ndarray) -> np.ndarray:
    """The dark phase, by Otsu's threshold once the shading is taken out."""
    values = as_float(tile)
    detail = cv2.GaussianBlur(values, (0, 0), _SIGMA) - cv2.blur(values, (129, 129))
    grey = cv2.normalize(detail, np.empty(0), 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    return cv2.threshold(grey, 0, 1, cv2.THRESH_BINARY_INV | cv2.THRESH_OTSU)[1].view(bool)


def _align(
    masks: tuple[np.ndarray, np.ndarray],
    normal: int,
    low: np.ndarray,
    high: np.ndarray,
    expected: np.ndarray,
) -> Offset | None:
    a, b = (mask.T if normal else mask for mask in masks)
    side = 1 - normal
    guess = round(expected[side])
    along = _slide(*_shared_rows(a.T, b.T, guess), low[normal], high[normal])
    if along is None:
        return None
    across = _slide(*_shared_rows(a, b, along), low[side], high[side])
    if across is None:
        return None
    return (across, along) if normal else (along, across)


def _refine(a: np.ndarray, b: np.ndarray, normal: int, offset: Offset) -> Offset:
    """Align the overlap alone, whose two views then share their threshold and their cut chords."""
    parts = shared_parts(a, b, offset)
    if parts is None:
        return offset
    reach = np.full(2, _REFINED_WITHIN)
    masks = _segment(parts[0]), _segment(parts[1])
    dy, dx = _align(masks, normal, -reach, reach, np.zeros(2)) or (0, 0)
    return offset[0] + dy, offset[1] + dx


def _shared_rows(a: np.ndarray, b: np.ndarray, shift: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows that both show if b starts `shift` rows down, turned into columns."""
    count = max(0, min(len(a), shift + len(b)) - max(shift, 0))
    return a[max(shift, 0) :][:count].T, b[max(-shift, 0) :][:count].T


def _slide(a: np.ndarray, b: np.ndarray, low: int, high: int) -> int | None:
    """How many rows down b starts, by the least mean distance between rows' distributions."""
    # The other shifts say what chance looks like, so a narrow search looks at more of them.
    shifts = np.arange(
        max(low - 32, _FEWEST_LINES - len(b)), min(high + 32, len(a) - _FEWEST_LINES) + 1
    )
    allowed = (shifts >= low) & (shifts <= high)
    if not allowed.any() or a.shape[1] < 3:
        return None
    edges = int(np.count_nonzero(a[::8, 1:] != a[::8, :-1]))
    longest = int(3 * a[::8].size / max(edges, 1)) + 1
    first, second = line_distributions(a, longest), line_distributions(b, longest)
    distances, counts = np.zeros(len(shifts)), np.zeros(len(shifts))
    for index, shift in enumerate(shifts.tolist()):
        one, other = _shared_rows(first, second, shift)
        distances[index] = np.sqrt(np.square(one - other).sum(axis=0)).mean()
        counts[index] = one.shape[1]
    # A mean over few lines strays further by chance, so it has to be lower to count.
    dips = (np.median(distances) - distances) * np.sqrt(counts)
    best = np.where(allowed, dips, -np.inf).argmax()
    if dips[best] <= _DISTINCT * 1.4826 * np.median(np.abs(dips)):
        return None
    near = allowed & (np.abs(shifts - shifts[best]) <= 2)
    return int(shifts[np.where(near, distances, np.inf).argmin()])
