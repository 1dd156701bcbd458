"""Several grey levels at once: one range as the phase, or classes from dark to bright."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Raster, Window, window_shape
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.colour import brightness
from srcld_dask.segmentation.histogram import Histogram
from srcld_dask.segmentation.lazy_masks import cleaned
from srcld_dask.segmentation.segment_options import SegmentOptions, class_count, class_names
from srcld_dask.segmentation.smoothing import Smoothed
from srcld_dask.segmentation.specks import read_without_specks
from srcld_dask.segmentation.thresholding import PAPER_SIGMA, Segmenter
from srcld_dask.segmentation.tiles import Tiled
from srcld_dask.segmentation.windows import Halo

_SEARCHED_BINS = 512


@dataclass(frozen=True)
class GreyLevels:
    """The `levels` between the classes of an image, or at the ends of its phase's range."""

    image: Image
    options: SegmentOptions
    sigma: float
    opening: int
    levels: tuple[float, ...]

    @classmethod
    def find(cls, segmenter: Segmenter, options: SegmentOptions) -> "GreyLevels":
        sigma = PAPER_SIGMA if options.sigma is None else options.sigma
        levels = (options.threshold,) if isinstance(options.threshold, float) else options.threshold
        if not isinstance(levels, tuple):
            histogram = segmenter.histogram(sigma)[1]
            levels = multi_otsu(histogram, class_count(options.classes), segmenter.image.name)
        opening = 1 if options.opening is None else options.opening
        return cls(segmenter.image, options, sigma, opening, levels)

    @property
    def pixels(self) -> Raster:
        shape, options, levels = self.image.shape, self.options, list(self.levels)
        smoothed = Smoothed(brightness(self.image, grains=False), self.sigma)
        if isinstance(options.threshold, tuple):
            # A range holds both its ends.
            kind = smoothed.grey_dtype.type
            levels[0] = float(np.nextafter(kind(levels[0]), kind(-np.inf)))
        classes = GreyClasses(shape, smoothed, tuple(levels), self.opening)
        if not options.classes:
            phase = OneClass(shape, classes, 2)
            return cleaned(phase, self.opening, options.min_size, options.fill_holes)
        return Tiled(shape, partial(read_without_specks, classes, self._min_size))

    @property
    def summary(self) -> dict[str, Any]:
        summary = {"sigma": self.sigma, "levels": list(self.levels), "opening": self.opening}
        if not self.options.classes:
            return summary
        numbers = range(1, len(self.levels) + 2)
        names = class_names(self.options.classes, {n: f"class {n}" for n in numbers})
        classes = {str(number): name for number, name in names.items()}
        return summary | {"min_size": self._min_size, "classes": classes}

    @property
    def _min_size(self) -> int:
        """Classes cannot all be opened, so what could not hold the opening's square is removed."""
        return self.options.min_size or (2 * self.opening + 1) ** 2


def multi_otsu(histogram: Histogram, count: int, name: str) -> tuple[float, ...]:
    """The levels that part `count` classes best (Liao, Chen and Chung, J. Inf. Sci. Eng. 17, 2001).

    Dynamic programming finds them at once for any `count`.
    """
    filled = np.flatnonzero(histogram.counts)
    if len(filled) < count:
        raise SrcldError(f"{name} has {len(filled)} grey levels, too few for {count} classes.")
    step = -(-len(filled) // _SEARCHED_BINS)
    edges = np.append(np.arange(0, len(filled), step), len(filled))
    counts = histogram.counts[filled].astype(float)
    pixels, sums = (np.append(0, np.cumsum(part))[edges] for part in (counts, counts * filled))
    with np.errstate(invalid="ignore", divide="ignore"):
        merit = (sums - sums[:, None]) ** 2 / (pixels - pixels[:, None])
    merit[np.tril_indices(len(edges))] = -np.inf
    best, choices = merit[0], []
    for _ in range(count - 1):
        choices.append((best[:, None] + merit).argmax(axis=0))
        best = (best[:, None] + merit).max(axis=0)
    cuts = [len(edges) - 1]
    for choice in reversed(choices):
        cuts.append(choice[cuts[-1]])
    centres = histogram.bins.centres[filled]
    return tuple(float(centres[edges[cut] - 1 : edges[cut] + 1].mean()) for cut in cuts[:0:-1])


@dataclass(frozen=True)
class GreyClasses:
    """Class 1 up to the first of `levels`, class 2 above that up to the next, and so on.

    The blur between a dark and a bright region passes through the greys between them. So where a
    middle class is too thin for an opening of `rim` pixels and has a darker and a brighter class
    beside it, it is shared out between those.
    """

    shape: tuple[int, int]
    smoothed: Smoothed
    levels: tuple[float, ...]
    rim: int
    dtype = np.dtype(np.uint8)

    def __getitem__(self, window: Window) -> np.ndarray:
        import cv2

        halo = Halo.around(window, 2 * self.rim, self.shape)
        greys = self.smoothed.greys(halo.window)
        valid = np.isfinite(greys)
        classes = np.ones(window_shape(halo.window), np.uint8)
        for level in self.levels:
            classes += (greys > level).view(np.uint8)
        np.putmask(classes, ~valid, MASK_NODATA)
        if not self.rim or len(self.levels) < 2:
            return classes[halo.core]
        square, wide = (np.ones((n * self.rim + 1,) * 2, np.uint8) for n in (2, 4))
        darkest, brightest = cv2.erode(classes, wide), cv2.dilate(classes * valid, wide)
        between = (darkest < classes) & (classes < brightest)
        for number in range(2, len(self.levels) + 1):
            own = classes == number
            broad = cv2.dilate(cv2.erode((own | ~valid).view(np.uint8), square) * valid, square)
            between &= ~(own & broad.view(bool))
        bounds = np.array([-np.inf, *self.levels, np.inf])
        _share_out(
            *(part.ravel() for part in (classes, greys, darkest, brightest)),
            bounds,
            np.flatnonzero(between),
        )
        return classes[halo.core]


@bare_kernel
def _share_out(
    classes: np.ndarray,
    greys: np.ndarray,
    darkest: np.ndarray,
    brightest: np.ndarray,
    bounds: np.ndarray,
    rim: np.ndarray,
) -> None:
    """Give the pixels of the `rim` to the darkest or brightest class beside them, by their grey."""
    for at in rim:
        low, high = darkest[at], brightest[at]
        classes[at] = high if 2 * greys[at] > bounds[low] + bounds[high - 1] else low


@dataclass(frozen=True)
class OneClass:
    """The class `number` of `source` as the phase."""

    shape: tuple[int, int]
    source: Raster
    number: int
    dtype = np.dtype(np.uint8)

    def __getitem__(self, window: Window) -> np.ndarray:
        classes = self.source[window]
        mask = (classes == self.number).view(np.uint8)
        np.putmask(mask, classes == MASK_NODATA, MASK_NODATA)
        return mask
