"""Telling a slow drift of the signal from a tilt in the shading, by the phases' own grey levels.

Overlaps show only that each tile is dimmer than the last. Either the signal fell, or every tile
is dimmer on one side; and taking one for the other leaves a ramp along the whole mosaic. The right
choice keeps each phase at one grey level, whatever share of the area it has.
"""

from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.core.rectangles import Boxes
from srcld_dask.stitching import shading as shades
from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.mosaic_sample import NEGLIGIBLE, MosaicSample, normal_density
from srcld_dask.stitching.overlaps import MEAN_ERROR, Overlaps
from srcld_dask.stitching.phase_levels import ramp_of_levels
from srcld_dask.stitching.shading import Shading

# Before any evidence: the chance of a tilt across a tile, and its usual size. A tilt is rare by
# itself, but curved shading is seldom centred on the tile.
_TILT_CHANCE, _USUAL_TILT = 0.03, 0.06
_TILT_CHANCE_IF_CURVED, _TILT_PER_CURVE = 0.96, 0.6
# The same for a drift across the mosaic, which is likelier if the tiles have other major faults.
_DRIFT_CHANCE, _DRIFT_CHANCE_IF_FAULTY, _USUAL_DRIFT = 0.1, 0.35, 0.2
# A drift is seldom quite steady: tiles stray from its trend by about this share of it.
_UNSTEADINESS = 0.02
# Exposures are as often equal, as far as can be measured, as they scatter by the usual amount.
_LEAST_SCATTER, _USUAL_EXPOSURE = 2e-4, 0.02
# A specimen's own levels change by this much from end to end; and a rare one's, by far more.
_USUAL_RAMP, _UNEVEN_CHANCE, _UNEVEN_RAMP = 0.008, 0.03, 0.05
_SLIGHTEST_DRIFT = 0.03
DRAWS = 2000


@dataclass(frozen=True, eq=False)
class Ramp:
    """A steady change of the log signal from one end of the mosaic to the other, along `axis`.

    The phases' levels show `seen` ± `error`. The part that is the detector's, and not the
    specimen's, is unknown: `possible` holds equally likely values of it.
    """

    axis: int
    seen: float
    error: float
    possible: np.ndarray


@dataclass(frozen=True)
class _Trend:
    """A straight line through the tiles' log signals.

    Their `scatter` about it has `freedom` degrees of freedom. The standard error of its `slope` is
    that scatter times `leverage`.
    """

    slope: float
    scatter: float
    freedom: int
    leverage: float


def remove_drift(
    correction: Correction,
    overlaps: Overlaps,
    raw: MosaicSample,
    boxes: Boxes,
    shading: Shading,
    axes: list[int],
) -> tuple[Correction, list[Ramp]]:
    """Share the trend of the overlaps between `shading` and gains, along each of `axes`."""
    sample, ramps = raw.corrected(correction), []
    uneven, noise = _signals_left(correction, overlaps)
    # Steps that are each too small to matter can add up.
    if np.ptp(uneven) > noise and sample.chord_change(uneven[raw.tiles, None, None]) > NEGLIGIBLE:
        correction, uneven = _scaled(correction, -uneven), 0 * uneven
        sample = raw.corrected(correction)
    for axis in axes:
        shading, extent = correction.shading or shading, boxes[:, axis + 2].max()
        places = (boxes[:, axis] + shading.shape[axis] / 2) / extent - 0.5
        seen, error = ramp_of_levels(sample, axis)
        signals = -np.log(np.maximum(correction.gains + correction.offsets / overlaps.level, 1e-3))
        # In a single line of tiles, their places across it are only the stage's error.
        trend = _trend(places, signals, uneven, boxes[:, 1 - axis] * (len(axes) > 1))
        possible = _possible_ramps(correction, shading, axis, extent, trend, (seen, error))
        removed = float(np.median(possible))
        # This ramp is inferred and not measured, so it stays unless it clearly matters.
        if abs(removed) * sample.chord_change(sample.along(axis)) > 2 * NEGLIGIBLE:
            tilt = np.zeros(shades.TERM_COUNT)
            tilt[axis] = removed / extent * shades.tilt_terms(shading.shape)[axis]
            overlaps.divide_by_shading(tilt)
            correction = _scaled(replace(correction, shading=shading.plus(tilt)), -removed * places)
            sample = raw.corrected(correction)
        else:
            removed = 0.0
        ramps.append(Ramp(axis, seen - removed, error, possible - removed))
        slope = abs(trend.slope + removed)
        if trend.freedom > 1 and slope > max(4 * trend.scatter * trend.leverage, _SLIGHTEST_DRIFT):
            drift = float(-np.expm1(-slope * np.ptp(places)))
            correction = replace(correction, drift=max(correction.drift, drift))
    return correction, ramps


def _signals_left(correction: Correction, overlaps: Overlaps) -> tuple[np.ndarray, float]:
    """Each tile's log signal after `correction`, and the range that noise alone would give."""
    graph = overlaps.graph
    ratios, errors = overlaps.mean_ratios(overlaps.corrected(correction.gains, correction.offsets))
    errors = np.sqrt(errors**2 - 0.99 * MEAN_ERROR**2)  # Nearly without the allowance for bias.
    usual = float(np.median(errors))
    signals = graph.solve(ratios, errors**-2.0, pull=(usual * 10 * graph.count) ** -2.0)
    # Noise adds up as a random walk.
    return signals, 2 * usual * np.sqrt(graph.count / 2)


