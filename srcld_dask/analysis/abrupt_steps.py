"""Abrupt steps, which show even where a specimen is too short for its noise to be known.

A jump is the difference between a few lines on either side of a place. A step is a jump that
dwarfs the largest jumps of nearly all other stretches, and that newly drawn lines would not give.
"""

import numpy as np

from srcld_dask.analysis.moments import Moments

_SPANS = (0.25, 1, 3)
_STRETCHES = 16
_USUAL_PEAK = 0.7
_DWARFS = 2.7
_BEYOND_NEW_LINES = 2.0
_LASTS = 6
# Stretches this many jumps long keep the comparison local in a long specimen.
_LONGEST_STRETCH = 32


def find_jumps(moments: Moments, min_effect: float) -> list[int]:
    """The indices, among the positions with chords, at which the length steps abruptly."""
    jumps: list[int] = []
    longest = len(moments.occupied) // (2 * (_STRETCHES + 1))
    for reach in sorted({min(max(2, round(s * moments.chord_span)), longest) for s in _SPANS}):
        for jump in _outstanding(moments, reach, min_effect) if reach else ():
            if all(abs(jump - known) > 3 * max(reach, moments.chord_span) for known in jumps):
                jumps.append(jump)
    return sorted(jumps)


def _outstanding(moments: Moments, reach: int, min_effect: float) -> list[int]:
    """The steps that windows of `reach` positions show, the largest first."""
    series = moments.length
    splits = np.arange(2 * reach, len(series) - 2 * reach + 1)
    windows = series.over(np.arange(len(series) - reach + 1), np.arange(reach, len(series) + 1))
    before, after = splits - reach, splits
    change = windows.mean[after] - windows.mean[before]
    errors = windows.independent_error / windows.mean**2 * reach * moments.lines
    # In units of what two unrelated lines would differ by.
    scores = abs(np.log(windows.mean[after] / windows.mean[before])) / np.sqrt(
        errors[before] + errors[after]
    )

    feature = max(reach, round(moments.chord_span))
    count = max(_STRETCHES, len(splits) // (_LONGEST_STRETCH * feature))
    starts = np.linspace(0, len(splits), count, endpoint=False).astype(int)
    peaks = np.maximum.reduceat(scores, starts)
    runs = np.lib.stride_tricks.sliding_window_view(peaks, _STRETCHES)
    usual = np.pad(np.quantile(runs, _USUAL_PEAK, axis=1), _STRETCHES // 2, mode="edge")[:count]
    # The more stretches there are, the higher the highest of them is by chance.
    usual *= np.sqrt(np.log(count) / np.log(_STRETCHES))
    limit = np.repeat(_DWARFS * usual, np.diff(starts, append=len(splits))).clip(_BEYOND_NEW_LINES)
    spread = np.sqrt((windows.variance[before] + windows.variance[after]) / 2)
    large = np.flatnonzero((scores > limit) & (abs(change) >= min_effect * spread))

    # One odd feature makes a jump too, but it does not last.
    at, far = splits[large], _LASTS * feature
    later = series.means(at, (at + far).clip(max=len(series))) - series.means(
        (at - far).clip(0), at
    )
    large = large[later / change[large] > 0.6]
    return splits[large[np.argsort(-abs(change[large]))]].tolist()
