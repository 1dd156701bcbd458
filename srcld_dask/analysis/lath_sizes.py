"""Width, thickness and direction of laths, from the sums of chords in all directions.

- mean_length = 2 × area of the phase ÷ weighted ends, the mean over equal lengths of test line.
- width = 2/π × mean_length, as a line at θ to a lath of width w meets |sin θ| / w of them in a
  unit of its length, and |sin θ| averages 2/π.
- thickness = 1 ÷ (1.5 × mean of 1/length), for plates turned at random (Gundersen, Jensen and
  Østerby, 1978).
- orientation and anisotropy are the phase and size of the second harmonic of the ends by
  direction. For parallel laths that harmonic is a third of the mean.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from srcld_dask.analysis.analysis_options import CONFIDENCE
from srcld_dask.analysis.change_points import find_changes
from srcld_dask.analysis.moments import Moments, Series
from srcld_dask.core.cell_sums import CellSums
from srcld_dask.core.geometry import Geometry

ZONE = "zone_"
_LENGTHS = {
    "mean_length": "mean chord over all directions",
    "width": "width in the section",
    "thickness": "thickness of randomly oriented plates",
}
_OTHERS = {
    "orientation": ("direction of the longest chords, anticlockwise", "degrees"),
    "anisotropy": ("0 if no direction is preferred, 1 for parallel laths", "1"),
    "phase_fraction": ("fraction of valid pixels in the phase", "1"),
    "n_chords": ("chords in all directions", "1"),
    "n_valid": ("valid pixels", "1"),
}
_LIMITS = {"mean_length": "mean", "width": "width", "thickness": "thickness"}
# The standard deviation of chord length over its mean, in most microstructures. Zones are sought
# in the mean alone, so this only sets the scale of the smallest change that counts.
_USUAL_SPREAD = 0.6


def sizes(sums: CellSums) -> dict[str, np.ndarray]:
    """Every quantity, in each cell. Those of a cell in which no chord ends are NaN."""
    ends = np.where(sums.ends > 0, sums.ends, np.nan)
    harmonic = -(sums.cosines + 1j * sums.sines)
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "mean_length": 2 * sums.area / ends,
            "width": 4 / np.pi * sums.area / ends,
            "thickness": sums.long_ends / (1.5 * sums.reciprocals),
            "orientation": np.round(np.angle(harmonic, deg=True) / 2 + 0 * ends, 6) % 180,
            "anisotropy": np.minimum(3 * abs(harmonic) / ends, 1),
            "phase_fraction": sums.n_inside / sums.n_valid,
            "n_chords": np.round(sums.n_chords).astype(np.int64),
            "n_valid": np.round(sums.n_valid).astype(np.int64),
        }


def size_map(
    sums: CellSums, edges: tuple[np.ndarray, np.ndarray], scale: Geometry, attrs: dict[str, Any]
) -> xr.Dataset:
    """The cells between these `edges`, in pixels, on (y, x). `scale` is that of level lines."""
    coordinates = {
        axis: (axis, _centres(own) * side, {"long_name": "centre of the cell", "units": scale.unit})
        for axis, own, side in zip("yx", edges, (scale.spacing, scale.step), strict=True)
    }
    return xr.Dataset(_labelled(sizes(sums), ("y", "x"), scale.unit), coordinates, attrs)


def size_profile(
    sums: CellSums, rows: np.ndarray, lines: int, scale: Geometry, attrs: dict[str, Any]
) -> xr.Dataset:
    """Positions of so many `lines`, and zones, from narrow bands between the edges `rows`.

    The second axis of `sums` parts each band into blocks, whose scatter gives the limits.
    """
    positions = np.flatnonzero(rows[:-1] % lines == 0)
    zones = _zone_starts(sums.map(lambda x: x.sum(axis=1)), rows, scale)
    unit, borders = {"units": scale.unit}, np.append(rows[zones], rows[-1]) * scale.spacing
    table = {"start": ("zone", borders[:-1], unit), "stop": ("zone", borders[1:], unit)}
    table |= _labelled(_with_limits(sums, zones), "zone", scale.unit)
    centres = _centres(np.append(rows[positions], rows[-1])) * scale.spacing
    return xr.Dataset(
        _labelled(_with_limits(sums, positions), "position", scale.unit)
        | {ZONE + name: variable for name, variable in table.items()},
        {
            "position": ("position", centres, {"long_name": "position"} | unit),
            "zone": np.arange(1, len(zones) + 1),
        },
        attrs | {"confidence": CONFIDENCE},
    )


def zones_of(profile: xr.Dataset) -> xr.Dataset:
    """The table of zones that `size_profile` holds beside its positions."""
    names = {name: str(name).removeprefix(ZONE) for name in profile if str(name).startswith(ZONE)}
    return profile[list(names)].rename(names)


def share_from_turning(before: CellSums, after: CellSums, angle: float, ratio: float) -> float:
    """How much of a change by `ratio` in the mean chord at `angle` is left once width is taken out.

    It is 0 unless the laths' direction changes the chord that way too.
    """
    one, other = sizes(before), sizes(after)
    # Ends at an angle θ to the laths go as 1 − ⅔ × anisotropy × cos 2θ, to the second harmonic.
    ends = [
        1 - 2 / 3 * each["anisotropy"] * np.cos(np.radians(2 * (angle - each["orientation"])))
        for each in (one, other)
    ]
    by_turning, by_width = np.log([ends[0] / ends[1], other["width"] / one["width"]]) / np.log(
        ratio
    )
    return float(1 - abs(by_width)) if by_turning > 0.5 else 0.0


def _with_limits(sums: CellSums, starts: np.ndarray) -> dict[str, np.ndarray]:
    """The quantities of the runs of bands that begin at `starts`, with limits on the lengths.

    Each length is a ratio Σa/Σb over B blocks. Its relative variance is that of a ratio estimator,
    B/(B − 1) × Σ(a/Σa − b/Σb)², with B − 1 degrees of freedom.
    """
    blocks = sums.map(lambda x: np.add.reduceat(x, starts))
    found, count = sizes(blocks.map(lambda x: x.sum(axis=1))), (blocks.n_valid > 0).sum(axis=1)
    for name, stem in _LIMITS.items():
        parts = (blocks.long_ends, blocks.reciprocals) if name == "thickness" else blocks[:2]
        with np.errstate(invalid="ignore", divide="ignore"):
            above, below = (part / part.sum(axis=1, keepdims=True) for part in parts)
            error = np.sqrt(((above - below) ** 2).sum(axis=1) * count / (count - 1))
        factor = np.exp(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error)
        found |= {f"{stem}_low": found[name] / factor, f"{stem}_high": found[name] * factor}
    return found


def _zone_starts(bands: CellSums, rows: np.ndarray, scale: Geometry) -> np.ndarray:
    """The bands at which the mean chord over all directions changes by more than chance."""
    if not bands.ends.any():
        return np.zeros(1, int)
    # A band that is thinner than a lath may lie within one, and hold area without ends.
    height = rows[-1] / len(bands.ends)
    typical = 2 * bands.area.sum() / bands.ends.sum()
    pooled = max(round(typical / scale.spacing / height / 2), 1)
    starts = np.arange(0, len(bands.ends), pooled)
    area, ends = (np.add.reduceat(each, starts) for each in (bands.area, bands.ends))
    used = np.flatnonzero((ends > 0) & (area > 0))
    count, mean = ends[used] / scale.spacing / 2, 2 * area[used] / ends[used]
    variance, least = np.full(len(used), _USUAL_SPREAD**2), 1e-6
    lines = max(round(pooled * height), 1)
    moments = Moments(
        used,
        Series(count, count, mean, variance * mean**2, least * typical**2),
        Series(count, count, np.log(mean), variance, least),
        lines * scale.spacing,
        lines,
    )
    return np.append(0, starts[used[find_changes(moments)]])


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:] - 1) / 2


def _labelled(values: dict[str, np.ndarray], dims: Any, unit: str) -> dict[str, Any]:
    meanings = {name: (meaning, unit) for name, meaning in _LENGTHS.items()} | _OTHERS
    for name, stem in _LIMITS.items():
        for suffix, word in (("low", "lower"), ("high", "upper")):
            meanings[f"{stem}_{suffix}"] = f"{word} confidence limit of {name}", unit
    return {
        name: (dims, each, dict(zip(("long_name", "units"), meanings[name], strict=True)))
        for name, each in values.items()
    }
