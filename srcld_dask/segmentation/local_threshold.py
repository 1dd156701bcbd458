"""A threshold that follows uneven brightness: one for each cell, interpolated between them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Window, block_windows
from srcld_dask.segmentation.histogram import BINS, Bins, count_cells
from srcld_dask.segmentation.smoothing import Smoothed
from srcld_dask.segmentation.threshold_rules import split

# A cell with less than this share of a clear cell's contrast is taken to hold one phase.
_LEAST_CONTRAST = 0.5
_CLEAR_PERCENTILE = 98
# Each has a histogram, which small cells would otherwise fill the memory with.
_MOST_CELLS = 2048


@dataclass(frozen=True)
class LocalThresholds:
    """Thresholds at the centres of equal cells that tile an image of `shape`.

    `borrowed` is the share of the cells with data that took the level of their nearest neighbour.
    """

    levels: np.ndarray
    shape: tuple[int, int]
    borrowed: float

    def __getitem__(self, window: Window) -> np.ndarray:
        """The thresholds of a window, linear between centres and level beyond the outer ones."""
        lines, slopes, line_of, steps = self.between_centres(window)
        return lines[line_of] + slopes[line_of] * steps[:, None]

    def between_centres(self, window: Window) -> tuple[np.ndarray, ...]:
        """The terms from which a kernel interpolates the thresholds of `window`.

        They are the thresholds along each line of centres, and their slopes down to the next; and
        for each row, the line above it and what share of the way down it lies.
        """
        y, x = (
            np.clip((np.arange(part.start, part.stop) + 0.5) * cells / size - 0.5, 0, cells - 1)
            for part, cells, size in zip(window, self.levels.shape, self.shape, strict=True)
        )
        above, first = y.astype(int), int(y[0])
        columns = np.arange(self.levels.shape[1])
        lines = np.array([np.interp(x, columns, row) for row in self.levels[first : above[-1] + 2]])
        slopes = np.diff(lines, axis=0, append=lines[-1:])
        return lines, slopes, above - first, y - above


def level_summary(threshold: float | LocalThresholds) -> dict[str, Any]:
    """The threshold as JSON values: of local ones, their median and their range."""
    if not isinstance(threshold, LocalThresholds):
        return {"threshold": threshold}
    levels = threshold.levels
    extremes = [float(levels.min()), float(levels.max())]
    return {"threshold": float(np.median(levels)), "threshold_range": extremes}


def fit_local_thresholds(smoothed: Smoothed, whole: Bins, rule: str, side: int) -> LocalThresholds:
    """Apply `rule` to each cell of about `side` pixels that holds two phases.

    `whole` are bins that span the image's grey levels.
    """
    from scipy.ndimage import distance_transform_edt

    shape = smoothed.image.shape
    row_edges, column_edges = (
        np.linspace(0, size, max(round(size / side), 1) + 1).astype(np.int64) for size in shape
    )
    at_once = max(block_pixels() // side**2, 1)
    cells = len(row_edges) - 1, len(column_edges) - 1
    windows = block_windows(cells, (max(min(at_once, _MOST_CELLS) // cells[1], 1), at_once))
    groups = [
        (row_edges[rows.start : rows.stop + 1], column_edges[columns.start : columns.stop + 1])
        for rows, columns in windows
    ]
    bins = Bins(whole.low, (whole.high - whole.low) / BINS, BINS)
    task = partial(_split_cells, smoothed, bins, rule)
    levels, contrast, counted = outcomes = np.empty((3, *cells))
    for window, part in zip(
        windows, map_tasks(task, groups, label="local thresholds"), strict=True
    ):
        outcomes[:, *window] = part
    if not contrast.any():
        raise SrcldError(
            f"No square of {side} px in {smoothed.image.name} holds two grey levels. "
            "Make `local` larger, or leave it out."
        )
    unclear = contrast < _LEAST_CONTRAST * np.percentile(contrast[contrast > 0], _CLEAR_PERCENTILE)
    nearest = distance_transform_edt(unclear, return_distances=False, return_indices=True)
    return LocalThresholds(levels[tuple(nearest)], shape, float(unclear[counted > 0].mean()))


def _split_cells(
    smoothed: Smoothed, bins: Bins, rule: str, edges: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    counts = count_cells(smoothed, bins, *edges)
    otsu = split(counts, bins, "otsu")
    level = otsu.level if rule == "otsu" else split(counts, bins, rule).level
    return np.array([level, otsu.contrast, counts.sum(axis=-1)])
