"""Percentiles of chord length: the shortest length that the share p of the chords do not exceed.

That is NumPy's ``inverted_cdf``, which also holds for chords with weights.
"""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from srcld_dask.analysis.recounting import from_exact_lengths

PERCENTILES = {"p10_length": 10, "median_length": 50, "p90_length": 90}
_POSITIONS_PER_TASK = 2**13


def percentile_variables(
    ds: xr.Dataset, *, size: int = 1, starts: np.ndarray | None = None
) -> dict[str, xr.Variable]:
    """The percentiles of the runs of positions that begin at `starts`, in memory.

    Without `starts`, those of the `size` positions around each; lazy if `ds` is.
    """
    lazy = starts is None and isinstance(ds["counts"].data, da.Array)
    function = partial(_table, size=size)
    table = from_exact_lengths(ds, function, "Percentiles are read", starts=starts, lazy=lazy)
    return {
        name: xr.Variable(
            "position",
            table[:, column] * ds.attrs["step_length"],
            {"long_name": f"{percent}th percentile of chord length", "units": ds.attrs["units"]},
        )
        for column, (name, percent) in enumerate(PERCENTILES.items())
    }


def _table(counts: Any, edges: np.ndarray, *, size: int) -> da.Array:
    counts, pieces, step = da.asarray(counts), [], max(_POSITIONS_PER_TASK, size)
    for start in range(0, len(counts), step):
        low = max(0, start - size // 2)
        padded = counts[low : start + step + size // 2].rechunk(-1)
        rows = np.arange(start, min(start + step, len(counts))) - low
        work = partial(_moving_percentiles, rows=rows, size=size, edges=edges)
        shape = (len(rows), len(PERCENTILES))
        pieces.append(padded.map_blocks(work, chunks=shape, meta=np.empty((0, 0))))
    return da.concatenate(pieces)


def _moving_percentiles(
    counts: np.ndarray, rows: np.ndarray, size: int, edges: np.ndarray
) -> np.ndarray:
    running = np.zeros((len(counts) + 1, len(edges)))
    np.cumsum(np.cumsum(counts, axis=1, dtype=float), axis=0, out=running[1:, 1:])
    start = rows - size // 2
    below = running[(start + size).clip(max=len(counts))] - running[start.clip(0)]
    total = below[:, -1]
    columns = [_length_at(below, total * percent / 100, edges) for percent in PERCENTILES.values()]
    return np.where(total[:, None] > 0, np.column_stack(columns), np.nan)


def _length_at(below: np.ndarray, weight: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The length that `weight` lies below: that of its bin, or interpolated within a wide one."""
    edge = (below < weight[:, None]).sum(axis=1).clip(1, len(edges) - 1)
    low, high = (below[np.arange(len(below)), edge + side] for side in (-1, 0))
    width = np.diff(edges)[edge - 1]
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.where(width > 1 + 1e-9, (weight - low) / (high - low), 0.5)
    return edges[edge - 1] + width * share
