"""The grey levels of all overlaps in one table, as each of their two tiles shows them."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from srcld_dask.stitching import shading as shades
from srcld_dask.stitching.least_squares import Graph
from srcld_dask.stitching.seams import Seam, pairs_of
from srcld_dask.stitching.shading import Evidence, Shading

_SIGNIFICANT = 5
_CELLS_AT_ONCE = 2**13
# The least error granted to a seam's ratio of means and of contrasts.
MEAN_ERROR, _CONTRAST_ERROR = 0.001, 0.01
# A signal of more than this many times its contrast is presumed to sit on an offset.
_FLATTEST, _USUAL_SIGNAL = 30, 6


class Overlaps:
    """Every overlap cut into cells, with the mean grey of each cell in each of its two tiles.

    In an array of two rows, the first is tile a's. Levels count from `black`, that of no signal.
    `cells` are the cells' rectangles in tile a, and `weights` the share of each that has data.
    """

    def __init__(self, seams: Sequence[Seam], count: int, given: Shading) -> None:
        self.seams = seams
        self.graph = Graph(count, pairs_of(seams))
        self.scores = np.array([seam.score for seam in seams])
        means, contrasts, spreads, weights, places = [], [], [], [], []
        for seam in seams:
            assert seam.levels is not None
            assert seam.offset is not None
            levels, (dy, dx) = seam.levels, seam.offset
            corners = (max(dy, 0), max(dx, 0)), (max(-dy, 0), max(-dx, 0))
            cells, mean, contrast = levels.means.shape[1:], levels.means, levels.contrasts
            if given.flat_field:
                factors = np.array([_flat_factors(given, at, levels.size, cells) for at in corners])
                mean, contrast = mean * factors, contrast * factors.mean(axis=(1, 2))
            means.append(mean.reshape(2, -1))
            contrasts.append(contrast)
            spreads.append(levels.spreads.reshape(2, -1))
            weights.append(levels.weights.ravel())
            places.append((*corners[0], *corners[1], *levels.size, *cells))
        self.means, self.contrasts = np.hstack(means).astype(float), np.transpose(contrasts)
        self._spreads, self.weights = np.hstack(spreads), np.hstack(weights)
        self.sizes = np.array([part.shape[1] for part in means])
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.seam_of = np.repeat(np.arange(len(seams)), self.sizes)
        self._centres, self.cells = self._locate(np.array(places)[self.seam_of])
        self._shape = given.shape
        self.black = 0.0 if given.flat_field else self._black_level()
        self.means -= self.black
        self.level = max(float(np.median(np.abs(self.means))), float(np.median(self.contrasts)))

    def term_changes(self) -> np.ndarray:
        """Each shading term in tile b less that in tile a, as (cells, terms)."""
        changes = np.empty((len(self.cells), shades.TERM_COUNT))
        self._write_term_changes(changes.T)
        return changes

    def per_seam(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean of each seam's cells, along the last axis."""
        totals = np.add.reduceat(self.weights, self.starts)
        return np.add.reduceat(values * self.weights, self.starts, axis=-1) / totals

    def within_seams(self) -> Evidence:
        """How the terms and the log ratios vary about each seam's mean, which a gain cannot do."""
        usable = self.per_seam(self.means.min(axis=0) <= 0)[self.seam_of] == 0
        usable &= self.weights > 0
        means = np.where(usable, self.means, 1)
        table = np.empty((shades.TERM_COUNT + 1, len(usable)), order="F")
        self._write_term_changes(table[:-1])
        table[-1] = np.log(means[1] / means[0])
        for row in table:
            row -= self.per_seam(row)[self.seam_of]
        # A dark cell's ratio is mostly noise.
        table *= usable * np.minimum(means.min(axis=0) / self.level, 1) * self.weights
        contrast = float(np.median(self.contrasts)) / self.level
        return Evidence(table[2:-1].T, table[-1], self.starts, contrast)

    def divide_by(self, factors: np.ndarray) -> None:
        """Take a factor out of each view of each cell."""
        self.means /= factors
        self.contrasts /= self.per_seam(factors)

    def divide_by_shading(self, terms: np.ndarray) -> None:
        self.divide_by(np.exp(np.hstack([at @ terms for _, at in self._terms()])))

    def corrected(self, gains: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        tiles = self.graph.pairs[self.seam_of].T
        return self.means * gains[tiles] + offsets[tiles]

    def mean_ratios(self, cells: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each seam's log ratio of means and its error, which is huge if they are not positive."""
        cells = self.means if cells is None else cells
        means = self.per_seam(cells)
        usable = (means > 0.5 * self.contrasts).all(axis=0)
        means = np.where(usable, means, 1)
        shares = cells / means[:, self.seam_of]
        errors = np.sqrt(self.per_seam(np.square(shares[1] - shares[0])) / self.sizes)
        return np.log(means[1] / means[0]), np.where(usable, np.hypot(errors, MEAN_ERROR), 1e3)

    def contrast_ratios(self) -> tuple[np.ndarray, np.ndarray]:
        errors = _CONTRAST_ERROR + 0.05 * (1 - self.scores)
        return np.log(self.contrasts[1] / self.contrasts[0]), errors

    def steps(self, gains: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step in level that is left at each seam and its error, as shares of `level`."""
        corrected = self.corrected(gains, offsets) / self.level
        steps = self.per_seam(corrected[1] - corrected[0])
        variances = self.per_seam(np.square(corrected[1] - corrected[0] - steps[self.seam_of]))
        return steps, np.hypot(np.sqrt(variances / self.sizes), MEAN_ERROR)

    def differ(self) -> bool:
        count = self.graph.count
        steps = self.steps(np.ones(count), np.zeros(count))
        return significant(*steps) or significant(*self.contrast_ratios())

    def _terms(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Some cells at a time, as all would be large, and their shading terms in either tile."""
        for start in range(0, len(self.cells), _CELLS_AT_ONCE):
            some = slice(start, start + _CELLS_AT_ONCE)
            views = self._centres[:, some]
            yield some, np.array([shades.terms_at(p[:, :1], p[:, 1:], self._shape) for p in views])

    def _write_term_changes(self, out: np.ndarray) -> None:
        """Fill `out` (terms, cells) with each term in tile b less that in tile a."""
        for some, (in_a, in_b) in self._terms():
            out[:, some] = (in_b - in_a).T

    def _locate(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's centre in each of its two tiles, and its rectangle."""
        number = np.arange(len(places)) - self.starts[self.seam_of]
        cell = np.column_stack(np.divmod(number, places[:, 7]))
        centres = (cell + 0.5) * places[:, 4:6] / places[:, 6:8]
        points = (centres + places[:, 0:2], centres + places[:, 2:4])
        half = places[:, 4:6] / places[:, 6:8] / 2
        return np.array(points), np.hstack([points[0] - half, points[0] + half])

    def _black_level(self) -> float:
        """The level of no signal; 0 unless the overlaps show otherwise.

        Where one view is dimmer than the other, its contrast falls by the same share as its
        signal. If the signal seems to fall by less, it is counted from too low a level.
        """
        mean, contrast = float(np.median(self.means)), float(np.quantile(self.contrasts, 0.75))
        darkest = float(np.percentile(self.means - self._spreads, 1))
        presumed = 0.0
        if mean > _FLATTEST * contrast or np.quantile(self.means, 0.05) < -contrast:
            presumed = min(mean - _USUAL_SIGNAL * contrast, darkest - contrast)
        signals = np.maximum(self.means - presumed, 0.1 * contrast)
        spreads = self._spreads + 1e-3 * contrast
        table = np.log([signals[1] / signals[0], spreads[1] / spreads[0]])
        between = self.per_seam(table)
        table -= between[:, self.seam_of]
        weights = self.weights * np.minimum(spreads.min(axis=0) / contrast, 1)
        strays = np.abs(table[1]) * weights
        weights *= strays <= 5 * np.quantile(strays, 0.75)
        design = self.term_changes().T
        for term in design:
            term -= self.per_seam(term)[self.seam_of]
        design *= weights
        table *= weights
        # The smooth part of the signal's changes guides the fit, as their noise would bias it.
        smooth = np.linalg.lstsq(design @ design.T, design @ table[0], 1e-6)[0] @ design
        usual = np.full(len(self.seams), between[0].mean())
        estimates = []
        for guide, (signal, spread), levels in (
            (smooth, table, signals[0]),
            (usual, between, self.per_seam(signals[0])),
        ):
            if len(guide) > 3 and guide @ guide > 60 * np.mean(np.square(signal - guide)):
                ratio = (guide @ spread) / (guide @ signal)
                error = np.std(spread - ratio * signal) / np.linalg.norm(guide)
                estimates.append((error, ratio, np.average(levels, weights=guide**2)))
        if len(self.seams) > 3 and (steps := between[0] @ between[0]):
            # Whole tiles that differ in exposure may bear the presumed level out.
            ratio = between[0] @ between[1] / steps
            error = np.std(between[1] - ratio * between[0]) / steps**0.5
            if abs(ratio - 1) + 3 * error < 0.3:
                return presumed
            # Or they may improve on one that was only a guess.
            if presumed and not estimates:
                level = np.average(self.per_seam(signals[0]), weights=between[0] ** 2)
                estimates.append((error, ratio, level))
        error, ratio, level = min(estimates, default=(0, 1, 0))
        if abs(ratio - 1) <= max(_SIGNIFICANT * error, 0.4):
            return presumed
        return float(min(presumed + level * (1 - 1 / max(ratio, 0.25)), darkest - contrast))


def significant(differences: np.ndarray, errors: np.ndarray) -> bool:
    return bool((np.abs(differences) > _SIGNIFICANT * errors).any())


def _flat_factors(
    given: Shading, corner: tuple[int, int], size: tuple[int, int], cells: tuple[int, ...]
) -> np.ndarray:
    part = given.inverse()[corner[0] :, corner[1] :][: size[0], : size[1]]
    return cv2.resize(part, cells[::-1], interpolation=cv2.INTER_AREA)
