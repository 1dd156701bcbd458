"""Telling a slow drift of the signal from a tilt in the shading, by the phases' own grey levels.

Overlaps show only that each tile is dimmer than the last. Either the signal fell, or every tile
is dimmer on one side; and taking one for the other leaves a ramp along the whole mosaic. The right
choice keeps each phase at one grey level, whatever share of the area it has.
"""

from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.stitching import shading as shades
from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.mosaic_sample import NEGLIGIBLE, PARTS, MosaicSample
from srcld_dask.stitching.overlaps import MEAN_ERROR, Overlaps
from srcld_dask.stitching.rectangles import Boxes
from srcld_dask.stitching.shading import Shading

_BLOCKS, _FEW_TILES = 4, 4
# Before the evidence: the odds of a tilt across a tile and of a drift across the mosaic, and
# their usual sizes. A tilt is rare by itself, but curved shading is seldom centred on the tile.
_TILT_ODDS, _USUAL_TILT = 0.07, 0.06
_TILT_ODDS_IF_CURVED, _TILT_PER_CURVE = 0.96, 0.4
_DRIFT_ODDS, _USUAL_DRIFT, _SLIGHTEST_DRIFT = 0.25, 0.2, 0.03
# A drift is seldom quite steady: tiles stray from its trend by about this share of it.
_UNSTEADINESS = 0.05
# A specimen's own levels change by this much from end to end; and one in ten's, by far more.
_USUAL_RAMP, _UNEVEN_ODDS, _UNEVEN_RAMP = 0.008, 0.1, 0.05
# No correction is more exact than this, which tells on specimens of very low contrast.
_LEAST_DOUBT, _DOUBT_PER_SHADING = 0.002, 0.025
# A ramp is feared if it has one chance in 7 of being exceeded. One in 50 is enough if the signal
# is known to drift, or if the ramp is large and the shading deep enough to hide it.
_LIKELY, _POSSIBLE, _LARGE_RAMP, _DEEP_SHADING = 0.85, 0.98, 0.06, 0.07


@dataclass(frozen=True)
class Ramp:
    """A steady change of the log signal from one end of the mosaic to the other, along `axis`.

    The phases' levels show `seen` ± `error`. What is left of the detector's own is `doubt` at most.
    """

    axis: int
    seen: float
    error: float
    doubt: float

    @staticmethod
    def at(sample: MosaicSample, axis: int) -> np.ndarray:
        """A ramp of 1 at each point of `sample`."""
        return sample.in_mosaic[axis] / sample.boxes[:, axis + 2].max()


def remove_drift(
    correction: Correction,
    overlaps: Overlaps,
    raw: MosaicSample,
    boxes: Boxes,
    shading: Shading,
    axes: list[int],
) -> tuple[Correction, list[Ramp]]:
    """Share the trend of the overlaps between `shading` and gains, along each of `axes`."""
    correction = _close_seams(correction, overlaps, raw)
    estimates, drifts = [], [0.0]
    slack = correction.marks.error if correction.marks else 0.0
    for axis in axes:
        sample, shading = raw.corrected(correction), correction.shading or shading
        extent = boxes[:, axis + 2].max()
        places = (boxes[:, axis] + shading.shape[axis] / 2) / extent - 0.5
        seen, error = _ramp_of_levels(sample, axis)
        signals = -np.log(np.maximum(correction.gains + correction.offsets / overlaps.level, 1e-3))
        # In a single line of tiles, their places across it are only the stage's error.
        drift, scatter = _trend(places, signals, boxes[:, 1 - axis] * (len(axes) > 1))
        sizes, odds = _ramp_left(shading, axis, extent, (drift, scatter), (seen, error), slack)
        left = float(np.quantile(sizes, 0.5, weights=odds, method="inverted_cdf"))
        # An inferred correction must do twice as much good as a measured one.
        if sample.chord_change(left * Ramp.at(sample, axis)) > 2 * NEGLIGIBLE:
            tilt = np.zeros(shades.TERM_COUNT)
            tilt[axis] = left / extent * shades.tilt_terms(shading.shape)[axis]
            overlaps.divide_by_shading(tilt)
            correction = _scaled(replace(correction, shading=shading.plus(tilt)), -left * places)
        else:
            left = 0.0
        likely, possible = np.quantile(
            np.abs(sizes - left), [_LIKELY, _POSSIBLE], weights=odds, method="inverted_cdf"
        ).tolist()
        # The exposures of so few tiles can line up by chance, and pass for part of the shading.
        if len(boxes) <= _FEW_TILES and shading.depth > _DEEP_SHADING and shading.coefficients:
            possible = max(possible, shading.depth)
        # Levels that are plainly even speak against a long shot.
        possible = min(possible, abs(seen - left) + 4 * np.hypot(error, _USUAL_RAMP))
        estimates.append((Ramp(axis, seen - left, error, likely), possible))
        if abs(drift + left) > max(4 * scatter, _SLIGHTEST_DRIFT):
            drifts.append(-np.expm1(-abs(drift + left) * np.ptp(places)))
    correction = replace(correction, drift=float(max(drifts)))
    return correction, [
        replace(ramp, doubt=_doubt(correction, ramp.doubt, possible, in_line=len(axes) == 1))
        for ramp, possible in estimates
    ]


