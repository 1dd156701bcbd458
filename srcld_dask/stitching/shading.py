"""The shading that all tiles share: a given flat field, or a smooth one fitted to the tiles.

Overlaps show one piece of specimen at two places in the frame, so they alone decide whether
there is shading. They say little of the frame's middle, which the tiles' average fills in
where several rows or columns of tiles bear it out. Across a single line of tiles they say nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import cv2
import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import fdtrc

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image
from srcld_dask.stitching.cross_correlation import as_float

_DEGREE = 4
# Degrees (y, x) of the Legendre terms; the two tilts come first.
_TERMS = np.array([(n - x, x) for n in range(1, _DEGREE + 1) for x in range(n + 1)])
TERM_COUNT = len(_TERMS)
_NORMS = np.sqrt(2 * np.arange(_DEGREE + 1) + 1)
_PLAUSIBLE = np.where(_TERMS.sum(axis=1) <= 2, 0.1, 0.02)
# Shading is smooth: its higher terms are about this share of its quadratic ones.
_HIGHER_TERMS = 0.06
_SAMPLE_TILES, _THUMBNAIL = 96, 16
_SIGNIFICANT_CHI2, _SIGNIFICANT_BOWL, _VISIBLE = 60, 4, 0.003
# However many overlaps there are, a polynomial describes real shading no better than this.
_MODEL_ERROR = 2e-4


@dataclass(frozen=True)
class Shading:
    """The factor by which each pixel of a frame of `shape` is too bright.

    It is the exponential of a Legendre series, times the flat field if there is one.
    """

    shape: tuple[int, int]
    coefficients: tuple[float, ...] = ()
    flat_field: Image | None = None

    def inverse(self) -> np.ndarray:
        """What to multiply a tile by, as float32."""
        return _inverse(self)

    def plus(self, terms: np.ndarray) -> "Shading":
        return replace(self, coefficients=tuple(np.add(self.coefficients or 0, terms).tolist()))

    @property
    def depth(self) -> float:
        """How much darker the darkest pixel is than the brightest."""
        low, high = np.percentile(self.inverse()[::4, ::4], [0.1, 99.9])
        return float(1 - low / high)


@dataclass(frozen=True, eq=False)
class Average:
    """The terms of the tiles' average logarithm, with their standard errors."""

    terms: np.ndarray
    errors: np.ndarray

    @classmethod
    def unknown(cls) -> "Average":
        return cls(np.zeros(TERM_COUNT), np.ones(TERM_COUNT))


