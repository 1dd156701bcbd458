"""The regions of equal pixels in a mask, joined along rows and columns.

They are labelled run by run with a union-find (He, Chao and Suzuki, IEEE Trans. Image Process. 17,
2008). A mask has far fewer runs than pixels, and no label image is made.
"""

from dataclasses import dataclass

import numpy as np

from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.image import Window


@dataclass(frozen=True)
class Regions:
    """The runs of a mask in reading order. A region is known by the number of its first run.

    Attributes
    ----------
    starts
        The flat index at which each run begins, then the mask's size.
    first_of_row
        The first run of each row, then the number of runs.
    values, region
        Each run's pixel value, and its region.
    areas
        Of each region, in pixels.
    """

    starts: np.ndarray
    first_of_row: np.ndarray
    values: np.ndarray
    region: np.ndarray
    areas: np.ndarray

    @classmethod
    def of(cls, mask: np.ndarray) -> "Regions":
        pixels, width = mask.ravel(), mask.shape[1]
        changes = np.empty(pixels.size + 1, bool)
        np.not_equal(pixels[1:], pixels[:-1], out=changes[1:-1])
        changes[::width] = True
        starts = np.flatnonzero(changes)
        first_of_row = np.searchsorted(starts, np.arange(len(mask) + 1) * width)
        values = pixels[starts[:-1]]
        region, areas = np.arange(len(values)), np.zeros(len(values), np.int64)
        _join(starts, first_of_row, values, width, region, areas)
        return cls(starts, first_of_row, values, region, areas)

    def runs_at_rim(self, window: Window, shape: tuple[int, ...]) -> np.ndarray:
        """The runs beyond which the image of `shape` goes on, if the mask is its `window`."""
        (rows, columns), first = window, self.first_of_row
        at_rim = np.zeros(len(self.values), bool)
        at_rim[: first[1]] |= rows.start > 0
        at_rim[first[-2] :] |= rows.stop < shape[0]
        at_rim[first[:-1]] |= columns.start > 0
        at_rim[first[1:] - 1] |= columns.stop < shape[1]
        return np.flatnonzero(at_rim)

    def paint(self, mask: np.ndarray, runs: np.ndarray, values: np.ndarray) -> None:
        """Give each of `runs` its value in `mask`, which is C-contiguous."""
        _paint(mask.ravel(), self.starts, runs, values)


@bare_kernel
def root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@bare_kernel
def _join(
    starts: np.ndarray,
    first_of_row: np.ndarray,
    values: np.ndarray,
    width: int,
    region: np.ndarray,
    areas: np.ndarray,
) -> None:
    for row in range(1, len(first_of_row) - 1):
        above, run = first_of_row[row - 1], first_of_row[row]
        while run < first_of_row[row + 1]:
            if values[above] == values[run]:
                a, b = root(region, above), root(region, run)
                region[max(a, b)] = min(a, b)
            # Whichever ends first has met all its neighbours in the other row.
            end_above, end = starts[above + 1] + width, starts[run + 1]
            above += end_above <= end
            run += end <= end_above
    for run in range(len(region)):
        region[run] = region[region[run]]
        areas[region[run]] += starts[run + 1] - starts[run]


@bare_kernel
def _paint(pixels: np.ndarray, starts: np.ndarray, runs: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(runs)):
        for at in range(starts[runs[i]], starts[runs[i] + 1]):
            pixels[at] = values[i]
