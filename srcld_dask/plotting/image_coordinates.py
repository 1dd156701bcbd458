"""Where an image's pixels lie on axes that share a result's position."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from srcld_dask.chords.scan_lines import Lines
from srcld_dask.core.geometry import Geometry
from srcld_dask.core.image import Window
from srcld_dask.core.units import PixelSize
from srcld_dask.plotting.style import PositionAxis


@dataclass(frozen=True)
class Interval:
    start: float
    stop: float

    @classmethod
    def around(cls, centre: float, size: float) -> "Interval":
        return cls(centre - size / 2, centre + size / 2)

    @property
    def size(self) -> float:
        return self.stop - self.start

    @property
    def centre(self) -> float:
        return (self.start + self.stop) / 2

    def within(self, bounds: "Interval") -> "Interval":
        """Moved, and shortened only if it must be, to lie inside `bounds`."""
        size = min(self.size, bounds.size)
        start = min(max(self.start, bounds.start), bounds.stop - size)
        return Interval(start, start + size)


@dataclass(frozen=True)
class Frame:
    """An image turned by at most 45°, so that its test lines are level or upright.

    One axis is then position. The other, the distance along the lines, is called breadth.
    """

    geometry: Geometry
    shape: tuple[int, int]

    @property
    def position_axis(self) -> PositionAxis:
        return "x" if self.geometry.steep else "y"

    @property
    def lines(self) -> Lines:
        return Lines(self.shape, self.geometry)

    @cached_property
    def transform(self) -> Affine2D:
        """From a pixel's (column, row) to the axes' (x, y)."""
        geometry = self.geometry
        slope, spacing, step = geometry.slope, geometry.spacing, geometry.step
        size = geometry.pixel_size or PixelSize(1.0, 1.0)
        skew = slope * (size.x if geometry.steep else size.y) ** 2 / step
        # Columns: steps along a line, then pixels across the lines. Rows: breadth, position.
        matrix = np.array(
            [
                [step - slope * skew, -skew, 0],
                [slope * spacing, spacing, self.lines.shifts(range(1))[0] * spacing],
                [0, 0, 1],
            ]
        )
        order = [1, 0, 2] if geometry.steep else [0, 1, 2]
        return Affine2D(matrix[np.ix_(order, order)])

    def breadth(self, positions: Interval, rectangles: np.ndarray | None = None) -> Interval:
        """How far the image reaches along the lines at `positions`.

        Only `rectangles` (top, left, bottom, right) count, if any of them lies there.
        """
        boxes = np.array([[0, 0, *self.shape]]) if rectangles is None else rectangles
        corners = boxes[:, [[1, 0], [3, 0], [3, 2], [1, 2]]] - 0.5
        points = self.transform.transform(corners.reshape(-1, 2)).reshape(corners.shape)
        breadth, position = np.moveaxis(points[..., ::-1] if self.geometry.steep else points, -1, 0)
        reached = [breadth[(position >= positions.start) & (position <= positions.stop)]]
        run, rise = (np.roll(values, -1, axis=1) - values for values in (breadth, position))
        for end in (positions.start, positions.stop):
            crossing = (position < end) != (position + rise < end)
            share = (end - position[crossing]) / rise[crossing]
            reached.append(breadth[crossing] + share * run[crossing])
        found = np.concatenate(reached)
        if rectangles is not None and not (found.size and np.ptp(found)):
            return self.breadth(positions)
        return Interval(float(found.min()), float(found.max()))

    def set_limits(self, ax: Axes, positions: Interval, breadth: Interval) -> None:
        x, y = (positions, breadth) if self.geometry.steep else (breadth, positions)
        ax.set(xlim=(x.start, x.stop), ylim=(y.stop, y.start))

    def visible(self, ax: Axes) -> Window:
        """The pixels within the limits of `ax`: always at least one."""
        corners = [(x, y) for x in ax.get_xlim() for y in ax.get_ylim()]
        # Rounded, so that a limit on a pixel's edge does not bring in its neighbour.
        pixels = np.round(self.transform.inverted().transform(corners)[:, ::-1] + 0.5, 6)
        low = np.clip(np.floor(pixels.min(axis=0)), 0, np.subtract(self.shape, 1)).astype(int)
        high = np.clip(np.ceil(pixels.max(axis=0)), low + 1, self.shape).astype(int)
        return slice(int(low[0]), int(high[0])), slice(int(low[1]), int(high[1]))

    def pixels_per_inch(self, ax: Axes) -> float:
        """Pixels of the image to an inch of `ax`; the geometric mean if it is stretched."""
        pixels = (
            abs(ax.viewLim.width * ax.viewLim.height) / self.geometry.step / self.geometry.spacing
        )
        return math.sqrt(pixels / (ax.bbox.width * ax.bbox.height)) * ax.figure.dpi
