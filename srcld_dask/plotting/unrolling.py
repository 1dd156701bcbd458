"""A specimen unrolled for a figure: a row for each depth below its surface.

Columns follow the normals of the outline's broad course, not those of the outline itself, which
fan out and cross below every bump. So a round bar unrolls about its centre, and the columns below
a wavy edge are only shifted.
"""

from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.chords.depth_lines import LEAST_COSINE, widest_gap
from srcld_dask.chords.outline import filtered, resampled
from srcld_dask.chords.surface import Surface
from srcld_dask.core.image import Image, Window, window_shape

# The broad course is the outline at this many even places, smoothed over this many of them.
_PLACES, _SIGMA = 256, 12
_MOST_PIXELS_READ = 2**23


class Unrolling:
    """At depth d, a vertex is in the column ``start + (offset + d × drift) / (1 − d × bend)``."""

    def __init__(self, surface: Surface) -> None:
        self.surface, parts, self.length = surface, [], 0.0
        points, normals, _, stops = surface.outline
        borders = np.unique(stops)[:-1]
        for own in zip(np.split(points, borders), np.split(normals, borders), strict=True):
            start, *rest = _against_course(own[0], own[1], surface.n_lines)
            ends = np.full((2, len(start)), [[0], [start[-1]]])
            parts.append([start + self.length, *rest, *(ends + self.length)])
            self.length += start[-1]
        self._terms = np.hstack(parts)

    def of(self, image: Image, level: int) -> Image:
        """A `level` of an image's pyramid, unrolled."""
        pixels = _Unrolled(self, image, 2**level)
        nodata = None if pixels.dtype.kind == "f" else int(pixels.missing)
        size = image.pixel_size and replace(image.pixel_size, y=image.pixel_size.x)
        return Image(pixels, image.name, size, nodata, colour=image.colour, metadata=image.metadata)

    def places(self, depth: float, columns: np.ndarray) -> np.ndarray:
        """The (x, y) of the line at `depth` in each of `columns`; negative where it has ended."""
        points, normals, reach, stops = self.surface.outline
        used = np.flatnonzero(reach > depth)
        if len(used) < 2:
            return np.full((len(columns), 2), -1.0)
        start, offset, drift, bend, low, high = self._terms[:, used]
        own = start + (offset + depth * drift) / np.maximum(1 - depth * bend, 0.05)
        own = np.maximum.accumulate(own.clip(low, high))
        after = np.searchsorted(own, columns).clip(1, len(used) - 1)
        one, other = used[after - 1], used[after]
        first, second = (points[each] + depth * normals[each] for each in (one, other))
        share = (columns - own[after - 1]) / np.maximum(own[after] - own[after - 1], 1e-9)
        is_near = np.hypot(*(second - first).T) <= widest_gap(depth)
        is_joined = is_near & ((normals[one] * normals[other]).sum(axis=1) > LEAST_COSINE)
        found = (
            (is_joined | (other == one + 1))
            & (stops[one] == stops[other])
            & (share >= 0)
            & (share <= 1)
        )
        return np.where(found[:, None], first + share[:, None] * (second - first), -1.0)


def _against_course(points: np.ndarray, normals: np.ndarray, deepest: int) -> list[np.ndarray]:
    """The terms of `Unrolling` for the vertices of one curve."""
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    even = resampled(points, along[-1] / _PLACES)
    is_loop = np.allclose(points[0], points[-1])
    # The normals of an open course must not cross within the image, so it is smoothed further.
    sigma = _SIGMA if is_loop else np.clip(deepest / along[-1] * _PLACES, _SIGMA, _PLACES / 4)
    once = filtered(even, sigma, is_loop)
    course = once + filtered(even - once, sigma, is_loop)
    steps = np.diff(course, axis=0)
    sizes, angles = np.hypot(*steps.T), np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
    knots = np.linspace(0, along[-1], len(course))
    start, x, y = (np.interp(along, knots, v) for v in (np.append(0, sizes.cumsum()), *course.T))
    angle, bend = (
        np.interp(along, (knots[1:] + knots[:-1]) / 2, v)
        for v in (angles, np.gradient(angles) / sizes)
    )
    tangents = np.column_stack([np.cos(angle), np.sin(angle)])
    offset = ((points - np.column_stack([x, y])) * tangents).sum(axis=1)
    return [start, offset, (normals * tangents).sum(axis=1), bend]


@dataclass(frozen=True, eq=False)
class _Unrolled:
    unrolling: Unrolling
    image: Image
    reduction: int

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.unrolling.surface.n_lines, max(round(self.unrolling.length), 1)
        return -(-rows // self.reduction), -(-columns // self.reduction)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(float if self.image.dtype.kind == "f" else np.int64)

    @property
    def missing(self) -> float:
        return np.nan if self.dtype.kind == "f" else -(2**62)

    def __getitem__(self, window: Window) -> np.ndarray:
        depths, along = ((np.arange(p.start, p.stop) + 0.5) * self.reduction for p in window)
        places = np.array([self.unrolling.places(depth, along) for depth in depths])[..., ::-1]
        places = np.floor(places / [self.unrolling.surface.aspect, 1] / self.reduction)
        block = np.full(window_shape(window), self.missing, self.dtype)
        self._fill(block, places.astype(np.int32))
        return block

    def _fill(self, block: np.ndarray, places: np.ndarray) -> None:
        """Read the pixels at `places`, in halves for as long as they lie far apart."""
        found = ((places >= 0) & (places < self.image.shape)).all(axis=2)
        if not found.any():
            return
        wanted = places[found]
        low, high = wanted.min(axis=0), wanted.max(axis=0) + 1
        if (high - low).prod(dtype=float) > _MOST_PIXELS_READ:
            axis = int(np.argmax(block.shape))
            for halves in zip(*(np.array_split(x, 2, axis) for x in (block, places)), strict=True):
                self._fill(*halves)
            return
        rows, columns = map(slice, low.tolist(), high.tolist())
        pixels, index = self.image[rows, columns], tuple((wanted - low).T)
        values = pixels[index].astype(self.dtype)
        if (valid := self.image.valid((rows, columns), pixels)) is not None:
            values[~valid[index]] = self.missing
        block[found] = values
