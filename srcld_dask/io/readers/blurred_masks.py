"""Two-level masks that JPEG or anti-aliasing has blurred."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import warn
from srcld_dask.core.image import Image, Window, block_windows, pack_colours, unpack_colours
from srcld_dask.io.readers.channels import probable_class
from srcld_dask.io.readers.colours import to_grey
from srcld_dask.io.readers.formats import PICTURE_FORMATS
from srcld_dask.io.readers.lazy_pixels import Mapped

_SAMPLE_SIDE, _SAMPLES_A_SIDE = 384, 3
_BLOCK = (1024, 1024)
# Whole numbers closer than this are labels, with no room for a blur between them.
_SMALLEST_GAP = 32
# JPEG rounds a flat 0 or 255 by up to this.
_JPEG_DRIFT = 5
# JPEG rings all through a block of 8 pixels that holds an edge.
_RINGING_WINDOW = 15


@dataclass(frozen=True)
class _Levels:
    low: float
    high: float
    # How far a pixel away from any edge may stray.
    tolerance: float

    def is_high(self, block: np.ndarray) -> np.ndarray:
        return block > (self.low + self.high) / 2


def clean_mask(image: Image) -> Image:
    """A blurred two-level mask with each pixel set to the nearer level; any other image as it is.

    Such a mask is exactly at its levels away from edges, which a micrograph's noise is not,
    and is between them only on slopes, which a third phase is not.
    """
    if "class_probabilities" in image.metadata:
        return probable_class(image)
    if image.metadata.get("format") not in PICTURE_FORMATS or image.dtype == bool:
        return image
    grey, windows = to_grey(image), _sample_windows(image.shape)
    levels = _two_levels(np.concatenate([grey[window].ravel() for window in windows]), image)
    if levels is None:
        return image
    gather = partial(_evidence, grey, levels)
    # Samples turn down most images cheaply, but a third phase could be anywhere.
    if not _is_blurred_mask(map(gather, windows)):
        return _left_uncleaned(image)
    blocks = block_windows(image.shape, _BLOCK)
    if not _is_blurred_mask(map_tasks(gather, blocks, label="check mask")):
        return _left_uncleaned(image)
    if image.colour:
        values = _two_colours(image, grey, levels, windows)
        if values is None:
            return _left_uncleaned(image)
        names = [f"#{value:06x}" for value in values]
    else:
        values = np.array([levels.low, levels.high]).astype(image.dtype)
        names = [f"{value:g}" for value in values]
    warn(
        f"{image.name} is a two-level mask blurred by JPEG or anti-aliasing. It was cleaned: each "
        f"pixel is set to the nearer of {names[0]} and {names[1]}. PNG keeps a mask exact."
    )
    return replace(
        image,
        pixels=Mapped(grey.pixels, partial(_snap, levels, values), image.dtype),
        identity=image.identity and f"{image.identity}-cleaned",
        metadata=image.metadata | {"cleaned_levels": values.tolist()},
    )


def _left_uncleaned(image: Image) -> Image:
    if image.metadata.get("lossy"):
        warn(
            f"{image.name} has lossy compression and is not a two-level mask. A phase matches "
            "only pixels of exactly its value, so segment it, or save the mask as PNG."
        )
    return image


def _snap(levels: _Levels, values: np.ndarray, block: np.ndarray) -> np.ndarray:
    snapped = np.where(levels.is_high(block), values[1], values[0])
    return np.where(np.isfinite(block), snapped, block) if block.dtype.kind == "f" else snapped


def _sample_windows(shape: tuple[int, int]) -> list[Window]:
    def spans(size: int) -> list[slice]:
        if size <= _SAMPLE_SIDE * _SAMPLES_A_SIDE:
            return [slice(0, size)]
        starts = np.linspace(0, size - _SAMPLE_SIDE, _SAMPLES_A_SIDE).astype(int)
        return [slice(start, start + _SAMPLE_SIDE) for start in starts.tolist()]

    return [(rows, columns) for rows in spans(shape[0]) for columns in spans(shape[1])]


def _two_levels(sample: np.ndarray, image: Image) -> _Levels | None:
    """The commonest dark and bright values, unless there are too few others to be a blur."""
    whole = sample.dtype.kind != "f"
    sample = sample if whole else sample[abs(sample) < 1e30]
    if not sample.size or not ((sample > sample.min()) & (sample < sample.max())).any():
        return None
    values, counts = np.unique(sample, return_counts=True)
    if len(values) <= 3:
        return None
    dark = values < (float(values[0]) + float(values[-1])) / 2
    low, high = _level(values[dark], counts[dark]), _level(values[~dark][::-1], counts[~dark][::-1])
    if whole and high - low < _SMALLEST_GAP:
        return None
    if not image.metadata.get("lossy") and not image.colour:
        return _Levels(low, high, (high - low) / 250)
    if sample.dtype == np.uint8 and not image.colour:
        snapped = _to_extremes(np.array([low, high])).tolist()
        drift = max(low - snapped[0], snapped[1] - high)
        return _Levels(snapped[0], snapped[1], 1 + drift + (snapped == [0, 255]) * _JPEG_DRIFT)
    return _Levels(low, high, 1)


def _level(values: np.ndarray, counts: np.ndarray) -> float:
    """The commonest value; or the first, if the phase is so thin that it seldom reaches a level."""
    return float(values[counts.argmax() if counts.max() > 0.05 * counts.sum() else 0])


def _to_extremes(values: np.ndarray) -> np.ndarray:
    return np.where(values <= _JPEG_DRIFT, 0, np.where(values >= 255 - _JPEG_DRIFT, 255, values))


def _evidence(grey: Image, levels: _Levels, window: Window) -> Counter[str]:
    """Counts of the kinds of pixel in a window that tell a mask from other images.

    A pixel is "pure" at one of the two levels, and "between" if far from both. It is "deep" or
    "inside" if no edge is near. A blur is "on slope", with darker and brighter neighbours; a
    "plateau" or a "third level" is flat away from both levels, as another phase would be.
    """
    import cv2

    def extremes(block: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
        square = np.ones((side, side), np.uint8)
        return cv2.erode(block, square), cv2.dilate(block, square)

    gap = levels.high - levels.low
    level = np.nan_to_num((grey[window] - levels.low) / gap).clip(-1, 2).astype(np.float32)
    high = level > 0.5
    stray = abs(level - high)
    pure = stray <= 1.001 * levels.tolerance / gap
    inside = np.equal(*extremes(high.view(np.uint8), _RINGING_WINDOW))
    darkest, brightest = extremes(level, 5)
    between = stray > 0.25
    on_slope = (darkest < level - 0.2) & (brightest > level + 0.2)
    plateau = (stray > 0.04) & (brightest - darkest < np.minimum(0.4 * stray, 0.1))
    darkest, brightest = extremes(level, 3)
    third_level = (stray > 0.1) & (brightest - darkest < 0.01)
    darkest_near, brightest_near = extremes(level, 7)
    kinds = {
        "low": ~high,
        "high": high,
        "deep low": brightest_near <= 0.5,
        "deep high": darkest_near > 0.5,
        "pure low": pure & ~high,
        "pure high": pure & high,
        "inside": inside,
        "pure inside": pure & inside,
        "between": between,
        "on slope": between & on_slope,
        "plateau": plateau[2:-2, 2:-2],
        "third level": third_level[1:-1, 1:-1],
    }
    return Counter({kind: int(np.count_nonzero(found)) for kind, found in kinds.items()})


def _is_blurred_mask(evidence: Iterable[Counter[str]]) -> bool:
    count = sum(evidence, Counter[str]())
    pixels = count["low"] + count["high"]
    ringing_only = count["between"] < 0.002 * pixels
    return (
        count["pure low"] + count["pure high"] >= 0.25 * pixels
        and count["pure low"] >= max(0.002 * count["low"], 0.3 * count["deep low"])
        and count["pure high"] >= max(0.002 * count["high"], 0.3 * count["deep high"])
        and count["pure inside"] >= 0.93 * count["inside"] - 0.002 * pixels
        and count["plateau"] <= 0.002 * count["on slope"]
        and count["third level"] <= 0.0001 * count["on slope"]
        and (ringing_only or count["on slope"] >= 0.5 * count["between"])
    )


def _two_colours(
    image: Image, grey: Image, levels: _Levels, windows: list[Window]
) -> np.ndarray | None:
    """The colours of the dark and the bright phase; None if either has several."""
    colours = unpack_colours(np.concatenate([image[window].ravel() for window in windows]))
    brightness = np.concatenate([grey[window].ravel() for window in windows])
    found = []
    for level in (levels.low, levels.high):
        phase = colours[brightness == level].astype(int)
        found.append(np.median(phase, axis=0))
        if np.mean(abs(phase - found[-1]).max(axis=1) > 96) > 0.01:
            return None
    return pack_colours(_to_extremes(np.array(found)).astype(np.uint8))
