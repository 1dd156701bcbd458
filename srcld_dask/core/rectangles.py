"""Rectangles as rows of (top, left, bottom, right)."""

import numpy as np

from srcld_dask.core.image import Window

Boxes = np.ndarray


def window_of(box: np.ndarray) -> Window:
    top, left, bottom, right = box.tolist()
    return slice(top, bottom), slice(left, right)


def area(boxes: Boxes) -> int:
    return int(np.prod(boxes[..., 2:] - boxes[..., :2], axis=-1).sum())


def within(boxes: Boxes, box: np.ndarray) -> Boxes:
    """The parts of `boxes` that lie in `box`."""
    return _not_empty(np.clip(boxes, np.tile(box[:2], 2), np.tile(box[2:], 2)))


def without(boxes: Boxes, hole: np.ndarray) -> Boxes:
    """The parts of `boxes` that lie outside `hole`: above, below, left and right of it."""
    top, left, bottom, right = hole.tolist()
    far = np.iinfo(np.int64).max
    around = [
        (-far, -far, top, far),
        (bottom, -far, far, far),
        (top, -far, bottom, left),
        (top, right, bottom, far),
    ]
    return np.vstack([within(boxes, side) for side in np.array(around)])


def _not_empty(boxes: Boxes) -> Boxes:
    return boxes[(boxes[:, :2] < boxes[:, 2:]).all(axis=1)]
