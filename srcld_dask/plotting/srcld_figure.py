"""The paper's figure: the image, the SR-CLD and the mean chord on one position axis."""

import math
import textwrap
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from srcld_dask.analysis.pooling import overall
from srcld_dask.core.geometry import SURFACE
from srcld_dask.plotting import panels, style
from srcld_dask.plotting.axis_limits import Scales
from srcld_dask.plotting.captions import caption, legend_entries
from srcld_dask.plotting.image_panel import draw_image, fit_image
from srcld_dask.plotting.layout import Box, Layout, Track, size_of
from srcld_dask.plotting.plot_options import PlotOptions
from srcld_dask.plotting.result_windows import Excerpt, Scene

_TITLE_HEIGHT, _TITLE_LETTERS_PER_INCH = 0.2, 11.5
_LEGEND_HEIGHT = 0.25
_NOTE_HEIGHT = 0.13
_EDGE = 0.08


def draw_figure(
    excerpts: Sequence[Excerpt],
    scales: Sequence[Scales],
    options: PlotOptions,
    figure: FigureBase | None = None,
) -> FigureBase:
    """Draw one direction, or a horizontal and a vertical one. A given `figure` keeps its size."""
    scene, limits = excerpts[0].scene, excerpts[0].limits
    both = len(excerpts) == 2
    aspect = None
    if scene.backdrop and options.show != "none":
        breadth = excerpts[1].limits if both else scene.breadth(limits)
        aspect = (breadth.size / limits.size) ** (1 if scene.position_axis == "y" else -1)
    layout = Layout.fitting(aspect, [excerpt.scene.position_axis for excerpt in excerpts])

    width = layout.size.width if figure is None else size_of(figure).width
    notes = _wrap_evenly(caption(excerpts, scales), width * style.SMALL_LETTERS_PER_INCH)
    title = _wrap_evenly(options.title or "", width * _TITLE_LETTERS_PER_INCH)
    above = _TITLE_HEIGHT * len(title) + _EDGE * bool(title)
    below = _LEGEND_HEIGHT + _NOTE_HEIGHT * len(notes) + _EDGE
    if figure is None:
        figure = style.InlineFigure((width, above + layout.size.height + below))
        figure.set_layout_engine("none")
    height = size_of(figure).height
    axes = layout.build(figure, Box(0, above, width, height - above - below))

    drawn = [axes.image] if axes.image else []
    for excerpt, scale in zip(excerpts, scales, strict=True):
        track = axes.tracks[excerpt.scene.position_axis]
        _draw_track(track, excerpt, scale, options.cmap, beside_image=layout.has_image)
        drawn += [track.density, track.mean]
        if excerpt.pooled.attrs["direction"] == SURFACE and not excerpt.pooled.attrs["grains"]:
            _draw_fraction(track.mean, excerpt)
    if axes.image and scene.frame and scene.backdrop:
        note = (
            _stretch_of(axes.image) if both else fit_image(axes.image, scene.frame, limits, breadth)
        )
        draw_image(axes.image, scene.backdrop, scene.frame, show=options.show, dpi=options.dpi)
        _label_image(axes.image, [excerpt.scene for excerpt in excerpts], note)
    if axes.corner:
        _draw_both_overall(axes.corner, excerpts, max(scale.length for scale in scales))

    used = {str(artist.get_label()) for ax in drawn for artist in ax.get_children()}
    for excerpt in excerpts:
        if ((excerpt.pooled["n_chords"] == 0) & (excerpt.pooled["n_valid"] > 0)).any():
            used.add("no chords")
    style.draw_legend(figure, legend_entries(used), (below - _LEGEND_HEIGHT / 2) / height)
    figure.text(0.5, _EDGE / height, "\n".join(notes), ha="center", va="bottom", **style.NOTE)
    if title:
        top = 1 - _EDGE / height
        figure.suptitle("\n".join(title), y=top, fontsize=style.FONT_SIZE + 2, parse_math=False)
    return figure


