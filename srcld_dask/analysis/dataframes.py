"""Results, and what is made of them, as tables with units in the headers."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from srcld_dask.analysis.positions import bin_edges, check_result, extents
from srcld_dask.analysis.recounting import linked_chords
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.errors import SrcldError

_ROW_AXES = ("position", "zone", "window", "sample", "angle", "component", "length")
_CHOICES = {"density", "counts"}
# A cell costs this many times what a pixel does, on its way to text.
_PIXELS_PER_CELL = 4


def to_frame(ds: xr.Dataset, *, values: str | None = "density") -> pd.DataFrame:
    """One row for each position, zone or sample of `ds`; or for each bin if it has no such axis.

    A variable with a second axis gets a column for each place on it. Of `density` and `counts`
    only `values` does, as they tell the same.
    """
    if set(ds.dims) == {"y", "x"}:  # A map has a row for each cell.
        frame = ds.to_dataframe(("y", "x")).reset_index()
        return frame.rename(columns=lambda name: _header(name, ds[name]))
    axis = _row_axis(ds)
    if axis is None:
        ds = ds.compute()
        return pd.DataFrame([{_header(name, ds[name]): ds[name].item() for name in ds}])
    narrow = [name for name in (axis, *ds) if ds[name].dims == (axis,)]
    wide = [name for name in ds if axis in ds[name].dims and ds[name].ndim == 2]
    wide = [name for name in wide if name == values or name not in _CHOICES]
    chosen = ds[narrow + wide].compute()
    columns = {_header(name, ds[name]): chosen[name].values for name in narrow}
    if axis == "length":
        edges, unit = bin_edges(ds), ds["length"].attrs["units"]
        columns = {f"bin_start ({unit})": edges[:-1], f"bin_stop ({unit})": edges[1:]} | columns
    frames = [pd.DataFrame(columns)]
    for name in wide:
        variable = chosen[name].transpose(axis, ...)
        labels = _bin_labels(ds) if "length" in variable.dims else ds[variable.dims[1]].values
        headers = [_header(f"{name} {label}", variable) for label in labels]
        frames.append(pd.DataFrame(variable.values, columns=headers))
    return pd.concat(frames, axis=1)


def to_frames(ds: xr.Dataset, *, values: str | None = "density") -> Iterator[pd.DataFrame]:
    """The rows of `to_frame` a block at a time, so that a long result is never whole in memory."""
    rows = max(1, block_pixels() // (_PIXELS_PER_CELL * (len(ds) + ds.sizes.get("length", 0))))
    if ds.sizes.get("position", 0) <= rows:
        yield to_frame(ds, values=values)
        return
    for start in range(0, ds.sizes["position"], rows):
        yield to_frame(ds.isel(position=slice(start, start + rows)), values=values)


def chord_frames(ds: xr.Dataset) -> Iterator[pd.DataFrame]:
    """A row for each chord on the lines of a result, by line and start, a few lines at a time."""
    check_result(ds)
    try:
        chords = linked_chords(ds)
    except SrcldError as error:
        raise SrcldError(f"The chords of this result cannot be listed. {error}") from None
    lines, step, unit = extents(ds), ds.attrs["step_length"], ds.attrs["units"]
    first, after = (np.round(ends).astype(int) for ends in (lines.first, lines.after))
    found = sum(ds[name] for name in ("n_chords", "n_cut", "n_short", "n_long"))
    slab = np.cumsum(np.asarray(found)) // (block_pixels() // (4 * _PIXELS_PER_CELL))
    breaks = np.flatnonzero((np.diff(slab) > 0) | (first[1:] != after[:-1])) + 1
    for start, stop in pairwise([0, *breaks, len(first)]):
        line, begins, length = chords.listed(range(first[start], after[stop - 1]))
        columns = {"line": line, f"start ({unit})": begins, f"length ({unit})": abs(length)}
        if step != 1:
            columns |= {key: np.round(columns[key] * step, 12) for key in list(columns)[1:]}
        yield pd.DataFrame(columns | {"cut": (length < 0).astype(np.int8)})


def _row_axis(ds: xr.Dataset) -> str | None:
    return next((str(axis) for axis in (*_ROW_AXES, *ds.dims) if axis in ds.dims), None)


def _header(name: object, variable: xr.DataArray) -> str:
    unit = variable.attrs.get("units", "1")
    return f"{name}" if unit == "1" else f"{name} ({unit})"


def _bin_labels(ds: xr.Dataset) -> list[str]:
    edges = [np.format_float_positional(e, 9, fractional=False, trim="-") for e in bin_edges(ds)]
    return [f"{low} to {high} {ds['length'].attrs['units']}" for low, high in pairwise(edges)]
