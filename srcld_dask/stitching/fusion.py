"""The mosaic as a lazy image: whole-pixel shifts, no blending, each pixel from one tile."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, pack_colours, unpack_colours, window_shape
from srcld_dask.core.rectangles import Boxes, window_of, within, without
from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.registration import BY_MODEL, Registration
from srcld_dask.stitching.scan_marks import ScanMarks
from srcld_dask.stitching.seams import valid_pixels
from srcld_dask.stitching.tiles import TileSet

Span = tuple[int, int | None]
# (top, left, bottom, right). NumPy would spend longer on four numbers than on the pixels.
Box = list[int]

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

    def ceded(self, tile: int, others: Sequence[int]) -> list[Box]:
        """The parts of the mosaic that `tile` leaves to `others`."""
        box, parts = self.boxes[tile].tolist(), []
        for other in others:
            if self.verified[other] != self.verified[tile]:
                continue
            if shared := _shared(box, beside := self.boxes[other].tolist()):
                if self.turns is None:
                    parts.append(_nearer_half(shared, box, beside))
                elif self.turns[other] < self.turns[tile]:
                    parts.append(shared)
        return parts

    def hidden(self, tile: int) -> Boxes:
        """The parts of `tile`, from its own origin, that others hide."""
        box = self.boxes[tile].tolist()
        others = [other for other in _meeting(self.boxes, box).tolist() if other != tile]
        return np.array(self.ceded(tile, others), np.int64).reshape(-1, 4) - box[:2] * 2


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
    """Tiles are painted in turn. Each leaves alone what it cedes, and where it has no data."""

    images: list[Image]
    ownership: Ownership
    correction: Correction
    shape: tuple[int, int]
    dtype: np.dtype
    colour: bool

    def __getitem__(self, window: Window) -> np.ndarray:
        block, ownership = np.zeros(window_shape(window), self.dtype), self.ownership
        frame = [window[0].start, window[1].start, window[0].stop, window[1].stop]
        present = _meeting(ownership.boxes, frame)
        present = present[np.argsort(ownership.verified[present], kind="stable")]
        boxes = ownership.boxes[present]
        # Where every pixel holds data, what a tile cedes has been painted, and needs no record.
        has_gaps = any(_may_lack_data(self.images[t]) for t in present)
        painted = np.zeros(block.shape, bool) if has_gaps else None
        for turn, tile in enumerate(present.tolist()):
            box = boxes[turn].tolist()
            shown = _shared(box, frame)
            pixels, valid = self._read(tile, _window_in(box, shown))
            earlier = present[_meeting(boxes[:turn], shown)].tolist()
            ceded = [_shared(part, shown) for part in ownership.ceded(tile, earlier)]
            parts = [_window_in(frame, part) for part in ceded if part]
            kept = [(at, block[at].copy(), painted is None or painted[at].copy()) for at in parts]
            place = _window_in(frame, shown)
            if valid is None or painted is None:
                block[place] = pixels
            else:
                np.copyto(block[place], pixels, "unsafe", where=valid | ~painted[place])
            if painted is not None:
                painted[place] |= True if valid is None else valid
            for at, values, has_data in kept:
                np.copyto(block[at], values, where=np.all(has_data) or has_data)
        return block

    def _read(self, tile: int, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        """Corrected pixels, and which of them hold data."""
        image, correction = self.images[tile], self.correction
        gain, offset = correction.gains[tile], correction.offsets[tile]
        pixels = raw = image[window]
        valid = valid_pixels(image, window, raw)
        if self.colour and not image.colour:
            pixels = pack_colours(np.dstack([raw] * 3))
        if correction.shading or correction.marks or gain != 1 or offset:
            if correction.dither:
                offset = offset + _DITHER[np.ogrid[window][0] % 4, np.ogrid[window][1] % 4]
            levels = (self._factors(tile, window), gain, offset, correction.black)
            if self.colour:
                channels = np.moveaxis(unpack_colours(pixels), -1, 0)
                pixels = pack_colours(np.dstack([_corrected(c, *levels) for c in channels]))
            else:
                pixels = _corrected(pixels, *levels)
        if valid is not None:
            blank = np.nan if raw.dtype.kind == "f" else image.nodata or 0
            pixels = np.where(valid, pixels, blank)
        return pixels, valid

    def _factors(self, tile: int, window: Window) -> np.ndarray:
        """What undoes the shading, and the marks of earlier scans where they have no data."""
        shading, marks = self.correction.shading, self.correction.marks
        factors = shading.inverse()[window] if shading else np.ones(window_shape(window), "f4")
        if marks:
            factors = factors.copy()
            box = np.array([window[0].start, window[1].start, window[0].stop, window[1].stop])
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
    corrected = np.empty_like(pixels)
    correct_whole(pixels, factors, gain, offset, black, limits.min, limits.max, corrected)
    return corrected


def _may_lack_data(image: Image) -> bool:
    rules = image.coverage, image.nodata, image.region
    return image.dtype.kind == "f" or any(rule is not None for rule in rules)


def _meeting(boxes: Boxes, box: Box) -> np.ndarray:
    """The indices of those `boxes` that have pixels in `box`."""
    top, left, bottom, right = boxes.T
    return np.flatnonzero((top < box[2]) & (left < box[3]) & (bottom > box[0]) & (right > box[1]))


def _shared(one: Box, other: Box) -> Box:
    """Empty if they do not meet."""
    top, left = max(one[0], other[0]), max(one[1], other[1])
    bottom, right = min(one[2], other[2]), min(one[3], other[3])
    return [top, left, bottom, right] if top < bottom and left < right else []


def _window_in(outer: Box, box: Box) -> Window:
    top, left = outer[:2]
    return slice(box[0] - top, box[2] - top), slice(box[1] - left, box[3] - left)


def _nearer_half(shared: Box, box: Box, other: Box) -> Box:
    """Of what `box` and `other` have `shared`, the half that is nearer to the other."""
    moves = [
        (other[i] + other[i + 2] - box[i] - box[i + 2]) / (box[i + 2] - box[i]) for i in (0, 1)
    ]
    axis, half = int(abs(moves[1]) > abs(moves[0])), shared.copy()
    half[axis if moves[axis] > 0 else axis + 2] = (half[axis] + half[axis + 2]) // 2
    return half
