"""Finding scale boxes, lettering and data bars as what stays the same from tile to tile.

A specimen moves through the frame, and an overlay does not. A straight surface or coating also
stays in place along a row of tiles, so only marks with edges in both directions count.
"""

from collections.abc import Sequence
from itertools import combinations

import cv2
import numpy as np
from scipy import ndimage

from srcld_dask.core.image import Image
from srcld_dask.core.rectangles import Boxes, window_of
from srcld_dask.stitching.cross_correlation import as_float

_SAMPLE_TILES = 12
_MOST_PIXELS = 2**22
# An edge steps by this share of the tiles' range, and varies by less than this share of its step.
_EDGE_STEP, _EDGE_VARIATION = 0.25, 0.25
_FAINT_STEP = 0.02
_NEIGHBOURHOOD = 25
_FEWEST_EDGE_PIXELS = 8
_LARGEST_SHARE = 0.35
_MARGIN = 2


def find_shared_overlays(images: Sequence[Image]) -> Boxes:
    """The rectangles that overlays cover in tiles of one shape."""
    picks = np.unique(np.linspace(0, len(images) - 1, _SAMPLE_TILES).round().astype(int))
    shape = images[0].shape
    stride = int(np.ceil(np.sqrt(shape[0] * shape[1] / _MOST_PIXELS)))
    views = [np.ascontiguousarray(images[pick][:, :][::stride, ::stride]) for pick in picks]
    low, high = np.percentile([as_float(view[::5, ::5]) for view in views], [0.5, 99.5])
    contrast = float(high - low)
    boxes: list[np.ndarray] = []
    mean, variation = _mean_and_range(views)
    # The first test is the surest. Two tiles often agree exactly by chance, so they get no third.
    for test in (_on_own_ground, _bare, _faint)[: len(views) if len(views) > 1 else 0]:
        edges = test(mean, variation, contrast)
        corners = _corner_density(edges)
        if corners.max() < _FEWEST_EDGE_PIXELS:
            continue
        # Sliding the tiles against each other shows how many edges coincide by chance.
        slid = (test(*_mean_and_range(_slid(views, axis)), contrast) for axis in (0, 1))
        chance = max(int(_corner_density(each).max()) for each in slid)
        seeds = corners >= 2 * chance + _FEWEST_EDGE_PIXELS
        # A few tiles agree in many stray pixels, which must not join the marks up.
        marks = edges.any(axis=0) & (seeds | _strokes(edges, 9 if chance else 1))
        if (marks & seeds).any():
            fixed = variation <= max(3 * np.median(variation[marks & seeds]), 0.02 * contrast)
            boxes = _merged(boxes + [_grown(box, fixed) for box in _groups(marks, seeds)])
    found = np.array(boxes, int).reshape(-1, 4)
    covered = np.zeros(views[0].shape, bool)
    for box in found:
        covered[window_of(box)] = True
    if covered.mean() > _LARGEST_SHARE:
        return found[:0]  # The specimen repeats at the stage's step, or the stage stood still.
    return np.unique(np.minimum(found * stride, shape * 2), axis=0)


