"""The corrections that make overlapping tiles agree, if they do not already.

Only overlaps are compared, so a true change of phase fraction is never evened out. Each tile is
also drawn gently towards no correction, so that small errors cannot add up along a strip;
`drift` then restores the slow changes that are real.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image
from srcld_dask.core.rectangles import Boxes
from srcld_dask.stitching import shading as shades
from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.drift import Ramp, remove_drift
from srcld_dask.stitching.fusion import Ownership
from srcld_dask.stitching.least_squares import Graph
from srcld_dask.stitching.mosaic_sample import NEGLIGIBLE, MosaicSample, sample_mosaic
from srcld_dask.stitching.overlap_ratios import refine_black
from srcld_dask.stitching.overlaps import MEAN_ERROR, Overlaps, significant
from srcld_dask.stitching.registration import Registration
from srcld_dask.stitching.scan_marks import ScanMarks, earlier_scans, find_scan_marks
from srcld_dask.stitching.seam_probes import Probe
from srcld_dask.stitching.shading import Average, Shading
from srcld_dask.stitching.tiles import TileSet

# The pull towards no correction lets a seam's error fade within about this many tiles.
_MEMORY = 30
_LARGEST_DRIFT = 0.35
_FAINTEST_SHADING = 0.005
_MOST_LABELS = 8
_FEW_CLIPPED = 0.02
_ROUNDING_MATTERS = 0.015


@dataclass(frozen=True, eq=False)
class Brightness:
    """A correction, and what `outcome_checks` judges it by.

    `sample` has the correction applied, and `overlaps` have the shading taken out. `ramps` are the
    steady changes of the signal that may be left along each axis.
    """

    correction: Correction
    sample: MosaicSample | None = None
    overlaps: Overlaps | None = None
    ramps: Sequence[Ramp] = ()


def estimate_correction(
    tiles: TileSet,
    registration: Registration,
    probes: Sequence[Probe],
    *,
    shading: bool,
    brightness: bool,
    flat_field: Image | None,
) -> Brightness:
    """Exactly the identity unless the overlaps differ beyond their noise, or a field is given."""
    count, (height, width) = len(tiles.images), tiles.shapes.max(axis=0).tolist()
    given = Shading((height, width), flat_field=flat_field)
    if flat_field and flat_field.shape != given.shape:
        raise SrcldError(
            f"{flat_field.name} is {flat_field.shape[0]}×{flat_field.shape[1]} pixels, but the "
            f"tiles are {height}×{width}. Give a flat field taken like the tiles."
        )
    plain = Correction(np.ones(count), np.zeros(count), given if flat_field else None)
    seams = [s for s in registration.seams if s.accepted and s.levels and s.levels.contrasts.all()]
    if not seams or _are_labels(tiles.images):
        return Brightness(plain)
    overlaps = Overlaps(seams, count, given)
    ownership = Ownership.of(tiles, registration, None)
    if marks := _remove_marks(probes, overlaps, registration.cells, ownership.boxes):
        ownership = replace(ownership, turns=marks.turns)
    plain = replace(plain, black=overlaps.black, marks=marks)
    raw = sample_mosaic(tiles.images, ownership)
    ramps: list[Ramp] = []
    correction = plain
    if (shading or brightness) and raw.contrast:
        correction = _from_overlaps(plain, overlaps, tiles, registration, given)
        axes = np.flatnonzero(np.ptp(registration.cells, axis=0)).tolist()
        correction, ramps = remove_drift(correction, overlaps, raw, ownership.boxes, given, axes)
    fitted = correction.shading or given
    if fitted.coefficients and (not shading or _is_negligible(fitted, raw.corrected(correction))):
        overlaps.divide_by_shading(-np.array(fitted.coefficients))
        correction = replace(correction, shading=plain.shading)
    if not brightness:
        correction = replace(plain, shading=correction.shading)
    sample = raw.corrected(correction)
    if tiles.images[0].dtype.kind in "iu" and sample.contrast and sample.threshold > 0:
        # At worst, rounding moves one tile half a level up and the next half a level down.
        rounding = np.where(sample.tiles % 2, 0.5, -0.5)[:, None, None] / sample.threshold
        correction = replace(correction, dither=sample.chord_change(rounding) > _ROUNDING_MATTERS)
    if brightness and tiles.images[0].dtype.kind == "u":
        correction = _keeping_black(correction, raw, sample)
    return Brightness(correction, sample, overlaps, ramps)


def _remove_marks(
    probes: Sequence[Probe], overlaps: Overlaps, cells: np.ndarray, boxes: Boxes
) -> ScanMarks | None:
    """Take any scan marks out of `overlaps`, and refine their black level if it is not 0."""
    marks = find_scan_marks(probes, overlaps, cells, boxes)
    # An error in either biases the other, so they are found in turns.
    for _ in range(3 if overlaps.black else 0):
        scans = [earlier_scans(marks.turns, overlaps, boxes)] if marks else []
        if not refine_black(overlaps, *(second - first for first, second in scans)):
            break
        marks = find_scan_marks(probes, overlaps, cells, boxes)
    if marks:
        overlaps.divide_by(marks.factor ** earlier_scans(marks.turns, overlaps, boxes))
    return marks


def _keeping_black(correction: Correction, raw: MosaicSample, sample: MosaicSample) -> Correction:
    """Darken all tiles alike, so that a background that the detector clipped to 0 stays there."""
    clipped = raw.shown & (raw.greys == 0)
    if clipped.mean() < _FEW_CLIPPED:
        return correction
    lifted = sample.greys[clipped].max() + correction.black
    return replace(correction, offsets=correction.offsets - lifted) if lifted > 0.5 else correction


def _is_negligible(shading: Shading, sample: MosaicSample) -> bool:
    """Even faint shading moves the chords of a specimen that has very little contrast."""
    shading = replace(shading, flat_field=None)
    return shading.depth < _FAINTEST_SHADING and (
        sample.chord_change(shading.inverse()[tuple(sample.in_tile)] - 1) < NEGLIGIBLE
    )


def _from_overlaps(
    plain: Correction,
    overlaps: Overlaps,
    tiles: TileSet,
    registration: Registration,
    given: Shading,
) -> Correction:
    """Fit the shading and take it out of `overlaps`; then fit each tile's gain and offset."""
    evidence = overlaps.within_seams()
    curved = not given.flat_field and evidence.shows_shading()
    if not (curved or overlaps.differ()):
        return plain
    average = Average.unknown()
    if not plain.marks:
        average = shades.average_terms(tiles.images, registration.cells, given, overlaps.black)
    terms = np.zeros_like(average.terms)
    if curved:
        terms = evidence.fit(average, np.ptp(registration.cells, axis=0) > 0)
        overlaps.divide_by_shading(terms)
    tilt = np.zeros_like(terms)
    if not given.flat_field:
        tilt[:2] = _tilt(overlaps, registration, average, given.shape, expected=bool(terms.any()))
    overlaps.divide_by_shading(tilt)
    if (terms + tilt).any():
        plain = replace(plain, shading=given.plus(terms + tilt))
    return _even_out(overlaps, plain)


