"""Tests of the corrected mosaic itself. Each gives the doubts that it finds, as sentences.

A fault counts if it is beyond chance, and would change a mean chord by more than `_LIMIT`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import fdtrc

from srcld_dask.stitching import shading as shades
from srcld_dask.stitching.brightness import Brightness
from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.drift import Ramp
from srcld_dask.stitching.mosaic_sample import PARTS, MosaicSample, in_blocks
from srcld_dask.stitching.overlaps import Overlaps
from srcld_dask.stitching.seam_probes import Probe
from srcld_dask.stitching.seams import Seam
from srcld_dask.stitching.tile_names import listed

_LIMIT = 0.035
# A drift is judged by a bad case, not by its best estimate, so it needs less of a margin.
_DRIFT_LIMIT = 0.04
_DEEPEST_SHADING, _WIDEST_GAINS = 0.6, 2.5
_CHANCE = 1e-4
_EDGE_STEP, _EDGE_RIPPLE = 0.12, 0.15
_STEEP_RAMP = 0.12
_WAYS = ("from top to bottom", "from left to right")
_LINES = ("row", "column")


def check_outcome(
    brightness: Brightness, probes: Sequence[Probe], cells: np.ndarray, names: list[str]
) -> list[str]:
    correction, sample = brightness.correction, brightness.sample
    doubts = [*_implausible(correction)]
    if sample is not None and brightness.overlaps is not None and sample.contrast:
        doubts += _grey_steps(brightness.overlaps, correction, sample, names)
        doubts += _edge_steps(probes, sample, names)
        doubts += _ramps(brightness.ramps, sample)
        doubts += _unseen_shading(correction, sample, cells)
        doubts += _ripples(sample, cells)
    return doubts


def _implausible(correction: Correction) -> Iterator[str]:
    shading, gains = correction.shading, correction.gains
    if shading and not shading.flat_field and shading.depth > _DEEPEST_SHADING:
        yield (
            f"A shading of {shading.depth:.0%} is more than a detector usually has, so part of it "
            "may be the specimen. Compare with --no-shading, or give --flat-field."
        )
    if gains.max() > _WIDEST_GAINS * gains.min():
        yield (
            f"Gains of {gains.min():.2f} to {gains.max():.2f} are more than a detector usually "
            "needs, so the overlaps may differ for another reason. Compare with --no-brightness."
        )


def _grey_steps(
    overlaps: Overlaps, correction: Correction, sample: MosaicSample, names: list[str]
) -> Iterator[str]:
    """Both tiles show the same specimen in an overlap, so any step there is the detector's."""
    first, second = overlaps.corrected(correction.gains, correction.offsets)
    differences = (second - first) / overlaps.level
    # The part of the differences that neighbouring cells share is a step, and the rest is noise.
    shared = differences * np.roll(differences, 1)
    shared[overlaps.starts] = 0
    steps = np.sqrt(overlaps.per_seam(shared).clip(0))
    noises = np.sqrt((overlaps.per_seam(differences**2) - steps**2).clip(0))
    # One side is half the step too bright, and the other half too dark.
    halves = np.where(sample.tiles % 2, 0.5, -0.5)[:, None, None] * np.ones(sample.shown.shape)
    changes = steps * sample.chord_change(halves, (halves[None] > 0).astype(int))
    stepping = (steps > 1.5 * noises) & (changes > _LIMIT)
    if stepping.any():
        worst = [overlaps.seams[index] for index in np.argsort(-steps) if stepping[index]]
        yield (
            f"Grey levels step by up to {steps[stepping].max():.1%} at {_seams(worst, names)}. "
            "The cause may be charging, saturation, or shading that was not corrected, and a "
            "threshold turns it into a step in chord length."
        )


def _edge_steps(probes: Sequence[Probe], sample: MosaicSample, names: list[str]) -> Iterator[str]:
    steps = {
        probe.seam: 1 - probe.edge_densities.min() / probe.edge_densities.max()
        for probe in probes
        if probe.seam.accepted
        and probe.seam.levels
        # Without any structure, edges are only noise.
        and probe.seam.levels.contrasts.max() > 0.25 * sample.contrast
        and probe.edge_densities.all()
    }
    if stepping := [seam for seam, step in steps.items() if step > _EDGE_STEP]:
        yield (
            f"The density of edges steps by up to {max(steps.values()):.0%} at "
            f"{_seams(sorted(stepping, key=lambda seam: -steps[seam]), names)}. These tiles "
            "differ in focus or noise, and so will their chords."
        )


