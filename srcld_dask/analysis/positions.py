"""Where a result's positions and bins lie, and choosing a range of positions."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.result import VARIABLES
from srcld_dask.core.units import MICRONS, Length, parse_length

# A number is in the result's unit. Text names its own: "650um", or "300px" for 300 lines.
Distance = float | str | Length


@dataclass(frozen=True)
class Extents:
    """The first line of each position and the line after its last, as line numbers."""

    first: np.ndarray
    after: np.ndarray


def check_result(ds: object) -> None:
    """Refuse what is not a result with at least one position."""
    needed = {"units", "line_spacing", "step_length", "lines"}
    if not (isinstance(ds, xr.Dataset) and set(VARIABLES) <= set(ds) and needed <= set(ds.attrs)):
        raise SrcldError(
            f"This {type(ds).__name__} is not a whole SR-CLD result. "
            "Pass what `measure` or `open_result` gives, or a range of its positions."
        )
    if not ds.sizes.get("position"):
        raise SrcldError("The result has no `position` axis, or an empty one. Select a range.")
    if ds["counts"].dims != ("position", "length"):
        raise SrcldError(
            f"The result's counts lie on {ds['counts'].dims}, not on ('position', 'length'). "
            "Pass it with the axes that `measure` gave it, in that order."
        )
    check_bins(ds)
    if (np.diff(ds["position"].values) <= 0).any():
        raise SrcldError("The result's positions are out of order. Use `.sortby('position')`.")


def check_bins(ds: xr.Dataset) -> None:
    """Refuse a distribution whose bins no longer hold every length that its means count."""
    edges = bin_edges(ds) / ds.attrs.get("step_length", 1)
    shortest, longest = ds.attrs.get("shortest_steps", 1), ds.attrs.get("longest_steps", 0)
    if shortest <= longest and (edges[0] > shortest + 1e-6 or edges[-1] < longest - 1e-6):
        raise SrcldError(
            "The result has lost some of its length bins, so its counts and its means tell of "
            "different chords. Keep every bin: `measure` has max_length, and `plot` length_limit."
        )


def in_lines(ds: xr.Dataset, distance: Distance) -> float:
    """A position or a distance along the position axis, as a number of lines."""
    if isinstance(distance, Real):
        return round(float(distance) / ds.attrs["line_spacing"], 6)
    spacing = ds.attrs["line_spacing"] if ds.attrs["units"] == MICRONS else None
    return round(parse_length(distance).pixels(spacing), 6)


def in_positions(ds: xr.Dataset, distance: Distance, name: str) -> int:
    """How many positions a distance spans: at least one, and at most all."""
    lines = in_lines(ds, distance)
    if not lines > 0:
        raise SrcldError(f"The {name} must be greater than zero, not {distance}.")
    return max(1, round(min(lines / ds.attrs["lines"], ds.sizes["position"])))


def extents(ds: xr.Dataset) -> Extents:
    """Which lines each position holds."""
    centres, lines = _line_numbers(ds), ds.attrs["lines"]
    # The last position may hold fewer lines, which brings it nearer to the image's end, and to
    # the position before.
    sizes = np.minimum(lines, np.round(2 * (ds.attrs.get("n_lines", np.inf) - centres) - 1))
    if len(centres) > 1:
        sizes[-1] = min(sizes[-1], round(2 * (centres[-1] - centres[-2])) - lines)
    first = centres - (sizes - 1) / 2
    return Extents(first, first + sizes)


def bin_edges(ds: xr.Dataset) -> np.ndarray:
    """The B + 1 edges of the length bins, in the result's unit."""
    centres, widths = np.atleast_1d(ds["length"].values, ds["bin_width"].values)
    edges = np.append(centres - widths / 2, centres[-1:] + widths[-1:] / 2)
    if not len(edges) or not np.allclose(np.diff(edges), widths, atol=1e-12 * edges[-1]):
        raise SrcldError(
            "The result has lost some of its length bins, or their order. Keep them as measured."
        )
    return edges


def select(
    ds: xr.Dataset, start: Distance | None = None, stop: Distance | None = None
) -> xr.Dataset:
    """The positions from `start` up to, but not including, `stop`."""
    check_result(ds)
    centres = _line_numbers(ds)
    first = 0 if start is None else np.searchsorted(centres, in_lines(ds, start))
    after = len(centres) if stop is None else np.searchsorted(centres, in_lines(ds, stop))
    if first >= after:
        low, high = ds["position"].values[[0, -1]]
        raise SrcldError(
            f"No position lies from {'the start' if start is None else start} to "
            f"{'the end' if stop is None else stop}. "
            f"Choose a range within {low:g} to {high:g} {ds.attrs['units']}."
        )
    return ds.isel(position=slice(first, after))


def _line_numbers(ds: xr.Dataset) -> np.ndarray:
    return np.round(ds["position"].values / ds.attrs["line_spacing"], 6)


def bin_coordinates(edges: np.ndarray, unit: str) -> dict[str, Any]:
    """The coordinates that a result on these `edges` has."""
    centres, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    return {
        "length": ("length", centres, {"long_name": "chord length", "units": unit}),
        "bin_width": ("length", widths, {"long_name": "bin width", "units": unit}),
    }
