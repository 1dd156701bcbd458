"""Change points: where the chord length distribution changes by more than chance.

Pairs of adjacent windows slide along the specimen at every scale, as in a moving-sum (MOSUM) scan.
A pair that differs significantly (see `significance`) proposes a change, and changes are then
pruned until every two neighbouring zones differ. Indices count only the positions with chords.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from srcld_dask.analysis.abrupt_steps import find_jumps
from srcld_dask.analysis.analysis_options import MIN_EFFECT
from srcld_dask.analysis.moments import Moments
from srcld_dask.analysis.sampling_error import Noise
from srcld_dask.analysis.significance import Evidence, Pairs, effects

# The constants that are not derived are empirical. After changing one, see that a uniform specimen
# in benchmarks/calibration.py is still one zone at least 19 times in 20.

# A change is tried every eighth of a window: a step is then missed by 6% of its size at most.
_SPLITS_PER_WINDOW = 8
# Rounds of finding changes and measuring the noise without them. A third seldom differs.
_ROUNDS = 3
# The strength that the strongest change must have, where 1 is the limit of significance. Taking
# the changes out lowers the measured noise even if they are false; this margin makes up for that.
_SURE_STRENGTH = 1.5
# An abrupt step between zones this many standard deviations apart needs no estimate of the noise.
_PLAIN_JUMP = 0.35
# Cohen’s "medium" effect, a change of the mean by a third. Chance patches seldom reach it.
_GROSS_EFFECT = 0.5
# How many unproven steps are taken out on trial: enough for a band and one more step.
_SUSPECTS = 3
# With more blocks than this, steps are too rare among them to inflate the measured noise.
_MANY_BLOCKS = 60
# Second differences over five blocks, on each side of a change, need this many positions.
_FEWEST_POSITIONS = 10


def find_changes(moments: Moments, min_effect: float = MIN_EFFECT) -> list[int]:
    """The indices at which a new zone begins."""
    size = len(moments.occupied)
    if size < _FEWEST_POSITIONS:
        return []
    # An edge distorts the features beside it: grains there have no neighbours to bound them.
    margin = min(round(moments.chord_span), size // 10)
    return [margin + index for index in _search(moments[margin : size - margin], min_effect)]


def _search(moments: Moments, min_effect: float) -> list[int]:
    """Find changes and the noise in turn.

    A step inflates the noise that it is judged against. So the noise is measured again without
    the steps found so far, and without suspected ones if there are no others.
    """
    jumps = find_jumps(moments, min_effect)
    evidence, changes = Evidence(moments, jumps, min_effect), jumps
    for _ in range(_ROUNDS):
        found = _prune(evidence, _scan(evidence, changes), jumps)
        is_long = evidence.size > _MANY_BLOCKS * evidence.block
        if found == changes and not is_long:
            for suspects in _suspect(evidence, changes):
                found = max(found, _confirm(evidence, suspects, jumps, len(found)), key=len)
        if found == changes:
            break
        evidence, changes = evidence.given(found), found
        if is_long:
            break
    # Calling a specimen non-uniform takes stronger evidence than adding one more boundary.
    if _is_sure(evidence, changes, jumps):
        return changes
    return [] if is_long else _gross_change(Evidence(moments, jumps, min_effect), jumps)


def _is_sure(evidence: Evidence, changes: list[int], jumps: list[int]) -> bool:
    return bool(changes) and _strengths(evidence, changes, jumps).max() > _SURE_STRENGTH


def _gross_change(evidence: Evidence, jumps: list[int]) -> list[int]:
    """The best-fitting steps, if they are sure and one of them is large.

    This is the last resort. On a steep gradient in a short specimen, such as a coarse rim, the
    search can replace one clear change by several weak ones, none of which is sure by itself.
    """
    for suspects in _suspect(evidence, jumps):
        kept = _confirm(evidence, suspects, jumps, 0)
        if _is_sure(evidence.given(kept), kept, jumps):
            sizes = effects(evidence.moments, Pairs.around(kept, evidence.size))
            return kept if sizes.max() >= max(_GROSS_EFFECT, evidence.min_effect) else []
    return []


def _scan(evidence: Evidence, changes: list[int]) -> list[int]:
    """Add the changes that pairs of windows show as they slide along.

    Short windows go first, so that a narrow band is not lost in its surroundings.
    """
    shortest, size = _shortest_zone(evidence), evidence.size
    for scale in np.geomspace(shortest, size, 1 + round(2 * np.log2(size / shortest))):
        while found := _strongest(evidence, np.array([0, *changes, size]), round(scale)):
            changes = sorted(changes + found)
    return changes


def _strongest(evidence: Evidence, borders: np.ndarray, scale: int) -> list[int]:
    """The strongest changes in pairs of windows that overlap neither each other nor a border."""
    shortest = _shortest_zone(evidence)
    splits = np.arange(0, evidence.size, max(1, scale // _SPLITS_PER_WINDOW))
    zone = np.searchsorted(borders, splits, side="right")
    starts = np.maximum(borders[zone - 1], splits - scale)
    stops = np.minimum(borders[zone], splits + scale)
    pairs = Pairs(starts, splits, stops)[np.minimum(splits - starts, stops - splits) >= shortest]
    strengths = evidence.strengths(pairs)
    strength = strengths.max(axis=0)

    found: list[int] = []
    taken = np.zeros(evidence.size, bool)
    for best in sorted(np.flatnonzero(strength > 1), key=lambda index: -strength[index]):
        start, stop = pairs.start[best], pairs.stop[best]
        if not taken[start:stop].any():
            noise = evidence.noises[strengths[:, best].argmax()]
            found.append(_locate(evidence, borders, noise, start, pairs.split[best], stop))
            taken[start:stop] = True
    return found


def _locate(
    evidence: Evidence, borders: np.ndarray, noise: Noise, start: int, guess: int, stop: int
) -> int:
    """The likeliest place of a step near `guess`, by least squares with correlated errors.

    If errors correlate by ρ from one cell (a chord's length) to the next, a step of size d lowers
    the squared error by (1 − ρ)²·d²/(1/n₁ + 1/n₂) through the two levels, and by ρ·(j² − (j − d)²)
    through the jump j between the cells on either side of it.
    """
    series, margin = noise.series, _shortest_zone(evidence)
    zone = np.searchsorted(borders, guess)
    first = max(borders[zone - 1] + margin, (start + guess + 1) // 2)
    splits = np.arange(first, min(borders[zone] - margin, (guess + stop) // 2) + 1)
    before, after = series.over(start, splits), series.over(splits, stop)
    step = after.mean - before.mean

    cell = int(np.clip(evidence.moments.chord_span, 1, margin // 2))
    chords_per_cell = (before.count + after.count) * cell / (stop - start)
    level_gain = step**2 / (1 / before.count + 1 / after.count) / chords_per_cell
    jump = series.means(splits, splits + cell) - series.means(splits - cell, splits)
    jump_gain = jump**2 - (jump - step[guess - splits[0]]) ** 2
    rho = np.exp(-cell / noise.reach_at(guess))
    return int(splits[np.argmax((1 - rho) ** 2 * level_gain + rho * jump_gain)])


def _suspect(evidence: Evidence, changes: list[int]) -> Iterator[list[int]]:
    """`changes` with the best further split added, then the next best too, and so on."""
    for _ in range(_SUSPECTS):
        shortest, best_gain, best = _shortest_zone(evidence), 0.0, None
        borders = np.array([0, *changes, evidence.size])
        for start, stop in pairwise(borders):
            splits = np.arange(start + shortest, stop - shortest + 1)
            for noise in evidence.noises if len(splits) else ():
                before, after = noise.series.over(start, splits), noise.series.over(splits, stop)
                spread = noise.series.over(start, stop).variance
                gain = (after.mean - before.mean) ** 2 / (1 / before.count + 1 / after.count)
                if gain.max() / spread > best_gain:
                    best_gain = gain.max() / spread
                    best = noise, start, splits[gain.argmax()], stop
        if best is None:
            return
        changes = sorted([*changes, _locate(evidence, borders, *best)])
        yield changes


def _confirm(evidence: Evidence, changes: list[int], jumps: list[int], beyond: int) -> list[int]:
    """The `changes` that are significant once the noise is measured without them.

    None at all, unless more than `beyond` are.
    """
    while len(changes) > beyond:
        kept = _prune(evidence.given(changes), changes, jumps)
        if kept == changes:
            return kept
        changes = kept
    return []


def _prune(evidence: Evidence, changes: list[int], jumps: list[int]) -> list[int]:
    """Merge neighbours, the most alike first, until each pair differs as whole zones."""
    changes = list(changes)
    while changes and (strengths := _strengths(evidence, changes, jumps)).min() <= 1:
        del changes[strengths.argmin()]
    return changes


def _strengths(evidence: Evidence, changes: list[int], jumps: list[int]) -> np.ndarray:
    """How surely the zones at each change differ. A jump between unlike zones is certain."""
    pairs = Pairs.around(changes, evidence.size)
    unlike = effects(evidence.moments, pairs)[0] >= max(_PLAIN_JUMP, evidence.min_effect)
    certain = np.isin(changes, jumps) & unlike & evidence.long_enough(pairs)
    return np.where(certain, np.inf, evidence.strengths(pairs).max(axis=0))


def _shortest_zone(evidence: Evidence) -> int:
    """Two mean chords: a shorter stretch is a single grain or lath."""
    span = max(evidence.block // 4, round(2 * evidence.moments.chord_span))
    return max(2, min(span, evidence.size // 4))