def _scaled(correction: Correction, logs: np.ndarray) -> Correction:
    factors = np.exp(logs)
    return replace(
        correction, gains=correction.gains * factors, offsets=correction.offsets * factors
    )


def _trend(places: np.ndarray, signals: np.ndarray, left: np.ndarray, across: np.ndarray) -> _Trend:
    """The slope of the `signals` that were corrected. What is `left` adds to their scatter."""
    design = np.column_stack([places - places.mean(), np.ones(len(places))])
    if len(places) > 3 and np.ptp(across):
        design = np.column_stack([design, across - across.mean()])
    inverse = np.linalg.pinv(design, 1e-9)
    misses = signals + left - design @ (inverse @ (signals + left))
    freedom = len(places) - design.shape[1]
    scatter = np.sqrt(misses @ misses / max(freedom, 1))
    return _Trend(inverse[0] @ signals, scatter, freedom, float(np.linalg.norm(inverse[0])))


def _possible_ramps(
    correction: Correction,
    shading: Shading,
    axis: int,
    extent: int,
    trend: _Trend,
    seen: tuple[float, float],
) -> np.ndarray:
    """Evenly spaced quantiles of the ramp that the detector leaves, by Bayes' rule.

    Any such ramp implies that much more tilt and drift than were corrected, and that much less of
    a ramp in the specimen itself. Each of the three is likely to be small, or nil.
    """
    tiles = extent / shading.shape[axis]
    tilt, bow = shades.tilt_and_bow(shading, axis)
    tilt, curved = 2 * tilt * tiles, max(abs(bow), abs(shades.tilt_and_bow(shading, 1 - axis)[1]))
    # The overlaps' own error, added up over the tiles.
    noise = MEAN_ERROR / 5 * np.sqrt(tiles) + 0.004 * curved * tiles
    # A misjudged scan mark is the same step at every seam, and so is a tilt.
    blur = np.hypot(correction.marks.error * tiles if correction.marks else 0, noise)
    # Only what the overlaps can account for is considered.
    centres = [0, -tilt, -trend.slope]
    margin = 4 * max(trend.scatter * trend.leverage, blur, curved * tiles / 3)
    ramps = np.linspace(min(centres) - margin, max(centres) + margin, 8001)

    prior = _TILT_CHANCE_IF_CURVED if curved else _TILT_CHANCE
    usual = np.hypot((_TILT_PER_CURVE * curved if curved else _USUAL_TILT) * tiles, blur)
    tilts = tilt + ramps
    density = (1 - prior) * normal_density(tilts, blur) + prior * _student(tilts, usual)
    by_chance, by_drift = _likelihoods(trend.slope + ramps, trend, noise)
    prior = _DRIFT_CHANCE_IF_FAULTY if correction.is_large else _DRIFT_CHANCE
    density *= (1 - prior) * by_chance + prior * by_drift
    # The more a specimen's levels wander, the more of a ramp it may have of its own.
    own, even = seen[0] - ramps, np.hypot(1.7 * seen[1], _USUAL_RAMP)
    uneven = _student(own, np.hypot(even, _UNEVEN_RAMP))
    density *= (1 - _UNEVEN_CHANCE) * _student(own, even) + _UNEVEN_CHANCE * uneven
    below = density.cumsum() - density / 2
    return np.interp((np.arange(DRAWS) + 0.5) / DRAWS * density.sum(), below, ramps)


def _likelihoods(slopes: np.ndarray, trend: _Trend, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """How likely the tiles' signals are to have each of `slopes`: by chance, and by a drift.

    A few tiles say little of how widely exposures scatter, so all scatters are weighed.
    """
    measured = max(trend.scatter, _LEAST_SCATTER)
    scatters = np.geomspace(_LEAST_SCATTER, 0.3, 16)[:, None]
    if trend.freedom > 8:  # Enough to go by.
        scatters = np.array([[measured]])
    fits = -trend.freedom * (np.log(scatters) + np.square(measured / scatters) / 2)
    fits = np.exp(fits - fits.max())

    def weights(drift: np.ndarray | float) -> np.ndarray:
        """Half-Cauchy priors for the scatter, with equal exposures and with unequal ones."""
        scales = [
            base + _UNSTEADINESS * np.abs(drift) for base in (_LEAST_SCATTER, _USUAL_EXPOSURE)
        ]
        return fits * sum(1 / (scatters / scale + scale / scatters) for scale in scales)

    by_chance = weights(0) * normal_density(slopes, np.hypot(scatters * trend.leverage, noise))
    return by_chance.sum(axis=0), weights(slopes).sum(axis=0) * _student(slopes, _USUAL_DRIFT)


def _student(values: np.ndarray, scale: float) -> np.ndarray:
    """The density of Student's t with 4 degrees of freedom, which allows for surprises."""
    return 0.375 / scale * (1 + np.square(values / scale) / 4) ** -2.5
