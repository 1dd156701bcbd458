"""The smoothed outline of a specimen, its inward normals, and how deep each of them reaches.

A line of equal depth d is the outline moved by d along its normals. A normal ends at the medial
axis, where a point is as near to another part of the surface. That is the centre of the largest
disc that touches the outline there, found by the shrinking-ball method (Ma, Bae and Choi, 2012).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # Loads its modules on first use, which spares `measure` a third of a second.

from srcld_dask.core.region import Area

# An outline that runs this close to the image's edge was meant to follow it, and is no surface.
_FRAME = 2
# A shorter outline, in pixels, is that of a speck.
_SHORTEST = 24
# Smoothing over more than this share of an outline would shrink it.
_WIDEST_SMOOTHING = 1 / 24
# Beyond the end of an outline, depth is the distance from that end: its normals fan out.
# The first is hardly turned, so that a line which ends on the image's edge goes no further.
_FAN = np.radians(np.append(1e-6, np.arange(1, 91)))
_WIDEST_TURN = np.radians(1)
_MOST_SHRINKINGS = 40


class Outline(NamedTuple):
    """Vertices as rows of (x, y) in pixel widths from the image's corner, curve after curve.

    `stops` has for each vertex the index after the last of its curve.
    """

    points: np.ndarray
    normals: np.ndarray
    reach: np.ndarray
    stops: np.ndarray


def trace_outline(area: Area, sigma: float, aspect: float) -> tuple[Outline, float] | None:
    """The outline of `area` and the greatest depth; None if all of it is the image's edge.

    `sigma` is that of the smoothing, and `aspect` a pixel's height, both in pixel widths.
    """
    curves = [_smoothed(path * [1, aspect], sigma) for path in _paths(area)]
    if not curves:
        return None
    points, normals = (np.concatenate(parts) for parts in zip(*curves, strict=True))
    sizes = [len(curve) for curve, _ in curves]
    corner = np.array([area.shape[1], area.shape[0] * aspect])
    with np.errstate(divide="ignore", invalid="ignore"):
        to_edge = np.fmin.reduce(abs((corner * (normals > 0) - points) / normals), axis=1)
    # A line needs one vertex beyond the image's edge to reach that edge.
    reach = _shrunk(points, normals, scipy.ndimage.maximum_filter1d(to_edge, 3) + 0.25)
    outline = Outline(points, normals, reach, np.repeat(np.cumsum(sizes), sizes))
    return outline, float(np.minimum(reach, to_edge).max())


def _paths(area: Area) -> Iterator[np.ndarray]:
    """The corners of each stretch of the outline, with the area on its right as displayed."""
    edges = _edges(area)
    start, stop = (edges[:, end] @ [1, area.shape[1] + 1] for end in (0, 1))
    by_start, by_stop = np.argsort(start, kind="stable"), np.argsort(stop, kind="stable")
    # Where two pixels touch at a corner two edges arrive, and each takes one of the two that leave.
    arrivals = stop[by_stop]
    place = np.searchsorted(start[by_start], arrivals) + (np.diff(arrivals, prepend=-1) == 0)
    found = np.append(start[by_start], [-1, -1])[place] == arrivals
    following = np.full(len(edges), -1)
    following[by_stop[found]] = by_start[place[found]]
    heads = np.setdiff1d(np.arange(len(edges)), following)
    successor, seen = following.tolist(), bytearray(len(edges))
    for edge in [*heads.tolist(), *range(len(edges))]:
        chain = []
        while edge >= 0 and not seen[edge]:
            seen[edge] = True
            chain.append(edge)
            edge = successor[edge]
        if chain:
            path = np.vstack([edges[chain, 0], edges[chain[-1], 1]])
            if abs(np.diff(path, axis=0)).sum() >= _SHORTEST:
                yield path


def _edges(area: Area) -> np.ndarray:
    """The sides of pixels that part the area from the rest, as (start, stop) × (x, y)."""
    (height, width), stride = area.shape, area.shape[1] + 1
    y, x = np.divmod(area.ends, stride)
    rises = np.arange(len(y)) % 2 == 0
    sides = np.stack([x, y + rises, x, y + ~rises], axis=1)
    edges = [sides[(x > _FRAME) & (x < width - _FRAME)]]
    for is_top in (True, False):
        bare = area - Area(area.shape, area.ends + (stride if is_top else -stride))
        y, x = np.divmod(bare.ends.reshape(-1, 2), stride)
        y, x = (y, x) if is_top else (y + 1, x[:, ::-1])
        level = np.stack([x, y], axis=2).reshape(-1, 4)
        edges.append(level[(y[:, 0] > _FRAME) & (y[:, 0] < height - _FRAME)])
    return np.concatenate(edges).reshape(-1, 2, 2)


def _smoothed(path: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced vertices of a smoothed path, and their normals. A loop ends where it began."""
    is_loop = bool((path[0] == path[-1]).all())
    # The staircase goes first, so that `sigma` is a true length whichever way the outline runs.
    points = resampled(filtered(resampled(path, 1), 1.5, is_loop), 1)
    sigma = min(sigma, _WIDEST_SMOOTHING * len(points))
    # Adding back the smoothed residual (Tukey's twicing) keeps a curve from shrinking.
    once = filtered(points, sigma, is_loop)
    points = resampled(once + filtered(points - once, sigma, is_loop), max(sigma / 2, 1))
    knots = np.arange(len(points))
    curve = scipy.interpolate.CubicSpline(
        knots, points, bc_type="periodic" if is_loop else "natural"
    )
    # Where normals fan out, more vertices keep a deep line from being a coarse polygon.
    turns = -np.diff(np.unwrap(_normal_angles(curve(knots, 1))))
    before = np.append(0, np.ceil(turns / _WIDEST_TURN).clip(1).cumsum())
    places = np.interp(np.arange(before[-1] + 1), before, knots)
    points, angles = curve(places), _normal_angles(curve(places, 1))
    if not is_loop:
        points = np.pad(points, [(len(_FAN), len(_FAN)), (0, 0)], mode="edge")
        angles = np.concatenate([angles[0] + _FAN[::-1], angles, angles[-1] - _FAN])
    return points, np.column_stack([np.cos(angles), np.sin(angles)]).round(12)


