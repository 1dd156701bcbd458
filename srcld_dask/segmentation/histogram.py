"""The streamed histogram of the filtered image's valid pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.errors import SrcldError
from srcld_dask.image import Window
from srcld_dask.jit import kernel
from srcld_dask.segmentation.smoothing import Smoothed
from srcld_dask.segmentation.windows import task_windows
from srcld_dask.tasks import map_tasks

BINS = 256
_MOST_WHOLE_LEVELS = 2**16
# Each task gives back one histogram, however many blocks it reads.
_MOST_TASKS = 128
_LEAST_COUNTED = 2**26
_LONGEST_ROW_STEP = 16


@dataclass(frozen=True)
class Bins:
    """`count` bins of one `width` from `low`, in grey levels."""

    low: float
    width: float
    count: int

    @property
    def centres(self) -> np.ndarray:
        return self.low + self.width * (np.arange(self.count) + 0.5)

    @property
    def high(self) -> float:
        return self.low + self.width * self.count


@dataclass(frozen=True)
class Histogram:
    """The `counts` of every `row_step`-th row, from its darkest to its brightest pixel."""

    bins: Bins
    counts: np.ndarray
    row_step: int

    def share_below(self, level: float) -> float:
        return float(self.counts[self.bins.centres <= level].sum() / self.counts.sum())

    def round_level_at(self, share: float) -> float:
        """A level with few digits that has about `share` of the pixels below it."""
        level = self.bins.centres[np.argmax(self.counts.cumsum() >= share * self.counts.sum())]
        return round(float(level), -round(np.log10(self.bins.width)))


def stream_histogram(smoothed: Smoothed) -> Histogram:
    """Count as scikit-image would: a bin a level for unfiltered integers, else 256 bins.

    From 134 Mpx on, only evenly spaced rows are counted, which spares most of a second filtering.
    """
    image = smoothed.image
    row_step = min(max(image.shape[0] * image.shape[1] // _LEAST_COUNTED, 1), _LONGEST_ROW_STEP)
    unfiltered_integers = smoothed.reach == 0 and image.dtype.kind != "f"
    if smoothed.is_fixed:
        # A bin for every value spares the pass that finds the range.
        bins = Bins(-0.5 / smoothed.scale, 1 / smoothed.scale, BINS * smoothed.scale)
    else:
        ranges = np.array(_map_stretches(_range_of, smoothed, row_step, label="grey range"))
        low, high = ranges[:, 0].min(), ranges[:, 1].max()
        _check_range(smoothed, low, high)
        if unfiltered_integers and high - low < _MOST_WHOLE_LEVELS:
            bins = Bins(low - 0.5, 1, int(high - low) + 1)
        else:
            bins = Bins(low, (high - low) / BINS, BINS)
    counts = sum(_map_stretches(partial(_counts_of, bins), smoothed, row_step, label="histogram"))
    if smoothed.is_fixed:
        levels, counts = bins.centres[counts > 0], counts[counts > 0]
        low, high = levels.min(initial=np.inf), levels.max(initial=-np.inf)
        _check_range(smoothed, low, high)
        bins = Bins(low, (high - low) / BINS, BINS)
        counts = np.histogram(levels, BINS, weights=counts)[0]
    return Histogram(bins, counts, row_step)


def count_cells(
    smoothed: Smoothed, bins: Bins, window: Window, row_step: int, edges: np.ndarray
) -> np.ndarray:
    """A histogram for each stretch of `window` between `edges`, counted from its left side."""
    counts = np.zeros((len(edges) - 1, bins.count), np.int64)
    low, width = bins.low * smoothed.scale, bins.width * smoothed.scale
    for band in smoothed.bands(window, row_step):
        _count(band.values, smoothed.missing, float(low), 1 / width, edges, counts)
    return counts


def _check_range(smoothed: Smoothed, low: float, high: float) -> None:
    if not 0 < high - low < np.inf:
        raise SrcldError(
            f"{smoothed.image.name} has no usable range of grey levels once filtered "
            f"({low:g} to {high:g}). Check the image, or use a smaller sigma."
        )


def _map_stretches(
    function: Callable[..., Any], smoothed: Smoothed, row_step: int, *, label: str
) -> list[Any]:
    windows = task_windows(smoothed.image)
    size = -(-len(windows) // _MOST_TASKS)
    stretches = [windows[first : first + size] for first in range(0, len(windows), size)]
    return map_tasks(partial(function, smoothed, row_step), stretches, label=label)


def _counts_of(bins: Bins, smoothed: Smoothed, row_step: int, windows: list[Window]) -> np.ndarray:
    counts = np.zeros(bins.count, np.int64)
    for window in windows:
        edges = np.array([0, window[1].stop - window[1].start])
        counts += count_cells(smoothed, bins, window, row_step, edges)[0]
    return counts


def _range_of(smoothed: Smoothed, row_step: int, windows: list[Window]) -> np.ndarray:
    extremes = np.array([np.inf, -np.inf])
    for window in windows:
        for band in smoothed.bands(window, row_step):
            _widen(band.values, extremes)
    return extremes


@kernel
def _widen(values: np.ndarray, extremes: np.ndarray) -> None:
    low, high = extremes
    for value in values.ravel():
        if value < np.inf:
            low, high = min(low, value), max(high, value)
    extremes[0], extremes[1] = low, high


@kernel
def _count(
    values: np.ndarray,
    missing: Any,
    low: float,
    bins_per_value: float,
    edges: np.ndarray,
    counts: np.ndarray,
) -> None:
    last = counts.shape[1] - 1.0
    for y in range(len(values)):
        for cell in range(len(counts)):
            tally = counts[cell]
            for value in values[y][edges[cell] : edges[cell + 1]]:
                if value < missing:
                    tally[np.uint32(min(max((value - low) * bins_per_value, 0.0), last))] += 1
