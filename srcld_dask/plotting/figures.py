"""The paper's figure: the image, the SR-CLD and the mean chord on one position axis."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import FigureBase
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from srcld_dask.analysis.pooling import overall
from srcld_dask.analysis.positions import bin_edges
from srcld_dask.plotting import panels, style
from srcld_dask.plotting.frames import Interval
from srcld_dask.plotting.image_panel import draw_image, fit_image, round_to
from srcld_dask.plotting.layout import Box, Layout, Track, size_of
from srcld_dask.plotting.options import PlotOptions, SceneOptions
from srcld_dask.plotting.scales import Scales
from srcld_dask.plotting.scenes import Excerpt, Scene

_TITLE_HEIGHT = 0.3
_LEGEND_HEIGHT = 0.25
_NOTE_HEIGHT = 0.14
_NOTE_LETTERS_PER_INCH = 17


@dataclass(frozen=True)
class Part:
    """One direction of a figure."""

    scene: Scene
    excerpt: Excerpt


def choose_scales(parts: Sequence[Part], options: SceneOptions) -> Scales:
    """Scales from the data, but for those that the user has set."""
    scales = Scales.fitting(*(part.excerpt for part in parts))
    if options.length_limit:
        scales = replace(scales, length=parts[0].scene.chord_length(options.length_limit))
    return replace(scales, density=options.density_limit or scales.density)


def draw_figure(
    parts: Sequence[Part], scales: Scales, options: PlotOptions, figure: FigureBase | None = None
) -> FigureBase:
    """Draw one direction, or a horizontal and a vertical one. A given `figure` keeps its size."""
    scene, limits = parts[0].scene, parts[0].excerpt.limits
    has_image = scene.frame is not None and options.show != "none"
    aspect = None
    if has_image:
        breadth = parts[1].excerpt.limits if len(parts) == 2 else scene.breadth(limits)
        aspect = (breadth.size / limits.size) ** (1 if scene.position_axis == "y" else -1)
    layout = Layout.fitting(aspect, [part.scene.position_axis for part in parts])

    width = layout.size.width if figure is None else size_of(figure).width
    notes = textwrap.wrap(describe(parts, scales), int(width * _NOTE_LETTERS_PER_INCH))
    above = _TITLE_HEIGHT if options.title else 0.0
    below = _LEGEND_HEIGHT + _NOTE_HEIGHT * len(notes) + 0.08
    if figure is None:
        figure = style.InlineFigure((width, above + layout.size.height + below), layout="none")
    height = size_of(figure).height
    axes = layout.build(figure, Box(0, above, width, height - above - below))

    for part in parts:
        track = axes.tracks[part.scene.position_axis]
        mesh = draw_track(track, part, scales, options.cmap)
        dress_track(track, part.scene, mesh, beside_another=has_image)
    if axes.image and scene.frame and scene.backdrop:
        if len(parts) == 2:
            note = _stretch_note(axes.image)
        else:
            note = fit_image(axes.image, scene.frame, limits, breadth)
        draw_image(axes.image, scene.backdrop, scene.frame, show=options.show, dpi=options.dpi)
        dress_image(axes.image, parts, note)
    if axes.corner:
        _draw_both_overall(axes.corner, parts, scales)

    figure.legend(
        handles=legend_entries(figure.axes, parts),
        loc="center",
        bbox_to_anchor=(0.5, (below - _LEGEND_HEIGHT / 2) / height),
        ncols=6,
        frameon=False,
        fontsize=style.SMALL_FONT_SIZE,
    )
    look = {"ha": "center", "fontsize": style.SMALL_FONT_SIZE, "color": style.NOTE_COLOUR}
    figure.text(0.5, 0.08 / height, "\n".join(notes), va="bottom", **look)
    if options.title:
        top = 1 - 0.1 / height
        figure.suptitle(options.title, y=top, fontsize=style.FONT_SIZE + 2, parse_math=False)
    return figure


def draw_track(track: Track, part: Part, scales: Scales, cmap: str) -> QuadMesh:
    """The heat map and the mean of a window."""
    along, limits = part.scene.position_axis, part.excerpt.limits
    mesh = panels.draw_density(
        track.density,
        part.excerpt.pooled,
        position_axis=along,
        length_limit=scales.length,
        density_limit=scales.density,
        cmap=cmap,
    )
    panels.draw_mean(track.mean, part.excerpt.profile, position_axis=along)
    x, y = (Interval(0, scales.mean), Interval(limits.stop, limits.start))
    if along == "x":
        x, y = limits, x
    track.mean.set(xlim=(x.start, x.stop), ylim=(y.start, y.stop))
    return mesh


def dress_track(track: Track, scene: Scene, mesh: QuadMesh, *, beside_another: bool) -> None:
    """What stays the same from window to window: the colour bar, and which labels are shown."""
    if scene.position_axis == "y":
        panels.draw_colour_bar(track.colour_bar, mesh, scene.units, orientation="horizontal")
        track.colour_bar.xaxis.set(ticks_position="top", label_position="top")
        for ax in (track.mean, track.density)[: 1 + beside_another]:
            _hide_labels(ax, "y")
        track.mean.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]))
    else:
        panels.draw_colour_bar(track.colour_bar, mesh, scene.units)
        _hide_labels(track.density, "x")
        track.mean.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]))
    track.mean.grid(color="0.9", linewidth=0.6)
    track.mean.set_axisbelow(True)


def dress_image(ax: Axes, parts: Sequence[Part], note: str) -> None:
    """Label the image's axes, but for those that a track below it labels."""
    result = parts[0].scene.result
    units, oblique = result.attrs["units"], result.attrs["angle"] % 90
    x, y = ("Along the lines",) * 2 if oblique else ("x", "y")
    labels = {"x": f"{x} ({units})", "y": f"{y} ({units})"}
    labels |= {part.scene.position_axis: panels.position_label(part.scene.result) for part in parts}
    style.label_axes(ax, **labels)
    ax.ticklabel_format(useOffset=False, style="plain")
    if any(part.scene.position_axis == "x" for part in parts):
        _hide_labels(ax, "x")
    letters = int(ax.bbox.width / ax.figure.dpi * _NOTE_LETTERS_PER_INCH)
    title = textwrap.fill(note[:1].upper() + note[1:], max(letters, 16))
    ax.set_title(title, fontsize=style.SMALL_FONT_SIZE, color=style.NOTE_COLOUR, y=1, pad=4)


