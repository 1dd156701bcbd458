"""The statistics of consecutive ranges of positions, such as zones."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from srcld_dask.analysis.analysis_options import CONFIDENCE
from srcld_dask.analysis.grain_size import astm_grain_size, grain_size_obstacle
from srcld_dask.analysis.lognormal import fit_lognormal
from srcld_dask.analysis.moments import Moments
from srcld_dask.analysis.percentiles import percentile_variables
from srcld_dask.analysis.pooling import pool_groups
from srcld_dask.analysis.positions import extents
from srcld_dask.analysis.sampling_error import estimate_mean


def summarise(ds: xr.Dataset, moments: Moments, starts: np.ndarray) -> xr.Dataset:
    """Describe the runs of positions that begin at the indices `starts`, on the axis `zone`."""
    pooled = pool_groups(ds, starts).compute()
    borders = np.append(starts, ds.sizes["position"])
    limits = np.full((len(starts), 2), np.nan)
    for zone, (start, stop) in enumerate(pairwise(np.searchsorted(moments.occupied, borders))):
        if start < stop:
            part = moments[start:stop]
            limits[zone] = estimate_mean(part.length, part).limits(CONFIDENCE)

    lines = extents(ds)
    edges = np.append(lines.first[starts], lines.after[-1]) * ds.attrs["line_spacing"]

    def in_unit(values: np.ndarray, long_name: str) -> xr.Variable:
        return xr.Variable("position", values, {"long_name": long_name, "units": ds.attrs["units"]})

    fit = fit_lognormal(pooled, measured=(ds, starts))
    variables: dict[Any, Any] = {
        "start": in_unit(edges[:-1], "where the zone begins"),
        "stop": in_unit(edges[1:], "where the next zone begins"),
        "mean_length": pooled["mean_length"],
        "mean_low": in_unit(limits[:, 0], "lower confidence limit of the mean"),
        "mean_high": in_unit(limits[:, 1], "upper confidence limit of the mean"),
        "std_length": pooled["std_length"],
        **percentile_variables(ds, starts=starts),
        **({} if grain_size_obstacle(ds) else {"astm_grain_size": astm_grain_size(pooled)}),
        **{name: fit[name] for name in fit if fit[name].ndim == 1},
        **{name: pooled[name] for name in ("phase_fraction", "n_chords", "n_cut")},
        **{name: pooled[name] for name in ("counts", "density")},
    }
    table = xr.Dataset(variables, attrs=ds.attrs | {"confidence": CONFIDENCE})
    table = table.drop_vars("position").rename_dims(position="zone")
    table = table.drop_encoding()  # With it goes the link to the chords, and so to the mask.
    return table.assign_coords(zone=np.arange(1, len(starts) + 1))
