"""Removing small regions from a mask of any number of classes."""

import numpy as np

from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.image import Raster, Window
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.connected_regions import Regions, root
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
        found = Regions.of(classes)
        region, areas = found.region, found.areas
        np.add.at(areas, region[found.runs_at_rim(halo.window, shape)], area)
        runs = np.flatnonzero(((areas < area) & (found.values != MASK_NODATA))[region])
        values = np.empty(len(runs), classes.dtype)
        hosts, width = np.arange(len(region)), classes.shape[1]
        _absorb(found.starts, found.values, region, areas, width, runs, hosts, values)
        found.paint(classes, runs, values)
    return classes[halo.core]


def read_without_specks(source: Raster, area: int, window: Window) -> np.ndarray:
    halo = Halo.around(window, speck_reach(area), source.shape)
    return without_specks(source[halo.window], area, halo, source.shape)


@bare_kernel
def _absorb(
    starts: np.ndarray,
    values: np.ndarray,
    region: np.ndarray,
    areas: np.ndarray,
    width: int,
    runs: np.ndarray,
    hosts: np.ndarray,
    new_values: np.ndarray,
) -> None:
    """Find the `new_values` of the small regions' `runs`.

    Each small region points to its largest neighbour, if that is larger than itself.
    """
    above = below = 0
    for run in runs:
        start, stop, small = starts[run], starts[run + 1], region[run]
        while starts[above + 1] <= start - width:
            above += 1
        while below < len(values) and starts[below + 1] <= start + width:
            below += 1
        beside = run - 1 if start % width else run
        for other, end in (
            (above, stop - width),
            (beside, stop + 1 if stop % width else stop),
            (below, stop + width),
        ):
            while other < len(values) and starts[other] < end:
                large, host = region[other], hosts[small]
                if values[other] != MASK_NODATA and (areas[large], large) > (areas[host], host):
                    hosts[small] = large
                other += 1
    for i in range(len(runs)):
        new_values[i] = values[root(hosts, region[runs[i]])]