def _ramps(ramps: Sequence[Ramp], sample: MosaicSample) -> Iterator[str]:
    for ramp in ramps:
        change, way = sample.chord_change(Ramp.at(sample, ramp.axis)), _WAYS[ramp.axis]
        if change * ramp.doubt > _DRIFT_LIMIT:
            levels = "do not settle it"
            if abs(ramp.seen) > 3 * ramp.error:
                levels = f"change by {np.expm1(ramp.seen):+.1%}"
            yield (
                f"The signal may drift by {ramp.doubt:.1%} {way}: the overlaps cannot tell a drift "
                f"from a tilt in the shading, and the phases' grey levels {levels}. That could "
                f"change a mean chord by {change * ramp.doubt:.0%}. Give --flat-field, or segment "
                "with a local threshold."
            )
        elif abs(ramp.seen) > max(_STEEP_RAMP, 6 * ramp.error, _LIMIT / max(change, 1e-9)):
            yield (
                f"The grey levels of both phases change by {np.expm1(ramp.seen):+.0%} {way}. The "
                "overlaps do not show it to be a drift of the signal, so it stays. If it is one, "
                "segment with a local threshold."
            )


def _unseen_shading(
    correction: Correction, sample: MosaicSample, cells: np.ndarray
) -> Iterator[str]:
    """Shading along a single line of tiles suggests as much across it, where no overlap is."""
    shading = correction.shading
    if not shading or shading.flat_field:
        return
    for axis in np.flatnonzero(np.ptp(cells, axis=0) == 0).tolist():
        tilt, bow = shades.tilt_and_bow(shading, 1 - axis)
        across = (2 * sample.in_tile[axis] - shading.shape[axis]) / shading.shape[axis]
        tilt = max(abs(tilt), abs(bow) / 3)
        change = max(sample.chord_change(bow * across**2 + t * across) for t in (tilt, -tilt))
        if change > _LIMIT:
            yield (
                f"The tiles are shaded along their single {_LINES[axis]}. Shading {_WAYS[axis]} "
                "cannot be told from layers in the specimen, so it stays; as much of it would "
                f"change a mean chord by {change:.0%}. Give --flat-field."
            )


def _ripples(sample: MosaicSample, cells: np.ndarray) -> Iterator[str]:
    """Whether lines of tiles share a pattern, beyond how the specimen differs between them."""
    (dark, bright, _), shown = sample.phase_levels(PARTS)
    slopes = in_blocks(sample.slopes * sample.shown, PARTS).mean(axis=-1) / np.maximum(shown, 1e-9)
    for axis in (0, 1):
        lines = cells[sample.tiles, axis]
        grey = _shared_pattern((dark + bright) / 2, shown, lines, axis)
        edges = _shared_pattern(slopes, shown, lines, axis)
        side = sample.shown.shape[1]
        blocks = np.indices(sample.shown.shape)[axis + 1] * PARTS // side
        if grey.any() and sample.chord_change(grey[blocks], blocks[None]) > _LIMIT:
            yield (
                f"Grey levels ripple by {np.ptp(grey):.1%} with the period of the tiles, "
                f"{_WAYS[axis]}. Some shading is left, which --flat-field would remove."
            )
        elif np.ptp(edges) > _EDGE_RIPPLE:
            yield (
                f"The density of edges ripples by {np.ptp(edges):.0%} with the period of the "
                f"tiles, {_WAYS[axis]}. The focus may vary across each tile, and chords with it."
            )


def _shared_pattern(
    values: np.ndarray, shown: np.ndarray, lines: np.ndarray, axis: int
) -> np.ndarray:
    """The relative profile through a tile along `axis`, if an F test finds it in all `lines`."""
    pattern = np.zeros(PARTS)
    members = (lines == np.unique(lines)[:, None]).astype(float)
    sums, weights = (members @ part.sum(axis=2 - axis) for part in (values * shown, shown))
    inside = (weights > 0.3 * weights.max(axis=1, keepdims=True)).all(axis=0)
    if len(members) < 3 or inside.sum() < 4 or (sums[:, inside] <= 0).any():
        return pattern
    profiles = np.log(sums[:, inside] / weights[:, inside])
    # A gradient in the specimen is a slope in every line.
    straight = np.vander(np.flatnonzero(inside), 2)
    profiles -= profiles @ straight @ np.linalg.pinv(straight)
    shared, freedom = profiles.mean(axis=0), inside.sum() - 2
    ratio = len(profiles) * (shared @ shared) / (profiles.var(axis=0, ddof=1).sum() + 1e-12)
    # Neighbouring blocks of a specimen are alike, which halves the degrees of freedom.
    if fdtrc(freedom / 2, freedom / 2 * (len(profiles) - 1), ratio) < _CHANCE:
        pattern[inside] = shared
    return pattern


def _seams(seams: Sequence[Seam], names: list[str]) -> str:
    pairs = [f"{names[seam.a]} | {names[seam.b]}" for seam in seams]
    return f"{len(seams)} seam{'s' * (len(seams) > 1)}: {listed(pairs, 3)}"
