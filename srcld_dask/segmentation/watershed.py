"""Closed grains from broken boundaries: a seeded watershed, then merging across weak boundaries.

The watershed is Meyer's flooding (Signal Processing 38, 1994). The merging is the mean-linkage
clustering of the graph of neighbouring regions.
"""

import numpy as np

from srcld_dask.compute.jit import bare_kernel, kernel

# Strengths are rounded to bytes, in which the threshold between lines and the rest has this value.
THRESHOLD = 64
# A boundary is kept if its mean strength is at least this. No pixel adds more than `_STRONGEST`
# to that mean, so that a few pits do not hold up a false boundary.
_WEAKEST, _STRONGEST = 42, 96


def close_grains(
    strength: np.ndarray, valid: np.ndarray, *, smallest_radius: float, min_size: int
) -> np.ndarray:
    """Number the grains of a uint8 map of boundary `strength`; -1 where it is not `valid`.

    A grain has room for a disc of `smallest_radius` between the lines, and `min_size` pixels.
    """
    # The frame of -1 spares the kernels a test for the array's edge.
    regions = np.pad(_seeds(strength, valid, smallest_radius), 1, constant_values=-1)
    framed = np.pad(strength, 1)
    _flood(framed.ravel(), regions.ravel(), regions.shape[1])
    areas = np.zeros(max(regions.max(), 0) + 1, np.int64)
    a, b, total, length = _borders(framed.ravel(), regions.ravel(), regions.shape[1], areas)
    _renumber(regions.ravel(), _merge(a, b, total, length, areas, min_size))
    return regions[1:-1, 1:-1]


def interiors(grains: np.ndarray) -> np.ndarray:
    """1 inside grains, and 0 on lines that no row, column or diagonal can slip through.

    A negative number is no grain, and no line is drawn against it.
    """
    absent = grains < 0
    inside = np.ones(grains.shape, bool)
    head, tail, whole = slice(-1), slice(1, None), slice(None)
    for here, there in [
        ((whole, head), (whole, tail)),
        ((head, whole), (tail, whole)),
        ((head, head), (tail, tail)),
    ]:
        inside[here] &= (grains[here] == grains[there]) | absent[there]
    # These three block the other diagonal too, unless the pixel that they lean on is absent.
    inside[1:, :-1] &= ~absent[1:, 1:] | absent[:-1, 1:] | (grains[1:, :-1] == grains[:-1, 1:])
    return inside.view(np.uint8)


def _seeds(strength: np.ndarray, valid: np.ndarray, smallest_radius: float) -> np.ndarray:
    """Numbered spots that lie furthest from the lines: a gap in a line has one on either side."""
    import cv2

    distance = cv2.distanceTransform((strength < THRESHOLD).view(np.uint8), cv2.DIST_L2, 5)
    distance *= valid
    peaks = distance >= cv2.dilate(distance, np.ones((5, 5), np.uint8))
    peaks &= distance >= smallest_radius
    seeds = cv2.connectedComponents(peaks.view(np.uint8), connectivity=4)[1]
    seeds[~valid] = -1
    return seeds


@bare_kernel
def _renumber(regions: np.ndarray, grain_of: np.ndarray) -> None:
    for pixel in range(len(regions)):
        if regions[pixel] >= 0:
            regions[pixel] = grain_of[regions[pixel]]


@kernel
def _flood(strength: np.ndarray, regions: np.ndarray, width: int) -> None:
    """Grow the numbered `regions` over the zeros in place, weakest pixels first. Both are flat."""
    # A pixel waits in the queue of its strength, or in `now` if the flood is already that high.
    counts, now = np.zeros(256, np.int64), np.empty(len(regions), np.uint32)
    length = np.int64(0)
    for pixel in range(len(regions)):
        counts[strength[pixel]] += 1
        if regions[pixel] > 0:
            now[length] = pixel
            length += 1
    starts = np.cumsum(counts) - counts
    stops, waiting = starts.copy(), np.empty(len(regions), np.uint32)
    for level in range(256):
        for place in range(starts[level], stops[level]):
            now[length] = waiting[place]
            length += 1
        head = np.int64(0)
        while head < length:
            here = np.int64(now[head])
            head += 1
            for near in (here - width, here - 1, here + 1, here + width):
                if regions[near] == 0:
                    regions[near] = regions[here]
                    height = strength[near]
                    if height <= level:
                        now[length] = near
                        length += 1
                    else:
                        waiting[stops[height]] = near
                        stops[height] += 1
        length = np.int64(0)


@kernel
def _borders(
    strength: np.ndarray, regions: np.ndarray, width: int, areas: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of regions that touch: the two, their border's summed strength, its length.

    Counts the regions' `areas` on the way.
    """
    # Regions are connected, and a planar graph has fewer than three edges a node.
    room = 3 * len(areas)
    low, high, following = np.empty(room, np.int64), np.empty(room, np.int64), np.full(room, -1)
    total, length = np.zeros(room), np.zeros(room)
    latest, count = np.full(len(areas), -1), 0
    for pixel in range(len(regions) - width):
        here = regions[pixel]
        if here < 0:
            continue
        areas[here] += 1
        for near in (pixel + 1, pixel + width):
            there = regions[near]
            if there == here or there < 0:
                continue
            a, b = min(here, there), max(here, there)
            pair = latest[a]
            while pair >= 0 and high[pair] != b:
                pair = following[pair]
            if pair < 0:
                pair, count = count, count + 1
                low[pair], high[pair], following[pair] = a, b, latest[a]
                latest[a] = pair
            total[pair] += min(max(strength[pixel], strength[near]), _STRONGEST)
            length[pair] += 1
    return low[:count], high[:count], total[:count], length[:count]


def _merge(
    a: np.ndarray,
    b: np.ndarray,
    total: np.ndarray,
    length: np.ndarray,
    areas: np.ndarray,
    min_size: int,
) -> np.ndarray:
    """The grain of each region, after removing borders under `_WEAKEST`, weakest first.

    Each round removes every border that is the weakest of both its regions. That gives the same
    grains as one border at a time, since a joined border is never weaker than its weaker part.
    """
    count = len(areas)
    grain_of = np.arange(count)
    while True:
        mean = total / length
        removable = np.flatnonzero(mean < _WEAKEST)
        if not len(removable):
            sizes = np.bincount(grain_of, areas, count)
            removable = np.flatnonzero(np.minimum(sizes[a], sizes[b]) < min_size)
        if not len(removable):
            return grain_of
        order = removable[np.argsort(mean[removable], kind="stable")]
        ranks, weakest = np.arange(len(order)), np.full(count, len(order))
        np.minimum.at(weakest, a[order], ranks)
        np.minimum.at(weakest, b[order], ranks)
        removed = order[(weakest[a[order]] == ranks) & (weakest[b[order]] == ranks)]
        joined = np.arange(count)
        joined[b[removed]] = a[removed]
        grain_of, a, b = joined[grain_of], joined[a], joined[b]
        apart = a != b
        pairs, same = np.unique(
            (np.minimum(a, b) * count + np.maximum(a, b))[apart], return_inverse=True
        )
        a, b = np.divmod(pairs, count)
        total, length = np.bincount(same, total[apart]), np.bincount(same, length[apart])