def _doubt(correction: Correction, likely: float, possible: float, *, in_line: bool) -> float:
    """The ramp to fear. The more that was found wrong with the tiles, the worse the case."""
    depth = correction.shading.depth if correction.shading else 0.0
    doubts = [likely]
    if correction.changes_tiles or correction.shading:
        doubts += [_LEAST_DOUBT, _DOUBT_PER_SHADING * depth]
    if correction.drift or (possible > _LARGE_RAMP and depth > _DEEP_SHADING):
        doubts.append(possible)
    if marks := correction.marks:
        # In a single line of tiles every seam has the same mark, which looks just like a drift.
        doubts += [possible, in_line * abs(marks.factor - 1) / 2]
    return max(doubts)


def _close_seams(correction: Correction, overlaps: Overlaps, raw: MosaicSample) -> Correction:
    """Take out steps that are each too small to matter, but that add up beyond their noise."""
    graph = overlaps.graph
    ratios, errors = overlaps.mean_ratios(overlaps.corrected(correction.gains, correction.offsets))
    errors = np.sqrt(errors**2 - 0.99 * MEAN_ERROR**2)  # Their noise, with little allowance.
    usual = float(np.median(errors))
    signals = graph.solve(ratios, errors**-2.0, pull=(usual * 10 * graph.count) ** -2.0)
    # Noise adds up as a random walk.
    if np.ptp(signals) < 2 * usual * np.sqrt(graph.count / 2):
        return correction
    change = raw.corrected(correction).chord_change(signals[raw.tiles, None, None])
    return _scaled(correction, -signals) if change > NEGLIGIBLE else correction


def _scaled(correction: Correction, logs: np.ndarray) -> Correction:
    factors = np.exp(logs)
    return replace(
        correction, gains=correction.gains * factors, offsets=correction.offsets * factors
    )


def _trend(places: np.ndarray, signals: np.ndarray, across: np.ndarray) -> tuple[float, float]:
    """The slope of the tiles' signals, and how large their scatter alone would make it."""
    design = np.column_stack([places - places.mean(), np.ones(len(places))])
    if len(places) > 3 and np.ptp(across):
        design = np.column_stack([design, across - across.mean()])
    inverse = np.linalg.pinv(design, 1e-9)
    freedom = len(places) - design.shape[1]
    variance = np.square(signals - design @ (inverse @ signals)).sum() / max(freedom, 1)
    variance = max(variance, signals.var() * (freedom < 2))
    return float(inverse[0] @ signals), float(np.sqrt(variance * inverse[0] @ inverse[0]))


