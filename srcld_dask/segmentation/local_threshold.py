"""A threshold that follows uneven brightness: one for each cell, interpolated between them."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Window
from srcld_dask.segmentation.histogram import BINS, Bins, Histogram, count_cells
from srcld_dask.segmentation.smoothing import Smoothed
from srcld_dask.segmentation.threshold_rules import split

# A cell with less than this share of a clear cell's contrast is taken to hold one phase.
_LEAST_CONTRAST = 0.5
_CLEAR_PERCENTILE = 98


@dataclass(frozen=True)
class Surface:
    """Thresholds at the centres of equal cells that tile an image of `shape`.

    `borrowed` is the share of the cells with data that took the level of their nearest neighbour.
    """

    levels: np.ndarray
    shape: tuple[int, int]
    borrowed: float

    def __getitem__(self, window: Window) -> np.ndarray:
        """The thresholds of a window, linear between centres and level beyond the outer ones."""
        y, x = (
            np.clip((np.arange(part.start, part.stop) + 0.5) * cells / size - 0.5, 0, cells - 1)
            for part, cells, size in zip(window, self.levels.shape, self.shape, strict=True)
        )
        above, first = y.astype(int), int(y[0])
        columns = np.arange(self.levels.shape[1])
        lines = np.array([np.interp(x, columns, row) for row in self.levels[first : above[-1] + 2]])
        slopes = np.diff(lines, axis=0, append=lines[-1:])
        return lines[above - first] + slopes[above - first] * (y - above)[:, None]


def level_summary(threshold: float | Surface) -> dict[str, Any]:
    """The threshold as JSON values: of local ones, their median and their range."""
    if not isinstance(threshold, Surface):
        return {"threshold": threshold}
    levels = threshold.levels
    extremes = [float(levels.min()), float(levels.max())]
    return {"threshold": float(np.median(levels)), "threshold_range": extremes}


def fit_surface(smoothed: Smoothed, histogram: Histogram, rule: str, side: int) -> Surface:
    """Apply `rule` to each cell of about `side` pixels that holds two phases."""
    from scipy.ndimage import distance_transform_edt

    shape = smoothed.image.shape
    row_edges, column_edges = (
        np.linspace(0, size, max(round(size / side), 1) + 1).astype(np.int64) for size in shape
    )
    at_once = max(block_pixels() // side**2, 1)
    runs = [
        (slice(int(top), int(bottom)), column_edges[first : first + at_once + 1])
        for top, bottom in pairwise(row_edges)
        for first in range(0, len(column_edges) - 1, at_once)
    ]
    bins = Bins(histogram.bins.low, (histogram.bins.high - histogram.bins.low) / BINS, BINS)
    task = partial(_split_cells, smoothed, bins, rule)
    outcomes = np.hstack(map_tasks(task, runs, label="local thresholds"))
    levels, contrast, counted = outcomes.reshape(3, len(row_edges) - 1, -1)
    if not contrast.any():
        raise SrcldError(
            f"No square of {side} px in {smoothed.image.name} holds two grey levels. "
            "Make `local` larger, or leave it out."
        )
    unclear = contrast < _LEAST_CONTRAST * np.percentile(contrast[contrast > 0], _CLEAR_PERCENTILE)
    nearest = distance_transform_edt(unclear, return_distances=False, return_indices=True)
    return Surface(levels[tuple(nearest)], shape, float(unclear[counted > 0].mean()))


def _split_cells(
    smoothed: Smoothed, bins: Bins, rule: str, run: tuple[slice, np.ndarray]
) -> np.ndarray:
    rows, edges = run
    window = rows, slice(int(edges[0]), int(edges[-1]))
    counts = count_cells(smoothed, bins, window, edges - edges[0])
    level, contrast = split(counts, bins, rule).level, split(counts, bins, "otsu").contrast
    return np.array([level, contrast, counts.sum(axis=1)])
