"""The seam map: where each tile went, how well it matched its neighbours, and what was doubted."""

import math
import os
import re
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from srcld_dask.errors import SrcldError
from srcld_dask.plotting import style
from srcld_dask.plotting.layout import Box
from srcld_dask.store.manifest import IMAGE
from srcld_dask.store.reading import Store

_WIDTH, _MAP_WIDTH, _MAP_HEIGHT = 8.6, 7.0, 4.8
_LINE_HEIGHT = 0.14
_LANE_GAP = 0.42
_MOST_LISTED = 10
_PLACED = {
    "stage model": "has no usable seam, and was placed by the stage model",
    "detached group": "is in a detached group, which was placed by the stage model",
}
_TILE: dict[str, Any] = {"facecolor": (0.5, 0.5, 0.5, 0.14), "edgecolor": (0.55, 0.55, 0.55, 1.0)}
_DOUBTED_TILE: dict[str, Any] = {
    "facecolor": (0.95, 0.5, 0.0, 0.7),
    "edgecolor": (0.7, 0.45, 0.0, 1.0),
}
_REJECTED: dict[str, Any] = {
    "marker": "x",
    "color": "#e00000",
    "linestyle": "",
    "markeredgewidth": 1.4,
}


@dataclass(frozen=True)
class _Mosaic:
    """Tiles and seams as arrays. Points are (x, y) in `unit`."""

    names: list[str]
    corners: np.ndarray
    sizes: np.ndarray
    doubted: np.ndarray
    pairs: np.ndarray
    scores: np.ndarray
    residuals: np.ndarray
    accepted: np.ndarray
    unit: str

    @property
    def links(self) -> np.ndarray:
        """For each seam, the centres of its two tiles."""
        return (self.corners + self.sizes / 2)[self.pairs]

    @property
    def far_corner(self) -> np.ndarray:
        return (self.corners + self.sizes).max(axis=0)

    @property
    def long_axis(self) -> int:
        return int(np.argmax(self.far_corner - self.corners.min(axis=0)))


def has_seams(store: Store) -> bool:
    return bool(store.attachment(IMAGE, "tiles"))


def doubts_about_seams(store: Store) -> list[str]:
    """A line for each tile that its seams did not place, and for each rejected seam."""
    tiles, seams = (store.attachment(IMAGE, name) or [] for name in ("tiles", "seams"))
    lines = [
        f"{tile['name']}{' (blank)' * tile['blank']}: {_PLACED[tile['placed_by']]}"
        for tile in tiles
        if _is_doubted(tile)
    ]
    return lines + [
        f"{tiles[seam['a']]['name']} and {tiles[seam['b']]['name']}: {seam['reason']}"
        for seam in seams
        if not seam["accepted"]
    ]


def plot_seams(store: Store | str | os.PathLike[str]) -> Figure:
    """Draw the tiles and seams of a stitched store. A long strip is folded into lanes."""
    store = store if isinstance(store, Store) else Store(store)
    if not has_seams(store):
        raise SrcldError(f"{store.name} was not stitched from tiles, so it has no seams to draw.")
    mosaic = _read_mosaic(store)
    letters = int((_WIDTH - 0.8) * style.SMALL_LETTERS_PER_INCH)
    verdict = textwrap.wrap(store.stage(IMAGE).summary.get("verdict", ""), int(0.85 * letters))
    doubts = doubts_about_seams(store)
    listed = [part for line in doubts[:_MOST_LISTED] for part in textwrap.wrap(line, letters)]
    if doubts[_MOST_LISTED:]:
        listed.append(f"and {len(doubts) - _MOST_LISTED} more")

    lanes = _Lanes.fitting(mosaic)
    top = 0.25 + 0.17 * len(verdict)
    below_map = top + lanes.height + 0.5
    charts = 1.75 if len(mosaic.pairs) else 0.0
    height = below_map + 0.3 + charts + _LINE_HEIGHT * len(listed) + 0.1
    figure = style.InlineFigure((_WIDTH, height))
    figure.set_layout_engine("none")
    figure.suptitle(
        "\n".join(verdict), y=1 - 0.1 / height, fontsize=style.FONT_SIZE, parse_math=False
    )

    colours = ScalarMappable(Normalize(0, 1), style.COLOUR_MAP)
    lanes.draw(figure, top, colours)
    bar = Box(lanes.left + lanes.width + 0.2, top, 0.1, min(max(lanes.height, 1.0), 2.2)).axes(
        figure, "colour bar"
    )
    Colorbar(bar, colours).set_label("Seam score", fontsize=style.FONT_SIZE)
    style.label_axes(bar)
    entries = [
        Patch(**_TILE, label="tile"),
        Patch(**_DOUBTED_TILE, label="tile not placed by its seams"),
        Line2D([], [], color=colours.cmap(0.75), linewidth=3, label="accepted seam"),
        Line2D([], [], label="rejected seam", **_REJECTED),
    ]
    style.draw_legend(figure, entries, 1 - (below_map + 0.1) / height)
    if charts:
        for left, values, name in (
            (0.75, mosaic.scores, "Score"),
            (4.9, mosaic.residuals, "Residual (px)"),
        ):
            _chart(Box(left, below_map + 0.35, 3.4, 1.15).axes(figure, name), mosaic, values, name)
    figure.text(0.4 / _WIDTH, 0.1 / height, "\n".join(listed), va="bottom", **style.NOTE)
    return figure


