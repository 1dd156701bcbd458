"""One panel of a figure each, drawn on the caller's axes.

Position runs down the y axis, or along the x axis with ``position_axis="x"``.
"""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colorbar import Colorbar
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from srcld_dask.analysis.positions import bin_edges, extents
from srcld_dask.core.geometry import SURFACE
from srcld_dask.plotting import style
from srcld_dask.plotting.style import PositionAxis


def position_edges(result: xr.Dataset) -> np.ndarray:
    """Where each position's lines begin and end, in the result's unit."""
    lines = extents(result)
    return (np.append(lines.first, lines.after[-1]) - 0.5) * result.attrs["line_spacing"]


def chord_name(result: xr.Dataset) -> str:
    """Such as ``horizontal chord`` or ``30° chord``."""
    direction = result.attrs["direction"].replace(SURFACE, "surface-parallel")
    return f"{direction.partition('-along-')[0].replace('deg', '°')} chord"


def position_label(result: xr.Dataset) -> str:
    if result.attrs["direction"] == SURFACE:
        return f"Depth below the surface ({result.attrs['units']})"
    coordinate = {0: "y", 90: "x"}.get(result.attrs["angle"], "across the lines")
    coordinate = result.attrs.get("along", coordinate)
    return f"Position {coordinate} ({result.attrs['units']})"


def has_log_bins(result: xr.Dataset) -> bool:
    widths = result["bin_width"].values
    growing = np.median(widths[len(widths) // 2 :]) > 3 * widths[0]
    return bool(len(widths) > 3 and growing and bin_edges(result)[0] > 0)


def draw_density(
    ax: Axes,
    result: xr.Dataset,
    *,
    position_axis: PositionAxis,
    length_limit: float,
    density_limit: float,
    cmap: str,
) -> QuadMesh:
    """The SR-CLD as a heat map, one row a position: pool a long result first.

    Positions with no chords are grey, and those with no valid pixel are hatched.
    """
    positions, lengths = position_edges(result), bin_edges(result)
    density = result["density"].transpose("position", "length").values
    grid = (
        (lengths, positions, density) if position_axis == "y" else (positions, lengths, density.T)
    )
    mesh = ax.pcolormesh(
        *grid,
        cmap=mpl.colormaps[cmap].with_extremes(bad=style.NO_CHORDS_COLOUR),
        vmin=0,
        vmax=density_limit,
        rasterized=True,
    )
    hatch_no_data(ax, result, position_axis)
    _label(ax, position_axis, result, f"{chord_name(result).capitalize()} length")
    _set_length_axis(ax, "x" if position_axis == "y" else "y", result, length_limit)
    return mesh


def draw_colour_bar(ax: Axes, mesh: QuadMesh, units: str, *, orientation: str = "vertical") -> None:
    """Fill `ax` with the key to a heat map. Its pointed end says that higher values saturate."""
    bar = Colorbar(ax, mesh, orientation=orientation, extend="max", ticks=MaxNLocator(4))  # type: ignore[arg-type]
    name = "Density" if orientation == "vertical" else "Probability density"
    bar.set_label(f"{name} (1/{units})", fontsize=style.FONT_SIZE)
    style.label_axes(ax)


def draw_mean(
    ax: Axes,
    profile: xr.Dataset,
    *,
    position_axis: PositionAxis,
    colour: str = style.BLUE,
    label: str = "moving mean",
    linewidth: float = 1.2,
) -> None:
    """Mean chord length by position, with the band and the doubtful stretches of a profile."""
    positions, mean = profile["position"].values, profile["mean_length"].values
    if "mean_low" in profile:
        fill = ax.fill_betweenx if position_axis == "y" else ax.fill_between
        low, high = profile["mean_low"].values, profile["mean_high"].values
        fill(
            positions,
            low,
            high,
            color=colour,
            alpha=style.BAND_ALPHA,
            linewidth=0,
            label="95% band",
        )
    if "few_chords" in profile:
        doubtful = profile["few_chords"].values & np.isfinite(mean)
        _shade(
            ax, profile, doubtful, position_axis, reach=0.05, label="few chords", **style.FEW_CHORDS
        )
    # A value between two gaps has no line to show it.
    present = np.pad(np.isfinite(mean), 1)
    alone = present[1:-1] & ~present[:-2] & ~present[2:]
    ax.plot(
        *((mean, positions) if position_axis == "y" else (positions, mean)),
        color=colour,
        linewidth=linewidth,
        markersize=3,
        marker="." if alone.any() else "",
        markevery=alone,
        label=label,
    )
    _label(ax, position_axis, profile, "Mean chord")


def draw_cld(
    ax: Axes,
    cld: xr.Dataset,
    *,
    length_limit: float,
    colour: str,
    label: str,
    fill: bool = False,
) -> None:
    """One distribution, such as the overall CLD, as a histogram."""
    density = np.nan_to_num(cld["density"].values.reshape(-1))
    ax.stairs(
        density,
        bin_edges(cld),
        fill=fill,
        facecolor=(colour, 0.3),
        edgecolor=colour,
        linewidth=1.1,
        label=label,
    )
    units = cld.attrs["units"]
    style.label_axes(ax, f"Chord length ({units})", f"Probability density (1/{units})")
    _set_length_axis(ax, "x", cld, length_limit)


def _shade(
    ax: Axes,
    result: xr.Dataset,
    where: np.ndarray,
    position_axis: PositionAxis,
    *,
    reach: float = 1.0,
    **look: Any,
) -> None:
    """Cover the positions `where`, over a share `reach` of the other axis."""
    if not where.any():
        return
    fill = ax.fill_betweenx if position_axis == "y" else ax.fill_between
    transform = ax.get_yaxis_transform() if position_axis == "y" else ax.get_xaxis_transform()
    sides = np.repeat(position_edges(result), 2)[1:-1]
    fill(sides, 0, reach, where=np.repeat(where, 2).tolist(), transform=transform, **look)


def hatch_no_data(ax: Axes, result: xr.Dataset, position_axis: PositionAxis) -> None:
    missing = result["n_valid"].values == 0
    _shade(ax, result, missing, position_axis, label="no data", zorder=2.2, **style.NO_DATA)


def _label(ax: Axes, position_axis: PositionAxis, result: xr.Dataset, quantity: str) -> None:
    units = result.attrs["units"]
    labels = [f"{quantity} ({units})", position_label(result)]
    if position_axis == "x":
        labels[0] = labels[0].replace(" length", "\nlength").replace("chord (", "chord\n(")
    style.label_axes(ax, *(labels if position_axis == "y" else reversed(labels)))
    ax.ticklabel_format(axis=position_axis, useOffset=False, style="plain")
    if position_axis == "y":
        ax.yaxis.set_inverted(True)


def _set_length_axis(ax: Axes, name: str, result: xr.Dataset, limit: float) -> None:
    edges = bin_edges(result)
    logarithmic = has_log_bins(result)
    if logarithmic and getattr(ax, f"get_{name}scale")() != "log":
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        if edges[-1] > 30 * edges[0]:
            axis.set_minor_formatter(NullFormatter())
    ax.set(**{f"{name}lim": (edges[0] if logarithmic else max(edges[0], 0), limit)})
