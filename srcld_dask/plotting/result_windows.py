"""A result with its image, and the numbers that a window of it shows."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from srcld_dask.analysis.analysis_options import WINDOW_UM
from srcld_dask.analysis.pooling import overall, pool
from srcld_dask.analysis.positions import bin_edges, check_result, in_lines
from srcld_dask.analysis.profiles import profile
from srcld_dask.analysis.recounting import rebinned_exactly
from srcld_dask.core.chord_list import ChordLink
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.geometry import Geometry
from srcld_dask.core.image import Image
from srcld_dask.core.units import MICRONS, Length, PixelSize
from srcld_dask.plotting.image_coordinates import Frame, Interval
from srcld_dask.plotting.image_layers import Backdrop
from srcld_dask.plotting.panels import position_edges
from srcld_dask.plotting.plot_options import SceneOptions
from srcld_dask.plotting.style import PositionAxis

# The most rows of a heat map, and the most that a very long result keeps for its moving mean.
MAP_ROWS = 400
PROFILE_ROWS = 32 * MAP_ROWS
CURVES = ["mean_length", "mean_low", "mean_high", "few_chords"]
_DEFAULT_SPAN_PX = 12_000
# The band of the mean is measured from the scatter between lines, which a short window lacks.
_FEWEST_LINES_FOR_BAND = 2048
# Up to this size, pooling in memory is quicker than building a graph for it.
_CELLS_IN_MEMORY = 2**22
_LONG_WINDOW = 2**16
# Bins that a rule chose are made finer if fewer than half this many lie on the length axis.
_BINS_SHOWN = 48


@dataclass(frozen=True, eq=False)
class Scene:
    """A result, and the image to show beside it.

    A window holds the positions from its start up to, but not including, its stop.
    """

    result: xr.Dataset
    backdrop: Backdrop | None = None

    def __post_init__(self) -> None:
        check_result(self.result)
        if self.frame and len(self.frame.lines) != self.result.attrs["n_lines"]:
            assert self.backdrop
            rows, columns = self.frame.shape
            raise SrcldError(
                f"{self.backdrop.full_image.name} is {rows} x {columns} px, which makes "
                f"{len(self.frame.lines)} lines, but the result has "
                f"{self.result.attrs['n_lines']}. Give an image of the size that was measured."
            )

    @property
    def units(self) -> str:
        return self.result.attrs["units"]

    @property
    def spacing(self) -> float:
        return self.result.attrs["line_spacing"]

    @cached_property
    def frame(self) -> Frame | None:
        if self.backdrop is None:
            return None
        image = self.backdrop.full_image
        return Frame(_geometry_of(self.result, image), image.shape)

    @property
    def position_axis(self) -> PositionAxis:
        """The axis of the image that position runs most nearly along."""
        if self.frame:
            return self.frame.position_axis
        return "x" if 45 < self.result.attrs["angle"] < 135 else "y"

    @cached_property
    def edges(self) -> np.ndarray:
        """The first line of each position, then the line after the last, in the result's unit."""
        return position_edges(self.result) + self.spacing / 2

    @property
    def whole(self) -> Interval:
        return Interval(float(self.edges[0]), float(self.edges[-1]))

    @property
    def default_span(self) -> float:
        """70 µm, as in the paper, unless that is too few lines to show anything."""
        span = WINDOW_UM if self.units == MICRONS else _DEFAULT_SPAN_PX
        fewest = 200 * self.spacing * self.result.attrs["lines"]
        return min(max(span, fewest), self.whole.size)

    def distance(self, length: Length | str) -> float:
        """A position or a span in the result's unit."""
        return in_lines(self.result, length) * self.spacing

    def chord_length(self, length: Length) -> float:
        """A length along the lines in the result's unit."""
        step = self.result.attrs["step_length"]
        return length.pixels(step if self.units == MICRONS else None) * step

    def window(self, start: Length | None, span: Length | None) -> Interval:
        """The window that was asked for, cut short at the end of the data."""
        whole = self.whole
        first = whole.start if start is None else self.distance(start)
        if not whole.start - self.spacing / 2 <= first < whole.stop - self.spacing / 2:
            raise SrcldError(
                f"start: {start} is outside {self.result.attrs.get('source', 'the result')}, whose "
                f"{self.result.attrs['direction']} result runs from {whole.start:g} to "
                f"{whole.stop:g} {self.units}. Choose a start within it."
            )
        stop = whole.stop if span is None else min(first + self.distance(span), whole.stop)
        return Interval(first, stop)

    def indices(self, window: Interval) -> slice:
        """The positions in `window`, or the one that holds it if it is narrower."""
        ends = np.array([window.start, window.stop]) - 1e-6 * self.spacing
        first, after = np.searchsorted(self.result["position"].values, ends).tolist()
        if first < after:
            return slice(first, after)
        return self.index_at(window.centre)

    def index_at(self, position: float) -> slice:
        """The one position whose lines are drawn at `position`."""
        index = int(np.searchsorted(self.edges[1:-1], position + self.spacing / 2, side="right"))
        return slice(index, index + 1)

    def read(self, window: Interval, options: SceneOptions) -> "Excerpt":
        """Read `window`, and the little around it that its moving mean needs."""
        inner, smooth = self.indices(window), options.smooth
        if smooth is None and inner.stop - inner.start > _LONG_WINDOW:
            # The usual moving mean would be narrower than a row of the map, and slow.
            fine = pool_to(self.result.isel(position=inner), PROFILE_ROWS)
            moving = profile(fine, window=window.size / 100)
            return Excerpt(self, self.on_finer_bins(pool_to(fine, MAP_ROWS), options), thin(moving))
        lines = self.result.attrs["lines"]
        margin = max(0, _FEWEST_LINES_FOR_BAND // lines - (inner.stop - inner.start)) // 2
        if smooth is not None:
            margin = max(margin, math.ceil(in_lines(self.result, smooth) / lines / 2))
        first = max(inner.start - margin, 0)
        around = load_if_small(self.result.isel(position=slice(first, inner.stop + margin)))
        chosen = {"position": slice(inner.start - first, inner.stop - first)}
        moving = profile(around, window=smooth).isel(chosen)
        pooled = pool_to(around.isel(chosen), MAP_ROWS)
        return Excerpt(self, self.on_finer_bins(pooled, options), thin(moving))

    def on_finer_bins(self, pooled: xr.Dataset, options: SceneOptions) -> xr.Dataset:
        """`pooled` on finer bins, if a rule chose bins that are coarse in the range to be shown.

        A rule divides the way to the longest chord, and a figure shows only the common lengths.
        """
        attrs, counts = pooled.attrs, pooled["counts"].values.sum(axis=0)
        if not ((link := ChordLink.of(pooled)) and link.bins_by_rule and counts.any()):
            return pooled
        edges = bin_edges(pooled) / attrs["step_length"]
        if options.length_limit:
            reach = self.chord_length(options.length_limit) / attrs["step_length"]
        else:
            # The 99th percentile, from above: by the bins, or as that of a log-normal.
            whole = overall(pooled)
            tail = float(whole["geometric_mean_length"] * np.exp(2.33 * whole["std_log_length"]))
            by_bins = edges[1 + np.searchsorted(counts.cumsum(), 0.99 * counts.sum())]
            reach = min(by_bins, tail / attrs["step_length"])
        width, longest = max(round(reach / _BINS_SHOWN), 1), round(edges[-1] - 0.5)
        if round(edges[1] - edges[0]) <= 2 * width:
            return pooled
        # Even bins go on well past the reach, for a coarse band. Ever wider ones take the rest.
        even = np.arange(0, min(longest, 4 * _BINS_SHOWN * width) + width, width)
        wider = even[-1] * 2 ** (np.arange(np.ceil(2 * np.log2(longest / even[-1])) + 1) / 2)
        return rebinned_exactly(pooled, np.union1d(even, np.ceil(wider)) + 0.5)

    def breadth(self, limits: Interval) -> Interval:
        """How far along the lines the image has pixels, at these positions."""
        assert self.frame
        assert self.backdrop
        return self.frame.breadth(limits, self.backdrop.full_image.coverage)


@dataclass(frozen=True)
class Excerpt:
    """What the panels show of a window: its positions `pooled`, and the moving mean."""

    scene: Scene
    pooled: xr.Dataset
    profile: xr.Dataset

    @property
    def limits(self) -> Interval:
        """From the outer edge of the first line to that of the last."""
        edges = position_edges(self.pooled)
        return Interval(float(edges[0]), float(edges[-1]))


def load_if_small(result: xr.Dataset) -> xr.Dataset:
    """All but the density, which is the largest variable and which pooling makes anew."""
    if result["counts"].size > _CELLS_IN_MEMORY:
        return result
    return result.drop_vars("density").compute().assign(density=result["density"].variable)


def pool_to(result: xr.Dataset, rows: int) -> xr.Dataset:
    """At most `rows` positions, in memory. Counts are pooled, so no line is skipped."""
    size = result.sizes["position"]
    n = math.ceil(size / rows)
    step = n * max(1, _CELLS_IN_MEMORY // (n * result.sizes["length"]))
    slabs = (result.isel(position=slice(first, first + step)) for first in range(0, size, step))
    pooled = [pool(load_if_small(slab), n).compute() for slab in slabs]
    return (
        xr.concat(pooled, "position", "minimal", "minimal", "override") if pooled[1:] else pooled[0]
    )


def thin(moving: xr.Dataset) -> xr.Dataset:
    """Enough points of a moving mean to draw it: several in each of its windows, and both ends."""
    size, attrs = moving.sizes["position"], moving.attrs
    in_window = round(attrs["window"] / attrs["line_spacing"] / attrs["lines"])
    step = max(1, min(size // MAP_ROWS, in_window // 4))
    return moving[CURVES].isel(position=np.union1d(np.arange(0, size, step), size - 1))


def _geometry_of(result: xr.Dataset, image: Image) -> Geometry:
    """The result's own scale, which an image that is given beside it may lack."""
    angle, step, spacing = (result.attrs[key] for key in ("angle", "step_length", "line_spacing"))
    if result.attrs["units"] != MICRONS:
        return Geometry(angle)

    def scaled(steep: bool) -> Geometry:
        share = abs((math.sin if steep else math.cos)(math.radians(angle)))
        major, minor = (float(f"{side:.13g}") for side in (step * share, spacing / share))
        return Geometry(angle, PixelSize(major, minor) if steep else PixelSize(minor, major))

    likely = Geometry(angle, image.pixel_size).steep
    geometry = scaled(likely)
    # With oblong pixels, the angle alone does not tell whether lines step along rows or columns.
    fits = len(Frame(geometry, image.shape).lines) == result.attrs["n_lines"]
    return geometry if fits or image.pixel_size or not angle % 90 else scaled(not likely)