@dataclass(frozen=True)
class _Lanes:
    """The mosaic cut into `count` equal stretches along its long axis, at `scale` inches a unit."""

    mosaic: _Mosaic
    count: int
    breadth: float
    scale: float

    @classmethod
    def fitting(cls, mosaic: _Mosaic) -> "_Lanes":
        """As many lanes as make the tiles largest, if that gains much over one."""
        along = mosaic.long_axis
        length_room, breadth_room = (_MAP_WIDTH, _MAP_HEIGHT)[:: -1 if along else 1]
        choices = []
        for count in range(1, 11):
            breadth = max(np.ptp(_reach(mosaic, count, lane)) for lane in range(count))
            room = (breadth_room - _LANE_GAP * (count - 1)) / count
            scale = min(length_room * count / mosaic.far_corner[along], room / breadth)
            choices.append(cls(mosaic, count, breadth, scale))
        if choices[0].scale * mosaic.sizes.min() > 0.3:
            return choices[0]
        return max(choices, key=lambda lanes: lanes.scale)

    @property
    def length(self) -> float:
        return self.mosaic.far_corner[self.mosaic.long_axis] / self.count

    @property
    def stacked(self) -> float:
        """The inches that all lanes take side by side."""
        return self.count * (self.breadth * self.scale + _LANE_GAP) - _LANE_GAP

    @property
    def height(self) -> float:
        return self.length * self.scale if self.mosaic.long_axis else self.stacked

    @property
    def width(self) -> float:
        return self.stacked if self.mosaic.long_axis else self.length * self.scale

    @property
    def left(self) -> float:
        return 0.7 + (_MAP_WIDTH - self.width) / 2

    def draw(self, figure: Figure, top: float, colours: ScalarMappable) -> None:
        mosaic, upright = self.mosaic, bool(self.mosaic.long_axis)
        long, broad = self.length * self.scale, self.breadth * self.scale
        for lane in range(self.count):
            shift = lane * (broad + _LANE_GAP)
            box = (
                Box(self.left + shift, top, broad, long)
                if upright
                else Box(self.left, top + shift, long, broad)
            )
            ax = box.axes(figure, "tiles")
            _draw_mosaic(ax, mosaic, colours, self.scale)
            middle = np.mean(_reach(mosaic, self.count, lane))
            spans = [
                (lane * self.length, (lane + 1) * self.length),
                (middle - self.breadth / 2, middle + self.breadth / 2),
            ]
            x, y = spans[::-1] if upright else spans
            ax.set(xlim=x, ylim=y[::-1])
            style.label_axes(ax, f"x ({mosaic.unit})", f"y ({mosaic.unit})")
            ax.spines[:].set_visible(False)
            if self.count > 1:
                across, along = (ax.xaxis, ax.yaxis) if upright else (ax.yaxis, ax.xaxis)
                across.set_visible(False)
                along.label.set_visible(lane == (0 if upright else self.count - 1))
                along.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
                ax.tick_params(labelsize=6.5, length=2, pad=1)
                ax.tick_params("y", labelrotation=90 * (mosaic.far_corner[1] > 1e4))