def _normal_angles(tangents: np.ndarray) -> np.ndarray:
    return np.arctan2(tangents[:, 0], -tangents[:, 1])


def resampled(points: np.ndarray, spacing: float) -> np.ndarray:
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    places = np.linspace(0, along[-1], max(round(along[-1] / spacing), 4) + 1)
    return np.column_stack([np.interp(places, along, axis) for axis in points.T])


def filtered(points: np.ndarray, sigma: float, is_loop: bool) -> np.ndarray:
    if is_loop:
        smooth = scipy.ndimage.gaussian_filter1d(points[:-1], sigma, axis=0, mode="wrap")
        return np.vstack([smooth, smooth[:1]])
    # Reflected through its ends, an open curve keeps both their places and its slope there.
    margin = int(4 * sigma) + 1
    padded = np.pad(points, [(margin, margin), (0, 0)], mode="reflect", reflect_type="odd")
    return scipy.ndimage.gaussian_filter1d(padded, sigma, axis=0)[margin:-margin]


def _shrunk(points: np.ndarray, normals: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Each of `radii`, made smaller until the disc that touches at its vertex holds no other."""
    tree = scipy.spatial.KDTree(np.unique(points, axis=0), leafsize=64)
    active = np.arange(len(points))
    for _ in range(_MOST_SHRINKINGS):
        centres = points[active] + radii[active, None] * normals[active]
        distance, nearest = tree.query(centres)
        intrudes = distance < radii[active] * (1 - 1e-9) - 1e-6
        if not len(active := active[intrudes]):
            break
        offset = tree.data[nearest[intrudes]] - points[active]
        radii[active] = (offset**2).sum(axis=1) / (2 * (offset * normals[active]).sum(axis=1))
    return radii
