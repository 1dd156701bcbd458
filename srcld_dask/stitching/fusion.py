"""The mosaic as a lazy image: whole-pixel shifts, no blending, each pixel from one tile."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, pack_colours, unpack_colours, window_shape
from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.rectangles import Boxes, window_of, within, without
from srcld_dask.stitching.registration import BY_MODEL, Registration
from srcld_dask.stitching.scan_marks import ScanMarks
from srcld_dask.stitching.seams import valid_pixels
from srcld_dask.stitching.tiles import TileSet

Span = tuple[int, int | None]

_SPARSEST = 1000
# Bayer's ordered dither, from -1/2 to 1/2 of a grey level.
_DITHER = (
    np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]], "f4") - 7.5
) / 16


@dataclass(frozen=True, eq=False)
class Ownership:
    """Which tile shows where several overlap.

    Tiles meet along the middle of their overlap, as their edges are the most distorted; but if
    each scan marks the specimen, the tile with the earlier of the `turns` shows. A tile that is
    not `verified` by a seam only fills what the others leave.
    """

    boxes: Boxes
    verified: np.ndarray
    turns: np.ndarray | None

    @classmethod
    def of(cls, tiles: TileSet, registration: Registration, marks: ScanMarks | None) -> "Ownership":
        boxes = np.hstack([registration.origins, registration.origins + tiles.shapes])
        verified = np.array(registration.placed_by) != BY_MODEL
        return cls(boxes, verified, marks.turns if marks else None)

    def ceded(self, tile: int, others: np.ndarray) -> Boxes:
        """The parts of the mosaic that `tile` leaves to `others`."""
        peers = others[self.verified[others] == self.verified[tile]]
        if self.turns is None:
            return _nearer_halves(self.boxes[peers], self.boxes[tile])
        return within(self.boxes[peers[self.turns[peers] < self.turns[tile]]], self.boxes[tile])

    def hidden(self, tile: int) -> Boxes:
        """The parts of `tile`, from its own origin, that others hide."""
        others = np.delete(np.arange(len(self.boxes)), tile)
        return self.ceded(tile, others) - np.tile(self.boxes[tile, :2], 2)


def fuse(
    tiles: TileSet,
    registration: Registration,
    correction: Correction,
    *,
    excluded: tuple[Sequence[Span], Sequence[Span]] = ((), ()),
    colour: bool = False,
) -> Image:
    """The mosaic. What no tile covers is no-data, as are the `excluded` rows and columns."""
    ownership = Ownership.of(tiles, registration, correction.marks)
    boxes = ownership.boxes
    height, width = boxes[:, 2:].max(axis=0).tolist()
    if height * width > _SPARSEST * tiles.shapes.prod(axis=1).sum():
        raise SrcldError(
            f"By {registration.layout}, the tiles of {tiles.name} are specks in a mosaic of "
            f"{height}×{width} pixels. Check the positions and their unit."
        )
    coverage = np.vstack(
        [
            box if image.coverage is None else image.coverage + np.tile(box[:2], 2)
            for image, box in zip(tiles.images, boxes, strict=True)
        ]
    )
    for axis, (spans, size) in enumerate(zip(excluded, (height, width), strict=True)):
        for start, stop in spans:
            if start >= size:
                raise SrcldError(
                    f"--exclude-{'yx'[axis]} starts at {start} px, but the mosaic ends at {size} "
                    "px. Give a range within it."
                )
            band = np.array([0, 0, height, width])
            band[axis::2] = start, size if stop is None else stop
            coverage = without(coverage, band)
    if not len(coverage):
        raise SrcldError(f"The whole mosaic of {tiles.name} is excluded. Exclude less.")
    colour = colour and any(image.colour for image in tiles.originals)
    images = list(tiles.originals) if colour else tiles.images
    dtype = np.dtype(np.uint32) if colour else images[0].dtype
    pixels = _Mosaic(images, ownership, correction, (height, width), dtype, colour)
    shading = correction.shading and correction.shading.coefficients
    digest = hashlib.sha256(repr((shading, correction.black, correction.dither, colour)).encode())
    for part in (boxes, ownership.verified, ownership.turns, correction.gains, correction.offsets):
        digest.update(b"" if part is None else part.tobytes())
    name = f"the mosaic of {tiles.name}"
    mosaic = Image(pixels, name, tiles.pixel_size, images[0].nodata, coverage, colour)
    return replace(mosaic, identity=digest.hexdigest())


@dataclass(frozen=True, eq=False)
class _Mosaic:
    """Tiles are painted in turn, each around what it cedes to those before and its own no-data."""

    images: list[Image]
    ownership: Ownership
    correction: Correction
    shape: tuple[int, int]
    dtype: np.dtype
    colour: bool

    def __getitem__(self, window: Window) -> np.ndarray:
        block = np.zeros(window_shape(window), self.dtype)
        start = np.tile([window[0].start, window[1].start], 2)
        boxes = self.ownership.boxes - start
        shown = np.clip(boxes, 0, block.shape * 2)
        present = np.flatnonzero((shown[:, :2] < shown[:, 2:]).all(axis=1))
        present = present[np.argsort(self.ownership.verified[present], kind="stable")]
        painted = np.zeros(block.shape, bool)
        for turn, tile in enumerate(present.tolist()):
            place = window_of(shown[tile])
            pixels, valid = self._read(tile, shown[tile] - np.tile(boxes[tile, :2], 2))
            ceded = within(self.ownership.ceded(tile, present[:turn]) - start, shown[tile])
            kept = [(at, block[at].copy(), painted[at].copy()) for at in map(window_of, ceded)]
            if valid is None:
                block[place], painted[place] = pixels, True
            else:
                np.copyto(block[place], pixels, "unsafe", where=valid | ~painted[place])
                painted[place] |= valid
            for at, before, has_data in kept:
                np.copyto(block[at], before, where=True if has_data.all() else has_data)
        return block

    def _read(self, tile: int, box: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Corrected pixels, and which of them hold data."""
        image, window, correction = self.images[tile], window_of(box), self.correction
        gain, offset = correction.gains[tile], correction.offsets[tile]
        pixels = raw = image[window]
        valid = valid_pixels(image, window, raw)
        if self.colour and not image.colour:
            pixels = pack_colours(np.dstack([raw] * 3))
        if correction.shading or correction.marks or gain != 1 or offset:
            if correction.dither:
                offset = offset + _DITHER[np.ogrid[window][0] % 4, np.ogrid[window][1] % 4]
            levels = (self._factors(tile, box), gain, offset, correction.black)
            if self.colour:
                channels = np.moveaxis(unpack_colours(pixels), -1, 0)
                pixels = pack_colours(np.dstack([_corrected(c, *levels) for c in channels]))
            else:
                pixels = _corrected(pixels, *levels)
        if valid is not None:
            blank = np.nan if raw.dtype.kind == "f" else image.nodata or 0
            pixels = np.where(valid, pixels, blank)
        return pixels, valid

    def _factors(self, tile: int, box: np.ndarray) -> np.ndarray:
        """What undoes the shading, and the marks of earlier scans where they have no data."""
        shading, marks, window = self.correction.shading, self.correction.marks, window_of(box)
        factors = shading.inverse()[window] if shading else np.ones(window_shape(window), "f4")
        if marks:
            factors = factors.copy()
            for part in within(self.ownership.hidden(tile), box) - np.tile(box[:2], 2):
                factors[window_of(part)] /= marks.factor
        return factors


def _corrected(
    pixels: np.ndarray, factors: np.ndarray, gain: float, offset: float | np.ndarray, black: float
) -> np.ndarray:
    if pixels.dtype.kind not in "iu":
        return (pixels - black) * factors * gain + (black + offset)
    limits = np.iinfo(pixels.dtype)
    if pixels.itemsize > 2 or isinstance(offset, np.ndarray):
        return np.rint((pixels - black) * factors * gain + (black + offset)).clip(
            limits.min, limits.max
        )
    from srcld_dask.stitching.fusion_kernels import correct_whole

    # Contiguous rows let the loop use vector instructions.
    pixels, factors = np.require(pixels, requirements=["C", "W"]), np.ascontiguousarray(factors)
    return correct_whole(pixels, factors, gain, offset, black, limits.min, limits.max)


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
