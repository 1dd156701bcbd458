"""Log-normal fits to the chord length distribution at each position.

The maximum-likelihood fit has μ = mean of ln(length) and σ = its standard deviation. The misfit is
the Kolmogorov–Smirnov distance, max |F(L) − Φ((ln L − μ) / σ)|, halfway between whole lengths.
"""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy.special import ndtr

from srcld_dask.analysis.positions import bin_edges, check_bins
from srcld_dask.analysis.recounting import from_exact_lengths, with_position_axis
from srcld_dask.core.errors import SrcldError


def fit_lognormal(
    ds: xr.Dataset, *, measured: tuple[xr.Dataset, np.ndarray] | None = None
) -> xr.Dataset:
    """Fit a log-normal distribution at each position, by maximum likelihood on exact lengths.

    If `ds` was pooled in runs of unequal size, `measured` is that result and where the runs begin.
    """
    if not isinstance(ds, xr.Dataset) or not {"counts", "std_log_length"} <= set(ds):
        raise SrcldError("A log-normal is fitted to a result. Pass what `measure` gives.")
    check_bins(ds)
    varied = ds["std_log_length"] > 1e-6
    median, sigma = ds["geometric_mean_length"].where(varied), ds["std_log_length"].where(varied)

    def fitted_below(edges: np.ndarray) -> xr.DataArray:
        logs = xr.DataArray(np.log(edges.clip(1e-300)), dims="length")
        return ndtr((-np.log(median) + logs) / sigma)

    edges = bin_edges(ds)
    lower, upper = fitted_below(edges[:-1]), fitted_below(edges[1:])
    source, starts = measured or (with_position_axis(ds), None)
    largest_gaps = partial(
        _largest_gaps, median.data.reshape(-1) / ds.attrs["step_length"], sigma.data.reshape(-1)
    )
    if "position" in source.dims:
        lazy = isinstance(ds["counts"].data, da.Array)
        gaps = from_exact_lengths(
            source, largest_gaps, "The misfit is read", starts=starts, lazy=lazy
        )
    else:
        gaps = largest_gaps(
            ds["counts"].data.reshape(-1, len(edges) - 1), edges / ds.attrs["step_length"]
        )
    unit = ds.attrs["units"]
    variables = {
        "lognormal_median": (median, "median of the fitted log-normal", unit),
        "lognormal_sigma": (sigma, "shape of the fitted log-normal", "1"),
        "lognormal_distance": (
            median.copy(data=gaps.reshape(median.shape)),
            "misfit of the log-normal",
            "1",
        ),
        "fitted_density": ((upper - lower) / ds["bin_width"], "fitted density", f"1/{unit}"),
    }
    return xr.Dataset(
        {
            name: (values.dims, values.data, {"long_name": long_name, "units": units})
            for name, (values, long_name, units) in variables.items()
        },
        ds.coords,
        ds.attrs,
    )


def _largest_gaps(median: Any, sigma: Any, counts: Any, edges: np.ndarray) -> Any:
    below = counts.cumsum(axis=1)
    total = np.where(below[:, -1:] > 0, below[:, -1:], np.nan)
    fitted = ndtr((np.log(edges.clip(1e-300)) - np.log(median)[:, None]) / sigma[:, None])
    return np.maximum(abs(below / total - fitted[:, 1:]).max(axis=1), fitted[:, 0])
