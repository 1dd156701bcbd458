"""The part of an image that counts, held as runs along its rows and never as pixels."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_Window = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Area:
    """A set of the pixels of an image of `shape`. Its size goes with the length of its outline.

    `ends` holds the start and stop of each run in turn, as ``row * (width + 1) + column``.
    """

    shape: tuple[int, int]
    ends: np.ndarray

    @classmethod
    def of_pixels(cls, inside: np.ndarray, shape: tuple[int, int], top: int = 0) -> "Area":
        """From booleans for whole rows, the first of which is `top`."""
        changes = np.diff(inside, axis=1, prepend=False, append=False)
        return cls(shape, np.flatnonzero(changes) + top * (shape[1] + 1))

    @classmethod
    def of_window(cls, window: _Window, shape: tuple[int, int]) -> "Area":
        rows, columns = (range(size)[part] for part, size in zip(window, shape, strict=True))
        starts = np.arange(rows.start, rows.stop if columns else 0, dtype=np.int64) * (shape[1] + 1)
        return cls(shape, np.add.outer(starts, [columns.start, columns.stop]).ravel())

    @classmethod
    def of_polygon(cls, rings: Sequence[np.ndarray], shape: tuple[int, int]) -> "Area":
        """The pixels whose centres lie within an odd number of `rings`.

        A ring's rows are (x, y), and the first pixel reaches from (0, 0) to (1, 1), as in ImageJ.
        """
        (height, width), crossings = shape, [np.empty(0, np.int64)]
        for ring in rings:
            x, y = np.asarray(ring, float).T - 0.5
            next_x, next_y = np.roll(x, -1), np.roll(y, -1)
            first, after = np.ceil(np.sort([y, next_y], axis=0).clip(0, height)).astype(np.int64)
            counts = after - first
            side = np.repeat(np.arange(len(x)), counts)
            rows = np.arange(len(side)) + (first - counts.cumsum() + counts)[side]
            at = x[side] + (rows - y[side]) * (next_x - x)[side] / (next_y - y)[side]
            crossings.append(rows * (width + 1) + np.ceil(at.clip(0, width)).astype(np.int64))
        places, times = np.unique(np.concatenate(crossings), return_counts=True)
        return cls(shape, places[times % 2 == 1])

    @classmethod
    def union(cls, areas: Sequence["Area"]) -> "Area":
        return _combined([(area, 1) for area in areas], lambda count: count > 0)

    def __and__(self, other: "Area") -> "Area":
        return _combined([(self, 1), (other, 1)], lambda count: count == 2)

    def __sub__(self, other: "Area") -> "Area":
        return _combined([(self, 1), (other, -1)], lambda count: count == 1)

    @property
    def n_pixels(self) -> int:
        return int((self.ends[1::2] - self.ends[::2]).sum())

    def __getitem__(self, window: _Window) -> np.ndarray:
        """Which pixels of a `window` with explicit bounds are in the area."""
        rows, columns = window
        height, width = rows.stop - rows.start, columns.stop - columns.start
        row, column = self._within(window)
        lengths = np.diff(row * width + column, prepend=0, append=height * width)
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(height, width)

    def cropped(self, window: _Window) -> "Area":
        rows, columns = window
        shape = rows.stop - rows.start, columns.stop - columns.start
        row, column = self._within(window)
        return Area.union([Area(shape, row * (shape[1] + 1) + column)])

    def reduced(self, factor: int) -> "Area":
        """Every `factor`-th row and column, as on a level of a pyramid."""
        row, column = np.divmod(self.ends, self.shape[1] + 1)
        shape = -(-self.shape[0] // factor), -(-self.shape[1] // factor)
        ends = row // factor * (shape[1] + 1) - (-column // factor)
        return Area.union([Area(shape, ends[row % factor == 0])])

    def _within(self, window: _Window) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the runs' ends, from the corner of `window` and clipped to it."""
        (rows, columns), stride = window, self.shape[1] + 1
        part = slice(*np.searchsorted(self.ends, [rows.start * stride, rows.stop * stride]))
        row, column = np.divmod(self.ends[part], stride)
        return row - rows.start, column.clip(columns.start, columns.stop) - columns.start


def _combined(
    weighted: Sequence[tuple[Area, int]], rule: Callable[[np.ndarray], np.ndarray]
) -> Area:
    """The pixels at which the weights of the areas that hold them add up to what `rule` wants."""
    ends = np.concatenate([area.ends for area, _ in weighted])
    steps = np.concatenate([np.resize([weight, -weight], len(a.ends)) for a, weight in weighted])
    places, index = np.unique(ends, return_inverse=True)
    inside = rule(np.bincount(index, steps, len(places)).cumsum())
    return Area(weighted[0][0].shape, places[np.diff(inside, prepend=False)])


@dataclass(frozen=True, eq=False)
class Region:
    """The `specimen` less what is `excluded`. Only the specimen's outline counts as a surface.

    Without a `specimen` it is the whole image. `is_found` says that the specimen was found
    automatically, and not given by the user.
    """

    specimen: Area | None = None
    excluded: Area | None = None
    is_found: bool = False

    @cached_property
    def inside(self) -> Area:
        if self.excluded is None:
            assert self.specimen
            return self.specimen
        return (self.specimen or Area.of_window(np.s_[:, :], self.excluded.shape)) - self.excluded

    @cached_property
    def digest(self) -> str:
        """Equal for regions of the same pixels, from whatever file they came."""
        digest = hashlib.sha256()
        for area in (self.specimen, self.excluded):
            digest.update(repr(area and (area.shape, len(area.ends))).encode())
            digest.update(area.ends.astype("<i8").tobytes() if area else b"")
        return digest.hexdigest()[:16]

    def map(self, function: Callable[[Area], Area]) -> "Region":
        specimen, excluded = (area and function(area) for area in (self.specimen, self.excluded))
        return Region(specimen, excluded, self.is_found)

    def on_level(self, level: int) -> "Region":
        """The same on a level of a pyramid."""
        return self.map(lambda area: area.reduced(2**level)) if level else self

    def __str__(self) -> str:
        how = "found automatically" if self.is_found else "as given"
        parts = [f"the specimen {how}" if self.specimen else "the image"]
        parts += ["less exclusions"] if self.excluded else []
        share = self.inside.n_pixels / self.inside.shape[0] / self.inside.shape[1]
        return f"{', '.join(parts)} ({share:.1%} of the pixels)"


def overlap(first: Region | None, second: Region | None) -> Region | None:
    """The pixels that are inside both regions. None is the whole image."""
    if first is None or second is None:
        return first or second
    one, other = first.specimen, second.specimen
    excluded = [area for area in (first.excluded, second.excluded) if area]
    return Region(
        one & other if one and other else one or other,
        Area.union(excluded) if excluded else None,
        first.is_found or second.is_found,
    )
