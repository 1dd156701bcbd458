"""The corrections that make overlapping tiles agree, if they do not already.

Only overlaps are compared, so a true change of phase fraction is never evened out. Each tile is
also drawn gently towards no correction, so that small errors cannot add up along a strip.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image
from srcld_dask.stitching import shading as shades
from srcld_dask.stitching.least_squares import Graph
from srcld_dask.stitching.registration import Registration
from srcld_dask.stitching.seams import Seam, pairs_of
from srcld_dask.stitching.shading import Average, Evidence, Shading
from srcld_dask.stitching.tiles import TileSet

_SIGNIFICANT = 5
# The least error granted to a seam's ratio of means and of contrasts.
_MEAN_ERROR, _CONTRAST_ERROR = 0.001, 0.01
# No error reaches farther along the mosaic than about this many tiles.
_MEMORY = 30
_LARGEST_DRIFT = 0.35
_FAINTEST_SHADING = 0.01
_MOST_LABELS = 8


@dataclass(frozen=True, eq=False)
class Correction:
    """A tile's pixels become ``gain * pixel / shading + offset``."""

    gains: np.ndarray
    offsets: np.ndarray
    shading: Shading | None = None

    @property
    def changes_tiles(self) -> bool:
        return bool((self.gains != 1).any() or self.offsets.any())


def estimate_correction(
    tiles: TileSet,
    registration: Registration,
    *,
    shading: bool,
    brightness: bool,
    flat_field: Image | None,
) -> Correction:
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
    if not seams or not (shading or brightness):
        return plain
    overlaps = _Overlaps(seams, count, given)
    evidence = overlaps.within_seams()
    curved = not flat_field and evidence.shows_shading()
    if not (curved or overlaps.differ()) or _are_labels(tiles.images):
        return plain

    average = shades.average_terms(tiles.images, given)
    terms = np.zeros_like(average.terms)
    if curved:
        terms = evidence.fit(average)
        overlaps.divide_by(terms)
    tilt = np.zeros_like(terms)
    tilt[:2] = _tilt(overlaps, registration, average, given.shape, expected=bool(terms.any()))
    overlaps.divide_by(tilt)
    fitted = Shading(given.shape, tuple((terms + tilt).tolist()))
    if shading and not flat_field and fitted.depth >= _FAINTEST_SHADING:
        plain = replace(plain, shading=fitted)
    return _even_out(overlaps, plain) if brightness else plain


