"""Percentiles of chord length, read from binned counts."""

from collections.abc import Iterator
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from srcld_dask.analysis.positions import bin_edges

PERCENTILES = {"p10_length": 10, "median_length": 50, "p90_length": 90}
_POSITIONS_PER_TASK = 2**14


def percentile_variables(ds: xr.Dataset, size: int = 1) -> Iterator[tuple[str, xr.Variable]]:
    """The percentiles of the `size` positions around each; lazy if `ds` is."""
    counts, edges = ds["counts"].data, bin_edges(ds)
    if isinstance(counts, da.Array):
        pieces, step = [], max(_POSITIONS_PER_TASK, size)
        for start in range(0, len(counts), step):
            low = max(0, start - size // 2)
            padded = counts[low : start + step + size // 2].rechunk(-1)
            rows = np.arange(start, min(start + step, len(counts))) - low
            work = partial(_moving_percentiles, rows=rows, size=size, edges=edges)
            shape = (len(rows), len(PERCENTILES))
            pieces.append(padded.map_blocks(work, chunks=shape, meta=np.empty((0, 0))))
        table = da.concatenate(pieces)
    else:
        table = _moving_percentiles(counts, np.arange(len(counts)), size, edges)
    for column, (name, percent) in enumerate(PERCENTILES.items()):
        attrs = {"long_name": f"{percent}th percentile of chord length", "units": ds.attrs["units"]}
        yield name, xr.Variable("position", table[:, column], attrs)


def _moving_percentiles(
    counts: np.ndarray, rows: np.ndarray, size: int, edges: np.ndarray
) -> np.ndarray:
    running = np.zeros((len(counts) + 1, len(edges)))
    np.cumsum(np.nancumsum(counts, axis=1, dtype=float), axis=0, out=running[1:, 1:])
    start = rows - size // 2
    below = running[(start + size).clip(max=len(counts))] - running[start.clip(0)]
    columns = []
    for percent in PERCENTILES.values():
        target = below[:, -1] * percent / 100
        edge = (below < target[:, None]).sum(axis=1).clip(1)
        low, high = (below[np.arange(len(rows)), edge + side] for side in (-1, 0))
        with np.errstate(invalid="ignore"):
            columns.append(
                edges[edge - 1] + np.diff(edges)[edge - 1] * (target - low) / (high - low)
            )
    return np.column_stack(columns)
