"""The moving mean chord length, with a band that tells change from chance.

The band is mean × exp(±t·e/mean), with e from `sampling_error` and t Student's. It is taken on a
logarithmic scale because chord lengths are positive and skewed.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from srcld_dask.analysis.analysis_options import CONFIDENCE
from srcld_dask.analysis.change_points import find_changes
from srcld_dask.analysis.moments import read_moments
from srcld_dask.analysis.positions import Distance, in_positions
from srcld_dask.analysis.sampling_error import block_size, measure_noise

# With fewer independent chords than this, a mean is uncertain by over a third at 95%.
ENOUGH_CHORDS = 10

_LENGTHS = {
    "mean_length": "moving mean chord length",
    "mean_low": "lower confidence limit of the mean",
    "mean_high": "upper confidence limit of the mean",
    "std_length": "standard deviation of chord length",
}
_NUMBERS = {
    "n_chords": "chords in the window",
    "n_independent": "independent chords that would give as sure a mean",
    "few_chords": "whether chords are too few to trust the mean",
}


def profile(
    ds: xr.Dataset, *, window: Distance | None = None, confidence: float = CONFIDENCE
) -> xr.Dataset:
    """Statistics of the chords in a window that moves along the positions."""
    moments, total = read_moments(ds), ds.sizes["position"]
    changes = find_changes(moments)
    # A gradient is found as a staircase of zones. With only their levels taken out, a sawtooth
    # would remain and count as noise, so the slope within each goes too.
    level = replace(moments, length=moments.length.without_slopes(changes))
    block = block_size(level, changes)
    narrowest = int(np.diff([0, *changes, total]).min())
    # The default window is half a block, which averages about two independent lines, but at most
    # a quarter of the narrowest zone, so as not to blur that.
    usual = min(block // 2, narrowest // 4)
    size = (usual if window is None else in_positions(ds, window, "window")) | 1
    first = np.arange(total) - size // 2
    start, stop = np.searchsorted(moments.occupied, [first, first + size])
    occupied, filled = stop - start, start < stop

    values = {name: np.full(total, np.nan) for name in _LENGTHS}
    values |= {"n_chords": np.zeros(total, np.int64), "n_independent": np.zeros(total)}
    if filled.any():
        start, stop = start[filled], stop[filled]
        noise = measure_noise(
            level.length, max(block, min(size, total // 16)), moments.lines, changes
        )
        estimate = replace(noise, series=moments.length).estimate(start, stop)
        pooled = moments.length.over(start, stop)
        values["mean_length"][filled] = estimate.mean
        values["mean_low"][filled], values["mean_high"][filled] = estimate.limits(confidence)
        spread = pooled.variance * (pooled.variance > moments.length.least_variance)
        values["std_length"][filled] = np.sqrt(spread)
        values["n_chords"][filled] = pooled.count
        with np.errstate(divide="ignore"):  # Exactly periodic lines leave no error.
            independent = pooled.variance / estimate.error
        values["n_independent"][filled] = np.minimum(pooled.count, independent)
    # Many chords on each line are never too few, however much the lines differ.
    per_line = values["n_chords"] / (np.maximum(occupied, 1) * moments.lines)
    values["few_chords"] = np.maximum(values["n_independent"], per_line) < ENOUGH_CHORDS

    variables = {
        name: xr.Variable("position", values[name], {"long_name": long_name, "units": unit})
        for names, unit in ((_LENGTHS, ds.attrs["units"]), (_NUMBERS, "1"))
        for name, long_name in names.items()
    }
    extent = size * ds.attrs["lines"] * ds.attrs["line_spacing"]
    return xr.Dataset(
        variables,
        {"position": ds["position"].variable},
        ds.attrs | {"window": extent, "confidence": confidence},
    )
