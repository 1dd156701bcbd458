"""What a result holds, and how whole-pixel numbers get their physical scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from srcld_dask.core.geometry import Geometry, volume_axes


@dataclass(frozen=True)
class Quantity:
    """A variable of a result. `power` is the power of chord length in its unit."""

    long_name: str
    power: int = 0


# Means and spreads carry the weights of `counts`, so positions pool with counts.sum("length").
VARIABLES = {
    "counts": Quantity("chords in the bin"),
    "density": Quantity("probability density", -1),
    "n_chords": Quantity("chords in the distribution"),
    "n_cut": Quantity("chords that touch an edge or no-data"),
    "n_short": Quantity("chords under the shortest length allowed"),
    "n_long": Quantity("chords over the longest length allowed"),
    "mean_length": Quantity("mean chord length", 1),
    "std_length": Quantity("standard deviation of chord length", 1),
    "geometric_mean_length": Quantity("geometric mean chord length", 1),
    "std_log_length": Quantity("standard deviation of ln(chord length)"),
    "phase_fraction": Quantity("fraction of valid pixels in the phase"),
    "n_valid": Quantity("valid pixels"),
}
COORDINATES = {
    "position": Quantity("position", 1),
    "length": Quantity("chord length", 1),
    "bin_width": Quantity("bin width", 1),
}


def deviation(mean: Any, mean_square: Any) -> Any:
    """The standard deviation. Chords of one length have none, whatever rounding has left."""
    variance = mean_square - mean**2
    return np.sqrt(abs(variance) * (variance >= 1e-13 * mean_square))


def scale_of(name: str, geometry: Geometry) -> float:
    """The factor that takes a variable from steps and line numbers to the geometry's unit."""
    if name == "position":
        return geometry.spacing
    return geometry.step ** (VARIABLES | COORDINATES)[name].power


def variable_attributes(name: str, geometry: Geometry) -> dict[str, str]:
    quantity = (VARIABLES | COORDINATES)[name]
    units = {0: "1", 1: geometry.unit, -1: f"1/{geometry.unit}"}[quantity.power]
    return {"long_name": quantity.long_name, "units": units}


def geometry_attributes(geometry: Geometry) -> dict[str, Any]:
    """The dataset attributes that follow from the direction and the pixel size."""
    axes = volume_axes(geometry.name)
    return ({"along": axes[1]} if axes else {}) | {
        "direction": geometry.name,
        "angle": geometry.angle,
        "units": geometry.unit,
        "step_length": geometry.step,
        "line_spacing": geometry.spacing,
    }


def with_units(unscaled: xr.Dataset, geometry: Geometry) -> xr.Dataset:
    """Scale a result whose lengths are in steps and whose positions are line numbers."""

    def scaled(name: str) -> xr.Variable:
        variable, scale = unscaled.variables[name], scale_of(name, geometry)
        data = variable.data if scale == 1 else variable.data * scale
        return xr.Variable(variable.dims, data, variable_attributes(name, geometry))

    return xr.Dataset(
        {name: scaled(name) for name in VARIABLES},
        {name: scaled(name) for name in COORDINATES},
        unscaled.attrs | geometry_attributes(geometry),
    )
