"""Placing panels. Sizes are in inches, so that text keeps its room and pixels stay square."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from srcld_dask.core.errors import SrcldError
from srcld_dask.plotting.style import PositionAxis

_GAP = 0.16
_BAR = 0.1
_LEFT, _BOTTOM = 0.75, 0.5
# The heat map and the mean, measured across the position axis.
_DEPTHS = {"y": (2.3, 1.4), "x": (1.7, 1.0)}


@dataclass(frozen=True)
class Size:
    width: float
    height: float


@dataclass(frozen=True)
class Box:
    """Measured from the figure's top left corner."""

    left: float
    top: float
    width: float
    height: float

    def axes(self, figure: FigureBase, label: str, **share: Any) -> Axes:
        size = size_of(figure)
        bottom = size.height - self.top - self.height
        corner = (self.left / size.width, bottom / size.height)
        sides = (self.width / size.width, self.height / size.height)
        return figure.add_axes((*corner, *sides), label=label, **share)


@dataclass(frozen=True)
class Track:
    """The panels of one direction: its heat map, its mean chord and the map's colour bar."""

    density: Axes
    mean: Axes
    colour_bar: Axes


@dataclass(frozen=True)
class Panels:
    """`corner` is the room that two tracks leave between them."""

    image: Axes | None
    tracks: dict[PositionAxis, Track]
    corner: Axes | None


@dataclass(frozen=True)
class Layout:
    """The image, with a track to its right if position runs along y, and below it if along x.

    With no image, `image` still gives the length of the tracks.
    """

    image: Size
    position_axes: Collection[PositionAxis]
    has_image: bool = True

    @classmethod
    def fitting(cls, aspect: float | None, position_axes: Collection[PositionAxis]) -> "Layout":
        """For an image `aspect` times as wide as it is high, or for none."""
        if aspect is None:
            return cls(Size(4.5, 4.0), position_axes, has_image=False)
        if "y" in position_axes:
            height = np.clip(3.6 / aspect, 2.0, 5.0 if len(position_axes) == 1 else 4.2)
            width = np.clip(height * aspect, 1.1 if len(position_axes) == 1 else 1.8, 5.5)
        else:
            width = np.clip(3.0 * aspect, 3.0, 6.5)
            height = np.clip(width / aspect, 0.9, 4.5)
        return cls(Size(float(width), float(height)), position_axes)

    @property
    def size(self) -> Size:
        """The room that the panels and their labels would like."""
        widths, heights = self._cells("y"), self._cells("x")
        return Size(
            _with_gaps(widths) + _LEFT + self._right, _with_gaps(heights) + self._top + _BOTTOM
        )

    def build(self, figure: FigureBase, room: Box) -> Panels:
        """Make the axes, shrunk or grown to fill `room`."""
        columns = _spread(self._cells("y"), room.left + _LEFT, room.width - _LEFT - self._right)
        rows = _spread(self._cells("x"), room.top + self._top, room.height - self._top - _BOTTOM)

        def cell(row: int, column: int) -> Box:
            (top, height), (left, width) = rows[row], columns[column]
            return Box(left, top, width, height)

        image = cell(0, 0).axes(figure, "image") if self.has_image else None
        tracks: dict[PositionAxis, Track] = {}
        if "y" in self.position_axes:
            box = cell(0, -2)
            density = box.axes(figure, "density", sharey=image)
            mean = cell(0, -1).axes(figure, "mean", sharey=density)
            bar = Box(box.left, box.top - _BAR - 0.07, box.width, _BAR)
            tracks["y"] = Track(density, mean, bar.axes(figure, "colour bar"))
        if "x" in self.position_axes:
            box = cell(-2, 0)
            density = box.axes(figure, "density", sharex=image)
            mean = cell(-1, 0).axes(figure, "mean", sharex=density)
            # Clear of the labels of a track above it.
            drop = 0.25 * box.height * len(tracks)
            bar = Box(box.left + box.width + 0.07, box.top + drop, _BAR, box.height - drop)
            tracks["x"] = Track(density, mean, bar.axes(figure, "colour bar"))
        corner = None
        if len(tracks) == 2:
            first, last = cell(-2, -2), cell(-1, -1)
            left, top = first.left + 1.3, first.top + 0.65
            box = Box(left, top, last.left + last.width - left, last.top + last.height - top)
            corner = box.axes(figure, "overall")
        return Panels(image, tracks, corner)

    def _cells(self, position_axis: PositionAxis) -> list[float]:
        """The sizes of the cells in the direction in which that axis's track is stacked."""
        first = self.image.width if position_axis == "y" else self.image.height
        if position_axis not in self.position_axes:
            return [first]
        needs_first = self.has_image or len(self.position_axes) == 2
        return [first] * needs_first + list(_DEPTHS[position_axis])

    @property
    def _top(self) -> float:
        return 0.62 if "y" in self.position_axes else 0.3

    @property
    def _right(self) -> float:
        return 0.2 if "y" in self.position_axes else 0.85


def size_of(figure: FigureBase) -> Size:
    return Size(figure.bbox.width / figure.dpi, figure.bbox.height / figure.dpi)  # type: ignore[attr-defined]


def _with_gaps(cells: list[float]) -> float:
    return sum(cells) + _GAP * (len(cells) - 1)


def _spread(cells: list[float], start: float, room: float) -> list[tuple[float, float]]:
    """The start and size of each cell."""
    scale = (room - _GAP * (len(cells) - 1)) / sum(cells)
    if scale < (0.45 if len(cells) > 1 else 0.15):
        raise SrcldError("The figure is too small for its panels. Give a larger one, or none.")
    return [
        (start + sum(cells[:i]) * scale + _GAP * i, size * scale) for i, size in enumerate(cells)
    ]
