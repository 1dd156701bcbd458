"""The mosaic as a lazy image: whole-pixel shifts, no blending, each pixel from one tile."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, window_shape
from srcld_dask.stitching.brightness import Correction
from srcld_dask.stitching.registration import BY_MODEL, Registration
from srcld_dask.stitching.tiles import TileSet

# Rows of (top, left, bottom, right).
Boxes = np.ndarray
Span = tuple[int, int | None]

_SPARSEST = 1000


def fuse(
    tiles: TileSet,
    registration: Registration,
    correction: Correction,
    *,
    excluded: tuple[Sequence[Span], Sequence[Span]] = ((), ()),
) -> Image:
    """The mosaic. What no tile covers is no-data, as are the `excluded` rows and columns."""
    boxes = np.hstack([registration.origins, registration.origins + tiles.shapes])
    height, width = boxes[:, 2:].max(axis=0).tolist()
    if height * width > _SPARSEST * tiles.shapes.prod(axis=1).sum():
        raise SrcldError(
            f"By {registration.layout}, the tiles of {tiles.name} are specks in a mosaic of "
            f"{height}×{width} pixels. Check the positions and their unit."
        )
    coverage = boxes
    for axis, (spans, size) in enumerate(zip(excluded, (height, width), strict=True)):
        for start, stop in spans:
            if start >= size:
                raise SrcldError(
                    f"--exclude-{'yx'[axis]} starts at {start} px, but the mosaic ends at {size} "
                    "px. Give a range within it."
                )
            coverage = _without(coverage, axis, start, size if stop is None else stop)
    if not len(coverage):
        raise SrcldError(f"The whole mosaic of {tiles.name} is excluded. Exclude less.")
    verified = np.array(registration.placed_by) != BY_MODEL
    dtype = tiles.images[0].dtype
    pixels = _Mosaic(tiles.images, boxes, verified, correction, (height, width), dtype)
    shading = correction.shading and correction.shading.coefficients
    digest = hashlib.sha256(repr(shading).encode())
    for part in (boxes, verified, correction.gains, correction.offsets):
        digest.update(part.tobytes())
    name = f"the mosaic of {tiles.name}"
    return Image(pixels, name, tiles.pixel_size, coverage=coverage, identity=digest.hexdigest())


@dataclass(frozen=True, eq=False)
class _Mosaic:
    """Tiles meet along the middle of their overlap, as their edges are the most distorted.

    A tile that is not `verified` by a seam only fills what the others leave.
    """

    images: list[Image]
    boxes: Boxes
    verified: np.ndarray
    correction: Correction
    shape: tuple[int, int]
    dtype: np.dtype

    def __getitem__(self, window: Window) -> np.ndarray:
        block = np.zeros(window_shape(window), self.dtype)
        start = np.array([window[0].start, window[1].start])
        boxes = self.boxes - np.tile(start, 2)
        shown = np.clip(boxes, 0, block.shape * 2)
        present = np.flatnonzero((shown[:, :2] < shown[:, 2:]).all(axis=1))
        present = present[np.argsort(self.verified[present], kind="stable")]
        for turn, tile in enumerate(present.tolist()):
            peers = present[:turn][self.verified[present[:turn]] == self.verified[tile]]
            theirs = np.clip(_nearer_halves(boxes[peers], boxes[tile]), 0, block.shape * 2)
            kept = [(part, block[part].copy()) for part in map(_window, theirs)]
            block[_window(shown[tile])] = self._read(
                tile, shown[tile] - np.tile(boxes[tile, :2], 2)
            )
            for part, pixels in kept:
                block[part] = pixels
        return block

    def _read(self, tile: int, box: np.ndarray) -> np.ndarray:
        rows, columns = _window(box)
        gain, offset = self.correction.gains[tile], self.correction.offsets[tile]
        shading = self.correction.shading
        pixels = self.images[tile][rows, columns]
        if shading is None and gain == 1 and offset == 0:
            return pixels
        factors = shading.inverse()[rows, columns] if shading else np.ones(pixels.shape, "f4")
        return _corrected(pixels, factors, gain, offset)


def _corrected(pixels: np.ndarray, factors: np.ndarray, gain: float, offset: float) -> np.ndarray:
    if pixels.dtype.kind not in "iu":
        return pixels * factors * gain + offset
    limits = np.iinfo(pixels.dtype)
    if pixels.itemsize > 2:
        return np.rint(pixels * factors * gain + offset).clip(limits.min, limits.max)
    from srcld_dask.stitching.fusion_kernels import correct_whole

    # Contiguous rows let the loop use vector instructions.
    pixels, factors = np.require(pixels, requirements=["C", "W"]), np.ascontiguousarray(factors)
    return correct_whole(pixels, factors, gain, offset, limits.min, limits.max)


def _nearer_halves(others: Boxes, box: np.ndarray) -> Boxes:
    """Of each overlap of `box` with one of `others`, the half that is nearer to the other."""
    shared = np.hstack([np.maximum(others[:, :2], box[:2]), np.minimum(others[:, 2:], box[2:])])
    meets = (shared[:, :2] < shared[:, 2:]).all(axis=1)
    shared, others = shared[meets], others[meets]
    moves = (others[:, :2] + others[:, 2:] - box[:2] - box[2:]) / (box[2:] - box[:2])
    for half, move in zip(shared, moves, strict=True):
        axis = np.abs(move).argmax()
        half[axis if move[axis] > 0 else axis + 2] = (half[axis] + half[axis + 2]) // 2
    return shared


def _without(boxes: Boxes, axis: int, start: int, stop: int) -> Boxes:
    before, after = boxes.copy(), boxes.copy()
    before[:, axis + 2] = np.minimum(boxes[:, axis + 2], start)
    after[:, axis] = np.maximum(boxes[:, axis], stop)
    parts = np.vstack([before, after])
    return parts[parts[:, axis] < parts[:, axis + 2]]


def _window(box: np.ndarray) -> Window:
    top, left, bottom, right = box.tolist()
    return slice(top, bottom), slice(left, right)
