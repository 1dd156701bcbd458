"""Joining the overall distributions of many directions into an angularly-resolved one."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from srcld_dask.analysis.features import rebinned
from srcld_dask.analysis.positions import bin_coordinates, bin_edges

_KEPT = ("mean_length", "std_length", "n_chords", "n_cut", "n_short", "n_long")


def join_angles(distributions: Sequence[xr.Dataset], bins: int) -> xr.Dataset:
    """Put finely binned distributions, the first of them horizontal, on at most `bins` shared bins.

    A step along a line is longer at some angles than at others. So a whole number of steps is
    taken as spread half a step either way, or shared bins would show a false comb.
    """
    first = distributions[0]
    step, unit = first.attrs["step_length"], first.attrs["units"]
    longest = max(
        bin_edges(ds)[1:][ds["counts"].values > 0].max(initial=step) for ds in distributions
    )
    steps = np.ceil(round(longest / step - 0.5, 6))
    width = np.ceil(steps / bins)
    edges = step * (0.5 + width * np.arange(np.ceil(steps / width) + 1))
    counts = np.array([rebinned(ds, edges).values for ds in distributions])
    with np.errstate(invalid="ignore"):
        density = counts / (counts.sum(axis=1, keepdims=True) * np.diff(edges))

    variables = {
        name: ("angle", [ds[name].item() for ds in distributions], first[name].attrs)
        for name in _KEPT
    }
    for name, values in (("counts", counts), ("density", density)):
        variables[name] = (("angle", "length"), values, first[name].attrs)  # type: ignore[assignment]
    angles = [ds.attrs["angle"] for ds in distributions]
    meaning = {"long_name": "direction of the chords, anticlockwise", "units": "degrees"}
    return xr.Dataset(
        variables,
        {"angle": ("angle", angles, meaning), **bin_coordinates(edges, unit)},
        {name: first.attrs[name] for name in ("units", "source", "border", "weighting")},
    )
