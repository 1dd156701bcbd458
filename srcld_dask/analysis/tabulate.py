"""Results, and what is made of them, as tables with units in the headers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from srcld_dask.analysis.positions import bin_edges
from srcld_dask.tasks import block_pixels

# A cell costs this many times what a pixel does, on its way to text.
_PIXELS_PER_CELL = 8


def to_frame(ds: xr.Dataset, *, values: str | None = "density") -> pd.DataFrame:
    """One row for each position, zone or window of `ds`; or for each bin if it has no other axis.

    Of the variables that also run along `length`, only `values` is taken: a column for each bin.
    """
    axis = _row_axis(ds)
    names = [axis, *(name for name in ds.data_vars if ds[name].dims == (axis,))]
    wide = [values] if values in ds and ds[values].ndim == 2 else []
    ds = ds[names + wide].compute()
    columns = {_header(str(name), ds[name]): ds[name].values for name in names}
    if axis == "length":
        edges, unit = bin_edges(ds), ds.attrs["units"]
        columns = {f"bin_start ({unit})": edges[:-1], f"bin_stop ({unit})": edges[1:]} | columns
    frames = [pd.DataFrame(columns)]
    for name in wide:
        headers = [_header(f"{name} {label}", ds[name]) for label in _bin_labels(ds)]
        frames.append(pd.DataFrame(ds[name].transpose(axis, "length").values, columns=headers))
    return pd.concat(frames, axis=1)


def to_frames(ds: xr.Dataset, *, values: str | None = "density") -> Iterator[pd.DataFrame]:
    """The rows of `to_frame` a block at a time, so that a long result is never whole in memory."""
    axis = _row_axis(ds)
    rows = max(1, block_pixels() // (_PIXELS_PER_CELL * (len(ds) + ds.sizes.get("length", 0))))
    for start in range(0, ds.sizes[axis], rows):
        yield to_frame(ds.isel({axis: slice(start, start + rows)}), values=values)


def _row_axis(ds: xr.Dataset) -> str:
    return next((str(axis) for axis in ds.dims if axis != "length"), "length")


def _header(name: str, variable: xr.DataArray) -> str:
    unit = variable.attrs.get("units", "1")
    return name if unit == "1" else f"{name} ({unit})"


def _bin_labels(ds: xr.Dataset) -> list[str]:
    edges = [np.format_float_positional(e, 9, fractional=False, trim="-") for e in bin_edges(ds)]
    return [f"{edges[i]} to {edges[i + 1]} {ds.attrs['units']}" for i in range(len(edges) - 1)]
