"""Abrupt steps, which show even where a specimen is too short for its noise to be known.

A jump compares the mean chords m₁ and m₂ of a few lines on either side of a place:

    score = |ln(m₂ / m₁)| / √(v₁ + v₂),   v the relative variance of one line's mean

Neighbouring lines cut the same features, so the score is small unless the microstructure itself
changes there. A step is a jump far above the largest scores of the stretches around it.
"""

import numpy as np

from srcld_dask.analysis.moments import Moments

# The widths of the two sides, in mean chords: from a sharp interface to one a few grains wide.
_SPANS = (0.25, 1, 3)
# A score is judged against the peak scores of this many stretches around it, by their 70th
# percentile, which up to four true steps among them cannot raise.
_STRETCHES, _USUAL_PEAK = 16, 0.7
# How many times that percentile a step must reach. Empirical: the uniform specimens of
# benchmarks/calibration.py must have no step.
_TIMES_USUAL_PEAK = 2.7
# A step must also be twice what two lines through unrelated features typically differ by.
_LEAST_SCORE = 2.0
# One odd feature makes a jump too. A step keeps 60% of its size over six features on each side.
_LASTING_FEATURES, _LASTING_SHARE = 6, 0.6
# Stretches this many features long keep the comparison local in a long specimen.
_LONGEST_STRETCH = 32


def find_jumps(moments: Moments, min_effect: float) -> list[int]:
    """The indices, among the positions with chords, at which the length steps abruptly."""
    jumps: list[int] = []
    longest = len(moments.occupied) // (2 * (_STRETCHES + 1))
    for reach in sorted({min(max(2, round(s * moments.chord_span)), longest) for s in _SPANS}):
        for jump in _steps_at_scale(moments, reach, min_effect) if reach else ():
            if all(abs(jump - known) > 3 * max(reach, moments.chord_span) for known in jumps):
                jumps.append(jump)
    return sorted(jumps)


def _steps_at_scale(moments: Moments, reach: int, min_effect: float) -> list[int]:
    """The steps that windows of `reach` positions show, the largest first."""
    series = moments.length
    splits = np.arange(2 * reach, len(series) - 2 * reach + 1)
    windows = series.over(np.arange(len(series) - reach + 1), np.arange(reach, len(series) + 1))
    before, after = splits - reach, splits
    change = windows.mean[after] - windows.mean[before]
    errors = windows.independent_error / windows.mean**2 * reach * moments.lines
    scores = abs(np.log(windows.mean[after] / windows.mean[before])) / np.sqrt(
        errors[before] + errors[after]
    )

    feature = max(reach, round(moments.chord_span))
    count = max(_STRETCHES, len(splits) // (_LONGEST_STRETCH * feature))
    starts = np.linspace(0, len(splits), count, endpoint=False).astype(int)
    peaks = np.maximum.reduceat(scores, starts)
    runs = np.lib.stride_tricks.sliding_window_view(peaks, _STRETCHES)
    usual = np.pad(np.quantile(runs, _USUAL_PEAK, axis=1), _STRETCHES // 2, mode="edge")[:count]
    # The more stretches there are, the higher the highest of them is by chance: as √ln(n).
    usual *= np.sqrt(np.log(count) / np.log(_STRETCHES))
    limit = np.repeat(_TIMES_USUAL_PEAK * usual, np.diff(starts, append=len(splits))).clip(
        _LEAST_SCORE
    )
    spread = np.sqrt((windows.variance[before] + windows.variance[after]) / 2)
    large = np.flatnonzero((scores > limit) & (abs(change) >= min_effect * spread))

    at, far = splits[large], _LASTING_FEATURES * feature
    later = series.means(at, (at + far).clip(max=len(series))) - series.means(
        (at - far).clip(0), at
    )
    large = large[later / change[large] > _LASTING_SHARE]
    return splits[large[np.argsort(-abs(change[large]))]].tolist()
