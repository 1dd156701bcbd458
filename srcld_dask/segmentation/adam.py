"""Fitting a perceptron with one hidden layer, by Adam (Kingma and Ba 2015).

This is the fit of scikit-learn's MLPClassifier, which the tests compare it with. That spends most
of its time around such small products, and a brush has to wait for it.
"""

from collections.abc import Sequence

import numpy as np

from srcld_dask.segmentation.model_masks import as_probabilities

_BATCH = 500
# How much of the gradient's running mean, and of its running mean square, a step keeps.
_MEMORY, _SQUARE_MEMORY = 0.9, 0.999


def fit_layers(
    features: np.ndarray,
    classes: np.ndarray,
    units: int,
    decay: float,
    schedule: Sequence[tuple[float, int]],
) -> list[np.ndarray]:
    """The hidden and the output layer, each with its biases as a last row.

    The output is the log odds of the second of two `classes`, or else a score for each. `schedule`
    has learning rates, each with its number of passes over the samples.
    """
    numbers = np.unique(classes)
    targets = (classes[:, None] == numbers[int(len(numbers) == 2) :]).astype(np.float32)
    samples = np.hstack([features, np.ones((len(features), 1)), targets], dtype=np.float32)
    shapes = (features.shape[1] + 1, units), (units + 1, targets.shape[1])
    random = np.random.RandomState(0)
    # Glorot's start.
    first = [random.uniform(-1, 1, shape) * np.sqrt(6 / (sum(shape) - 1)) for shape in shapes]
    weights = np.concatenate([layer.ravel() for layer in first], dtype=np.float32)
    gradient, decays = np.empty_like(weights), np.full_like(weights, decay)

    def as_layers(flat: np.ndarray) -> list[np.ndarray]:
        return list(map(np.reshape, np.split(flat, [first[0].size]), shapes))

    layers, slopes = as_layers(weights), as_layers(gradient)
    for layer in as_layers(decays):
        layer[-1] = 0
    for rate, passes in schedule:
        mean, square, step = np.zeros_like(weights), np.zeros_like(weights), 0
        order = np.arange(len(samples))
        for _ in range(passes):
            order = order[random.permutation(len(order))]
            for start in range(0, len(order), _BATCH):
                batch = samples.take(order[start : start + _BATCH], axis=0)
                _back_propagate(batch, layers, slopes)
                gradient[:] = (gradient + decays * weights) / len(batch)
                mean += (1 - _MEMORY) * (gradient - mean)
                square += (1 - _SQUARE_MEMORY) * (gradient * gradient - square)
                step += 1
                size = rate * (1 - _SQUARE_MEMORY**step) ** 0.5 / (1 - _MEMORY**step)
                weights -= size * mean / (np.sqrt(square) + 1e-8)
        random.seed(0)
    return layers


def _back_propagate(batch: np.ndarray, layers: list[np.ndarray], slopes: list[np.ndarray]) -> None:
    """Fill `slopes` with the gradient of the summed cross-entropy."""
    hidden, output = layers
    inputs, targets = batch[:, : len(hidden)], batch[:, len(hidden) :]
    # A sample a column, so that each operation runs along long rows.
    active = np.ones((len(output), len(batch)), np.float32)
    np.maximum(hidden.T @ inputs.T, 0, out=active[:-1])
    errors = as_probabilities(output.T @ active) - targets.T
    np.matmul(active, errors.T, out=slopes[1])
    # `dot`, as `matmul` is slow with one output.
    slopes[0][:] = ((np.dot(output[:-1], errors) * (active[:-1] > 0)) @ inputs).T
