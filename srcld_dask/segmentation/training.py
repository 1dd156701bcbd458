"""Fitting the pixel classifier to labels, and choosing its clean-up."""

import warnings
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import warn
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.classifier import (
    GREY_QUANTILES,
    Classifier,
    read_features,
    sample_greys,
)
from srcld_dask.segmentation.features import features_at, grey_features
from srcld_dask.segmentation.labels import Piece
from srcld_dask.segmentation.model_masks import Prediction, as_probabilities, likeliest
from srcld_dask.segmentation.perceptron import UNITS, Perceptron
from srcld_dask.segmentation.specks import without_specks
from srcld_dask.segmentation.training_crops import TrainingCrop
from srcld_dask.segmentation.windows import Halo

_SAMPLES = 60_000
# A scarce class gets at least this share of a piece's samples.
_LEAST_SHARE = 0.02
# Each sample gets another exposure, so that the model does not rest on the exact grey levels:
# the spread of the log of its contrast, and of its brightness in standard deviations of grey.
_CONTRAST_JITTER, _BRIGHTNESS_JITTER = 0.2, 0.4
_WEIGHT_DECAY = 0.3
# Adam's learning rate, and for how many passes over the samples.
_SCHEDULE = ((0.01, 16), (0.001, 4))

_SIGMAS, _MIN_SIZES = (0.0, 0.7, 1.0, 1.5, 2.0, 3.0, 4.5), (0, 6, 12, 25, 50, 100, 200, 400)
_STROKE_CLEAN_UPS = ((0.7, 4), (1.0, 8), (1.5, 16), (2.0, 30))
# The share of any class's painted pixels that a heavier clean-up may get wrong.
_STROKES_MAY_LOSE = 0.015
# A point of IoU is worth this many of chord error, so that errors cannot just cancel.
_IOU_WORTH = 3
_SMALLEST_CROP = 48
_MOST_TUNED_PIXELS = 2**20


@dataclass(frozen=True)
class _Samples:
    features: np.ndarray
    classes: np.ndarray
    folds: np.ndarray


def fit_classifier(pieces: list[Piece], names: dict[int, str]) -> Classifier:
    colour = all(piece.image.colour for piece in pieces)
    greys = np.concatenate([sample_greys(piece.image, piece.window) for piece in pieces])
    # By the square root, so that a few strokes still count beside a fully labelled image.
    shares = np.sqrt([np.count_nonzero(piece.labels) for piece in pieces])
    counts = np.ceil(_SAMPLES * shares / shares.sum()).astype(int).tolist()
    task = partial(_draw_samples, colour, float(greys.mean()), float(greys.std()))
    parts = map_tasks(task, list(zip(pieces, counts, strict=True)), label="features")
    samples = _Samples(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))
    numbers = np.unique(samples.classes).tolist()
    perceptron = _fit(samples.features, samples.classes)

    validation = None
    if crops := _few([crop for piece in pieces for crop in _full_crops(piece)]):
        # A model errs less on its own samples than on the next image, and so would ask for too
        # little clean-up. Each half of the labels is therefore predicted from the other half.
        trials = [perceptron] * 2
        halves = [samples.folds != fold for fold in (0, 1)]
        if all(len(np.unique(samples.classes[half])) == len(numbers) for half in halves):
            trials = [_fit(samples.features[half], samples.classes[half]) for half in halves]
        predictions = [_predict(crop, trials, numbers, colour) for crop in crops]
        sigma, min_size, validation = _clean_up_by_chords(crops, predictions)
    else:
        few = _few(pieces)
        predictions = [_predict(piece, [perceptron] * 2, numbers, colour) for piece in few]
        sigma, min_size = _clean_up_by_strokes(few, predictions)

    return Classifier(
        classes={number: names[number] for number in numbers},
        sigma=sigma,
        min_size=min_size,
        colour=colour,
        pixel_size_um=_pixel_size(pieces),
        greys=tuple(np.quantile(greys, GREY_QUANTILES).tolist()),
        validation=validation,
        trained_on=[TrainingCrop.of(p.image[p.window], p.labels > 0) for p in pieces],
        **{name: part.tolist() for name, part in vars(perceptron).items()},
    )


