"""The grey on which colour tiles are matched: their brightness, or else their tint."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from srcld_dask.core.image import Image, unpack_colours
from srcld_dask.io.readers.colours import to_grey
from srcld_dask.io.readers.lazy_pixels import Mapped

_LUMINANCE = np.array([0.299, 0.587, 0.114])
# Brightness serves unless it has less than this share of the contrast of the best mix.
_LEAST_CONTRAST = 0.25
_SAMPLE_SIDE = 1024


def tint_weights(samples: Sequence[Image]) -> np.ndarray | None:
    """The mix of red, green and blue with most contrast; None if brightness has enough.

    It is the first principal component of the colours' local differences.
    """
    differences = []
    for image in (sample for sample in samples if sample.colour):
        colours = unpack_colours(image[:_SAMPLE_SIDE, :_SAMPLE_SIDE]).astype(np.float32)
        detail = cv2.blur(colours, (5, 5)) - cv2.blur(colours, (33, 33))
        differences.append(detail[::3, ::3].reshape(-1, 3))
    if not differences:
        return None
    covariance = np.cov(np.vstack(differences).T)
    best = np.linalg.eigh(covariance)[1][:, -1]
    # So scaled, no colour leaves the range of 8 bits.
    best *= np.sign(best[np.abs(best).argmax()]) / np.abs(best).sum()
    enough = _LUMINANCE @ covariance @ _LUMINANCE >= _LEAST_CONTRAST**2 * (best @ covariance @ best)
    return None if enough else best.round(3)


def as_grey(image: Image, weights: np.ndarray | None) -> Image:
    if weights is None or not image.colour:
        return to_grey(image)
    pixels = Mapped(image.pixels, partial(_mix, weights), np.dtype(np.uint8))
    return replace(image, pixels=pixels, colour=False, identity=f"{image.identity} {weights}")


def _mix(weights: np.ndarray, packed: np.ndarray) -> np.ndarray:
    grey = (unpack_colours(packed) - np.float32(127.5)) @ weights.astype(np.float32) + 127.5
    return np.rint(grey).clip(0, 255).astype(np.uint8)
