"""Log-normal fits to the chord length distribution at each position."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

from srcld_dask.analysis.positions import bin_edges, check_bins
from srcld_dask.core.errors import SrcldError


def fit_lognormal(ds: xr.Dataset) -> xr.Dataset:
    """Fit a log-normal distribution at each position, by maximum likelihood on exact lengths.

    One line seldom has chords enough for a fit: `pool` the result first, or take its `overall`.

    Returns
    -------
    xarray.Dataset
        Lazy if `ds` is. `lognormal_median` is exp(μ) and `lognormal_sigma` is σ.
        `lognormal_distance` is the largest gap between the measured and the fitted cumulative
        distribution at any bin edge, from 0 for a perfect fit to 1.
        `fitted_density` is the fit averaged over each bin, to draw over `density`.
        All are NaN where the chords have fewer than two lengths.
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
    measured = (ds["density"] * ds["bin_width"]).cumsum("length", skipna=False)
    gaps = abs(measured - upper).clip(lower.isel(length=0, drop=True))
    unit = ds.attrs["units"]
    variables = {
        "lognormal_median": (median, "median of the fitted log-normal", unit),
        "lognormal_sigma": (sigma, "shape of the fitted log-normal", "1"),
        "lognormal_distance": (gaps.max("length", skipna=False), "misfit of the log-normal", "1"),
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
