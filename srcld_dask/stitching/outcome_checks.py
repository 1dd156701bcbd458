"""Tests of the corrected mosaic itself. Each gives the doubts that it finds, as sentences.

A fault counts if it is beyond chance, and would change a mean chord by more than `_LIMIT`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import fdtrc

from srcld_dask.stitching.brightness import Brightness
from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.drift import Ramp
from srcld_dask.stitching.hidden_errors import WAYS, check_hidden_errors
from srcld_dask.stitching.mosaic_sample import PARTS, MosaicSample
from srcld_dask.stitching.overlaps import Overlaps
from srcld_dask.stitching.phase_levels import in_blocks, phase_levels
from srcld_dask.stitching.seam_probes import Probe
from srcld_dask.stitching.seams import Seam
from srcld_dask.stitching.tile_names import listed

_LIMIT = 0.035
_DEEPEST_SHADING, _WIDEST_GAINS = 0.6, 2.5
_CHANCE = 1e-4
_EDGE_STEP, _EDGE_RIPPLE = 0.12, 0.15
_STEEP_RAMP = 0.12


def check_outcome(
    brightness: Brightness, probes: Sequence[Probe], cells: np.ndarray, names: list[str]
) -> list[str]:
    correction, sample = brightness.correction, brightness.sample
    doubts = [*_implausible(correction)]
    if sample is not None and brightness.overlaps is not None and sample.contrast:
        doubts += _grey_steps(brightness.overlaps, correction, sample, names)
        doubts += _edge_steps(probes, sample, names)
        doubts += _steep_ramps(brightness.ramps, sample)
        doubts += check_hidden_errors(
            correction, brightness.overlaps, sample, brightness.ramps, cells
        )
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
    # To find its effect, make every other tile half a step too bright, and the rest too dark.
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


def _steep_ramps(ramps: Sequence[Ramp], sample: MosaicSample) -> Iterator[str]:
    for ramp in ramps:
        steep = abs(ramp.seen) > max(_STEEP_RAMP, 6 * ramp.error)
        if steep and sample.chord_change(ramp.seen * sample.along(ramp.axis)) > _LIMIT:
            yield (
                f"The grey levels of both phases change by {np.expm1(ramp.seen):+.0%} "
                f"{WAYS[ramp.axis]}. The overlaps do not show it to be a drift of the signal, so "
                "it stays. If it is one, segment with a local threshold."
            )


def _ripples(sample: MosaicSample, cells: np.ndarray) -> Iterator[str]:
    """Whether lines of tiles share a pattern, beyond how the specimen differs between them."""
    (dark, bright, _), shown = phase_levels(sample, PARTS)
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
                f"{WAYS[axis]}. Some shading is left, which --flat-field would remove."
            )
        elif np.ptp(edges) > _EDGE_RIPPLE:
            yield (
                f"The density of edges ripples by {np.ptp(edges):.0%} with the period of the "
                f"tiles, {WAYS[axis]}. The focus may vary across each tile, and chords with it."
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
