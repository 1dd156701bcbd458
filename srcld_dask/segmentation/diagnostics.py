"""What a segmentation came to, and the reasons to doubt it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Image, Raster, Window
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.boundaries import Boundaries, line_dominance
from srcld_dask.segmentation.boundary_strength import BoundaryStrength
from srcld_dask.segmentation.classifier import Classifier
from srcld_dask.segmentation.colour import unbounded_share
from srcld_dask.segmentation.lazy_masks import MATRIX, PHASE
from srcld_dask.segmentation.local_threshold import LocalThresholds
from srcld_dask.segmentation.methods import Mask, Method, Modelled
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.segmentation.statements import one_class_caution
from srcld_dask.segmentation.thresholding import PAPER_SIGMA, Segmentation, Segmenter
from srcld_dask.segmentation.windows import data_windows, task_windows

_RULES_MAY_DIFFER = 0.15
_LINES_MAY_DIFFER = 0.2
_CLEAN_UP_MAY_CHANGE = 0.2
_MOST_BORROWED = 0.5
_MOST_UNBOUNDED = 0.5
_MOST_SOFT_OUTLINE, _MOST_MISSED_EDGES = 0.5, 0.3
# Thresholded noise has a mean chord of 4.4 sigma, and a little more once opened.
_SHORTEST_CHORD_IN_SIGMAS = 7
# Thin lines outweigh the opposite ones by 3 to 5 times, and other images by 1.5 at most.
_DOMINANT = 2
_OPPOSITE = {"dark": "bright", "bright": "dark"}


@dataclass(frozen=True)
class Census:
    """For each value of a mask, its pixels and the ends of its chords along rows."""

    areas: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, mask: Raster, windows: list[Window]) -> "Census":
        return cls(*np.sum(map_tasks(partial(_count, mask), windows, label="sample"), axis=0))

    def fraction(self, number: int = PHASE) -> float:
        return float(self.areas[number] / max(self.areas.sum(), 1))

    def mean_chord(self, number: int = PHASE, *, middle_to_middle: bool = False) -> float:
        """In pixels: the phase's length over half its ends, which a window's size does not bias."""
        length = self.areas.sum() if middle_to_middle else self.areas[number]
        return float(2 * length / self.ends[number]) if self.ends[number] else np.nan


def fractions(method: Method, mask: Mask) -> dict[str, Any]:
    """JSON values for the store. A threshold's are exact, before clean-up; others from a sample."""
    if isinstance(method, Segmentation):
        if method.histogram is None or isinstance(method.threshold, LocalThresholds):
            count, windows = partial(_phase_and_data, method.rough), task_windows(method.image)
            phase, data = np.sum(map_tasks(count, windows, label="phase fraction"), axis=0)
            return {"phase_fraction": float(phase / max(data, 1))}
        dark = method.histogram.share_below(method.threshold)
        return {"phase_fraction": dark if method.recipe.foreground == "dark" else 1 - dark}
    census = Census.of(mask, data_windows(method.image))
    if classes := mask.metadata.get("classes"):
        return {"class_fractions": {number: census.fraction(int(number)) for number in classes}}
    return {"phase_fraction": census.fraction()}


def doubts(
    method: Method, mask: Mask, options: SegmentOptions, segmenter: Segmenter
) -> Iterator[str]:
    """Sentences that say why the mask may be wrong, and what to try. `mask` has its `fractions`."""
    if caution := one_class_caution(mask.metadata):
        yield caution
        if isinstance(method, Segmentation):
            bins = method.bins
            yield f"Its filtered grey levels run from {bins.low:.4g} to {bins.high:.4g}."
    if isinstance(method, Boundaries):
        yield from _doubt_boundaries(method)
    elif isinstance(method, Modelled) and isinstance(method.model, Classifier):
        if mismatches := list(method.model.mismatches(method.image, method.greys)):
            yield from [*mismatches, "Add labels from this image, and train again."]
    elif isinstance(method, Segmentation):
        yield from _doubt_threshold(method, options, segmenter)


