"""The viewer's panels: built once for a direction, and refilled at each move."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from srcld_dask.analysis.pooling import overall
from srcld_dask.core.chord_list import ChordLink
from srcld_dask.plotting import panels, srcld_figure, style
from srcld_dask.plotting.captions import legend_entries
from srcld_dask.plotting.image_coordinates import Interval
from srcld_dask.plotting.image_panel import draw_image, fit_image
from srcld_dask.plotting.layout import Box, Layout, size_of
from srcld_dask.plotting.overview import Overview, draw_overview
from srcld_dask.plotting.result_windows import Excerpt
from srcld_dask.viewer.tracing import trace_chords

_HELP = "Click or drag on the map to pick lines. Drag the image or overview to move. Scroll zooms."
_MOST_LINES_TRACED = 12
_OVERVIEW_HEIGHT, _SIDE_WIDTH, _FOOT_HEIGHT = 1.35, 2.55, 0.45
_PICKED = "#f0441e"
_CHORD_COLOURS = {True: _PICKED, False: "#f0e442"}


@dataclass(frozen=True)
class Pick:
    """Lines that the user has picked, and their chords' distribution."""

    lines: range
    cld: xr.Dataset


class Screen:
    """Owns its axes and texts, but not `figure`, whose lowest `reserved` inches it leaves free."""

    def __init__(
        self, figure: Figure, overview: Overview, *, cmap: str, has_image: bool, reserved: float
    ) -> None:
        self._figure, self._overview, self._cmap = figure, overview, cmap
        scene, size = overview.scene, size_of(figure)
        aspect = None
        if has_image:
            aspect = scene.breadth(overview.whole.limits).size / overview.span
            aspect = float(np.clip(aspect, 0.3, 1.5)) if scene.position_axis == "y" else 2.5
        height = size.height - reserved - _OVERVIEW_HEIGHT - _FOOT_HEIGHT
        room = Box(0, _OVERVIEW_HEIGHT, size.width - _SIDE_WIDTH, height)
        built = Layout.fitting(aspect, [scene.position_axis]).build(figure, room)
        self.image, self.track = built.image, built.tracks[scene.position_axis]

        self.strip = Box(0.75, 0.25, size.width - 0.95, 0.7).axes(figure, "overview")
        draw_overview(self.strip, overview, cmap)
        self.strip.set_ylabel(f"Length\n({scene.units})")
        self._marker = Rectangle((0, 0), 0, 1, transform=self.strip.get_xaxis_transform())
        self._marker.set(facecolor=("white", 0.1), edgecolor=style.SKY, linewidth=2.5, zorder=4)
        self.strip.add_artist(self._marker).set_clip_on(False)

        side = Box(room.width + 0.55, room.top + 0.62, _SIDE_WIDTH - 0.75, 0.42 * height)
        self.cld = side.axes(figure, "cld")
        self._everything = overall(overview.whole.pooled)
        below = 1 - (side.top + side.height + 0.55) / size.height
        left = (side.left - 0.4) / size.width
        self._numbers = figure.text(left, below, "", va="top", linespacing=1.45, **style.NOTE)
        self._legend = style.draw_legend(figure, legend_entries(), (reserved + 0.33) / size.height)
        self._message = figure.text(
            0.5, (reserved + 0.07) / size.height, "", ha="center", **style.NOTE
        )
        self._dressed = False

    @property
    def window_axes(self) -> list[Axes]:
        """The panels that share the position axis."""
        return [ax for ax in (self.image, self.track.density, self.track.mean) if ax]

    def draw(self, excerpt: Excerpt, pick: Pick | None, *, show: str, centre: float | None) -> None:
        """Fill the panels. `centre` is where along the lines a cropped image is looked at."""
        scene, limits = excerpt.scene, excerpt.limits
        for ax in (*self.window_axes, self.cld):
            for artist in (*ax.images, *ax.collections, *ax.lines, *ax.patches, *ax.artists):
                artist.remove()
        mesh = srcld_figure.draw_track(self.track, excerpt, self._overview.scales, self._cmap)
        if not self._dressed:
            srcld_figure.dress_track(self.track, scene, mesh, beside_image=self.image is not None)
            self._dressed = True
        if self.image and scene.frame and scene.backdrop:
            note = fit_image(self.image, scene.frame, limits, scene.breadth(limits), centre=centre)
            draw_image(self.image, scene.backdrop, scene.frame, show=show, dpi=self._figure.dpi)
            srcld_figure.dress_image(self.image, [scene], note)
        self._marker.set_bounds(limits.start, 0, limits.size, 1)
        self._draw_boundaries(limits)
        numbers = self._draw_distributions(excerpt, pick)
        if pick:
            numbers += self._draw_pick(pick, limits)
        self._numbers.set_text("\n".join(numbers))

    def say(self, message: str, *, is_error: bool = False) -> None:
        colour = style.VERMILION if is_error else "black" if message else style.NOTE_COLOUR
        self._message.set(text=message or _HELP, color=colour)

    def remove(self) -> None:
        for ax in (*self.window_axes, self.track.colour_bar, self.strip, self.cld):
            self._figure.delaxes(ax)
        for artist in (self._numbers, self._message, self._legend):
            artist.remove()

    def _draw_boundaries(self, limits: Interval) -> None:
        scene = self._overview.scene
        for boundary in self._overview.boundaries - scene.spacing / 2:
            if limits.start < boundary < limits.stop:
                for ax, colour in ((self.track.density, "white"), (self.track.mean, "0.2")):
                    line = ax.axhline if scene.position_axis == "y" else ax.axvline
                    line(boundary, color=colour, linestyle="dashed", linewidth=0.9)

    def _draw_distributions(self, excerpt: Excerpt, pick: Pick | None) -> list[str]:
        scales, cld = self._overview.scales, overall(excerpt.pooled)
        shown = [("all", self._everything, "0.3"), ("window", cld, style.BLUE)]
        shown += [("picked", pick.cld, _PICKED)] if pick else []
        for label, each, colour in shown:
            panels.draw_cld(
                self.cld,
                each,
                length_limit=scales.length,
                colour=colour,
                label=label,
                fill=each is cld,
            )
        highest = max(np.nan_to_num(each["density"].values).max() for _, each, _ in shown)
        self.cld.set_ylim(0, max(scales.density, 1.03 * highest))
        self.cld.legend(
            frameon=False, fontsize=style.SMALL_FONT_SIZE, loc="upper right", handlelength=1
        )
        half_line = excerpt.scene.spacing / 2
        start, stop = (
            style.rounded(x + half_line, 6) for x in (excerpt.limits.start, excerpt.limits.stop)
        )
        pooled = excerpt.pooled.attrs["lines"]
        return [
            f"Window: {start} to {stop} {excerpt.scene.units}",
            _statistics(cld),
            *([f"The map pools {pooled:,} lines a row"] if pooled > 1 else []),
        ]

    def _draw_pick(self, pick: Pick, limits: Interval) -> list[str]:
        scene, lines = self._overview.scene, pick.lines
        low, high = ((line - 0.5) * scene.spacing for line in (lines.start, lines.stop))
        for ax, wash in ((self.track.density, 0), (self.track.mean, 0.15)):
            span = ax.axhspan if scene.position_axis == "y" else ax.axvspan
            span(low, high, facecolor=(_PICKED, wash), edgecolor=_PICKED, linewidth=1.5, zorder=3)
        which = f"line {lines[0]:,}" if len(lines) == 1 else f"lines {lines[0]:,} to {lines[-1]:,}"
        numbers = ["", f"Picked: {which}", _statistics(pick.cld)]

        first, after = (round(end / scene.spacing + 0.5) for end in (limits.start, limits.stop))
        in_view = range(max(lines.start, first), min(lines.stop, after))
        if not (in_view and ChordLink.of(scene.result) and self.image and scene.frame):
            return numbers
        # No closer than can be told apart.
        count = min(len(in_view), _MOST_LINES_TRACED, 1 + 50 * len(in_view) // (after - first))
        chosen = np.linspace(in_view[0], in_view[-1], count).round().astype(int).tolist()
        visible = scene.frame.visible(self.image)
        traced = trace_chords(scene.frame.lines, scene.result, chosen, visible)
        chords = LineCollection(
            list(traced.ends),
            colors=[_CHORD_COLOURS[counted] for counted in traced.counted.tolist()],
            linewidths=2,
            capstyle="butt",
            transform=scene.frame.transform + self.image.transData,
            label="chords",
        )
        self.image.add_collection(chords, autolim=False)
        sample = [f"Chords are drawn on {count} of these lines."] if count < len(lines) else []
        return [*numbers, *sample, "Red are counted; yellow are left out."]


def _statistics(cld: xr.Dataset) -> str:
    count = int(cld["n_chords"])
    mean = (
        f", mean {style.rounded(float(cld['mean_length']))} {cld.attrs['units']}" if count else ""
    )
    return f"{count:,} chords{mean}"
