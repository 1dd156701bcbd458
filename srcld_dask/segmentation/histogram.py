"""The streamed histogram of the filtered image's valid pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Window, window_shape
from srcld_dask.segmentation.smoothing import Smoothed

BINS = 256
_FINE_BINS = 2**15
_MOST_WHOLE_LEVELS = 2**16
# Each task gives back one histogram, however many blocks it reads.
_MOST_TASKS = 128


@dataclass(frozen=True)
class Bins:
    """`count` bins of one `width` from `low`, in grey levels; with `are_levels`, a bin a level."""

    low: float
    width: float
    count: int
    are_levels: bool = False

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

    bins = fine = spanning_bins(smoothed, windows)
    if not bins.are_levels:
        fine = Bins(bins.low, bins.width * BINS / _FINE_BINS, _FINE_BINS)
    fine_counts = sum(_map_stretches(partial(_counts_of, smoothed, fine), windows, "histogram"))
    return Histogram(bins, fine_counts.reshape(bins.count, -1).sum(axis=1), fine, fine_counts)


def spanning_bins(smoothed: Smoothed, windows: list[Window]) -> Bins:
    """The bins of `stream_histogram`, without the counting."""
    low, high = grey_range(smoothed, windows)
    bins = _bins_between(smoothed, low, high)
    if smoothed.reach == 0 and smoothed.image.dtype.kind != "f" and high - low < _MOST_WHOLE_LEVELS:
        return Bins(low - 0.5, 1, int(high - low) + 1, are_levels=True)
    return bins


def grey_range(smoothed: Smoothed, windows: list[Window]) -> tuple[float, float]:
    """The least and the greatest grey level."""
    ranges = np.array(_map_stretches(partial(_range_of, smoothed), windows, "grey range"))
    return float(ranges[:, 0].min()), float(ranges[:, 1].max())


def count_cells(
    smoothed: Smoothed, bins: Bins, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """A histogram for each cell of a grid, whose edges are at `rows` and `columns`."""
    # The last bin takes the no-data.
    counts = np.zeros((len(rows) - 1, len(columns) - 1, bins.count + 1), np.int64)
    low, per_value = float(bins.low * smoothed.scale), 1 / (bins.width * smoothed.scale)
    cell_of, edges = np.repeat(np.arange(len(counts)), np.diff(rows)), columns - columns[0]
    numbers = np.empty(edges[-1], np.uint32)
    for band in smoothed.bands(
        np.s_[int(rows[0]) : int(rows[-1]), int(columns[0]) : int(columns[-1])]
    ):
        cells = cell_of[band.top - rows[0] :]
        _count(band.values, smoothed.missing, low, per_value, cells, edges, numbers, counts)
    return counts[..., :-1]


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
            values = band.values.ravel()
            whole = len(values) // 4 * 4
            _tally(values[:whole].view(np.uint64), values[whole:], tally)
        counts += tally[:_FINE_BINS]
    return counts


def _counts_of(smoothed: Smoothed, bins: Bins, windows: list[Window]) -> np.ndarray:
    counts = np.zeros(bins.count, np.int64)
    for window in windows:
        counts += count_cells(smoothed, bins, *np.array([[w.start, w.stop] for w in window]))[0, 0]
    return counts


def _range_of(smoothed: Smoothed, windows: list[Window]) -> np.ndarray:
    low, high = np.inf, -np.inf
    for window in windows:
        lows, highs = np.empty((2, window_shape(window)[1]), smoothed.weights.dtype)
        lows[:], highs[:] = smoothed.missing, 0 if smoothed.is_fixed else -np.inf
        for band in smoothed.bands(window):
            _widen(band.values, smoothed.missing, lows, highs)
        if lows.min() < smoothed.missing:
            low, high = min(low, float(lows.min())), max(high, float(highs.max()))
    return np.array([low, high]) / smoothed.scale


@bare_kernel
def _widen(values: np.ndarray, missing: Any, lows: np.ndarray, highs: np.ndarray) -> None:
    """Update the least and the greatest value of each column."""
    for y in range(len(values)):
        row = values[y]
        for x in range(len(row)):
            value, low, high = row[x], lows[x], highs[x]
            lows[x] = value if value < low else low
            highs[x] = value if (value > high) & (value < missing) else high


@bare_kernel
def _tally(fours: np.ndarray, rest: np.ndarray, tally: np.ndarray) -> None:
    """Count uint16 values, four to a load. The count of 65535, no-data, comes out too low."""
    for i in range(len(fours)):
        four = fours[i]
        if ~four:
            for shift in range(0, 64, 16):
                tally[np.uint16(four >> np.uint64(shift))] += 1
    for i in range(len(rest)):
        tally[rest[i]] += 1


@bare_kernel
def _count(
    values: np.ndarray,
    missing: Any,
    low: float,
    bins_per_value: float,
    cell_of: np.ndarray,
    edges: np.ndarray,
    numbers: np.ndarray,
    counts: np.ndarray,
) -> None:
    """A row's bin `numbers` are found in a loop of their own, which can use vector instructions."""
    spare = counts.shape[2] - 1.0
    for y in range(len(values)):
        row = values[y]
        for x in range(len(row)):
            number = (row[x] - low) * bins_per_value
            number = number if number > 0 else 0.0
            number = number if number < spare - 1 else spare - 1
            numbers[x] = np.int32(number if row[x] < missing else spare)
        for cell in range(len(edges) - 1):
            tally, part = counts[cell_of[y], cell], numbers[edges[cell] : edges[cell + 1]]
            for x in range(len(part)):
                tally[part[x]] += 1
