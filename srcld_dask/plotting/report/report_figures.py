"""The figures that only the report has."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from srcld_dask.core.geometry import Geometry
from srcld_dask.plotting import panels, style
from srcld_dask.plotting.image_coordinates import Frame, Interval
from srcld_dask.plotting.image_panel import draw_image
from srcld_dask.plotting.layout import Box
from srcld_dask.plotting.overview import Overview
from srcld_dask.plotting.result_windows import Scene

_CROPS, _CROP_PIXELS, _CROP_INCHES = 3, 400, 2.7


def overview_figure(overview: Overview, windows: Sequence[Interval], cmap: str) -> Figure:
    """The whole SR-CLD and its mean from left to right, with `windows` marked by letter."""
    figure = Figure((9, 4.1))
    strip = Box(0.8, 0.3, 7.3, 1.9).axes(figure, "overview")
    mean = Box(0.8, 2.35, 7.3, 1.25).axes(figure, "mean", sharex=strip)
    whole = overview.whole
    panels.draw_mean(mean, whole.profile, position_axis="x")
    panels.hatch_no_data(mean, whole.pooled, "x")
    mesh = _draw_strip(strip, overview, cmap)
    bar = Box(8.2, 0.3, 0.1, 1.9).axes(figure, "colour bar")
    panels.draw_colour_bar(bar, mesh, overview.scene.units)
    style.hide_labels(strip, "x")
    mean.set_ylim(0, 1.15 * overview.scales.mean)
    for index, window in enumerate(windows):
        mean.axvspan(
            window.start, window.stop, facecolor=(0, 0, 0, 0.07), edgecolor="0.6", linewidth=0.5
        )
        across = mean.get_xaxis_transform()
        mean.text(window.centre, 0.95, letter(index), transform=across, ha="center", va="top")
    return figure


def _draw_strip(ax: Axes, overview: Overview, cmap: str) -> QuadMesh:
    """The whole SR-CLD from left to right, under its moving mean and its numbered zones."""
    whole, scales = overview.whole, overview.scales
    mesh = panels.draw_density(
        ax,
        whole.pooled,
        position_axis="x",
        length_limit=scales.length,
        density_limit=scales.density,
        cmap=cmap,
    )
    ax.plot(whole.profile["position"], whole.profile["mean_length"], color="white", linewidth=0.9)
    ax.set_xlim(whole.limits.start, whole.limits.stop)
    across = ax.get_xaxis_transform()
    ax.vlines(overview.boundaries, 0, 1, "white", "dashed", linewidth=0.8, transform=across)
    for number, start, stop in zip(
        *(overview.zones[name].values for name in ("zone", "start", "stop")), strict=True
    ):
        inches = (stop - start) / whole.limits.size * ax.bbox.width / ax.figure.dpi
        if inches > 0.15:
            name = f"Zone {number}" if inches > 0.55 else str(number)
            ax.text(
                (start + stop) / 2,
                1.03,
                name,
                transform=across,
                ha="center",
                va="bottom",
                **style.NOTE,
            )
    return mesh


def letter(index: int) -> str:
    return chr(ord("A") + index)


def cld_figure(clds: dict[str, xr.Dataset], length_limit: float) -> Figure:
    """The first few of `clds`, by name."""
    figure = Figure((6, 3.2))
    ax = Box(0.8, 0.15, 5.0, 2.5).axes(figure, "overall")
    for (name, cld), colour in zip(clds.items(), style.CURVE_COLOURS, strict=False):
        panels.draw_cld(
            ax, cld, length_limit=length_limit, colour=colour, label=name, fill=len(clds) == 1
        )
    ax.legend(frameon=False, fontsize=style.FONT_SIZE)
    return figure


def crops_figure(scene: Scene, dpi: float) -> Figure:
    """Crops at full detail, spread over the positions with data: bare, then under the mask."""
    assert scene.backdrop
    assert scene.frame
    image = scene.backdrop.full_image
    upright = Frame(Geometry(0.0, image.pixel_size), image.shape)
    side = min(_CROP_PIXELS, *image.shape) * min(upright.geometry.step, upright.geometry.spacing)
    rows = Interval(
        -upright.geometry.spacing / 2, (image.shape[0] - 0.5) * upright.geometry.spacing
    )
    valid = scene.result["n_valid"].values
    positions = scene.result["position"].values[valid >= np.median(valid[valid > 0]) / 2]

    pitch = _CROP_INCHES + 0.1
    figure = Figure((_CROPS * pitch + 0.1, 2 * pitch + 0.3))
    for column in range(_CROPS):
        position = positions[len(positions) * (2 * column + 1) // (2 * _CROPS)]
        point = (scene.breadth(Interval.around(position, scene.spacing)).centre, position)
        to_upright = scene.frame.transform.inverted() + upright.transform
        x, y = to_upright.transform(point if scene.position_axis == "y" else point[::-1])
        down = Interval.around(y, side).within(rows)
        across = Interval.around(x, side).within(upright.breadth(rows))
        for row, show in enumerate(("image", "overlay")):
            box = Box(0.1 + column * pitch, 0.3 + row * pitch, _CROP_INCHES, _CROP_INCHES)
            ax = box.axes(figure, show)
            upright.set_limits(ax, down, across)
            draw_image(ax, scene.backdrop, upright, show=show, dpi=dpi)
            ax.set(xticks=[], yticks=[])
            if row == 0:
                place = ", ".join(
                    f"{n} {style.rounded(v.centre, 4)}" for n, v in (("x", across), ("y", down))
                )
                ax.set_title(f"{place} {scene.units}", pad=4, **style.NOTE)
    return figure
