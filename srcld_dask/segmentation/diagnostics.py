"""What a segmentation came to, and the reasons to doubt it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Raster, Window
from srcld_dask.segmentation.colour import unbounded_share
from srcld_dask.segmentation.histogram import Histogram
from srcld_dask.segmentation.lazy_masks import MATRIX, PHASE
from srcld_dask.segmentation.local_threshold import Surface
from srcld_dask.segmentation.segment_options import RULES
from srcld_dask.segmentation.threshold_rules import split
from srcld_dask.segmentation.thresholding import Segmentation
from srcld_dask.segmentation.windows import sample_windows, task_windows

_RULES_MAY_DIFFER = 0.05
_CLEAN_UP_MAY_CHANGE = 0.2
_LEAST_SHARE = 0.005
_MOST_BORROWED = 0.5
_MOST_UNBOUNDED = 0.5


def summarise(segmentation: Segmentation) -> dict[str, Any]:
    """JSON values for the store. The phase fraction is that at the threshold, before clean-up."""
    recipe, threshold = segmentation.recipe, segmentation.threshold
    summary = {name: getattr(recipe, name) for name in ("picture", "sigma", "rule", "opening")}
    summary["threshold"] = segmentation.level
    if isinstance(threshold, Surface):
        summary["threshold_range"] = [float(threshold.levels.min()), float(threshold.levels.max())]
        share = phase_share(segmentation.rough, task_windows(segmentation.image))
    else:
        dark = segmentation.histogram.share_below(threshold)
        share = dark if recipe.foreground == "dark" else 1 - dark
    return {**summary, "phase_fraction": share}


def phase_share(mask: Raster, windows: list[Window]) -> float:
    """The share of the phase among the valid pixels of `windows`; NaN if there are none."""
    counts = map_tasks(partial(_count_classes, mask), windows, label="phase fraction")
    matrix, phase = np.sum(counts, axis=0).tolist()
    return phase / (matrix + phase) if matrix + phase else np.nan


def describe(summary: dict[str, Any], foreground: str) -> str:
    """The summary in a line."""
    level = f"{summary['threshold']:.5g}"
    if "threshold_range" in summary:
        level = "{:.5g} to {:.5g}".format(*summary["threshold_range"])
    grains = summary["picture"] == "grains"
    if summary["rule"] in RULES:
        level += f"{'% of the surroundings' * grains} ({summary['rule'].title()})"
    return (
        f"{'grains between dark boundaries; ' * grains}"
        f"threshold {level} makes {summary['phase_fraction']:.1%} of it {foreground}"
    )


def doubts(segmentation: Segmentation, summary: dict[str, Any]) -> Iterator[str]:
    """Sentences that say why the mask may be wrong."""
    recipe, histogram = segmentation.recipe, segmentation.histogram
    share, sample = summary["phase_fraction"], sample_windows(segmentation.image)
    if not _LEAST_SHARE <= share <= 1 - _LEAST_SHARE:
        yield (
            f"The {recipe.foreground} phase covers {share:.2%} of it; its filtered grey levels "
            f"run from {histogram.bins.low:.4g} to {histogram.bins.high:.4g}."
        )
    rough, clean = (phase_share(mask, sample) for mask in (segmentation.rough, segmentation.mask))
    if abs(clean - rough) > _CLEAN_UP_MAY_CHANGE * min(rough, 1 - rough):
        yield f"The clean-up takes the phase fraction from about {rough:.1%} to {clean:.1%}."
    if recipe.picture == "grains":
        yield from _doubt_boundaries(segmentation)
    elif isinstance(segmentation.threshold, Surface):
        if segmentation.threshold.borrowed > _MOST_BORROWED:
            yield (
                f"{segmentation.threshold.borrowed:.0%} of the local squares hold one phase and "
                "took a neighbour's threshold; larger squares may do better."
            )
    elif recipe.rule in RULES:
        yield from _doubt_rule(histogram, recipe.foreground)


def _doubt_rule(histogram: Histogram, foreground: str) -> Iterator[str]:
    if not _has_valley(histogram.counts):
        yield "Its histogram has one peak, not two classes, so any threshold is uncertain."
    yen, otsu = (float(split(histogram.counts, histogram.bins, rule).level) for rule in RULES)
    shares = np.array([histogram.share_below(yen), histogram.share_below(otsu)])
    shares = shares if foreground == "dark" else 1 - shares
    # The same difference matters more to a phase that is scarce.
    scarce = np.minimum(shares, 1 - shares).max()
    if np.ptp(shares) > min(_RULES_MAY_DIFFER, scarce / 2):
        yield (
            f"Yen's threshold ({yen:.5g}) makes {shares[0]:.1%} of it {foreground}, "
            f"but Otsu's ({otsu:.5g}) {shares[1]:.1%}."
        )


def _doubt_boundaries(segmentation: Segmentation) -> Iterator[str]:
    image = segmentation.image
    interior = PHASE if segmentation.recipe.foreground == "bright" else MATRIX
    if image.colour and unbounded_share(image, segmentation.mask, interior) > _MOST_UNBOUNDED:
        yield (
            "Most of its grains meet with no dark boundary between them, so they merge. If each "
            "grain has one flat colour, skip `segment` and use `srcld measure --grains`."
        )


def _has_valley(counts: np.ndarray) -> bool:
    """Whether the histogram dips between two peaks by more than chance would make it."""
    if np.count_nonzero(counts) == 2:
        return True
    # A triangular window, wide enough to level the comb of a stretched image.
    width = max(len(counts) // 32, 1)
    near = np.pad(counts.astype(np.float64), width)
    for _ in range(2):
        near = sliding_window_view(near, width).sum(axis=-1)
    near /= width
    lower_peak = np.minimum(np.maximum.accumulate(near), np.maximum.accumulate(near[::-1])[::-1])
    # The filter makes neighbours alike, so counts scatter several times as much as Poisson's.
    return bool((lower_peak - near > 0.1 * lower_peak + 10 * np.sqrt(lower_peak)).any())


def _count_classes(mask: Raster, window: Window) -> list[int]:
    block = mask[window]
    return [int(np.count_nonzero(block == value)) for value in (MATRIX, PHASE)]
