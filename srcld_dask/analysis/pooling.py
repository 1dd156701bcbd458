"""Pooling positions. Counts and moments are summed; densities are never averaged.

With the weight w = Σ counts of each position, the pooled mean is Σ w·mean / Σ w and the pooled
variance Σ w·(std² + mean²) / Σ w − mean². The same holds for ln(length).
"""

from numbers import Integral
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from srcld_dask.analysis.positions import Distance, check_result, extents, select
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.result import deviation

_TALLIES = ("n_chords", "n_cut", "n_short", "n_long", "n_valid")
_MOMENTS = ("mean_length", "std_length", "geometric_mean_length", "std_log_length")
_INPUTS = (*_TALLIES, "phase_fraction", *_MOMENTS)
# Of a lazy pooled result: enough to be worth a task, and a few megabytes.
_GROUPS_PER_CHUNK = 4096


def pool(ds: xr.Dataset, n: int) -> xr.Dataset:
    """Pool every `n` positions into one, as measuring with that many more `lines` would."""
    check_result(ds)
    if not isinstance(n, Integral) or n < 1:
        raise SrcldError(f"Positions pool in whole numbers from 1 up, not {n!r}.")
    if n == 1:
        return ds
    pooled = pool_groups(ds, np.arange(0, ds.sizes["position"], n))
    if n < ds.sizes["position"]:
        return pooled.assign_attrs(lines=int(n * ds.attrs["lines"]))
    lines = extents(ds)
    return pooled.assign_attrs(lines=round(lines.after[-1] - lines.first[0]))


def overall(
    ds: xr.Dataset, start: Distance | None = None, stop: Distance | None = None
) -> xr.Dataset:
    """The one chord length distribution of all positions, or of those from `start` to `stop`."""
    chosen = select(ds, start, stop)
    return pool(chosen, chosen.sizes["position"]).isel(position=0).compute()


def pool_groups(ds: xr.Dataset, starts: np.ndarray) -> xr.Dataset:
    """Pool the runs of positions that begin at the indices `starts`, the first of which is 0."""
    values = pooled_values(ds, starts)
    lines = extents(ds)
    sizes = lines.after - lines.first
    centres = np.add.reduceat(sizes * (lines.first + lines.after - 1) / 2, starts)
    position = centres / np.add.reduceat(sizes, starts) * ds.attrs["line_spacing"]
    return xr.Dataset(
        {name: (ds[name].dims, values[name], ds[name].attrs) for name in ds if name in values},
        {
            "position": ("position", position, ds["position"].attrs),
            **{name: ds.variables[name] for name in ("length", "bin_width")},
        },
        ds.attrs,
    )


def sum_rows(table: Any, starts: np.ndarray) -> Any:
    """The sums of the runs of rows that begin at `starts`; lazy if `table` is."""
    if not isinstance(table, da.Array):
        return _sum_rows(starts, table)
    return _lazy_sums(_sum_rows, starts, table)


def pooled_values(ds: xr.Dataset, starts: np.ndarray) -> dict[str, Any]:
    """The variables of `pool_groups`, without the positions, which cost memory for each line."""
    arrays = [ds["counts"].data, *(ds[name].data for name in _INPUTS)]
    lazy = isinstance(arrays[0], da.Array)
    sums = _lazy_sums(_sums, starts, *arrays) if lazy else _sums(starts, *map(np.asarray, arrays))

    counts = sums[:, len(_INPUTS) :]
    total = dict(zip(_INPUTS, (sums[:, column] for column in range(len(_INPUTS))), strict=True))
    weight = _nan_if_zero(counts.sum(axis=1))
    mean, square, mean_log, square_log = (total[name] / weight for name in _MOMENTS)
    return {
        "counts": counts.astype(_wide(ds["counts"].dtype)),
        "density": counts / (weight[:, None] * ds["bin_width"].values),
        **{name: total[name].astype(_wide(ds[name].dtype)) for name in _TALLIES},
        "mean_length": mean,
        "std_length": deviation(mean, square),
        "geometric_mean_length": np.exp(mean_log),
        "std_log_length": deviation(mean_log, square_log),
        "phase_fraction": total["phase_fraction"] / _nan_if_zero(total["n_valid"]),
    }


def _sums(starts: np.ndarray, counts: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
    """For each group, the additive form of each of the inputs, then the counts."""
    *tallies, fraction, mean, std, geometric, std_log = (np.asarray(x, float) for x in inputs)
    counts = np.nan_to_num(counts, copy=counts.dtype.kind == "f")  # As `ds.where` leaves them.
    weight, mean_log = counts.sum(axis=1, dtype=float), np.log(geometric)
    moments = (mean, std**2 + mean**2, mean_log, std_log**2 + mean_log**2)
    additive = np.column_stack([*tallies, fraction * tallies[-1], *(weight * x for x in moments)])
    parts = (np.nan_to_num(additive), counts)
    return np.hstack([np.add.reduceat(part, starts, dtype=float) for part in parts])


def _lazy_sums(function: Any, starts: np.ndarray, table: da.Array, *inputs: Any) -> da.Array:
    """Sum within each chunk first, so that no task holds more than one however long a group is.

    `function` sums runs of rows in memory. It gives a column for each input, and those of `table`.
    """
    table = table.rechunk({1: -1})
    pieces = np.union1d(starts, np.cumsum((0, *table.chunks[0]))[:-1])
    columns = [da.asarray(x).rechunk((table.chunks[0],)) for x in inputs]
    width = table.shape[1] + len(inputs)
    of_pieces = _per_chunk(function, pieces, width, table, *columns)
    first_pieces = np.searchsorted(pieces, starts)
    whole_groups = np.diff(np.append(first_pieces[::_GROUPS_PER_CHUNK], len(pieces)))
    of_pieces = of_pieces.rechunk({0: tuple(whole_groups.tolist())})
    return _per_chunk(_sum_rows, first_pieces, width, of_pieces)


def _per_chunk(
    function: Any, starts: np.ndarray, width: int, table: da.Array, *columns: da.Array
) -> da.Array:
    """Reduce groups of rows that each lie within one chunk of `table`."""
    borders = np.cumsum((0, *table.chunks[0]))
    groups = tuple(np.diff(np.searchsorted(starts, borders)).tolist())
    local = starts - np.repeat(borders[:-1], groups)
    return da.blockwise(
        *(function, "ij", da.from_array(local, (groups,)), "i", table, "ij"),
        *(part for column in columns for part in (column, "i")),
        adjust_chunks={"i": groups, "j": width},
        align_arrays=False,
        meta=np.empty((0, 0)),
    )


def _sum_rows(starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.add.reduceat(rows, starts)


def _nan_if_zero(values: Any) -> Any:
    return np.where(values > 0, values, np.nan)


def _wide(dtype: np.dtype) -> type:
    return np.float64 if dtype.kind == "f" else np.int64
