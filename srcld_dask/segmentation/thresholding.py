"""The paper's recipe: a Gaussian filter, one threshold and an opening."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Raster, Window
from srcld_dask.segmentation.colour import against_surroundings, brightness, has_many_hues
from srcld_dask.segmentation.histogram import (
    Bins,
    Histogram,
    grey_range,
    spanning_bins,
    stream_histogram,
)
from srcld_dask.segmentation.lazy_masks import Thresholded, cleaned
from srcld_dask.segmentation.local_threshold import (
    LocalThresholds,
    fit_local_thresholds,
    level_summary,
)
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.segmentation.smoothing import Smoothed
from srcld_dask.segmentation.threshold_rules import split
from srcld_dask.segmentation.windows import sample_windows, task_windows

PAPER_SIGMA = 1.25


@dataclass(frozen=True)
class Recipe:
    """`SegmentOptions` with every default settled."""

    foreground: str
    picture: str
    sigma: float
    rule: str | float
    local: int | None
    opening: int
    min_size: int
    fill_holes: int

    @classmethod
    def settle(cls, options: SegmentOptions, *, grains: bool) -> "Recipe":
        """The paper's recipe; but thin grain boundaries would not outlive its filter."""
        rule = "otsu" if grains or options.local else "yen"
        assert options.foreground is not None
        assert not isinstance(options.threshold, tuple)
        return cls(
            foreground=options.foreground,
            picture="grains" if grains else "phases",
            sigma=(0.0 if grains else PAPER_SIGMA) if options.sigma is None else options.sigma,
            rule=rule if options.threshold is None else options.threshold,
            local=options.local,
            opening=int(not grains) if options.opening is None else options.opening,
            min_size=options.min_size,
            fill_holes=options.fill_holes,
        )

    @property
    def is_relative(self) -> bool:
        """Whether the threshold is on brightness in percent of the surroundings."""
        return self.picture == "grains" and isinstance(self.rule, str)


@dataclass(frozen=True)
class Segmentation:
    """A threshold found for `image`, and the masks that follow from it.

    `bins` span its grey levels. Local thresholds need no `histogram` of the whole.
    """

    image: Image
    recipe: Recipe
    smoothed: Smoothed
    bins: Bins
    histogram: Histogram | None
    threshold: float | LocalThresholds

    @cached_property
    def rough(self) -> Thresholded:
        """The mask before any clean-up."""
        bright = self.recipe.foreground == "bright"
        return Thresholded(self.image.shape, self.smoothed, self.threshold, bright)

    @property
    def pixels(self) -> Raster:
        recipe = self.recipe
        return cleaned(self.rough, recipe.opening, recipe.min_size, recipe.fill_holes)

    @property
    def summary(self) -> dict[str, Any]:
        names = ("picture", "sigma", "rule", "opening")
        settings = {name: getattr(self.recipe, name) for name in names}
        return settings | level_summary(self.threshold)


class Segmenter:
    """Finds thresholds from all of an image or only its `windows`, counting them just once."""

    def __init__(self, image: Image, windows: list[Window] | None = None) -> None:
        self.image = image
        self.windows = windows or task_windows(image)
        self._histograms: dict[tuple[Any, ...], tuple[Smoothed, Histogram]] = {}

    def segment(self, options: SegmentOptions) -> Segmentation:
        grains = self._has_many_hues if options.picture == "auto" else options.picture == "grains"
        recipe = Recipe.settle(options, grains=grains)
        if recipe.local and isinstance(recipe.rule, str):
            smoothed = self._smoothed(recipe.sigma, grains, recipe.is_relative)
            bins = spanning_bins(smoothed, self.windows)
            local = fit_local_thresholds(smoothed, bins, recipe.rule, recipe.local)
            return Segmentation(self.image, recipe, smoothed, bins, None, local)
        smoothed, histogram = self.histogram(recipe.sigma, grains, recipe.is_relative)
        level = recipe.rule
        if isinstance(level, str):
            level = float(split(histogram.counts, histogram.bins, level).level)
        return Segmentation(self.image, recipe, smoothed, histogram.bins, histogram, level)

    @cached_property
    def _has_many_hues(self) -> bool:
        return has_many_hues(self.image)

    def histogram(
        self, sigma: float, grains: bool = False, is_relative: bool = False
    ) -> tuple[Smoothed, Histogram]:
        key = sigma, grains, is_relative
        if key not in self._histograms:
            smoothed = self._smoothed(*key)
            self._histograms[key] = smoothed, stream_histogram(smoothed, self.windows)
        return self._histograms[key]

    def _smoothed(self, sigma: float, grains: bool, is_relative: bool) -> Smoothed:
        grey = brightness(self.image, grains=grains)
        if is_relative:
            _, white = grey_range(Smoothed(grey, 0), self.windows)
            grey = against_surroundings(grey, white)
        return Smoothed(grey, sigma)


def check_segmentable(image: Image) -> None:
    """Refuse an image without two valid values. One that has them is barely read."""
    if image.dtype.kind not in "buif" or image.dtype.itemsize > 8:
        raise SrcldError(f"{image.name} holds {image.dtype} values, not grey levels.")
    seen: set[float] = set()
    if 0 not in image.shape:
        for windows in (sample_windows(image)[:1], task_windows(image)):
            seen = seen.union(*map_tasks(partial(_extremes, image), windows, label="check"))
            if len(seen) > 1:
                return
    cause = f"every pixel is {seen.pop():g}" if seen else "no pixel holds data"
    raise SrcldError(f"{image.name} cannot be segmented: {cause}. Check the file and the page.")


def _extremes(image: Image, window: Window) -> set[float]:
    block = image[window]
    valid = image.valid(window, block)
    values = block if valid is None else block[valid]
    return {float(values.min()), float(values.max())} if values.size else set()
