"""Maps that files give as a list of points, each with its coordinates."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from srcld_dask.core.errors import SrcldError

# Coordinates are rounded in the file, so they may miss the grid by this share of a step.
_ROUNDING = 0.1
_MOST_CELLS_A_POINT = 50
_REGRID = (
    "Chords need a square grid. Regrid it, in MTEX with gridify(ebsd, 'unitCell', squareCell), "
    "or in DREAM.3D with Convert Hexagonal Grid Data to Square Grid Data."
)


@dataclass(frozen=True)
class Axis:
    """Each point's place along one axis, from 0. `step` is None if there is only one place."""

    index: np.ndarray
    size: int
    step: float | None


@dataclass(frozen=True)
class PointMap:
    """Values on a grid, with `nodata` (or NaN) where there was no point."""

    pixels: np.ndarray
    nodata: int | None
    y: Axis
    x: Axis


def read_columns(lines: Iterable[str], columns: list[int]) -> np.ndarray:
    """Some columns of lines of numbers, with decimal points or commas: one row a column."""
    points = (line.replace(",", ".") for line in lines if line.strip()[:1] not in ("", "#"))
    first = next(points, None)
    if first is None:
        raise ValueError("it has no points")
    return np.loadtxt(chain([first], points), usecols=columns, ndmin=2).T


def find_axis(name: str, coordinates: np.ndarray) -> Axis:
    if not (abs(coordinates) < 1e15).all():
        raise SrcldError(f"{name} has a point whose position is not a number. Export it again.")
    places = np.unique(coordinates)
    gaps = np.diff(places)
    # Single precision can give one place as two numbers.
    gaps = gaps[gaps > 1e-3 * gaps.max(initial=0)]
    if not gaps.size:
        return Axis(np.zeros(len(coordinates), int), 1, None)
    steps = int(np.rint(gaps / np.mean(gaps[gaps < 1.5 * gaps.min()])).sum())
    step = (places[-1] - places[0]) / steps
    exact = (coordinates - places[0]) / step
    index = np.rint(exact).astype(int)
    if abs(exact - index).max() > _ROUNDING:
        raise SrcldError(f"The points of {name} are not evenly spaced. {_REGRID}")
    return Axis(index, steps + 1, float(f"{step:.9g}"))


def hexagonal_grid_error(name: str) -> SrcldError:
    return SrcldError(f"{name} is on a hexagonal grid. {_REGRID}")


def map_points(
    name: str, y: np.ndarray, x: np.ndarray, values: np.ndarray, nodata: int | None = None
) -> PointMap:
    """Place `values` on the grid that their coordinates form. Row 0 has the lowest y."""
    down, across = find_axis(name, y), find_axis(name, x)
    shape = down.size, across.size
    # Rows offset by half a step fill one colour of a chessboard.
    if min(shape) > 1 and len(values) > 4 and not np.ptp((down.index + across.index) % 2):
        raise hexagonal_grid_error(name)
    if shape[0] * shape[1] > _MOST_CELLS_A_POINT * len(values):
        raise SrcldError(f"The {len(values)} points of {name} do not fill a grid. {_REGRID}")
    filled = np.zeros(shape, bool)
    filled[down.index, across.index] = True
    if np.count_nonzero(filled) < len(values):
        raise SrcldError(f"{name} has several points at one place. Export one map, or one slice.")
    values = as_labels(values)
    if values.dtype.kind == "f":
        nodata = None
    elif nodata is None and not filled.all():
        nodata = min(-1, int(values.min()) - 1)
    pixels = np.full(shape, np.nan if values.dtype.kind == "f" else nodata or 0, values.dtype)
    pixels[down.index, across.index] = values
    return PointMap(pixels, nodata, down, across)


def as_labels(values: np.ndarray) -> np.ndarray:
    """Whole numbers as integers; any others as they are."""
    largest = abs(values).max(initial=0)
    if not largest <= 2**53 or (values != np.rint(values)).any():
        return values
    return values.astype(np.int32 if largest < 2**31 - 1 else np.int64)