class _Overlaps:
    """The cells of all overlaps in one table. Of two rows, the first is tile a's view."""

    def __init__(self, seams: Sequence[Seam], count: int, given: Shading) -> None:
        self.graph = Graph(count, pairs_of(seams))
        self.scores = np.array([seam.score for seam in seams])
        means, contrasts, self._places = [], [], []
        for seam in seams:
            assert seam.levels is not None
            assert seam.offset is not None
            corners = np.maximum(np.outer([1, -1], seam.offset), 0)
            cells, size = seam.levels.means.shape[1:], seam.levels.size
            factors = np.array([_flat_factors(given, corner, size, cells) for corner in corners])
            means.append((seam.levels.means * factors).reshape(2, -1))
            contrasts.append(seam.levels.contrasts * factors.mean(axis=(1, 2)))
            self._places.append((*corners.ravel(), *size, *cells))
        self.means, self.contrasts = np.hstack(means).astype(float), np.transpose(contrasts)
        self.sizes = np.array([part.shape[1] for part in means])
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.seam_of = np.repeat(np.arange(len(seams)), self.sizes)
        self.level = max(float(np.median(np.abs(self.means))), float(np.median(self.contrasts)))
        self.terms = self._terms(given.shape)

    def per_seam(self, values: np.ndarray) -> np.ndarray:
        """The mean of each seam's cells, along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1) / self.sizes

    def within_seams(self) -> Evidence:
        """How the terms and the log ratios vary about each seam's mean, which a gain cannot do."""
        usable = self.per_seam(self.means.min(axis=0) <= 0)[self.seam_of] == 0
        means = np.where(usable, self.means, 1)
        table = np.vstack([(self.terms[1] - self.terms[0]).T, np.log(means[1] / means[0])])
        table -= self.per_seam(table)[:, self.seam_of]
        # A dark cell's ratio is mostly noise.
        table *= usable * np.minimum(means.min(axis=0) / self.level, 1)
        return Evidence(table[2:-1].T, table[-1], self.starts)

    def divide_by(self, terms: np.ndarray) -> None:
        factors = np.exp(self.terms @ terms)
        self.means /= factors
        self.contrasts /= self.per_seam(factors)

    def mean_ratios(self) -> tuple[np.ndarray, np.ndarray]:
        """Each seam's log ratio of means and its error, which is huge if they are not positive."""
        means = self.per_seam(self.means)
        usable = (means > 0.5 * self.contrasts).all(axis=0)
        means = np.where(usable, means, 1)
        shares = self.means / means[:, self.seam_of]
        errors = np.sqrt(self.per_seam(np.square(shares[1] - shares[0])) / self.sizes)
        return np.log(means[1] / means[0]), np.where(usable, np.hypot(errors, _MEAN_ERROR), 1e3)

    def contrast_ratios(self) -> tuple[np.ndarray, np.ndarray]:
        errors = _CONTRAST_ERROR + 0.05 * (1 - self.scores)
        return np.log(self.contrasts[1] / self.contrasts[0]), errors

    def steps(self, gains: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step in level that is left at each seam and its error, as shares of `level`."""
        tiles = self.graph.pairs[self.seam_of].T
        corrected = (self.means * gains[tiles] + offsets[tiles]) / self.level
        steps = self.per_seam(corrected[1] - corrected[0])
        variances = self.per_seam(np.square(corrected[1] - corrected[0] - steps[self.seam_of]))
        return steps, np.hypot(np.sqrt(variances / self.sizes), _MEAN_ERROR)

    def differ(self) -> bool:
        count = self.graph.count
        steps = self.steps(np.ones(count), np.zeros(count))
        return _significant(*steps) or _significant(*self.contrast_ratios())

    def _terms(self, shape: tuple[int, int]) -> np.ndarray:
        """The shading terms at each cell's centre, in each of its two tiles."""
        places = np.array(self._places)[self.seam_of]
        number = np.arange(len(places)) - self.starts[self.seam_of]
        cell = np.column_stack(np.divmod(number, places[:, 7]))
        centres = (cell + 0.5) * places[:, 4:6] / places[:, 6:8]
        points = (centres + places[:, 0:2], centres + places[:, 2:4])
        return np.array([shades.terms_at(p[:, :1], p[:, 1:], shape) for p in points])


def _flat_factors(
    given: Shading, corner: np.ndarray, size: tuple[int, int], cells: tuple[int, ...]
) -> np.ndarray:
    if given.flat_field is None:
        return np.ones(cells)
    part = given.inverse()[corner[0] :, corner[1] :][: size[0], : size[1]]
    return cv2.resize(part, cells[::-1], interpolation=cv2.INTER_AREA)


def _tilt(
    overlaps: _Overlaps,
    registration: Registration,
    average: Average,
    shape: tuple[int, int],
    *,
    expected: bool,
) -> np.ndarray:
    """The tilt terms of the shading; 0 unless they are clear, or `expected` from its curvature.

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
    variance = max(variance, levels.var() * (freedom < 3), _MEAN_ERROR**2)
    seen, error = average.terms[:2], average.errors[:2]
    # A modest trend that the average denies is the detector's drift, and is left to the gains.
    denied = (np.abs(trend - seen) > 3 * error) & (np.abs(trend - seen) > np.abs(seen))
    denied &= np.ptp(design * trend, axis=0) < _LARGEST_DRIFT
    weight = (spanned & ~denied) / (variance * np.square(inverse).sum(axis=1) + 1e-12)
    precision = weight + error**-2.0
    tilt = (weight * trend + seen / error**2) / precision
    return np.where((spanned & expected) | (np.square(tilt) * precision > 9), tilt, 0)


def _even_out(overlaps: _Overlaps, correction: Correction) -> Correction:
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
    if not _significant(differences, errors):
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


def _significant(differences: np.ndarray, errors: np.ndarray) -> bool:
    return bool((np.abs(differences) > _SIGNIFICANT * errors).any())


def _are_labels(images: Sequence[Image]) -> bool:
    """Tiles that are already segmented must keep their values."""
    samples = images[:: len(images) // 5 + 1]
    levels = map_tasks(_some_levels, samples, label="levels")
    return len(np.unique(np.concatenate(levels))) <= _MOST_LABELS


def _some_levels(image: Image) -> np.ndarray:
    return np.unique(image[:, :][::7, ::7])[: _MOST_LABELS + 1]