def _mean_and_range(views: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Of each pixel, over the tiles."""
    low, high, total = views[0].copy(), views[0].copy(), as_float(views[0])
    for view in views[1:]:
        np.minimum(low, view, out=low)
        np.maximum(high, view, out=high)
        total += view
    return total / len(views), high.astype(np.float32) - low


def _on_own_ground(mean: np.ndarray, variation: np.ndarray, contrast: float) -> np.ndarray:
    """Edges with the same pixels on both sides in every tile, as in a box or bar."""
    least = np.maximum(variation / _EDGE_VARIATION, _EDGE_STEP * contrast)
    return _edges(mean, least, both_sides=True)


def _bare(mean: np.ndarray, variation: np.ndarray, contrast: float) -> np.ndarray:
    """Edges of lettering that is drawn straight on the specimen."""
    least = np.maximum(variation / _EDGE_VARIATION, _EDGE_STEP * contrast)
    return _edges(mean, least, both_sides=False)


def _faint(mean: np.ndarray, variation: np.ndarray, contrast: float) -> np.ndarray:
    """Edges of white lettering on a nearly white specimen, which only its lack of noise shows."""
    least = np.where(variation, np.float32(np.inf), np.float32(_FAINT_STEP * contrast))
    return _edges(mean, least, both_sides=False)


def _edges(mean: np.ndarray, least: np.ndarray, *, both_sides: bool) -> np.ndarray:
    """For each axis, the pixels beside a step in `mean` that is over their own `least`."""
    edges = np.zeros((2, *mean.shape), bool)
    for values, limits, found in ((mean, least, edges[0]), (mean.T, least.T, edges[1].T)):
        steps = np.abs(values[2:] - values[:-2])
        after, before = steps > limits[2:], steps > limits[:-2]
        found[2:] = after & before if both_sides else after
        found[:-2] |= after & before if both_sides else before
    return edges


def _corner_density(edges: np.ndarray) -> np.ndarray:
    """Around each pixel, the count of edge pixels in the direction that has fewer."""
    window = (_NEIGHBOURHOOD, _NEIGHBOURHOOD)
    # A sloping edge shows along both axes, and is neither level nor upright.
    level, upright = (
        cv2.boxFilter((one & ~other).view(np.uint8), cv2.CV_16U, window, normalize=False)
        for one, other in (edges, edges[::-1])
    )
    return np.minimum(level, upright)


def _slid(views: list[np.ndarray], axis: int) -> list[np.ndarray]:
    step = views[0].shape[axis] // len(views)
    return [np.roll(view, step * index, axis) for index, view in enumerate(views)]


def _strokes(edges: np.ndarray, length: int) -> np.ndarray:
    """The edge pixels in level or upright runs of at least `length`."""
    level, upright = (
        cv2.morphologyEx(found.view(np.uint8), cv2.MORPH_OPEN, np.ones(shape, np.uint8))
        for found, shape in zip(edges, [(1, length), (length, 1)], strict=True)
    )
    return np.logical_or(level, upright)


def _groups(marks: np.ndarray, seeds: np.ndarray) -> list[np.ndarray]:
    """The bounding box of each cluster of marks that holds a seed."""
    near = cv2.dilate(marks.view(np.uint8), np.ones((9, _NEIGHBOURHOOD), np.uint8))
    labels = ndimage.label(near)[0] * marks
    windows = ndimage.find_objects(labels)
    seeded = (windows[label - 1] for label in np.unique(labels[seeds & marks]))
    return [np.array([y.start, x.start, y.stop, x.stop]) for y, x in seeded]


def _grown(box: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Take in the plain ground of the marks: a box around them, or a bar across the frame.

    Ground that reaches much farther may be black resin, and is left to the specimen.
    """
    box, (height, width) = box.copy(), fixed.shape
    reach = max(box[2] - box[0], 16)
    rows = fixed[:, box[1] : box[3]].mean(axis=1) > 0.8
    above, below = _run(rows[: box[0]][::-1]), _run(rows[box[2] :])
    box[0] -= above if above <= reach else 0
    box[2] += below if below <= reach else 0
    columns = fixed[box[0] : box[2]].mean(axis=0) > 0.8
    if (box[0] == 0 or box[2] == height) and columns.mean() > 0.85:
        box[1], box[3] = 0, width
    left, right = _run(columns[: box[1]][::-1]), _run(columns[box[3] :])
    box[1] -= left if left <= width / 4 else 0
    box[3] += right if right <= width / 4 else 0
    return np.clip(box + _MARGIN * np.array([-1, -1, 1, 1]), 0, fixed.shape * 2)


def _merged(boxes: list[np.ndarray]) -> list[np.ndarray]:
    """One box for any that nearly touch."""
    for (first, one), (second, other) in combinations(enumerate(boxes), 2):
        if (np.maximum(one, other)[:2] - np.minimum(one, other)[2:]).max() <= 4 * _MARGIN:
            both = np.concatenate([np.minimum(one, other)[:2], np.maximum(one, other)[2:]])
            return _merged([both, *(b for i, b in enumerate(boxes) if i not in (first, second))])
    return boxes


def _run(flags: np.ndarray) -> int:
    """How many leading values are true."""
    return int(np.argmin(np.append(flags, False)))
