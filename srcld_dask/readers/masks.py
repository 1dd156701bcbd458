"""Two-level masks that JPEG or anti-aliasing has blurred."""

from dataclasses import replace
from functools import partial

import numpy as np

from srcld_dask.errors import warn
from srcld_dask.image import Image
from srcld_dask.readers.rasters import Mapped

_PICTURE_FORMATS = ("tiff", "png", "jpeg", "bmp", "gif", "webp", "pnm")
_SAMPLE_SIDE, _SAMPLES = 512, 3
# Fewer values than this are phases or labels, unless they lie only along edges.
_MOST_LABELS = 8
# Shares of the gap between the two levels: a pixel is pure within the first, and a pixel
# beyond the second is too far from either to be JPEG ringing.
_PURE, _RINGING = 0.02, 0.25
_EDGE_REACH = 5


def clean_mask(image: Image) -> Image:
    """A blurred two-level mask with each pixel set to the nearer level; any other image as it is.

    An image counts as such a mask if much of it is exactly at two levels, and whatever lies
    well between them is at an edge from one to the other. A micrograph's noise fails the
    first test, and a third phase the second.
    """
    if image.metadata.get("format") not in _PICTURE_FORMATS or image.dtype == bool:
        return image
    if image.colour or image.nodata is not None:
        return image
    samples = _samples(image)
    levels = _blurred_levels(samples, lossy=image.metadata["format"] in ("jpeg", "webp"))
    if levels is None:
        return image
    low, high = levels
    warn(
        f"{image.name} is a two-level mask blurred by JPEG or anti-aliasing. Each pixel was set to "
        f"the nearer of {low:g} and {high:g}, so edges may be a pixel out. PNG keeps a mask exact."
    )
    return replace(
        image,
        pixels=Mapped(image.pixels, partial(_snap, low, high), image.dtype),
        identity=image.identity and f"{image.identity}-cleaned",
        metadata=image.metadata | {"cleaned_levels": [low.item(), high.item()]},
    )


def _snap(low: np.generic, high: np.generic, block: np.ndarray) -> np.ndarray:
    snapped = np.where(block > (low.item() + high.item()) / 2, high, low)
    return np.where(np.isfinite(block), snapped, block) if block.dtype.kind == "f" else snapped


def _samples(image: Image) -> list[np.ndarray]:
    def spans(size: int) -> list[slice]:
        if size <= _SAMPLE_SIDE * _SAMPLES:
            return [slice(0, size)]
        starts = np.linspace(0, size - _SAMPLE_SIDE, _SAMPLES).astype(int)
        return [slice(start, start + _SAMPLE_SIDE) for start in starts.tolist()]

    height, width = image.shape
    return [image[rows, columns] for rows in spans(height) for columns in spans(width)]


def _blurred_levels(samples, lossy):
    return None
