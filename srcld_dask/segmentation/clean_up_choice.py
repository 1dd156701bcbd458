"""Choosing a classifier's smoothing and speck size by what they do to the labelled pixels."""

from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import product

import numpy as np

from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.model_masks import as_probabilities, likeliest
from srcld_dask.segmentation.specks import without_specks
from srcld_dask.segmentation.windows import Halo

_SIGMAS, _MIN_SIZES = (0.0, 0.7, 1.0, 1.5, 2.0, 3.0, 4.5), (0, 6, 12, 25, 50, 100, 200, 400)
# A thin or fine class is seldom the likeliest at any one pixel, and so breaks up. These are tried
# as additions to the log odds of the scarcest class, if it covers less than `_SCARCE`.
_FAVOURS, _SCARCE = (0.0, 0.4, 0.8, 1.2, 1.6, 2.2), 0.3
_STROKE_CLEAN_UPS = ((0.7, 4), (1.0, 8), (1.5, 16), (2.0, 30))
# The share of any class's painted pixels that a heavier clean-up may get wrong.
_STROKES_MAY_LOSE = 0.015
# 1% of IoU weighs as much as this many percent of chord error. By the chords alone, a poor mask
# whose errors happen to cancel could win.
_IOU_WORTH = 3


@dataclass(frozen=True)
class Scored:
    """A perceptron's `scores` where there are `labels`, and which pixels are valid."""

    labels: np.ndarray
    scores: np.ndarray
    valid: np.ndarray | None


@dataclass(frozen=True)
class CleanUp:
    """`bias` is added to the scores. `validation` has the worst class's IoU and chord error."""

    sigma: float
    min_size: int
    bias: np.ndarray | float = 0.0
    validation: dict[str, float] | None = None


def by_chords(crops: list[Scored], numbers: list[int]) -> CleanUp:
    """The clean-up that best gives each class of full `crops` its mean chord and its place."""
    truth = np.sum([_areas_and_ends(c.labels, c.labels) for c in crops], axis=0)[:, numbers]
    present = truth.all(axis=0)
    if not present.any():
        return by_strokes(crops, numbers)
    shares = np.where(present, truth[0] / truth[0].sum(), 1)
    favoured = np.eye(len(numbers), dtype=np.float32)[shares.argmin()]
    favoured = np.diff(favoured) if len(numbers) == 2 else favoured

    @lru_cache(maxsize=1)
    def masks(favour: float, sigma: float) -> list[np.ndarray]:
        return [_classes(crop, numbers, sigma, favour * favoured[:, None, None]) for crop in crops]

    @cache
    def errors_and_ious(favour: float, sigma: float, min_size: int) -> tuple[np.ndarray, ...]:
        pairs = zip(masks(favour, sigma), crops, strict=True)
        found = np.sum([_areas_and_ends(_despeckled(m, min_size), c.labels) for m, c in pairs], 0)
        area, ends, shared = found[:, numbers][:, present]
        true_area, true_ends, _ = truth[:, present]
        errors = (area + 1) / (ends + 1) / (true_area / true_ends) - 1
        return errors, shared / (area + true_area - shared)

    def cost(choice: tuple[float, float, int]) -> float:
        errors, ious = errors_and_ious(*choice)
        return float(np.mean(np.abs(np.log1p(errors)) - _IOU_WORTH * ious))

    # The full grid would be slow, so the favour is chosen before and after the other two.
    favours = _FAVOURS if shares.min() < _SCARCE else (0.0,)
    favour, _, _ = min(product(favours, [1.0], [12]), key=cost)
    _, sigma, min_size = min(product([0.0, favour], _SIGMAS, _MIN_SIZES), key=cost)
    favour, _, _ = min(product(favours, [sigma], [min_size]), key=cost)
    errors, ious = errors_and_ious(favour, sigma, min_size)
    validation = {"iou": float(ious.min()), "mean_error": max(errors.tolist(), key=abs)}
    return CleanUp(sigma, min_size, favour * favoured, validation)


def by_strokes(pieces: list[Scored], numbers: list[int]) -> CleanUp:
    """The heaviest clean-up that spares the strokes, and so any small features under them."""
    chosen, lightest = _STROKE_CLEAN_UPS[0], None
    painted = sum(np.bincount(piece.labels.ravel(), minlength=256) for piece in pieces)
    for sigma, min_size in _STROKE_CLEAN_UPS:
        right = sum(
            _areas_and_ends(_despeckled(_classes(p, numbers, sigma), min_size), p.labels)[2]
            for p in pieces
        )
        lightest = right if lightest is None else lightest
        if np.any(lightest - right > _STROKES_MAY_LOSE * painted):
            break
        chosen = sigma, min_size
    return CleanUp(*chosen)


def _classes(
    piece: Scored, numbers: list[int], sigma: float, bias: np.ndarray | float = 0.0
) -> np.ndarray:
    return likeliest((numbers, as_probabilities(piece.scores + bias), piece.valid), sigma)


def _despeckled(classes: np.ndarray, min_size: int) -> np.ndarray:
    whole = slice(0, classes.shape[0]), slice(0, classes.shape[1])
    return without_specks(classes, min_size, Halo(whole, whole), classes.shape)


def _areas_and_ends(classes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """By class, among labelled pixels: its area, its chords' ends, and its area that is right."""
    known, count = labels > 0, partial(np.bincount, minlength=MASK_NODATA + 1)
    ends = np.zeros(MASK_NODATA + 1, int)
    for lines, usable in ((classes, known), (classes.T, known.T)):
        steps = (lines[:, 1:] != lines[:, :-1]) & usable[:, 1:] & usable[:, :-1]
        ends += count(lines[:, 1:][steps]) + count(lines[:, :-1][steps])
    area = count(classes[known])
    return np.array([area, ends, area - count(classes[known & (classes != labels)])])