def _ramp_left(
    shading: Shading,
    axis: int,
    extent: int,
    drift: tuple[float, float],
    seen: tuple[float, float],
    slack: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The ramps that the detector may leave, and their relative odds by Bayes' rule.

    Any ramp that is left implies that much more tilt and drift than were corrected, and that much
    less of a ramp in the specimen itself. Each of the three is likely to be small, or nil.
    `slack` is a step between neighbours that the overlaps may have misjudged.
    """
    tiles = extent / shading.shape[axis]
    terms = np.array(shading.coefficients or np.zeros(shades.TERM_COUNT))
    tilt = terms[axis] / shades.tilt_terms(shading.shape)[axis] * extent
    curved = 3.5 * float(np.linalg.norm(terms[2:5]))
    noise = MEAN_ERROR / 5 * np.sqrt(tiles) + 0.003 * curved * tiles
    odds = _TILT_ODDS_IF_CURVED if curved else _TILT_ODDS
    usual_tilt = (_TILT_PER_CURVE * curved if curved else _USUAL_TILT) * tiles
    exposures, misjudged = np.hypot(drift[1], noise), np.hypot(slack * tiles, noise)
    # Only what the overlaps can account for is considered.
    centres, margin = [0, -tilt, -drift[0]], 4 * max(exposures, misjudged, curved * tiles / 8)
    ramps = np.linspace(min(centres) - margin, max(centres) + margin, 20_001)
    density = _nil_or_about(tilt + ramps, misjudged, np.hypot(usual_tilt, misjudged), odds)
    drifts = drift[0] + ramps
    unsteady = _DRIFT_ODDS / np.hypot(1, _UNSTEADINESS * drifts / exposures)
    density *= _nil_or_about(drifts, exposures, _USUAL_DRIFT + exposures, unsteady)
    own, even = seen[0] - ramps, np.hypot(seen[1], _USUAL_RAMP)
    uneven = _student(own, np.hypot(even, _UNEVEN_RAMP))
    return ramps, density * ((1 - _UNEVEN_ODDS) * _student(own, even) + _UNEVEN_ODDS * uneven)


def _nil_or_about(
    values: np.ndarray, noise: float, usual: float, odds: float | np.ndarray
) -> np.ndarray:
    nil = np.exp(-np.square(values / noise) / 2) / (noise * np.sqrt(2 * np.pi))
    return (1 - np.max(odds)) * nil + odds * _student(values, usual)


def _student(values: np.ndarray, scale: float) -> np.ndarray:
    """The density of Student's t with 4 degrees of freedom, which allows for surprises."""
    return 0.375 / scale * (1 + np.square(values / scale) / 4) ** -2.5


def _ramp_of_levels(sample: MosaicSample, axis: int) -> tuple[float, float]:
    """The ramp that the phases' levels show, and its error."""
    (dark, bright, share), shown = sample.phase_levels(_BLOCKS)
    step = sample.greys.shape[1] // _BLOCKS
    centres = np.s_[:, step // 2 :: step, step // 2 :: step]
    places = Ramp.at(sample, axis)[centres].ravel()
    lane_width = np.median(sample.boxes[:, 3 - axis] - sample.boxes[:, 1 - axis]) / _BLOCKS
    lanes = (sample.in_mosaic[1 - axis][centres].ravel() / lane_width).astype(int)
    table = np.array([(dark + bright) / 2, bright - dark, share]).reshape(3, -1)
    # Only blocks of the main material count: not bare resin, nor those that straddle a layer.
    whole = shown.ravel() > 0.3
    if not whole.any():
        return 0.0, 1e3
    typical = np.quantile(table[1, whole], 0.7)
    main = whole & (table[1] > typical / 2.5) & (table[1] < 1.7 * typical)
    weights = shown.ravel() * main * np.minimum(table[1], typical) ** 2 + 1e-30
    # Layers that run along the axis are each compared with themselves.
    usual = _means(lanes, weights, table)[:, lanes]
    level = np.maximum(usual[0], sample.contrast / 2) + 1e-30
    span = usual[1] / level
    changes = np.array([np.log(np.maximum(table[0] / level, 0.1)), table[1] / level, table[2]])
    changes[1] -= span * np.exp(changes[0])
    changes[2] = (changes[2] - usual[2]) * span
    parts = np.unique((places * PARTS).astype(int)[main])
    if len(parts) < 4:
        return 0.0, 1e3
    part_of = (places * PARTS).astype(int)
    profile = _means(part_of, weights, np.vstack([places, changes]))
    # Where a phase is scarce its features are thin, and blur keeps them from their full level.
    # Neighbouring blocks show by how much, as they differ in share but not in signal. Their
    # slope overstates it, since chance in one small block moves both at once.
    local = changes - profile[1:, part_of]
    bias = 0.6 * (weights * local[2]) @ local[:2].T / ((weights * local[2]) @ local[2] + 1e-30)
    along, profile = profile[0, parts], profile[1:, parts]
    straight = np.vander(along, 2)
    unbiased = np.column_stack([*(profile[:2] - np.outer(bias, profile[2])), bias[0] * profile[2]])
    (ramp, contrast, allowed), _ = fit = np.linalg.lstsq(straight, unbiased)[0]
    misses = (unbiased - straight @ fit)[:, 0]
    scatter = np.sqrt(misses @ misses / (len(parts) - 2) / np.var(along) / len(parts))
    # A drift would leave the contrast in step with the level.
    return float(ramp), float(np.linalg.norm([1.2 * scatter, 0.4 * contrast, 0.4 * allowed]))


def _means(groups: np.ndarray, weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    totals = np.maximum(np.bincount(groups, weights), 1e-300)
    return np.array([np.bincount(groups, weights * row) / totals for row in table])