def _draw_track(
    track: Track, excerpt: Excerpt, scales: Scales, cmap: str, *, beside_image: bool
) -> None:
    """The heat map and the mean of a window."""
    along, units, limits = excerpt.scene.position_axis, excerpt.scene.units, excerpt.limits
    mesh = panels.draw_density(
        track.density,
        excerpt.pooled,
        position_axis=along,
        length_limit=scales.length,
        density_limit=scales.density,
        cmap=cmap,
    )
    grey = style.ROW_MEAN_COLOUR
    panels.draw_mean(
        track.mean, excerpt.pooled, position_axis=along, colour=grey, linewidth=0.6, label="mean"
    )
    panels.draw_mean(track.mean, excerpt.profile, position_axis=along)
    panels.hatch_no_data(track.mean, excerpt.pooled, along)
    few_ticks = MaxNLocator(3, steps=[1, 2, 5, 10], min_n_ticks=3)
    if along == "y":
        track.mean.set(xlim=(0, scales.mean), ylim=(limits.stop, limits.start))
        panels.draw_colour_bar(track.colour_bar, mesh, units, orientation="horizontal")
        track.colour_bar.xaxis.set(ticks_position="top", label_position="top")
        style.hide_labels(track.mean, "y")
        if beside_image:
            style.hide_labels(track.density, "y")
        track.mean.xaxis.set_major_locator(few_ticks)
    else:
        track.mean.set(xlim=(limits.start, limits.stop), ylim=(0, scales.mean))
        panels.draw_colour_bar(track.colour_bar, mesh, units)
        style.hide_labels(track.density, "x")
        track.mean.yaxis.set_major_locator(few_ticks)
    track.mean.grid(color="0.92", linewidth=0.6)
    track.mean.set_axisbelow(True)


def _label_image(ax: Axes, scenes: Sequence[Scene], note: str) -> None:
    """Label the image's axes, but for one that a track below it labels."""
    oblique, units = scenes[0].result.attrs["angle"] % 90, scenes[0].units
    labels = {name: f"{'Along the lines' if oblique else name} ({units})" for name in "xy"}
    if scenes[0].result.attrs["direction"] == SURFACE:
        labels["x"] = f"Along the surface ({units})"
        note = f"unrolled, {note}" if note else "unrolled"
    labels |= {scene.position_axis: panels.position_label(scene.result) for scene in scenes}
    style.label_axes(ax, **labels)
    ax.ticklabel_format(useOffset=False, style="plain")
    if any(scene.position_axis == "x" for scene in scenes):
        style.hide_labels(ax, "x")
    letters = max(16, int(ax.bbox.width / ax.figure.dpi * style.SMALL_LETTERS_PER_INCH))
    ax.set_title(textwrap.fill(note.capitalize(), letters), y=1, pad=4, **style.NOTE)


def _draw_fraction(ax: Axes, excerpt: Excerpt) -> None:
    """The phase fraction by depth, as of decarburisation, on a scale along the top of `ax`."""
    fraction, across = excerpt.pooled["phase_fraction"], ax.get_yaxis_transform()
    ax.plot(fraction, fraction["position"], color=style.VERMILION, linewidth=0.8, transform=across)
    longest = ax.get_xlim()[1]
    scaling = partial(np.multiply, 1 / longest), partial(np.multiply, longest)
    top = ax.secondary_xaxis("top", functions=scaling)
    top.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    top.set_xlabel("Phase fraction", fontsize=style.FONT_SIZE, color=style.VERMILION)
    top.tick_params(labelsize=style.FONT_SIZE - 1, length=3, pad=2, colors=style.VERMILION)


def _draw_both_overall(ax: Axes, excerpts: Sequence[Excerpt], length_limit: float) -> None:
    colours = {"horizontal": style.VERMILION, "vertical": style.GREEN}
    for excerpt in sorted(excerpts, key=lambda excerpt: excerpt.pooled.attrs["angle"]):
        name, cld = excerpt.pooled.attrs["direction"], overall(excerpt.pooled)
        panels.draw_cld(ax, cld, length_limit=length_limit, colour=colours[name], label=name)
    size = style.SMALL_FONT_SIZE
    ax.legend(title="Overall CLD", frameon=False, fontsize=size, title_fontsize=size)


def _wrap_evenly(text: str, letters: float) -> list[str]:
    """The fewest lines of at most `letters`, of about one length."""
    wrap = partial(textwrap.wrap, text, break_long_words=False)
    widest = math.ceil(letters)
    fewest = len(wrap(widest))
    return next(lines for n in range(1, widest + 1) if len(lines := wrap(n)) <= fewest)


def _stretch_of(ax: Axes) -> str:
    ratio = abs(ax.viewLim.height / ax.viewLim.width) * ax.bbox.width / ax.bbox.height
    if abs(math.log(ratio)) < 0.01:
        return ""
    side = "width" if ratio > 1 else "height"
    return f"{side} stretched {style.rounded(max(ratio, 1 / ratio))}×"