def _fold(piece: Piece, y: Any, x: Any) -> np.ndarray:
    """0 or 1 for pixels of a piece, in a chessboard of large squares."""
    height, width = (min(-(-size // 2), 256) for size in piece.labels.shape)
    return (y // height + x // width) % 2


def _draw_samples(colour: bool, mean: float, spread: float, job: tuple[Piece, int]) -> _Samples:
    piece, count = job
    random, labels = np.random.default_rng(0), piece.labels.ravel()
    sizes = np.bincount(labels)[1:]
    shares = np.maximum(sizes / sizes.sum(), _LEAST_SHARE)
    picks = [
        random.choice(np.flatnonzero(labels == index + 1), int(np.ceil(count * shares[index])))
        for index in np.flatnonzero(sizes)
    ]
    y, x = np.divmod(np.concatenate(picks), piece.labels.shape[1])
    pyramid, core, _ = read_features(piece.image, piece.window, colour=colour)
    features = features_at(pyramid, y + core[0].start, x + core[1].start)
    greys = grey_features(colour=colour)
    features[:, greys] -= mean
    features *= np.exp(random.normal(0, _CONTRAST_JITTER, (len(y), 1)))
    features[:, greys] += mean + random.normal(0, _BRIGHTNESS_JITTER * spread, (len(y), 1))
    return _Samples(features, piece.labels[y, x], _fold(piece, y, x))


def _fit(features: np.ndarray, classes: np.ndarray) -> Perceptron:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier
    from threadpoolctl import threadpool_limits

    mean, spread = features.mean(axis=0, dtype=float), features.std(axis=0, dtype=float)
    # A feature that varies by rounding alone must not be magnified.
    spread = np.maximum(spread, 1e-4 * spread.max()) if spread.any() else spread + 1
    scaled = ((features - mean) / spread).astype(np.float32)
    network = MLPClassifier(
        (UNITS,), alpha=_WEIGHT_DECAY, batch_size=500, random_state=0, warm_start=True
    )
    # Threads only slow products this small.
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        for rate, passes in _SCHEDULE:
            network.set_params(learning_rate_init=rate, max_iter=passes, n_iter_no_change=100)
            network.fit(scaled, classes)
    # Decay leaves idle units with weights so small that arithmetic on them is slow.
    hidden, output = (np.where(abs(part) < 1e-6, 0, part) for part in network.coefs_)
    hidden = hidden / spread[:, None]
    parts = hidden, network.intercepts_[0] - mean @ hidden, output.T, network.intercepts_[1]
    return Perceptron(*(np.ascontiguousarray(part, np.float32) for part in parts))


def _full_crops(piece: Piece) -> list[Piece]:
    """The rectangles in which all is labelled, but perhaps for thin lines and no-data."""
    from scipy import ndimage

    crops = []
    for box in ndimage.find_objects(ndimage.label(ndimage.maximum_filter(piece.labels > 0, 3))[0]):
        labels = piece.labels[box]
        is_full = min(labels.shape) >= _SMALLEST_CROP and np.mean(labels > 0) > 0.9
        if is_full and np.count_nonzero(np.unique(labels)) > 1:
            inside = np.zeros_like(piece.labels)
            inside[box] = labels
            crops.append(Piece(piece.image, piece.window, inside))
    return crops


def _few(pieces: list[Piece]) -> list[Piece]:
    return pieces[:: sum(piece.labels.size for piece in pieces) // _MOST_TUNED_PIXELS + 1]


def _predict(
    piece: Piece, trials: list[Perceptron], numbers: list[int], colour: bool
) -> Prediction:
    """The prediction of `trials[0]` in one fold, and of `trials[1]` in the other."""
    pyramid, core, valid = read_features(piece.image, piece.window, colour=colour)
    first, second = (as_probabilities(trial.scores(pyramid, core)) for trial in trials)
    return numbers, np.where(_fold(piece, *np.indices(piece.labels.shape)), second, first), valid


def _despeckled(classes: np.ndarray, min_size: int) -> np.ndarray:
    whole = slice(0, classes.shape[0]), slice(0, classes.shape[1])
    return without_specks(classes, min_size, Halo(whole, whole), classes.shape)


def _clean_up_by_chords(
    crops: list[Piece], predictions: list[Prediction]
) -> tuple[float, int, dict[str, float]]:
    """The smoothing and speck size that best give each class its mean chord and its place."""
    numbers = predictions[0][0]
    truth = np.sum([_areas_and_ends(c.labels, c.labels) for c in crops], axis=0)[:, numbers]
    present = truth.all(axis=0)
    outcomes = {}
    for sigma in _SIGMAS:
        masks = [likeliest(prediction, sigma) for prediction in predictions]
        for min_size in _MIN_SIZES:
            cleaned = zip((_despeckled(mask, min_size) for mask in masks), crops, strict=True)
            found = np.sum([_areas_and_ends(m, c.labels) for m, c in cleaned], axis=0)[:, numbers]
            (area, ends, shared), (true_area, true_ends, _) = found[:, present], truth[:, present]
            errors = (area + 1) / (ends + 1) / (true_area / true_ends) - 1
            outcomes[sigma, min_size] = errors, shared / (area + true_area - shared)

    def cost(choice: tuple[float, int]) -> float:
        errors, ious = outcomes[choice]
        return float(np.mean(np.abs(np.log1p(errors)) - _IOU_WORTH * ious)) if len(ious) else 0

    sigma, min_size = min(product(_SIGMAS, _MIN_SIZES), key=cost)
    errors, ious = outcomes[sigma, min_size]
    worst = max(errors.tolist(), key=abs, default=0)
    return sigma, min_size, {"iou": float(ious.min(initial=1)), "mean_error": worst}


def _areas_and_ends(classes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """By class, among labelled pixels: its area, its chords' ends, and its area that is right."""
    known, count = labels > 0, partial(np.bincount, minlength=MASK_NODATA + 1)
    ends = np.zeros(MASK_NODATA + 1, int)
    for lines, usable in ((classes, known), (classes.T, known.T)):
        steps = (lines[:, 1:] != lines[:, :-1]) & usable[:, 1:] & usable[:, :-1]
        ends += count(lines[:, 1:][steps]) + count(lines[:, :-1][steps])
    area = count(classes[known])
    return np.array([area, ends, area - count(classes[known & (classes != labels)])])


def _clean_up_by_strokes(pieces: list[Piece], predictions: list[Prediction]) -> tuple[float, int]:
    """The heaviest clean-up that spares the strokes, and so any small features under them."""
    chosen, lightest = _STROKE_CLEAN_UPS[0], None
    painted = sum(np.bincount(piece.labels.ravel(), minlength=256) for piece in pieces)
    for sigma, min_size in _STROKE_CLEAN_UPS:
        right = sum(
            _areas_and_ends(_despeckled(likeliest(prediction, sigma), min_size), piece.labels)[2]
            for piece, prediction in zip(pieces, predictions, strict=True)
        )
        lightest = right if lightest is None else lightest
        if np.any(lightest - right > _STROKES_MAY_LOSE * painted):
            break
        chosen = sigma, min_size
    return chosen


def _pixel_size(pieces: list[Piece]) -> float | None:
    sizes = [piece.image.pixel_size.x for piece in pieces if piece.image.pixel_size]
    if sizes and max(sizes) > 1.1 * min(sizes):
        warn(f"The images' pixel sizes differ, from {min(sizes):.4g} to {max(sizes):.4g} µm.")
    return float(np.median(sizes)) if sizes else None
