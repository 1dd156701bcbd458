"""Tiles and their seams drawn where they lie, with a long strip folded into lanes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from srcld_dask.plotting import style
from srcld_dask.plotting.layout import Box

_MAP_WIDTH, _MAP_HEIGHT = 7.0, 4.8
_LANE_GAP = 0.42
TILE: dict[str, Any] = {"facecolor": (0.5, 0.5, 0.5, 0.14), "edgecolor": (0.55, 0.55, 0.55, 1.0)}
DOUBTED_TILE: dict[str, Any] = {
    "facecolor": (0.95, 0.5, 0.0, 0.7),
    "edgecolor": (0.7, 0.45, 0.0, 1.0),
}
REJECTED: dict[str, Any] = {
    "marker": "x",
    "color": "#e00000",
    "linestyle": "",
    "markeredgewidth": 1.4,
}


@dataclass(frozen=True)
class Mosaic:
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


@dataclass(frozen=True)
class Lanes:
    """The mosaic cut into `count` equal stretches along its long axis, at `scale` inches a unit."""

    mosaic: Mosaic
    count: int
    breadth: float
    scale: float

    @classmethod
    def fitting(cls, mosaic: Mosaic) -> "Lanes":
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


def _reach(mosaic: Mosaic, count: int, lane: int) -> tuple[float, float]:
    """From where to where the tiles of a lane lie across it."""
    along, ends = mosaic.long_axis, mosaic.corners + mosaic.sizes
    length = mosaic.far_corner[along] / count
    inside = (ends[:, along] > lane * length) & (mosaic.corners[:, along] < (lane + 1) * length)
    inside |= not inside.any()
    return mosaic.corners[inside, 1 - along].min(), ends[inside, 1 - along].max()


def _draw_mosaic(ax: Axes, mosaic: Mosaic, colours: ScalarMappable, scale: float) -> None:
    points = 72 * scale * mosaic.sizes.min()
    outlines = mosaic.corners[:, None] + mosaic.sizes[:, None] * [(0, 0), (1, 0), (1, 1), (0, 1)]
    for chosen, look in ((~mosaic.doubted, TILE), (mosaic.doubted, DOUBTED_TILE)):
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
    ax.plot(*middles[~mosaic.accepted, 0].T, markersize=size, label="rejected", **REJECTED)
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
