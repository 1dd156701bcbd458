"""The phase between thin lines, and closed grains. The scale and the threshold are found."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Image, Raster, Window
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.boundary_strength import BoundaryStrength
from srcld_dask.segmentation.histogram import Histogram, stream_histogram
from srcld_dask.segmentation.lazy_masks import Thresholded, cleaned
from srcld_dask.segmentation.local_threshold import (
    LocalThresholds,
    fit_local_thresholds,
    level_summary,
)
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.segmentation.smoothing import Smoothed
from srcld_dask.segmentation.threshold_rules import separability, split
from srcld_dask.segmentation.tiles import Tiled
from srcld_dask.segmentation.watershed import THRESHOLD, close_grains, interiors
from srcld_dask.segmentation.windows import Halo, data_windows

_LINE_SIGMAS = (1.25, 1.6, 2.0, 2.5, 3.2, 4.0, 5.0, 6.4)
# A wider filter merges close lines, so it must separate lines from the rest better by this much.
_WORTH_WIDENING = 0.015
_SHADE_SIGMA = 2.0
# A step in shade is a slope this many times the lower quartile of slopes, which is the noise
# within grains. It is held between these multiples of Otsu's level, for images with no noise and
# for those with more boundary than grain.
_STEP_OVER_NOISE, _STEP_LIMITS = 4.6, (0.15, 1.9)
_SCALE_WINDOWS, _LEVEL_WINDOWS = 4, 32
_GRAIN_HALO = 128
# In pixels. Smaller cells are the insides of pits and of thick junctions.
_SMALLEST_GRAIN = 25


@dataclass(frozen=True)
class Boundaries:
    """The boundary `strength` of an image at the scale `sigma`, and the threshold on it."""

    image: Image
    options: SegmentOptions
    kind: str
    sigma: float
    strength: Smoothed
    threshold: float | LocalThresholds
    separability: float

    @classmethod
    def find(cls, image: Image, options: SegmentOptions) -> "Boundaries":
        kind, sigma = options.boundaries or "shade", options.sigma
        if sigma is None:
            sigma = _SHADE_SIGMA if kind == "shade" else _line_scale(image, kind)
        strength, histogram = _strength_and_histogram(
            image, kind, sigma, data_windows(image, _LEVEL_WINDOWS)
        )
        rule = "otsu" if options.threshold is None else options.threshold
        threshold: float | LocalThresholds
        if not isinstance(rule, str):
            threshold = float(np.asarray(rule))
        elif options.local:
            threshold = fit_local_thresholds(strength, histogram.bins, rule, options.local)
        else:
            threshold = float(split(histogram.counts, histogram.bins, rule).level)
            if kind == "shade" and options.threshold is None:
                step = _STEP_OVER_NOISE * histogram.level_at(0.25)
                threshold = float(np.clip(step, *np.multiply(_STEP_LIMITS, threshold)))
        return cls(image, options, kind, sigma, strength, threshold, _separability(histogram))

    @property
    def pixels(self) -> Raster:
        """1 between the boundaries, and 0 on them."""
        shape, options = self.image.shape, self.options
        if options.grains:
            return Tiled(shape, self.close)
        lines = Thresholded(shape, self.strength, self.threshold, bright_is_phase=False)
        return cleaned(lines, options.opening or 0, options.min_size, options.fill_holes)

    @property
    def summary(self) -> dict[str, Any]:
        summary = {"boundaries": self.kind, "sigma": self.sigma, **level_summary(self.threshold)}
        if self.options.grains:
            summary |= {"grains": True, "min_size": self.options.min_size or _SMALLEST_GRAIN}
        return summary

    def close(self, window: Window) -> np.ndarray:
        """The mask of closed grains, from `window` and a halo around it."""
        halo = Halo.around(window, _GRAIN_HALO, self.image.shape)
        strength = self.strength.greys(halo.window)
        valid = np.isfinite(strength)
        threshold = self.threshold
        level = threshold[halo.window] if isinstance(threshold, LocalThresholds) else threshold
        strength *= THRESHOLD / np.maximum(level, 1e-30, dtype=np.float32)
        strength[~valid] = 0
        grains = close_grains(
            np.minimum(strength, 255).astype(np.uint8),
            valid,
            smallest_radius=max(1.2 * self.sigma, 1),
            min_size=self.summary["min_size"],
        )
        mask = interiors(grains)
        mask[~valid] = MASK_NODATA
        return mask[halo.core]


def line_dominance(image: Image, kind: str, sigma: float) -> float:
    """How much stronger the lines of `kind` are than the opposite ones, as a ratio of mean cubes.

    Noise and the edges of broad regions curve both ways alike, and give about 1.
    """
    windows = data_windows(image, _SCALE_WINDOWS)
    own, opposite = (
        sum(map_tasks(partial(_cubes, BoundaryStrength(image, k, sigma)), windows, label="lines"))
        for k in (kind, "dark" if kind == "bright" else "bright")
    )
    return own / opposite if opposite else np.inf


def _line_scale(image: Image, kind: str) -> float:
    """The narrowest filter that parts lines from the rest about as well as any."""
    windows, merits = data_windows(image, _SCALE_WINDOWS), []
    for sigma in _LINE_SIGMAS:
        merits.append(_separability(_strength_and_histogram(image, kind, sigma, windows)[1]))
        if merits[-1] < max(merits) - _WORTH_WIDENING:
            break
    return _LINE_SIGMAS[int(np.argmax(np.array(merits) >= max(merits) - _WORTH_WIDENING))]


def _strength_and_histogram(
    image: Image, kind: str, sigma: float, windows: list[Window]
) -> tuple[Smoothed, Histogram]:
    strength = BoundaryStrength(image, kind, sigma)
    return strength, stream_histogram(strength, windows)


def _separability(histogram: Histogram) -> float:
    level = float(split(histogram.counts, histogram.bins, "otsu").level)
    return separability(histogram.counts, histogram.bins, level)


def _cubes(strength: Smoothed, window: Window) -> float:
    values = strength.greys(window).astype(np.float64)
    return float(np.nansum(values * values * values))
