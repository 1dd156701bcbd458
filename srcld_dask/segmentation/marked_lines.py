"""Random test lines on which a user marks the boundaries, as in ASTM E112's intercept method.

The lines are drawn on one picture, each through a band of the micrograph. Their places follow
from the image and their number alone, so the marked picture needs no other record.
"""

from functools import partial

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Image, Window, unpack_colours
from srcld_dask.segmentation.features import planes_of
from srcld_dask.segmentation.mask_error import OTHER, PHASE, UNKNOWN, agreement, sum_by_part
from srcld_dask.segmentation.reference_crops import Phase, mask_states
from srcld_dask.segmentation.windows import Halo, read_with_validity

_LONGEST = 1024
# A band shows this many pixels on either side of its line, and a white gap follows it.
_REACH, _GAP = 40, 7
_PITCH = 2 * _REACH + 1 + _GAP
_LINE_COLOUR = (0, 140, 255)
# A mark counts if it comes this close to the line.
_NEAR = 3
_TRIES = 200
_LEAST_AGREEMENT = 0.7

# A window one pixel thick, and how far along it each mark lies.
MarkedLine = tuple[Window, np.ndarray]


def draw_sheet(image: Image, count: int, direction: str) -> np.ndarray:
    """RGB bands of `image`, each along a dotted test line. Vertical ones are laid flat."""
    return _sheet(image, choose_lines(image, count, direction), direction)


def read_marks(image: Image, sheet: Image, direction: str) -> list[MarkedLine]:
    """The lines of a `sheet`, as far as they were marked."""
    count, spare = divmod(sheet.shape[0], _PITCH)
    lines = [] if spare or not sheet.colour else choose_lines(image, count, direction)
    marked = unpack_colours(sheet[:, :].astype(np.uint32)).astype(np.int16)
    if not (lines and _shows(marked, _sheet(image, lines, direction))):
        raise SrcldError(
            f"{sheet.name} is not a sheet of {direction} test lines of this image, at the size "
            "that `check` drew it. Draw one with lines, and mark it without cropping or resizing."
        )
    red = marked[..., 0] - marked[..., 1:].max(axis=-1) > 80
    marks = [_marks(band) for band in red.reshape(count, _PITCH, -1)]
    # A user may stop early, but an unmarked line before the last marked one has no boundary.
    done = max((number + 1 for number, places in enumerate(marks) if len(places)), default=0)
    if not done:
        raise SrcldError(f"{sheet.name} has no red marks. Put a red dot on each boundary.")
    if done < count:
        warn(f"The last {count - done} lines of {sheet.name} have no marks, and are left out.")
    return list(zip(lines[:done], marks, strict=False))


def compare_marks(
    mask: Phase, lines: list[MarkedLine], direction: str, *, thin: bool
) -> np.ndarray:
    """The sums of each line.

    A mark is the middle of a `thin` boundary. Otherwise the phase begins or ends there, and of
    the two ways to read a line, the one that agrees better with the mask is taken.
    """
    sums = map_tasks(partial(_compare, mask, direction, thin), lines, label="check")
    if not thin and (
        odd := [n + 1 for n, line in enumerate(sums) if agreement(line) < _LEAST_AGREEMENT]
    ):
        warn(
            f"The marks on lines {', '.join(map(str, odd))} agree poorly with the mask. Look for "
            "a missing dot, which swaps the phases along the rest of its line."
        )
    return np.concatenate(sums)


def choose_lines(image: Image, count: int, direction: str) -> list[Window]:
    """Windows one pixel thick, one in each of `count` equal stretches of the image's long side."""
    shape = np.array(image.shape)
    size = np.minimum(shape, (1, _LONGEST) if direction == "horizontal" else (_LONGEST, 1))
    room, random = shape - size + 1, np.random.default_rng(0)
    shares = random.random((count, _TRIES, 2))
    longer = int(room.argmax())
    # Where a stretch has no data, the later tries go anywhere.
    first = shares[:, : _TRIES // 10, longer]
    first[...] = (first + np.arange(count)[:, None]) / count
    tries = (shares * room).astype(int).tolist()
    return map_tasks(partial(_fullest, image, size.tolist()), tries, label="test lines")


def _fullest(image: Image, size: list[int], corners: list[list[int]]) -> Window:
    shares = {}
    for top, left in corners:
        window = slice(top, top + size[0]), slice(left, left + size[1])
        shares[top, left] = read_with_validity(image, window)[1].mean()
        if shares[top, left] > 0.5:
            return window
    top, left = max(shares, key=shares.__getitem__)
    return slice(top, top + size[0]), slice(left, left + size[1])


def _sheet(image: Image, lines: list[Window], direction: str) -> np.ndarray:
    bands = np.array(map_tasks(partial(_band, image, direction), lines, label="test lines"))
    low, high = np.nanpercentile(bands, [0.2, 99.8]) if np.isfinite(bands).any() else (0, 1)
    greys = np.clip((bands - low) / ((high - low) or 1), 0, 1) * 255
    sheet = np.repeat(np.nan_to_num(greys, nan=255).astype(np.uint8)[..., None], 3, axis=-1)
    sheet[:, _REACH, ::3] = _LINE_COLOUR
    return sheet.reshape(-1, *sheet.shape[2:])


def _band(image: Image, direction: str, line: Window) -> np.ndarray:
    """Grey, so that no colour of the specimen can pass for a mark; NaN where there is no data."""
    halo = Halo.around(line, _REACH, image.shape)
    block, valid = read_with_validity(image, halo.window)
    greys = np.where(valid, planes_of(block, packed=image.colour, colour=False)[0], np.nan)
    across, along = halo.core if direction == "horizontal" else halo.core[::-1]
    greys = (greys if direction == "horizontal" else greys.T)[:, along]
    band = np.full((_PITCH, greys.shape[1]), np.nan, np.float32)
    band[_REACH - across.start :][: len(greys)] = greys
    return band


def _shows(marked: np.ndarray, blank: np.ndarray) -> bool:
    """Whether `marked` is `blank`, but for some paint and perhaps JPEG's noise."""
    return marked.shape == blank.shape and bool(np.mean(np.abs(marked - blank) < 16) > 0.8)


def _marks(red: np.ndarray) -> np.ndarray:
    """The column of the middle of each mark on a band's line."""
    import cv2

    near = np.ascontiguousarray(red[_REACH - _NEAR : _REACH + _NEAR + 1]).view(np.uint8)
    return np.unique(np.floor(cv2.connectedComponentsWithStats(near)[3][1:, 0] + 0.5).astype(int))


def _compare(mask: Phase, direction: str, thin: bool, job: MarkedLine) -> np.ndarray:
    line, marks = job
    ours, trained = (
        part[1] if direction == "horizontal" else part[:, 1] for part in mask_states(mask, line)
    )
    is_marked = np.zeros(len(ours), bool)
    is_marked[marks + 1] = True
    inside = ~is_marked if thin else np.cumsum(is_marked) % 2 == 0
    if not thin and np.mean((inside == (ours == PHASE))[ours < UNKNOWN].tolist() or 1) < 0.5:
        inside = ~inside
    theirs = np.where(inside, PHASE, OTHER).astype(np.uint8)
    theirs[trained] = theirs[[0, -1]] = UNKNOWN
    return sum_by_part(ours[None], theirs[None], np.zeros((1, len(ours) - 2), int), 1)