def terms_at(y: np.ndarray, x: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Each term's value on the grid of pixel coordinates `y` × `x`, as (points, terms)."""
    down, across = _legendre(y, shape[0]), _legendre(x, shape[1])
    return (down[..., :, None, _TERMS[:, 0]] * across[..., None, :, _TERMS[:, 1]]).reshape(
        -1, len(_TERMS)
    )


def tilt_terms(shape: tuple[int, int]) -> np.ndarray:
    """The two tilt terms' coefficients for a slope of 1 a pixel."""
    return np.array(shape) / (2 * _NORMS[1])


def tilt_and_bow(shading: Shading, axis: int) -> tuple[float, float]:
    """By how much the log shading tilts and bows along `axis`, from the middle to an edge."""
    series = _series(shading)
    line = series[0] if axis else series[:, 0]
    return float(line[1] * _NORMS[1]), float(1.5 * line[2] * _NORMS[2])


@dataclass(frozen=True, eq=False)
class Evidence:
    """How the log `ratios` of overlapping tiles, and the curved terms, vary within each overlap.

    The rows of each overlap begin at its entry of `starts`. `contrast` is the specimen's, as a
    share of its signal.
    """

    design: np.ndarray
    ratios: np.ndarray
    starts: np.ndarray
    contrast: float

    def bowl(self) -> tuple[float, float]:
        """The shading as a plain bowl: its bow from the middle to an edge, with its error."""
        shape = self.design[:, [0, 2]].sum(axis=1) / (1.5 * _NORMS[2])
        size = shape @ shape + 1e-12
        bow = shape @ self.ratios / size
        misses = self.ratios - bow * shape
        # Neighbouring cells may err together, which only whole overlaps show.
        pulls = np.add.reduceat(shape * misses, self.starts)
        return float(bow), float(np.sqrt(max(misses.var() * size, pulls @ pulls)) / size)

    def shows_shading(self) -> bool:
        together, separately = self._explained(self.ratios)
        freedom = max(len(self.ratios) - len(_TERMS), 1)
        noise = _SIGNIFICANT_CHI2 * (self.ratios @ self.ratios - together) / freedom
        # Scan noise also varies smoothly, but only shading does so alike in all overlaps.
        chance = separately * min(len(self.starts) / 8, 3)
        visible = _VISIBLE * self.contrast
        beyond_noise = together > max(noise, chance) or self._shows_bowl()
        return bool(beyond_noise and together > len(self.ratios) * visible**2)

    def _shows_bowl(self) -> bool:
        """Testing only for the usual shape finds fainter shading than testing for all terms."""
        bow, error = self.bowl()
        return abs(bow) > _SIGNIFICANT_BOWL * error

    def fit(self, average: Average, spanned: np.ndarray) -> np.ndarray:
        """The terms that best suit both the overlaps and the average, if they stand out.

        The tilts are left at 0, as are the terms that vary only along an axis that is not `spanned`
        by several tiles.
        """
        seen = (_TERMS[2:] @ spanned) > 0
        # Overlaps alone tell how strong the shading is. That sets what its higher terms may be.
        quadratic = _TERMS[2:].sum(axis=1) == 2
        rough = self._solve(0, np.where(seen & quadratic, 1, 1e-6))
        smooth = np.where(quadratic, 1, _HIGHER_TERMS * np.linalg.norm(rough) + 1e-6)
        errors = average.errors[2:]
        sharper = seen & (errors < np.where(quadratic, np.linalg.norm(rough) / 2, 3 * smooth))
        terms = self._solve(
            sharper * average.terms[2:], np.where(sharper, errors, seen * smooth + 1e-9)
        )
        return np.concatenate([[0, 0], terms * seen])

    def _solve(self, expected: np.ndarray | float, errors: np.ndarray) -> np.ndarray:
        """Robust least squares for the curved terms, which are `expected` within `errors`."""
        precision = errors**-2.0
        prior = np.diag(precision + _PLAUSIBLE[2:] ** -2.0)
        misses = self.ratios - self.design @ np.linalg.lstsq(self.design, self.ratios, 1e-3)[0]
        for _ in range(5):
            spread = 1.4826 * np.median(np.abs(misses)) + 1e-6
            variance = max(spread**2, self._explained(misses)[1] / len(precision))
            variance += len(misses) * _MODEL_ERROR**2
            weighted = self.design.T / (variance * (1 + np.square(misses / (3 * spread))))
            wanted = weighted @ self.ratios + precision * expected
            terms = np.linalg.solve(weighted @ self.design + prior, wanted)
            misses = self.ratios - self.design @ terms
        return terms * (terms @ wanted > _SIGNIFICANT_CHI2 / 6 or self._shows_bowl())

    def _explained(self, values: np.ndarray) -> tuple[float, float]:
        """The sum of squares that the terms explain, and what they would if overlaps disagreed."""
        inverse = np.linalg.pinv(self.design.T @ self.design, 1e-6, hermitian=True)
        pulls = np.add.reduceat(self.design * values[:, None], self.starts)
        return pulls.sum(axis=0) @ inverse @ pulls.sum(axis=0), (pulls @ inverse * pulls).sum()


def average_terms(
    images: Sequence[Image], cells: np.ndarray, given: Shading, black: float
) -> Average:
    """Fit the series to each of some tiles spread over the set, once `given` is divided out."""
    whole = np.flatnonzero([image.shape == given.shape for image in images])
    picks = whole[np.random.default_rng(0).permutation(len(whole))[:_SAMPLE_TILES]]
    fits = map_tasks(
        partial(_tile_terms, given, black), [images[i] for i in picks], label="shading"
    )
    terms = np.array([fit for fit in fits if fit is not None])
    if len(terms) < 2:
        return Average.unknown()
    # A few tiles can agree on one term by chance, so none counts as steadier than the mean.
    variances = terms.var(axis=0, ddof=1)
    variances = np.maximum(variances, variances.mean()) / len(terms) + _MODEL_ERROR**2
    cells = cells[picks[[fit is not None for fit in fits]]]
    for axis in (0, 1):
        varying = np.append(_TERMS[:, axis], _TERMS[:2, axis]) > 0
        variances = np.maximum(variances, varying * _layering(terms, cells[:, axis]))
    means = terms.mean(axis=0)
    # A gradient of phase fraction tilts the mean but not the phases' own levels.
    variances[:2] += np.square(means[:2] - means[-2:])
    return Average(np.concatenate([means[-2:], means[2:-2]]), np.sqrt(variances[:-2]))


def _layering(terms: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The variance that layers give the mean of `terms`: a line of tiles repeats the same ones."""
    _, line_of, counts = np.unique(lines, return_inverse=True, return_counts=True)
    if len(counts) < 3:
        return np.ones(terms.shape[1])
    if len(counts) == len(terms):
        return np.zeros(terms.shape[1])
    means = np.array([terms[line_of == line].mean(axis=0) for line in range(len(counts))])
    between = counts @ np.square(means - terms.mean(axis=0)) / (len(counts) - 1)
    within = np.square(terms - means[line_of]).sum(axis=0) / (len(terms) - len(counts))
    layered = fdtrc(len(counts) - 1, len(terms) - len(counts), between / (within + 1e-12)) < 1e-3
    return layered * between / len(terms)


def _tile_terms(given: Shading, black: float, image: Image) -> np.ndarray | None:
    """The terms of a tile's local mean, then the tilts of its dark and bright levels."""
    sparse = np.s_[:: min(image.shape) // 2048 + 1]
    block = image[:, :]
    pixels, valid = as_float(block[sparse, sparse]), image.valid(np.s_[:, :], block)
    if valid is not None and valid[sparse, sparse].any():
        pixels[~valid[sparse, sparse]] = pixels[valid[sparse, sparse]].mean()
    pixels -= black
    if given.flat_field:
        pixels *= given.inverse()[sparse, sparse]
    means = cv2.resize(pixels, (_THUMBNAIL, _THUMBNAIL), interpolation=cv2.INTER_AREA)
    side = _THUMBNAIL // 2
    samples = cv2.resize(
        cv2.blur(pixels, (3, 3)), (side * 32,) * 2, interpolation=cv2.INTER_NEAREST
    )
    cells = np.sort(samples.reshape(side, 32, side, 32).swapaxes(1, 2).reshape(side, side, -1))
    levels = cells[..., 80] + cells[..., -81]
    if min(means.min(), levels.min()) <= 0:
        return None
    return np.concatenate([_series_of(means), _series_of(levels)[:2]])


def _series_of(values: np.ndarray) -> np.ndarray:
    centres = np.arange(len(values)) + 0.5
    design = np.column_stack([terms_at(centres, centres, values.shape), np.ones(values.size)])
    return np.linalg.lstsq(design, np.log(values).ravel())[0][:-1]


def _legendre(pixels: np.ndarray, side: int) -> np.ndarray:
    return legvander(2 * pixels / side - 1, _DEGREE) * _NORMS


def _series(shading: Shading) -> np.ndarray:
    series = np.zeros((_DEGREE + 1,) * 2)
    series[tuple(_TERMS.T)] = shading.coefficients or 0
    return series


@lru_cache(maxsize=1)
def _inverse(shading: Shading) -> np.ndarray:
    down, across = (_legendre(np.arange(side) + 0.5, side) for side in shading.shape)
    inverse = np.exp(-(down @ _series(shading)).astype(np.float32) @ across.T.astype(np.float32))
    if flat_field := shading.flat_field:
        flat = as_float(flat_field[:, :])
        usual = flat.mean()
        dead = flat <= 0.02 * usual
        if usual <= 0 or dead.mean() > 0.01:
            raise SrcldError(
                f"{flat_field.name} is black in places, so tiles cannot be divided by it. "
                "Give an image of an evenly bright specimen."
            )
        inverse *= usual / np.where(dead, usual, flat)
    return inverse
