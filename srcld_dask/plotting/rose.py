"""The rose: chord lengths by direction."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from srcld_dask.analysis.positions import bin_edges
from srcld_dask.plotting import style
from srcld_dask.plotting.panels import draw_colour_bar

_SHARE_SHOWN = 0.92


def draw_rose(rose: xr.Dataset) -> Figure:
    """The distribution in each direction as a map, beside the mean chord length."""
    figure = style.InlineFigure(figsize=(7.2, 3.5), layout="constrained")
    grid = figure.add_gridspec(3, 3, width_ratios=[1, 0.04, 1], height_ratios=[1, 5, 1])
    map_ax, mean_ax = (figure.add_subplot(grid[:, column], polar=True) for column in (0, 2))
    unit, edges = rose.attrs["units"], bin_edges(rose)
    # A chord has no sense, so each direction is drawn twice.
    turn = np.radians(np.concatenate([rose["angle"], rose["angle"] + 180, [360]]))

    density = np.nan_to_num(rose["density"].values)
    running = np.cumsum(density * np.diff(edges), axis=1)
    needed = ((running < _SHARE_SHOWN) & (running[:, -1:] > 0)).sum(axis=1).max()
    # Sectors are drawn with straight sides, so wide ones are drawn in slices.
    slices = max(1, 90 // len(density))
    sides = np.linspace(0, 2 * np.pi, 2 * len(density) * slices + 1) - turn[1] / 2
    mesh = map_ax.pcolormesh(
        sides,
        edges,
        np.tile(rose["density"].values.repeat(slices, axis=0), (2, 1)).T,
        cmap=style.COLOUR_MAP,
        vmin=0,
        vmax=np.quantile(density.max(axis=1), 0.9) or 1,
        rasterized=True,
    )
    map_ax.set_facecolor(style.NO_CHORDS_COLOUR)
    _label(map_ax, f"Chord length ({unit})", edges[min(needed + 1, len(edges) - 1)], "white")
    draw_colour_bar(figure.add_subplot(grid[1, 1]), mesh, unit)

    mean = np.resize(rose["mean_length"].values, len(turn))
    mean_ax.plot(turn, mean, color=style.BLUE, marker=".", markersize=3)
    mean_ax.fill(turn, np.nan_to_num(mean), color=style.BLUE, alpha=style.BAND_ALPHA, linewidth=0)
    _label(mean_ax, f"Mean chord length ({unit})", 1.1 * np.nan_to_num(mean).max() or 1, "black")
    return figure


def _label(ax: Any, title: str, radius: float, colour: str) -> None:
    ax.set_title(title, fontsize=style.FONT_SIZE)
    ax.set_ylim(0, radius)
    ax.set_yticks([r for r in MaxNLocator(4).tick_values(0, radius) if 0 < r < 0.9 * radius])
    ax.set_rlabel_position(67.5)
    ax.grid(color="0.7", linewidth=0.4, alpha=0.6)
    style.label_axes(ax)
    ax.tick_params("y", labelcolor=colour)
