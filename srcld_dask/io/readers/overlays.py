"""What is drawn on a micrograph or around it: scale boxes, lettering, a bar on top and margins.

A scan never gives a flat area with edges that are straight to the pixel. So a margin, or a box
with writing in it, is certainly no specimen, and becomes no-data. Bare lettering has specimen
between its strokes, and a mask's margin may be one of its phases: those only get a warning.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from srcld_dask.core.errors import warn
from srcld_dask.core.image import Raster, chunks_of
from srcld_dask.core.rectangles import without
from srcld_dask.io.readers.data_bar import brightness, is_micrograph
from srcld_dask.io.readers.lettering import RULED, Box, Marks, ink_of

# Of a larger image, only this many pixels are searched, half at the top and half at the bottom.
_MOST_PIXELS = 10**7
_SMALLEST_SIDE = 48
_SMALLEST_BOX = (8, 24)
# A box holds at least one flat patch of this size, which rules out most grey levels cheaply.
_FLAT_PATCH = np.ones((3, 12), np.uint8)
_NARROWEST_MARGIN = 2
_WIDEST_BORDER = 4
# How far, of 255, a flat level strays: by JPEG's ringing at edges, or not at all.
_RINGING = 30
_TOLERANCES = (_RINGING, 0)
# Ringing goes both ways, so that a line's median stays within this of its level.
_DRIFT = 8
# Drawn ink is within this of the darkest or the brightest value.
_INK_DEPTHS = (12, 40, 70)
_LEAST_INK = 60


@dataclass(frozen=True)
class Overlay:
    """A `box` that is drawn on the image, or for a margin the box that it surrounds."""

    kind: str
    box: Box
    is_certain: bool

    def covered(self, shape: tuple[int, ...]) -> list[Box]:
        return (
            _outside((0, 0, shape[0], shape[1]), self.box) if self.kind == "margin" else [self.box]
        )


def find_overlays(pixels: Raster, palette: np.ndarray | None) -> list[Overlay]:
    height, width = pixels.shape[:2]
    rows = height if height * width <= _MOST_PIXELS else _MOST_PIXELS // 4 // width
    is_tiled = 1 < chunks_of(pixels)[1] < width
    # A large tiled image is a composite, which is opened without being read.
    if min(rows, width) < _SMALLEST_SIDE or (is_tiled and rows < height):
        return []
    found = []
    for top in dict.fromkeys([0, height - rows]):
        picture = _as_bytes(brightness(pixels, palette, top, top + rows))
        for overlay in _search(picture, is_whole=rows == height):
            found.append(replace(overlay, box=_moved(overlay.box, top, 0)))
    return found


def announce(overlays: list[Overlay], shape: tuple[int, ...]) -> None:
    for overlay in overlays:
        areas = [f"{y0}:{y1},{x0}:{x1}" for y0, x0, y1, x1 in overlay.covered(shape)]
        if overlay.is_certain:
            warn(
                f"A {overlay.kind} was found at {' and '.join(areas)} (y0:y1,x0:x1), and is taken "
                "as no-data. --data-bar none keeps it."
            )
        else:
            flags = " ".join(f"--exclude {area}" for area in areas)
            warn(
                f"The image seems to have a {overlay.kind}, which would be measured as specimen. "
                f"If so, give {flags}"
            )


def coverage(overlays: list[Overlay], shape: tuple[int, ...]) -> np.ndarray | None:
    """The rectangles that no certain overlay covers; None if there is no such overlay."""
    holes = [box for overlay in overlays if overlay.is_certain for box in overlay.covered(shape)]
    boxes: list[Box] = [(0, 0, shape[0], shape[1])]
    for hole in holes:
        boxes = [part for box in boxes for part in _outside(box, hole)]
    return np.array(boxes, np.int64).reshape(-1, 4) if holes else None


def _search(picture: np.ndarray, *, is_whole: bool) -> list[Overlay]:
    margin = _margin(picture) if is_whole else None
    top, left, bottom, right = margin.box if margin else (0, 0, *picture.shape)
    picture = picture[top:bottom, left:right]
    found: list[Overlay] = []
    # An image of few levels is a mask, whose shapes are data even if they look like letters.
    if len(np.unique(picture[:: 1 + len(picture) // 64])) >= 16:
        for overlay in _boxes(picture):
            if not any(_meet(overlay.box, other.box) for other in found):
                found.append(overlay)
        bare = [box for box in _bare_marks(picture) if not any(_meet(box, o.box) for o in found)]
        found += [Overlay("scale bar or lettering", box, False) for box in _merged(bare)]
        for bar in _ruled_bars(picture, [overlay.box for overlay in found]):
            found = [bar, *(overlay for overlay in found if not _meet(overlay.box, bar.box))]
    found = [replace(overlay, box=_moved(overlay.box, top, left)) for overlay in found]
    return [margin, *found] if margin else found


def _margin(picture: np.ndarray) -> Overlay | None:
    """A plain surround, which may hold a figure's labels, that ends at straight edges."""
    level = int(np.median(picture[[0, 0, -1, -1], [0, -1, 0, -1]]))
    likely = None
    for tolerance in _TOLERANCES:
        rim = (picture[0], picture[-1], picture[:, 0], picture[:, -1])
        if sum(_near(line, level, tolerance // 10).mean() >= RULED for line in rim) < 2:
            continue
        content = ~_near(picture, level, tolerance)
        if not content.any():
            continue
        box = _dense_part(content, 0.5)
        sides = _sides(content, box, _NARROWEST_MARGIN)
        inside = picture[box[0] : box[2], box[1] : box[3]]
        is_framed = len(sides) == 4 or (len(sides) >= 2 and level == 255)
        if min(inside.shape) < _SMALLEST_SIDE or not is_framed:
            continue
        is_straight = all(inner.mean() > 0.7 and outer.mean() < 0.2 for inner, outer in sides)
        is_plain = all(_is_at(outer, level) for _, outer in _sides(picture, box, _NARROWEST_MARGIN))
        if is_straight and is_plain:
            return Overlay("margin", box, is_micrograph(inside[:: 1 + len(inside) // 16]))
        # The edge of a mask cuts many features in one straight line.
        box = _dense_part(content, 0)
        sides = _sides(content, box, _NARROWEST_MARGIN)
        is_cut = [inner.mean() > 0.15 and np.diff(inner).sum() >= 4 for inner, _ in sides]
        if level == 255 and sum(is_cut) >= 3:
            likely = Overlay("margin", box, False)
    return likely


def _boxes(picture: np.ndarray) -> Iterator[Overlay]:
    """Flat rectangles with straight edges that hold text or a labelled scale bar."""
    import cv2

    rows = picture[::4]
    flat = rows[:, 4:][(rows[:, 4:] == rows[:, :-4]) & (rows[:, 4:] == rows[:, 2:-2])]
    commonest = np.argsort(-np.bincount(flat, minlength=256), kind="stable")[:2]
    for level in dict.fromkeys([int(picture.min()), int(picture.max()), *map(int, commonest)]):
        exact = _near(picture, level, 2).view(np.uint8)
        if not cv2.erode(exact, _FLAT_PATCH, borderValue=(0,)).any():
            continue
        for tolerance in _TOLERANCES:
            paper = Marks.of(_near(picture, level, tolerance))
            is_large = (paper.height >= _SMALLEST_BOX[0]) & (paper.width >= _SMALLEST_BOX[1])
            for mark in map(int, np.flatnonzero(is_large)):
                corner = paper.top[mark], paper.left[mark]
                box = _moved(_rectangle_in(paper.shape(mark)), *corner)
                if overlay := _as_box(picture, paper.ink, level, box):
                    yield overlay


def _rectangle_in(shape: np.ndarray) -> Box:
    """The rectangle that `shape` fills, if specimen of the same level clings to one."""
    top, _, bottom, _ = _dense_part(shape, 0.8)
    _, left, _, right = _dense_part(shape[top:bottom], 0.6)
    top, _, bottom, _ = _dense_part(shape[:, left:right], 0.7)
    return top, left, bottom, right


def _as_box(picture: np.ndarray, paper: np.ndarray, level: int, box: Box) -> Overlay | None:
    top, left, bottom, right = box
    inside, sides = picture[top:bottom, left:right], _sides(paper, box, 1)
    is_straight = [
        inner.mean() > 0.6 and outer.mean() < inner.mean() - 0.3 for inner, outer in sides
    ]
    if 3 * inside.size > picture.size or np.less(inside.shape, _SMALLEST_BOX).any():
        return None
    if not all(is_straight) or _near(inside, level, 3).mean() < 0.4:
        return None
    if not all(_is_at(inner, level) for inner, _ in _sides(picture, box, 1)):
        return None
    # Padded, as lettering may touch the edge of its box.
    marks = Marks.of(np.pad(ink_of(inside), 1))
    if not (marks.has_text() or (marks.has_text(2) and marks.scale_bars())):
        return None
    box = _with_border(picture, box)
    top, left = max(0, box[0] - 8), max(0, box[1] - 8)
    around = picture[top : box[2] + 8, left : box[3] + 8]
    strips = _outside((0, 0, *around.shape), _moved(box, -top, -left))
    is_certain = any(is_micrograph(around[y0:y1, x0:x1]) for y0, x0, y1, x1 in strips)
    is_bar = box[3] - box[1] == picture.shape[1]
    return Overlay("data bar" if is_bar else "scale box", box, is_certain)


def _with_border(picture: np.ndarray, box: Box) -> Box:
    """`box` with the black or white lines that are ruled around it."""
    edges = list(box)
    for side, step in enumerate((-1, -1, 1, 1)):
        lines = picture[:, box[1] : box[3]] if side % 2 == 0 else picture[box[0] : box[2]].T
        beyond = lines[box[side] :] if step > 0 else lines[: box[side]][::-1]
        for width, (line, following) in enumerate(pairwise(beyond[: _WIDEST_BORDER + 1]), 1):
            is_ruled = _near(line, int(np.median(line)), _RINGING).mean() >= RULED
            if not (is_ruled and (_is_at(line, 0, 2 * _DRIFT) or _is_at(line, 255, 2 * _DRIFT))):
                break
            if np.mean(abs(line.astype(int) - following) > _DRIFT) > 0.7:
                edges[side] += step * width
                break
    return edges[0], edges[1], edges[2], edges[3]


def _ruled_bars(picture: np.ndarray, writing: list[Box]) -> Iterator[Overlay]:
    """A data bar drawn as a table, of which `writing` is a few cells, up to its last ruled line."""
    height, width = picture.shape
    for from_foot in (False, True):
        rows = picture[:: -1 if from_foot else 1][: height // 4]
        starts = [height - bottom if from_foot else top for top, _, bottom, _ in writing]
        for end in range(len(rows) - _SMALLEST_BOX[0], min(starts, default=height), -1):
            line, bar = rows[end - 1], rows[:end]
            ruled = _near(line, level := int(np.median(line)), 2 * _RINGING)
            if ruled.mean() < RULED or np.mean(abs(line.astype(int) - rows[end]) > _RINGING) < 0.7:
                continue
            # It is ruled in white on black, or in black on white.
            paper = 0 if level > 127 else 255
            if _is_at(bar, paper, 2 * _DRIFT) and abs(paper - level) > 255 - 2 * _RINGING:
                box = (height - end, 0, height, width) if from_foot else (0, 0, end, width)
                yield Overlay("data bar", box, is_micrograph(rows[end : end + _SMALLEST_BOX[0]]))
                break


def _bare_marks(picture: np.ndarray) -> Iterator[Box]:
    """Lines of text, and labelled scale bars, in the darkest or the brightest ink."""
    for level in (int(picture.min()), int(picture.max())):
        for depth in _INK_DEPTHS:
            ink = _near(picture, level, depth)
            if ink.mean() > 0.5:
                break
            if np.count_nonzero(ink) < _LEAST_INK:
                continue
            marks = Marks.of(ink)
            letters = marks.letter_sized(lowest=7)
            letters = letters[marks.height[letters] <= max(32, min(picture.shape) // 20)]
            for words in _phrases(marks, letters):
                if marks.is_text(words) and _stands_clear(marks, words):
                    yield _with_neighbours(marks, words)
            for bar in marks.scale_bars():
                y0, x0, y1, x1 = marks.box([bar])
                is_drawn = _is_at(picture[y0:y1, x0:x1][marks.shape(bar)], level, 2 * _DRIFT)
                if is_drawn and (label := _label_of(marks, bar, letters)):
                    yield _with_neighbours(marks, np.array([bar, *label]))


def _phrases(marks: Marks, letters: np.ndarray, fewest: int = 6) -> Iterator[np.ndarray]:
    """Runs of letters on one baseline that are at most a few spaces apart."""
    for line in marks.lines(letters, fewest):
        breaks = np.flatnonzero(marks.gaps(line) > 3 * marks.height[line[:-1]]) + 1
        spans = pairwise([0, *breaks.tolist(), len(line)])
        yield from (line[start:stop] for start, stop in spans if stop - start >= fewest)


def _stands_clear(marks: Marks, words: np.ndarray) -> bool:
    """Whether `words` have the few heights of letters, and a line of their own."""
    heights = marks.height[words]
    usual = np.sort(np.bincount(heights // 2))[-3:].sum()
    top, left, bottom, right = marks.box(words)
    # Specimen of the ink's level would run on above and below.
    edges = marks.ink[[max(0, top - 2), min(len(marks.ink) - 1, bottom + 1)], left:right]
    is_even = usual >= 0.9 * len(words) and heights.max() <= 2 * np.median(heights)
    is_dense = marks.area[words].sum() > 0.6 * marks.ink[top:bottom, left:right].sum()
    return bool(is_even and is_dense and edges.mean() < 0.04)


def _label_of(marks: Marks, bar: int, letters: np.ndarray) -> list[int]:
    """The letters just above, below or beside a scale bar."""
    top, left, bottom, right = marks.box([bar])
    y, x, size = marks.top[letters], marks.left[letters], marks.height[letters]
    is_near = (y < bottom + 2 * size) & (y + 3 * size > top)
    is_near &= (x < right + 6 * size) & (x + 6 * size > left)
    for words in _phrases(marks, letters[is_near], 2):
        if marks.is_text(words, 2) and _stands_clear(marks, words):
            return list(words)
    return []


def _with_neighbours(marks: Marks, found: np.ndarray) -> Box:
    """The box of `found` with the points and broken letters beside it, and their soft edges."""
    top, left, bottom, right = marks.box(found)
    size = int(marks.height[found[-1]])
    is_level = (marks.top >= top - size // 2) & (marks.top + marks.height <= bottom + size // 2)
    is_near = (marks.left + marks.width > left - 2 * size) & (marks.left < right + 2 * size)
    # In rows that hold no larger mark, every mark of a letter's height is part of the line.
    if is_level[(marks.top < bottom) & (marks.top + marks.height > top)].all():
        is_near |= 3 * marks.height > 2 * size
    top, left, bottom, right = marks.box(np.flatnonzero(is_level & is_near))
    pad, (height, width) = 2 + size // 6, marks.ink.shape
    return max(0, top - pad), max(0, left - pad), min(height, bottom + pad), min(width, right + pad)


def _as_bytes(picture: np.ndarray) -> np.ndarray:
    if picture.dtype == np.uint8:
        return picture
    low, span = picture.min(), np.ptp(picture.astype(float))
    return np.rint((picture.astype(np.float32) - low) * (255 / (span or 1))).astype(np.uint8)


def _near(picture: np.ndarray, level: int, tolerance: int) -> np.ndarray:
    # Below the range, 8-bit subtraction wraps around to above it.
    low, high = max(0, level - tolerance), min(255, level + tolerance)
    return picture - np.uint8(low) <= high - low


def _is_at(values: np.ndarray, level: int, within: int = _DRIFT) -> bool:
    return bool(abs(np.median(values) - level) <= within)


def _dense_part(mask: np.ndarray, share: float) -> Box:
    """From the first to the last row, and column, with over `share` of the fullest one's count."""
    counts = (np.count_nonzero(mask, axis=axis) for axis in (1, 0))
    rows, columns = (np.flatnonzero(count > share * count.max()) for count in counts)
    return int(rows[0]), int(columns[0]), int(rows[-1]) + 1, int(columns[-1]) + 1


def _sides(mask: np.ndarray, box: Box, room: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The lines just inside and outside each side of `box` that is `room` from the image's edge."""
    top, left, bottom, right = box
    sides = []
    for lines, start, stop in (mask[:, left:right], top, bottom), (mask[top:bottom].T, left, right):
        if start >= room:
            sides.append((lines[start], lines[start - 1]))
        if stop + room <= len(lines):
            sides.append((lines[stop - 1], lines[stop]))
    return sides


def _moved(box: Box, down: int, across: int) -> Box:
    top, left, bottom, right = (int(edge) for edge in np.add(box, [down, across] * 2))
    return top, left, bottom, right


def _meet(one: Box, other: Box, gap: int = 0) -> bool:
    return all(one[n] < other[n + 2] + gap and other[n] < one[n + 2] + gap for n in (0, 1))


def _merged(boxes: list[Box]) -> list[Box]:
    """One box for each group of `boxes` that lie within a line's height of each other."""
    merged: list[Box] = []
    for box in boxes:
        while near := [other for other in merged if _meet(box, other, box[2] - box[0])]:
            merged = [other for other in merged if other not in near]
            tops, lefts, bottoms, rights = zip(box, *near, strict=True)
            box = min(tops), min(lefts), max(bottoms), max(rights)
        merged.append(box)
    return merged


def _outside(box: Box, hole: Box) -> list[Box]:
    """What is left of `box` around `hole`. A box that the hole misses stays in one piece."""
    if not _meet(box, hole):
        return [box]
    return [tuple(part) for part in without(np.array([box]), np.array(hole)).tolist()]