def _tilt(
    overlaps: Overlaps,
    registration: Registration,
    average: Average,
    shape: tuple[int, int],
    *,
    expected: bool,
) -> np.ndarray:
    """A first guess at the tilt terms; 0 unless they are clear, or `expected` from its curvature.

    In the overlaps, a tilt looks just like gains that change steadily across the mosaic. Taking
    it for gains would make a long strip drift, so the gains are presumed to have no trend, as
    firmly as their number and scatter allow. The tiles' average gives a second opinion.
    """
    graph, (ratios, errors) = overlaps.graph, overlaps.mean_ratios()
    groups = graph.groups()
    main = groups == np.bincount(groups).argmax()
    levels = graph.solve(ratios, errors**-2.0)[main]
    spanned = np.ptp(registration.cells[main], axis=0) > 0
    origins = registration.origins[main] * spanned
    design = -(origins - origins.mean(axis=0)) / shades.tilt_terms(shape)
    inverse = np.linalg.pinv(design)
    trend = inverse @ levels
    freedom = main.sum() - 1 - spanned.sum()
    variance = np.square(levels - levels.mean() - design @ trend).sum() / max(freedom, 1)
    variance = max(variance, levels.var() * (freedom < 3), MEAN_ERROR**2)
    seen, error = average.terms[:2], average.errors[:2]
    # If the average shows no such tilt, a modest trend is a drift, and is left to the gains.
    denied = (np.abs(trend - seen) > 3 * error) & (np.abs(trend - seen) > np.abs(seen))
    denied &= np.ptp(design * trend, axis=0) < _LARGEST_DRIFT
    weight = (spanned & ~denied) / (variance * np.square(inverse).sum(axis=1) + 1e-12)
    precision = weight + error**-2.0
    tilt = (weight * trend + seen / error**2) / precision
    return np.where(spanned & (expected | (np.square(tilt) * precision > 9)), tilt, 0)


def _even_out(overlaps: Overlaps, correction: Correction) -> Correction:
    """A gain from the means, which is precise; then any contrast and offset that it leaves."""
    graph = overlaps.graph
    brightness = _tile_values(graph, *overlaps.mean_ratios())
    ratios, errors = overlaps.contrast_ratios()
    contrast = _tile_values(graph, ratios - graph.differences(brightness), errors)
    gains = np.exp(-brightness - contrast)
    offsets = np.median(overlaps.means) * (1 - np.exp(-contrast))
    offsets -= overlaps.level * _tile_values(graph, *overlaps.steps(gains, offsets))
    return replace(correction, gains=gains, offsets=offsets)


def _tile_values(graph: Graph, differences: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The tiles' values that explain the seams' `differences`; all 0 if noise explains them."""
    if not significant(differences, errors):
        return np.zeros(graph.count)
    weights = errors**-2.0
    spread = np.average(np.square(differences), weights=weights) / 2
    for _ in range(4):
        pull = max(1 / spread, float(np.median(weights)) / _MEMORY**2)
        values = graph.solve(differences, weights, pull=pull)
        misses = differences - graph.differences(values)
        # Loops show errors that no single seam can, such as a stain in one overlap.
        weights = 1 / (np.square(errors) + np.square(misses) + np.median(np.square(misses)))
    return values


def _are_labels(images: Sequence[Image]) -> bool:
    """Tiles that are already segmented must keep their values."""
    samples = images[:: len(images) // 5 + 1]
    levels = map_tasks(_some_levels, samples, label="levels")
    return len(np.unique(np.concatenate(levels))) <= _MOST_LABELS


def _some_levels(image: Image) -> np.ndarray:
    return np.unique(image[:, :][::7, ::7])[: _MOST_LABELS + 1]