def describe(parts: Sequence[Part], scales: Scales) -> str:
    """What a reader must know of how the figure was made."""
    sentences = []
    for part in parts:
        said = _describe_one(part.excerpt, scales)
        sentences.append(f"{part.scene.result.attrs['direction']}: {said}" if parts[1:] else said)
    text = " ".join(sentence[0].upper() + sentence[1:] for sentence in sentences)
    if parts[1:] and any(
        part.excerpt.limits.size < part.scene.whole.size * 0.999 for part in parts
    ):
        text += f" The {parts[1].scene.result.attrs['direction']} lines run beyond the window."
    return text


def legend_entries(axes: Sequence[Axes], parts: Sequence[Part]) -> list[Artist]:
    """One entry for each kind of mark that is in use."""
    marks = {"mean": None, "95% band": None} | {
        artist.get_label(): artist
        for ax in axes
        if ax.get_label() in ("image", "density", "mean")
        for artist in (*ax.lines, *ax.collections, *ax.patches)
    }
    entries = [marks[name] for name in ("mean", "95% band", "few chords") if marks.get(name)]
    if any(_has_empty_lines(part.excerpt.pooled) for part in parts):
        entries.append(Patch(facecolor=style.NO_CHORDS_COLOUR, label="no chords"))
    if "no data" in marks:
        entries.append(Patch(**style.NO_DATA | {"linewidth": 0.5}, label="no data"))
    return entries


def _describe_one(excerpt: Excerpt, scales: Scales) -> str:
    pooled, attrs = excerpt.pooled, excerpt.pooled.attrs
    clauses = [f"{int(pooled['n_chords'].sum()):,} chords"]
    if attrs["weighting"] == "length":
        clauses[0] += ", weighted by length"
    cut = {"drop": "left out", "keep": "included", "correct": "left out and corrected for"}
    clauses.append(f"{int(pooled['n_cut'].sum()):,} cut chords {cut[attrs['border']]}")
    if outside := int(pooled["n_short"].sum() + pooled["n_long"].sum()):
        clauses.append(f"{outside:,} outside the length limits")
    counts = pooled["counts"].values.sum(axis=0, dtype=float)
    if beyond := counts[bin_edges(pooled)[1:] > scales.length * (1 + 1e-9)].sum():
        share = np.format_float_positional(round_to(100 * beyond / counts.sum()), trim="-")
        clauses.append(f"{share}% beyond the length axis")
    if attrs["lines"] > 1:
        clauses.append(f"map pooled over {attrs['lines']:,} lines")
    clauses.append(f"mean over {round_to(excerpt.profile.attrs['window'], 3):g} {attrs['units']}")
    return "; ".join(clauses) + "."


def _draw_both_overall(ax: Axes, parts: Sequence[Part], scales: Scales) -> None:
    for part, colour in zip(parts, (style.VERMILION, style.GREEN), strict=True):
        name = part.scene.result.attrs["direction"]
        cld = overall(part.excerpt.pooled)
        panels.draw_cld(ax, cld, length_limit=scales.length, colour=colour, label=name)
    ax.legend(title="Overall CLD", frameon=False, fontsize=style.SMALL_FONT_SIZE).get_title().set(
        fontsize=style.SMALL_FONT_SIZE
    )


def _stretch_note(ax: Axes) -> str:
    ratio = abs(ax.viewLim.height / ax.viewLim.width) * ax.bbox.width / ax.bbox.height
    if abs(np.log(ratio)) < 0.01:
        return ""
    side = "width" if ratio > 1 else "height"
    return f"{side} stretched {round_to(max(ratio, 1 / ratio), 3):g}×"


def _has_empty_lines(pooled: xr.Dataset) -> bool:
    return bool(((pooled["n_chords"].values == 0) & (pooled["n_valid"].values > 0)).any())


def _hide_labels(ax: Axes, name: str) -> None:
    ax.tick_params(name, labelleft=False, labelbottom=False)  # type: ignore[arg-type]
    getattr(ax, f"{name}axis").label.set_visible(False)
