"""Fitting the pixel classifier to labels."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import warn
from srcld_dask.segmentation.adam import fit_layers
from srcld_dask.segmentation.classifier import (
    GREY_QUANTILES,
    Classifier,
    read_features,
    sample_greys,
)
from srcld_dask.segmentation.clean_up_choice import Scored, by_chords, by_strokes
from srcld_dask.segmentation.features import features_at, grey_features
from srcld_dask.segmentation.labels import Piece
from srcld_dask.segmentation.perceptron import UNITS, Perceptron
from srcld_dask.segmentation.training_crops import TrainingCrop

_SAMPLES = 60_000
# A scarce class gets at least this share of a piece's samples.
_LEAST_SHARE = 0.02
# Each sample gets another exposure, so that the model does not rest on the exact grey levels:
# the spread of the log of its contrast, and of its brightness in standard deviations of grey.
_CONTRAST_JITTER, _BRIGHTNESS_JITTER = 0.2, 0.4
_WEIGHT_DECAY = 0.3
# Adam's learning rate, and for how many passes over the samples.
_SCHEDULE = ((0.01, 16), (0.001, 4))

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

    if crops := _few([crop for piece in pieces for crop in _full_crops(piece)]):
        # A model errs less on its own samples than on the next image, and so would ask for too
        # little clean-up. Each half of the labels is therefore predicted from the other half.
        trials = [perceptron] * 2
        halves = [samples.folds != fold for fold in (0, 1)]
        if all(len(np.unique(samples.classes[half])) == len(numbers) for half in halves):
            trials = [_fit(samples.features[half], samples.classes[half]) for half in halves]
        clean_up = by_chords([_score(crop, trials, colour) for crop in crops], numbers)
    else:
        clean_up = by_strokes([_score(p, [perceptron] * 2, colour) for p in _few(pieces)], numbers)
    perceptron = replace(perceptron, output_bias=perceptron.output_bias + clean_up.bias)

    return Classifier(
        classes={number: names[number] for number in numbers},
        sigma=clean_up.sigma,
        min_size=clean_up.min_size,
        colour=colour,
        pixel_size_um=_pixel_size(pieces),
        greys=tuple(np.quantile(greys, GREY_QUANTILES).tolist()),
        validation=clean_up.validation,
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
    from threadpoolctl import threadpool_limits

    mean, spread = features.mean(axis=0, dtype=float), features.std(axis=0, dtype=float)
    # A feature that varies by rounding alone must not be magnified.
    spread = np.maximum(spread, 1e-4 * spread.max()) if spread.any() else spread + 1
    scaled = np.divide(features - mean, spread, out=np.empty(features.shape, np.float32))
    # Threads only slow products this small.
    with threadpool_limits(1):
        layers = fit_layers(scaled, classes, UNITS, _WEIGHT_DECAY, _SCHEDULE)
    # Decay leaves idle units with weights so small that arithmetic on them is slow.
    hidden, output = (np.where(abs(layer[:-1]) < 1e-6, 0, layer[:-1]) for layer in layers)
    hidden = hidden / spread[:, None]
    parts = hidden, layers[0][-1] - mean @ hidden, output.T, layers[1][-1]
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


def _score(piece: Piece, trials: list[Perceptron], colour: bool) -> Scored:
    """The scores of `trials[0]` in one fold, and of `trials[1]` in the other."""
    pyramid, core, valid = read_features(piece.image, piece.window, colour=colour)
    first, second = (trial.scores(pyramid, core) for trial in trials)
    folds = _fold(piece, *np.indices(piece.labels.shape))
    return Scored(piece.labels, np.where(folds, second, first), valid)


def _pixel_size(pieces: list[Piece]) -> float | None:
    sizes = [piece.image.pixel_size.x for piece in pieces if piece.image.pixel_size]
    if sizes and max(sizes) > 1.1 * min(sizes):
        warn(f"The images' pixel sizes differ, from {min(sizes):.4g} to {max(sizes):.4g} µm.")
    return float(np.median(sizes)) if sizes else None