def _read_mosaic(store: Store) -> _Mosaic:
    tiles, seams = (store.attachment(IMAGE, name) or [] for name in ("tiles", "seams"))
    size = store.pixel_size
    scale = np.array([size.x, size.y] if size else [1.0, 1.0])
    return _Mosaic(
        names=[tile["name"] for tile in tiles],
        corners=np.array([(tile["x"], tile["y"]) for tile in tiles]) * scale,
        sizes=np.array([(tile["width"], tile["height"]) for tile in tiles]) * scale,
        doubted=np.array([_is_doubted(tile) for tile in tiles]),
        pairs=np.array([(seam["a"], seam["b"]) for seam in seams], int).reshape(-1, 2),
        scores=np.array([seam["score"] for seam in seams], float),
        residuals=np.array([seam["residual"] for seam in seams], float),
        accepted=np.array([seam["accepted"] for seam in seams], bool),
        unit="µm" if size else "px",
    )


def _is_doubted(tile: dict[str, Any]) -> bool:
    return tile["placed_by"] in _PLACED


def _reach(mosaic: _Mosaic, count: int, lane: int) -> tuple[float, float]:
    """From where to where the tiles of a lane lie across it."""
    along, ends = mosaic.long_axis, mosaic.corners + mosaic.sizes
    length = mosaic.far_corner[along] / count
    inside = (ends[:, along] > lane * length) & (mosaic.corners[:, along] < (lane + 1) * length)
    inside |= not inside.any()
    return mosaic.corners[inside, 1 - along].min(), ends[inside, 1 - along].max()


def _draw_mosaic(ax: Axes, mosaic: _Mosaic, colours: ScalarMappable, scale: float) -> None:
    points = 72 * scale * mosaic.sizes.min()
    outlines = mosaic.corners[:, None] + mosaic.sizes[:, None] * [(0, 0), (1, 0), (1, 1), (0, 1)]
    for chosen, look in ((~mosaic.doubted, _TILE), (mosaic.doubted, _DOUBTED_TILE)):
        width = min(0.7, points / 30)
        ax.add_collection(PolyCollection(outlines[chosen], linewidth=width, **look))
    links = mosaic.links
    middles = links.mean(axis=1, keepdims=True)
    bars = middles + (links - middles) * (0.3 if points > 40 else 0.6)
    accepted = LineCollection(
        bars[mosaic.accepted],
        colors=colours.to_rgba(np.nan_to_num(mosaic.scores[mosaic.accepted])),
        linewidth=float(np.clip(points / 4, 1, 6)),
        capstyle="butt",
        label="accepted",
    )
    ax.add_collection(accepted)
    size = np.clip(points / 2, 4, 9)
    ax.plot(*middles[~mosaic.accepted, 0].T, markersize=size, label="rejected", **_REJECTED)
    labels = _distinct_parts(mosaic.names)
    if points > 25 and 4.6 * max(map(len, labels)) < 0.65 * 72 * scale * mosaic.sizes[:, 0].min():
        for label, (x, y) in zip(labels, mosaic.corners + mosaic.sizes / 2, strict=True):
            ax.text(x, y, label, ha="center", va="center", clip_on=True, **style.NOTE)


def _distinct_parts(names: list[str]) -> list[str]:
    """The words and numbers in which names differ, if they are all of one pattern."""
    words = [re.findall(r"\d+|[^\W\d_]+", name) for name in names]
    if len({len(each) for each in words}) > 1 or len(names) == 1:
        return names
    varying = [column for column in zip(*words, strict=True) if len(set(column)) > 1]
    return [", ".join(parts) for parts in zip(*varying, strict=True)] or names


def _chart(ax: Axes, mosaic: _Mosaic, values: np.ndarray, name: str) -> None:
    """A value of each seam along the mosaic. One too large for the axis sits on its edge."""
    positions = mosaic.links.mean(axis=1)[:, mosaic.long_axis]
    top = max(1.0, np.nan_to_num(values[mosaic.accepted]).max(initial=0))
    shown = values.clip(0, top)
    size = float(np.clip(40 / math.sqrt(len(values)), 2, 6))
    ax.plot(
        positions[mosaic.accepted], shown[mosaic.accepted], ".", color=style.BLUE, markersize=size
    )
    ax.plot(positions[~mosaic.accepted], shown[~mosaic.accepted], markersize=5, **_REJECTED)
    ax.set(xlim=(0, mosaic.far_corner[mosaic.long_axis]), ylim=(-0.06 * top, 1.06 * top))
    style.label_axes(ax, f"{'xy'[mosaic.long_axis]} ({mosaic.unit})", name)
