"""Removing small regions from a mask of any number of classes."""

import numpy as np

from srcld_dask.compute.jit import kernel
from srcld_dask.core.image import Raster, Window
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.windows import Halo


def speck_reach(area: int) -> int:
    """A halo that holds all of a region under `area`, unless that is a long thread."""
    return min(area, 3 * int(area**0.5))


def without_specks(
    classes: np.ndarray, area: int, halo: Halo, shape: tuple[int, ...]
) -> np.ndarray:
    """The core of `classes`, in which each region under `area` joins its largest neighbour.

    `classes` fills the `halo` in an image of `shape`. A region that leaves the halo is kept.
    """
    if area > 1:
        classes = np.array(classes, order="C")
        rows, columns = halo.window
        goes_on = rows.start > 0, rows.stop < shape[0], columns.start > 0, columns.stop < shape[1]
        changes = np.ones(classes.shape, bool)
        np.not_equal(classes[:, 1:], classes[:, :-1], out=changes[:, 1:])
        starts = np.append(np.flatnonzero(changes), classes.size)
        _absorb(classes.ravel(), starts, classes.shape[1], area, np.array(goes_on))
    return classes[halo.core]


def read_without_specks(source: Raster, area: int, window: Window) -> np.ndarray:
    halo = Halo.around(window, speck_reach(area), source.shape)
    return without_specks(source[halo.window], area, halo, source.shape)


@kernel
def _absorb(
    classes: np.ndarray, starts: np.ndarray, width: int, area: int, goes_on: np.ndarray
) -> None:
    """Works on the runs along rows, which begin at the flat indices `starts`."""
    count = len(starts) - 1
    values = classes[starts[:-1]]
    region, touching = np.arange(count), np.empty((3 * count, 2), np.int64)
    pairs = above = 0
    for run in range(count):
        if starts[run] % width:
            touching[pairs, 0], touching[pairs, 1] = run, run - 1
            pairs += 1
        if starts[run] < width:
            continue
        while starts[above + 1] <= starts[run] - width:
            above += 1
        other = above
        while starts[other] < starts[run + 1] - width:
            if values[other] == values[run]:
                a, b = _root(region, other), _root(region, run)
                region[max(a, b)] = min(a, b)
            else:
                touching[pairs, 0], touching[pairs, 1] = run, other
                pairs += 1
            other += 1

    sizes = np.zeros(count, np.int64)
    for run in range(count):
        region[run] = _root(region, run)
        start, stop = starts[run], starts[run + 1]
        leaves = (goes_on[0] and start < width) or (goes_on[1] and stop > len(classes) - width)
        leaves = leaves or (goes_on[2] and not start % width) or (goes_on[3] and not stop % width)
        sizes[region[run]] += stop - start + area * leaves

    # Each small region points to its largest neighbour, if that is larger than itself.
    host = np.arange(count)
    for pair in range(pairs):
        a, b = region[touching[pair, 0]], region[touching[pair, 1]]
        if values[a] != MASK_NODATA and values[b] != MASK_NODATA:
            for small, large in ((a, b), (b, a)):
                if sizes[small] < area and (sizes[large], large) > (
                    sizes[host[small]],
                    host[small],
                ):
                    host[small] = large
    for run in range(count):
        if host[region[run]] != region[run]:
            classes[starts[run] : starts[run + 1]] = values[_root(host, region[run])]


@kernel
def _root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node
