"""Knowing again the pixels that a model was trained on, wherever they lie in a larger image.

The model keeps hashes of a few small patches of each training crop. Finding one in an image says
where the crop lies, as in the Rabin–Karp search.
"""

from collections import Counter

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from srcld_dask.core.image import Image, Window, block_windows, window_shape
from srcld_dask.segmentation.windows import Halo

_CELL, _PATCH = 32, 8
# A patch of few values could be anywhere.
_FEWEST_VALUES = 6
_ACROSS, _DOWN = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F)


class TrainingCrop(BaseModel):
    """For each square cell that holds labels: its top, left, bottom and right, and its hash.

    The hash is that of the patch in its first corner, or empty.
    """

    model_config = ConfigDict(frozen=True)

    cells: list[tuple[int, int, int, int, str]] = Field(max_length=2**16)

    @classmethod
    def of(cls, block: np.ndarray, labelled: np.ndarray) -> "TrainingCrop":
        hashes, cells = _patch_hashes(block), []
        for rows, columns in block_windows((len(block), block.shape[1]), (_CELL, _CELL)):
            if labelled[rows, columns].any():
                top, left = rows.start, columns.start
                patch = block[top : top + _PATCH, left : left + _PATCH]
                telling = patch.size == _PATCH**2 and len(np.unique(patch)) >= _FEWEST_VALUES
                mark = f"{hashes[top, left]:x}" if telling else ""
                cells.append((top, left, rows.stop, columns.stop, mark))
        return cls(cells=cells)


def trained_pixels(crops: list[TrainingCrop], image: Image, window: Window) -> np.ndarray:
    """Which pixels of `window` lie in a cell that held training labels."""
    halo = Halo.around(window, 2 * _CELL, image.shape)
    hashes = _patch_hashes(image[halo.window])
    trained = np.zeros(window_shape(halo.window), bool)
    known = [{int(cell[4], 16): cell[:2] for cell in crop.cells if cell[4]} for crop in crops]
    wanted = np.array([mark for marks in known for mark in marks], np.uint64)
    found = np.argwhere(np.isin(hashes, wanted)).tolist()
    for crop, marks in zip(crops, known, strict=True):
        corners = ((y, x, marks.get(int(hashes[y, x]))) for y, x in found)
        votes = Counter((y - at[0], x - at[1]) for y, x, at in corners if at)
        for (down, across), _ in votes.most_common(1):
            for top, left, bottom, right, _mark in crop.cells:
                rows = slice(max(top + down, 0), max(bottom + down, 0))
                trained[rows, max(left + across, 0) : max(right + across, 0)] = True
    return trained[halo.core]


def _patch_hashes(block: np.ndarray) -> np.ndarray:
    """A hash of the patch that starts at each pixel, the same whatever the dtype."""
    hashes = block.astype(np.float32).view(np.uint32).astype(np.uint64)
    for factor in (_ACROSS, _DOWN):
        count = max(hashes.shape[1] - _PATCH + 1, 0)
        total = np.zeros((len(hashes), count), np.uint64)
        for shift in range(_PATCH):
            total = (total ^ total >> np.uint64(29)) * factor + hashes[:, shift : shift + count]
        hashes = total.T
    return hashes
