"""The shading that all tiles share: a given flat field, or a smooth one fitted to the tiles.

Overlaps show one piece of specimen at two places in the frame, so they alone decide whether
there is shading. They say little of the frame's middle, which the tiles' average fills in.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import cv2
import numpy as np
from numpy.polynomial.legendre import legvander

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image
from srcld_dask.stitching.cross_correlation import as_float

_DEGREE = 4
# Degrees (y, x) of the Legendre terms; the two tilts come first.
_TERMS = np.array([(n - x, x) for n in range(1, _DEGREE + 1) for x in range(n + 1)])
_NORMS = np.sqrt(2 * np.arange(_DEGREE + 1) + 1)
_PLAUSIBLE = np.where(_TERMS.sum(axis=1) <= 2, 0.1, 0.02)
_SAMPLE_TILES, _THUMBNAIL = 96, 16
_SIGNIFICANT_CHI2, _VISIBLE = 60, 0.002
# However many overlaps there are, a polynomial describes real shading no better than this.
_MODEL_ERROR = 2e-4


@dataclass(frozen=True)
class Shading:
    """The factor by which each pixel of a frame of `shape` is too bright.

    It is the flat field if there is one, else the exponential of a Legendre series.
    """

    shape: tuple[int, int]
    coefficients: tuple[float, ...] = ()
    flat_field: Image | None = None

    def inverse(self) -> np.ndarray:
        """What to multiply a tile by, as float32."""
        return _inverse(self)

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


def terms_at(y: np.ndarray, x: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Each term's value on the grid of pixel coordinates `y` × `x`, as (points, terms)."""
    down, across = _legendre(y, shape[0]), _legendre(x, shape[1])
    return (down[..., :, None, _TERMS[:, 0]] * across[..., None, :, _TERMS[:, 1]]).reshape(
        -1, len(_TERMS)
    )


def tilt_terms(shape: tuple[int, int]) -> np.ndarray:
    """The two tilt terms' coefficients for a slope of 1 a pixel."""
    return np.array(shape) / (2 * _NORMS[1])


@dataclass(frozen=True, eq=False)
class Evidence:
    """How the log `ratios` of overlapping tiles, and the curved terms, vary within each overlap.

    The rows of each overlap begin at its entry of `starts`.
    """

    design: np.ndarray
    ratios: np.ndarray
    starts: np.ndarray

    def shows_shading(self) -> bool:
        together, separately = self._explained(self.ratios)
        freedom = max(len(self.ratios) - len(_TERMS), 1)
        noise = _SIGNIFICANT_CHI2 * (self.ratios @ self.ratios - together) / freedom
        # Scan noise also makes an overlap vary smoothly, but each in its own way.
        chance = separately * min(len(self.starts) / 8, 3)
        return bool(together > max(noise, chance, len(self.ratios) * _VISIBLE**2))

    def fit(self, average: Average) -> np.ndarray:
        """The terms that best suit both the overlaps and the average, if they stand out.

        The tilts are left at 0.
        """
        precision = average.errors[2:] ** -2.0
        prior = np.diag(precision + _PLAUSIBLE[2:] ** -2.0)
        misses = self.ratios - self.design @ np.linalg.lstsq(self.design, self.ratios, 1e-3)[0]
        for _ in range(5):
            spread = 1.4826 * np.median(np.abs(misses)) + 1e-6
            variance = max(spread**2, self._explained(misses)[1] / len(precision))
            variance += len(misses) * _MODEL_ERROR**2
            weighted = self.design.T / (variance * (1 + np.square(misses / (3 * spread))))
            wanted = weighted @ self.ratios + precision * average.terms[2:]
            terms = np.linalg.solve(weighted @ self.design + prior, wanted)
            misses = self.ratios - self.design @ terms
        return np.concatenate([[0, 0], terms * (terms @ wanted > _SIGNIFICANT_CHI2)])

    def _explained(self, values: np.ndarray) -> tuple[float, float]:
        """The sum of squares that the terms explain, and the part that needs no two overlaps."""
        inverse = np.linalg.pinv(self.design.T @ self.design, 1e-6, hermitian=True)
        pulls = np.add.reduceat(self.design * values[:, None], self.starts)
        return pulls.sum(axis=0) @ inverse @ pulls.sum(axis=0), (pulls @ inverse * pulls).sum()


def average_terms(images: Sequence[Image], given: Shading) -> Average:
    """Fit the series to each of some tiles spread over the set, once `given` is divided out."""
    whole = [image for image in images if image.shape == given.shape]
    picks = [whole[i] for i in np.random.default_rng(0).permutation(len(whole))[:_SAMPLE_TILES]]
    fits = map_tasks(partial(_tile_terms, given), picks, label="shading")
    terms = np.array([fit for fit in fits if fit is not None])
    if len(terms) < 2:
        return Average(np.zeros(len(_TERMS)), np.ones(len(_TERMS)))
    # A few tiles can agree on one term by chance, but hardly on all.
    variances = terms.var(axis=0, ddof=1)
    variances = np.maximum(variances, variances.mean()) / len(terms) + _MODEL_ERROR**2
    means = terms.mean(axis=0)
    # A gradient of phase fraction tilts the mean but not the phases' own levels.
    variances[:2] += np.square(means[:2] - means[-2:])
    return Average(np.concatenate([means[-2:], means[2:-2]]), np.sqrt(variances[:-2]))


def _tile_terms(given: Shading, image: Image) -> np.ndarray | None:
    """The terms of a tile's local mean, then the tilts of its dark and bright levels."""
    sparse = np.s_[:: min(image.shape) // 2048 + 1]
    pixels = as_float(image[:, :][sparse, sparse])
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


@lru_cache(maxsize=1)
def _inverse(shading: Shading) -> np.ndarray:
    if flat_field := shading.flat_field:
        flat = as_float(flat_field[:, :])
        usual = flat.mean()
        dead = flat <= 0.02 * usual
        if usual <= 0 or dead.mean() > 0.01:
            raise SrcldError(
                f"{flat_field.name} is black in places, so tiles cannot be divided by it. "
                "Give an image of an evenly bright specimen."
            )
        return usual / np.where(dead, usual, flat)
    series = np.zeros((_DEGREE + 1,) * 2)
    series[tuple(_TERMS.T)] = shading.coefficients
    down, across = (_legendre(np.arange(side) + 0.5, side) for side in shading.shape)
    return np.exp(-(down @ series).astype(np.float32) @ across.T.astype(np.float32))
