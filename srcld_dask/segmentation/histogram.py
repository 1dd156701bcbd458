"""The streamed histogram of the filtered image's valid pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.jit import kernel
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Window
from srcld_dask.segmentation.smoothing import Smoothed

BINS = 256
_FINE_BINS = 2**15
_MOST_WHOLE_LEVELS = 2**16
# Each task gives back one histogram, however many blocks it reads.
_MOST_TASKS = 128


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
    """The `counts` that rules work on, from the darkest to the brightest pixel, and finer ones."""

    bins: Bins
    counts: np.ndarray
    fine_bins: Bins
    fine_counts: np.ndarray

    def share_below(self, level: float) -> float:
        """The share of the pixels that are no brighter than `level`."""
        return float(self.fine_counts[self.fine_bins.centres <= level].sum() / self.counts.sum())

    def level_at(self, share: float) -> float:
        """The level that has `share` of the pixels below it."""
        below = self.fine_counts.cumsum()
        return float(self.fine_bins.centres[np.argmax(below >= share * below[-1])])


def stream_histogram(smoothed: Smoothed, windows: list[Window]) -> Histogram:
    """Count as scikit-image would: a bin a level for unfiltered integers, else 256 bins."""
    if smoothed.is_fixed:
        # A bin for every value spares the pass that finds the range.
        fine = Bins(-0.5 / smoothed.scale, 1 / smoothed.scale, _FINE_BINS)
        fine_counts = sum(_map_stretches(partial(_tally_of, smoothed), windows, "histogram"))
        levels = fine.centres[fine_counts > 0]
        bins = _bins_between(smoothed, levels.min(initial=np.inf), levels.max(initial=-np.inf))
        counts = np.histogram(levels, BINS, weights=fine_counts[fine_counts > 0])[0]
        return Histogram(bins, counts, fine, fine_counts)

    low, high = grey_range(smoothed, windows)
    bins = _bins_between(smoothed, low, high)
    if smoothed.reach == 0 and smoothed.image.dtype.kind != "f" and high - low < _MOST_WHOLE_LEVELS:
        bins = fine = Bins(low - 0.5, 1, int(high - low) + 1)
    else:
        fine = Bins(low, (high - low) / _FINE_BINS, _FINE_BINS)
    fine_counts = sum(_map_stretches(partial(_counts_of, smoothed, fine), windows, "histogram"))
    return Histogram(bins, fine_counts.reshape(bins.count, -1).sum(axis=1), fine, fine_counts)


def grey_range(smoothed: Smoothed, windows: list[Window]) -> tuple[float, float]:
    """The least and the greatest value of a filter in floating point."""
    ranges = np.array(_map_stretches(partial(_range_of, smoothed), windows, "grey range"))
    return float(ranges[:, 0].min()), float(ranges[:, 1].max())


def count_cells(smoothed: Smoothed, bins: Bins, window: Window, edges: np.ndarray) -> np.ndarray:
    """A histogram for each stretch of `window` between `edges`, counted from its left side."""
    counts = np.zeros((len(edges) - 1, bins.count), np.int64)
    low, width = bins.low * smoothed.scale, bins.width * smoothed.scale
    for band in smoothed.bands(window):
        _count(band.values, smoothed.missing, float(low), 1 / width, edges, counts)
    return counts


def _bins_between(smoothed: Smoothed, low: float, high: float) -> Bins:
    if not 0 < high - low < np.inf:
        raise SrcldError(
            f"{smoothed.image.name} has no usable range of grey levels once filtered "
            f"({low:g} to {high:g}). Check the image, or use a smaller sigma."
        )
    return Bins(low, (high - low) / BINS, BINS)


def _map_stretches(task: Callable[[list[Window]], Any], windows: list[Window], label: str) -> Any:
    size = -(-len(windows) // _MOST_TASKS)
    stretches = [windows[first : first + size] for first in range(0, len(windows), size)]
    return map_tasks(task, stretches, label=label)


def _tally_of(smoothed: Smoothed, windows: list[Window]) -> np.ndarray:
    counts = np.zeros(_FINE_BINS, np.int64)
    for window in windows:
        # Narrow counters stay in the cache, and a window cannot overflow them.
        tally = np.zeros(2**16, np.uint32)
        for band in smoothed.bands(window):
            _tally(band.values.ravel(), tally)
        counts += tally[:_FINE_BINS]
    return counts


def _counts_of(smoothed: Smoothed, bins: Bins, windows: list[Window]) -> np.ndarray:
    counts = np.zeros(bins.count, np.int64)
    for window in windows:
        edges = np.array([0, window[1].stop - window[1].start])
        counts += count_cells(smoothed, bins, window, edges)[0]
    return counts


def _range_of(smoothed: Smoothed, windows: list[Window]) -> np.ndarray:
    low, high = np.inf, -np.inf
    for window in windows:
        for band in smoothed.bands(window):
            values, brightest = band.values, band.values.max()
            if not brightest < np.inf:
                values = values[values < np.inf]
                brightest = values.max(initial=-np.inf)
            low, high = min(low, values.min(initial=np.inf)), max(high, brightest)
    return np.array([low, high])


@kernel
def _tally(values: np.ndarray, tally: np.ndarray) -> None:
    """Count uint16 values, four to a load. The count of the greatest, no-data, is not kept up."""
    whole = len(values) // 4 * 4
    fours = values[:whole].view(np.uint64)
    for i in range(len(fours)):
        four = fours[i]
        if ~four:
            for shift in range(0, 64, 16):
                tally[np.uint16(four >> np.uint64(shift))] += 1
    for i in range(whole, len(values)):
        tally[values[i]] += 1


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
