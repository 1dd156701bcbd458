"""From a model's class probabilities to a mask: smoothing, choosing, and removing specks."""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np

from srcld_dask.core.image import Image, Window, window_shape
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.specks import speck_reach, without_specks
from srcld_dask.segmentation.tiles import Tiled
from srcld_dask.segmentation.windows import Halo, has_data

# Class numbers; for each a plane of probabilities, or for two classes that of the second alone;
# and which pixels are valid, or None if all are.
Prediction = tuple[Sequence[int], np.ndarray, np.ndarray | None]


class Model(Protocol):
    def tile(self, margin: int) -> tuple[int, int]:
        """The size of the tiles to work in, if each is asked for with `margin` around it."""

    def predict(self, image: Image, window: Window) -> Prediction: ...


def model_mask(image: Image, model: Model, sigma: float, min_size: int) -> Tiled:
    margin = int(np.ceil(3 * sigma)) + speck_reach(min_size)
    work = partial(_classify, image, model, sigma, min_size, margin)
    return Tiled(image.shape, work, model.tile(margin))


def as_probabilities(logits: np.ndarray) -> np.ndarray:
    """The logistic function of one plane, or the softmax of several."""
    if len(logits) == 1:
        return np.tanh(logits * np.float32(0.5)) * np.float32(0.5) + np.float32(0.5)
    odds = np.exp(logits - logits.max(axis=0))
    return odds / odds.sum(axis=0)


def likeliest(prediction: Prediction, sigma: float) -> np.ndarray:
    """The class of each pixel, once the probabilities are smoothed by `sigma`."""
    import cv2

    numbers, probabilities, valid = prediction
    size = 2 * int(np.ceil(3 * sigma)) + 1
    planes = [cv2.GaussianBlur(p, (size, size), sigma) if sigma else p for p in probabilities]
    best = planes.pop(0) if len(planes) == len(numbers) else np.float32(0.5)
    chosen = np.zeros(probabilities.shape[1:], np.uint8)
    for index, plane in enumerate(planes, 1):
        np.maximum(chosen, (plane > best).view(np.uint8) * np.uint8(index), out=chosen)
        best = np.maximum(best, plane) if index < len(planes) else best
    classes = cv2.LUT(chosen, np.resize(np.array(numbers, np.uint8), 256))
    if valid is not None:
        classes[~valid] = MASK_NODATA
    return classes


def _classify(
    image: Image, model: Model, sigma: float, min_size: int, margin: int, window: Window
) -> np.ndarray:
    # The first row nearly always settles whether there is anything to classify.
    first_row = slice(window[0].start, window[0].start + 1), window[1]
    if not (has_data(image, first_row) or has_data(image, window)):
        return np.full(window_shape(window), MASK_NODATA, np.uint8)
    halo = Halo.around(window, margin, image.shape)
    classes = likeliest(model.predict(image, halo.window), sigma)
    return without_specks(classes, min_size, halo, image.shape)