def _doubt_threshold(
    found: Segmentation, options: SegmentOptions, segmenter: Segmenter
) -> Iterator[str]:
    image, recipe, sample = found.image, found.recipe, data_windows(found.image)
    census = Census.of(found.pixels, sample)
    rough, clean = Census.of(found.rough, sample).fraction(), census.fraction()
    if abs(clean - rough) > _CLEAN_UP_MAY_CHANGE * min(rough, 1 - rough):
        yield f"The clean-up takes the phase fraction from about {rough:.1%} to {clean:.1%}."
    if recipe.picture == "grains":
        interior = PHASE if recipe.foreground == "bright" else MATRIX
        if image.colour and unbounded_share(image, found.pixels, interior) > _MOST_UNBOUNDED:
            yield (
                "Most of its grains meet with no dark boundary between them, so they merge. If "
                "each grain has one flat colour, skip `segment` and use `srcld measure --grains`."
            )
        return
    if isinstance(found.threshold, LocalThresholds) and found.threshold.borrowed > _MOST_BORROWED:
        yield (
            f"{found.threshold.borrowed:.0%} of the local squares hold one phase and took a "
            "neighbour's threshold; larger squares may do better."
        )
    chord = census.mean_chord()
    if options.threshold is None and recipe.rule == "yen":
        otsu = segmenter.segment(options.model_copy(update={"threshold": "otsu"}))
        other = Census.of(otsu.pixels, sample).mean_chord()
        if abs(chord / other - 1) > _RULES_MAY_DIFFER:
            yield (
                f"Yen's threshold ({found.threshold:.5g}) gives a mean chord of {chord:.3g} px, "
                f"but Otsu's ({otsu.threshold:.5g}) {other:.3g} px; choose one with --threshold."
            )
    if options.sigma is None and chord < _SHORTEST_CHORD_IN_SIGMAS * recipe.sigma:
        yield (
            f"Its mean chord of {chord:.2g} px is hardly more than the filter makes of noise; "
            "if the features are that fine, lower --sigma and --opening."
        )
    if not isinstance(recipe.rule, str):
        return  # The user has looked, and chosen a level.
    few = sample[:: -(-len(sample) // 4)]
    yield from _doubt_outline(image, found.pixels, few)
    kind = _OPPOSITE[recipe.foreground]
    if line_dominance(image, kind, PAPER_SIGMA) > _DOMINANT:
        lines = Boundaries.find(image, SegmentOptions.parse({"boundaries": kind}))
        ours, theirs = (
            Census.of(pixels, few).mean_chord(middle_to_middle=True)
            for pixels in (found.pixels, lines.pixels)
        )
        if abs(ours / theirs - 1) > _LINES_MAY_DIFFER:
            yield (
                f"It shows thin {kind} lines about {theirs:.3g} px apart, but the mask's are "
                f"{ours:.3g} px apart; try --boundaries {kind}."
            )


def _doubt_outline(image: Image, mask: Raster, windows: list[Window]) -> Iterator[str]:
    """Where grey level tells the phases apart, the mask's outline follows the image's edges."""
    slope = BoundaryStrength(image, "shade", PAPER_SIGMA)
    parts = map_tasks(partial(_outline_slopes, slope, mask), windows, label="edges")
    slopes, on, beside = (np.concatenate(part) for part in zip(*parts, strict=True))
    if not on.any():
        return
    soft = np.mean(slopes[on] < np.quantile(slopes[on], 0.9) / 2)
    missed = 1 - beside[slopes >= np.quantile(slopes, 1 - on.mean())].mean()
    if soft > _MOST_SOFT_OUTLINE or missed > _MOST_MISSED_EDGES:
        yield (
            f"Grey level alone does not seem to tell the phase: {soft:.0%} of the mask's outline "
            f"lies on no clear edge, and {missed:.0%} of the clearest edges are off it. Try "
            "--local, --classes or --grains, or `srcld train`."
        )


def _doubt_boundaries(found: Boundaries) -> Iterator[str]:
    kind = "dark" if found.kind == "shade" else found.kind
    dominance = line_dominance(found.image, kind, found.sigma)
    shown = (
        kind if dominance > _DOMINANT else _OPPOSITE[kind] if dominance < 1 / _DOMINANT else None
    )
    if shown and shown != found.kind:
        yield f"It shows thin {shown} lines; try --boundaries {shown}."
    elif not shown and found.kind != "shade":
        yield (
            f"Its {kind} lines hardly stand out from noise and from the edges of broad regions. "
            "Try --foreground for a broad phase, or --grains alone for grains of different shades."
        )


def _count(mask: Raster, window: Window) -> np.ndarray:
    import cv2

    block = np.ascontiguousarray(mask[window])
    steps = np.flatnonzero(block.ravel()[1:] != block.ravel()[:-1])
    steps = steps[(steps + 1) % block.shape[1] > 0]
    pairs = np.array([block.ravel()[steps], block.ravel()[steps + 1]])
    ends = np.bincount(pairs[:, (pairs != MASK_NODATA).all(axis=0)].ravel(), minlength=256)
    areas = cv2.calcHist([block], [0], None, [256], [0, 256]).ravel().astype(np.int64)
    return np.array([areas, ends])[:, :MASK_NODATA]


def _phase_and_data(mask: Raster, window: Window) -> tuple[int, int]:
    block = mask[window]
    nodata = int(np.count_nonzero(block == MASK_NODATA))
    return int(np.count_nonzero(block)) - nodata, block.size - nodata


def _outline_slopes(
    slope: BoundaryStrength, mask: Raster, window: Window
) -> tuple[np.ndarray, ...]:
    """For a third of the valid pixels: the slope, and whether it is on or beside the outline."""
    import cv2

    block, slopes = np.ascontiguousarray(mask[window]), slope.greys(window)
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    on = cv2.morphologyEx(block, cv2.MORPH_GRADIENT, cross) == 1
    beside = cv2.dilate(on.view(np.uint8), cross).view(bool)
    valid = block != MASK_NODATA
    return tuple(part[valid][::3] for part in (slopes, on, beside))
