"""The figures of `thickness` and `size_map`."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from srcld_dask.core.geometry import Geometry
from srcld_dask.core.image import Image
from srcld_dask.plotting import style
from srcld_dask.plotting.image_layers import whole_picture

_WIDTH = 7.2
_CURVES = {
    "mean_length": ("mean", "mean chord, all directions", "0.45"),
    "width": ("width", "width in the section", style.BLUE),
    "thickness": ("thickness", "plate thickness", style.VERMILION),
}
# Below this anisotropy, an orientation is mostly chance.
_ALIGNED = 0.2
# An image that is longer than this many times its breadth is stretched.
_LONGEST = 4
_MOST_STROKES = 48


def draw_size_profile(profile: xr.Dataset) -> Figure:
    """The three sizes with their limits, above the direction of the laths."""
    figure = style.InlineFigure(figsize=(_WIDTH, 4.6), layout="constrained")
    sizes, turn = figure.subplots(2, sharex=True, height_ratios=[2.4, 1])
    unit, position = profile.attrs["units"], profile["position"]
    marker = "." if len(position) <= 40 else ""
    for name, (stem, label, colour) in _CURVES.items():
        low, high = profile[f"{stem}_low"], profile[f"{stem}_high"]
        sizes.fill_between(position, low, high, color=colour, alpha=style.BAND_ALPHA, linewidth=0)
        sizes.plot(position, profile[name], color=colour, marker=marker, lw=1.2, label=label)
    top = np.nan_to_num(profile["mean_length"].quantile(0.98))
    sizes.set(ylim=(0, 1.4 * top or 1), xlim=(0, profile["zone_stop"][-1]))
    sizes.legend(ncols=3, frameon=False, fontsize=style.SMALL_FONT_SIZE, loc="lower center")
    strength = np.nan_to_num(profile["anisotropy"].values)
    turn.scatter(position, profile["orientation"], 10, style.GREEN, alpha=strength, linewidth=0)
    turn.set(ylim=(0, 180), yticks=range(0, 181, 45))
    for ax in (sizes, turn):
        for boundary in profile["zone_start"].values[1:]:
            ax.axvline(boundary, color="0.3", linestyle="dashed", linewidth=0.8)
    style.label_axes(sizes, y=f"Size ({unit})")
    style.label_axes(turn, f"Position {profile.attrs['along']} ({unit})", "Orientation (°)")
    figure.supxlabel(
        f"{_counted(profile)}; {profile.attrs['lines']:,} lines to a position.\n"
        "Bands are 95% limits, and dashed lines part zones. Faint points are weakly aligned.",
        **style.NOTE,
    )
    return figure


def draw_size_map(
    cells: xr.Dataset, edges: tuple[np.ndarray, np.ndarray], levels: list[Image], scale: Geometry
) -> Figure:
    """Four maps over the image of the pyramid `levels`. `edges` are the cells', in pixels."""
    picture, unit = whole_picture(levels), scale.unit
    ys, xs = (edges[0] - 0.5) * scale.spacing, (edges[1] - 0.5) * scale.step
    aspect = np.ptp(ys) / np.ptp(xs)
    shown = float(np.clip(aspect, 1 / _LONGEST, _LONGEST))
    columns = 4 if shown > 2 else 1 if shown < 0.4 else 2
    panel = (_WIDTH - 0.6) / columns - (0.1 if columns == 4 else 0.7)
    size = _WIDTH, 4 // columns * (panel * shown + 0.1) + (1.5 if columns == 4 else 0.8)
    figure = style.InlineFigure(figsize=size, layout="constrained")
    axes = figure.subplots(4 // columns, columns, sharex=True, sharey=True, squeeze=False)
    widths = cells["width"].quantile([0.02, 0.98]).fillna(0).values
    aligned = cells["orientation"].where(cells["anisotropy"] >= _ALIGNED)
    maps: Any = (
        (cells["width"], f"Width ({unit})", "viridis", widths),
        (aligned, "Orientation (°)", "twilight", (0, 180)),
        (cells["anisotropy"], "Anisotropy", "magma", (0, 1)),
        (cells["phase_fraction"], "Phase fraction", "cividis", (None, None)),
    )
    extent = np.multiply(picture.extent, [scale.step] * 2 + [scale.spacing] * 2)
    for ax, (values, label, cmap, (low, high)) in zip(axes.flat, maps, strict=True):
        ax.imshow(picture.rgba, extent=extent, aspect=shown / aspect)
        mesh = ax.pcolormesh(
            xs, ys, values, cmap=cmap, vmin=low, vmax=high, alpha=0.6, rasterized=True
        )
        bar = figure.colorbar(mesh, ax=ax, location="top" if columns == 4 else "right")
        bar.set_label(label, fontsize=style.FONT_SIZE)
        style.label_axes(bar.ax)
        ax.set(xlim=xs[[0, -1]], ylim=ys[[-1, 0]])
        style.label_axes(ax, f"x ({unit})", f"y ({unit})")
        ax.label_outer()
    note = f"{_counted(cells)}; cells of {style.rounded(cells.attrs['cell'])} {unit}."
    if shown != aspect:
        note += f" Stretched {style.rounded(max(shown / aspect, aspect / shown), 2)}×."
    elif max(cells["width"].shape) <= _MOST_STROKES:
        _draw_strokes(axes.flat[1], cells)
    figure.supxlabel(note, **style.NOTE)
    return figure


def _draw_strokes(ax: Axes, cells: xr.Dataset) -> None:
    """A stroke along the laths of each cell, as long as they are aligned."""
    centres = np.stack(np.meshgrid(cells["x"], cells["y"]), axis=-1)
    turn = np.radians(cells["orientation"].values)
    half = 0.45 * cells.attrs["cell"] * cells["anisotropy"].values[..., None]
    reach = half * np.stack([np.cos(turn), -np.sin(turn)], axis=-1)
    strokes = np.stack([centres - reach, centres + reach], axis=2).reshape(-1, 2, 2)
    ax.add_collection(LineCollection(list(strokes), colors="yellow", linewidths=1))


def _counted(result: xr.Dataset) -> str:
    return f"{result.attrs['overall_n_chords']:,} chords in {result.attrs['angles']} directions"
