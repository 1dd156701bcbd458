"""Matching many pairs of tiles in parallel, reading each tile about once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import cv2
import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.image import Image, Window
from srcld_dask.stitching.cross_correlation import as_float, binned
from srcld_dask.stitching.overlap_score import Offset, shared_parts
from srcld_dask.stitching.pair_matching import Belief, Match, Query

Matcher = Callable[[np.ndarray, np.ndarray, Query], Match]

# A tile at the end of a task's seams is read again by the next, so many seams make longer tasks.
_SEAMS_PER_TASK, _MOST_SEAMS_PER_TASK = 48, 384
_FEWEST_TASKS, _ENOUGH_TASKS = 4, 64
# Cells along and across an overlap. A fit to all cells takes a kilobyte for each, so a set of very
# many tiles, which has seams enough to tell its shading by, gets fewer.
_CELLS, _FEW_CELLS, _MANY_TILES = (12, 4), (4, 2), 2500
_WIDEST_FRAME = 6
_FILL = (15, 15)
_FEW_SATURATED, _LEAST_USABLE = 0.02, 0.05


@dataclass(frozen=True, eq=False, slots=True)
class Levels:
    """The grey levels of an overlap as each of its two tiles shows them.

    `means` (2, rows, columns) are those of equal cells, which together cover `size` pixels from
    the overlap's top left. `contrasts` (2,) is the standard deviation within the cells, and
    `spreads` that of each. `weights` is the share of each cell that has data, and is not saturated.
    """

    means: np.ndarray
    contrasts: np.ndarray
    spreads: np.ndarray
    weights: np.ndarray
    size: tuple[int, int]


@dataclass(frozen=True, eq=False, slots=True)
class Seam:
    """What was measured between tiles `a` and `b`. It is accepted unless there is a `reason`."""

    a: int
    b: int
    offset: Offset | None
    score: float | None
    reason: str | None
    belief: Belief | None
    firm: bool
    levels: Levels | None

    @property
    def accepted(self) -> bool:
        return self.reason is None


def pairs_of(seams: Sequence[Seam]) -> np.ndarray:
    return np.array([(seam.a, seam.b) for seam in seams], int).reshape(-1, 2)


def covariances_of(seams: Sequence[Seam]) -> np.ndarray:
    """Of the seams' offsets: zero for one that is good to the pixel."""
    exact = np.zeros((2, 2))
    spreads = [seam.belief.covariance if seam.belief else exact for seam in seams]
    return np.reshape(spreads, (-1, 2, 2))


def measure_seams(
    images: Sequence[Image], queries: Sequence[Query], matcher: Matcher, *, label: str = "match"
) -> list[Seam]:
    """A seam for each query. Queries that follow each other should share tiles."""
    size = int(np.clip(len(queries) // _ENOUGH_TASKS, _SEAMS_PER_TASK, _MOST_SEAMS_PER_TASK))
    size = min(size, len(queries) // _FEWEST_TASKS + 1)
    batches = [queries[start : start + size] for start in range(0, len(queries), size)]
    jobs = [({t: images[t] for q in batch for t in (q.a, q.b)}, batch) for batch in batches]
    largest = max(image.shape[0] * image.shape[1] * image.dtype.itemsize for image in images)
    held = int(np.clip(8 * block_pixels() // largest, 2, 12))
    cells = _FEW_CELLS if len(images) > _MANY_TILES else _CELLS
    measured = map_tasks(partial(_measure, matcher, held, cells), jobs, label=label)
    return [seam for batch in measured for seam in batch]


def valid_pixels(image: Image, window: Window, block: np.ndarray) -> np.ndarray | None:
    """Which pixels of `block` hold data; None if all do."""
    valid = image.valid(window, block)
    return None if valid is None or valid.all() else valid


def _measure(
    matcher: Matcher,
    held: int,
    cells: tuple[int, int],
    job: tuple[dict[int, Image], Sequence[Query]],
) -> list[Seam]:
    images, queries = job
    read = lru_cache(held)(lambda tile: _read(images[tile]))
    seams = []
    for query in queries:
        (a, valid_a), (b, valid_b) = read(query.a), read(query.b)
        match = matcher(a, b, query)
        levels = None
        if match.offset and (parts := shared_parts(a, b, match.offset, max(a.shape))):
            usable = _unsaturated(*parts)
            for valid in _shared_validity(a, b, valid_a, valid_b, match.offset):
                usable = valid if usable is None else usable & valid
            levels = _levels(*parts, usable, cells)
        found = (match.offset, match.score, match.doubt, match.belief, match.firm)
        seams.append(Seam(query.a, query.b, *found, levels))
    return seams


def _read(image: Image) -> tuple[np.ndarray, np.ndarray | None]:
    """A tile and its valid pixels. No-data is smoothed over, so that it has no edge to match."""
    pixels = image[:, :]
    valid = valid_pixels(image, np.s_[:, :], pixels)
    if valid is not None and valid.any():
        sums, counts = (cv2.blur(np.where(valid, v, 0).astype("f4"), _FILL) for v in (pixels, 1))
        fill = (sums + 1e-2 * pixels[valid].mean()) / (counts + 1e-2)
        pixels = np.where(valid, pixels, fill.astype(pixels.dtype))
    return _unframed(pixels), valid


def _unframed(pixels: np.ndarray) -> np.ndarray:
    """Paint over the flat lines that a scan can leave at the edge, as they match nothing."""
    if len(set(pixels[:: len(pixels) - 1, :: pixels.shape[1] - 1].flat)) == 4:
        return pixels
    for turns in range(4):
        lines = np.rot90(pixels, turns)[: _WIDEST_FRAME + 1]
        if (lines[0] == lines[0, 0]).all():
            inner = (lines != lines[0, 0]).any(axis=1).argmax()
            if (lines[inner] != lines[0, 0]).mean() > 0.9:
                pixels = pixels.copy()
                np.rot90(pixels, turns)[:inner] = lines[inner]
    return pixels


def _shared_validity(
    a: np.ndarray, b: np.ndarray, in_a: np.ndarray | None, in_b: np.ndarray | None, offset: Offset
) -> list[np.ndarray]:
    """Which pixels of the overlap hold data, in each tile that has any no-data."""
    # Only the shape of a tile without no-data matters here, so its pixels stand in.
    views = a if in_a is None else in_a, b if in_b is None else in_b
    parts = shared_parts(*views, offset, max(a.shape)) or ()
    return [part for part, valid in zip(parts, (in_a, in_b), strict=False) if valid is not None]


def _unsaturated(a: np.ndarray, b: np.ndarray) -> np.ndarray | None:
    """The pixels that neither view clips, as no gain shows in those; None if few are clipped."""
    usable = None
    for part in (a, b) if a.dtype.kind in "iu" else ():
        few = part[::7, ::7]
        top = int(few.max())
        # A detector of n bits saturates at 2^n - 1, whatever the file could hold.
        for limit in (0, top) if top >= 255 and not top & (top + 1) else (0,):
            if np.count_nonzero(few == limit) > _FEW_SATURATED * few.size:
                usable = (part != limit) if usable is None else usable & (part != limit)
    return usable


def _levels(
    a: np.ndarray, b: np.ndarray, usable: np.ndarray | None, cells: tuple[int, int]
) -> Levels | None:
    # Binned, so that contrast is the specimen's and not the noise's.
    factor = 4 if min(a.shape) >= 32 else 2 if min(a.shape) >= 8 else 1
    height, width = (side // factor for side in a.shape)
    wanted = cells if height > width else cells[::-1]
    rows, columns = min(max(height // 2, 1), wanted[0]), min(max(width // 2, 1), wanted[1])
    in_cells = partial(cv2.resize, dsize=(columns, rows), interpolation=cv2.INTER_AREA)
    weights = np.ones((rows, columns), np.float32)
    if usable is not None:
        if usable.mean() < _LEAST_USABLE:
            return None
        weights = in_cells(usable.astype(np.float32))
    means, contrasts, spreads = [], [], []
    for part in (a, b):
        if usable is not None:
            values = as_float(part)
            sums = in_cells(values * usable) + 1e-4 * values[usable].mean()
            fill = cv2.resize(
                sums / (weights + 1e-4), a.shape[::-1], interpolation=cv2.INTER_NEAREST
            )
            part = np.where(usable, values, fill)
        small = binned(part, factor)
        means.append(in_cells(small))
        smooth = cv2.resize(means[-1], small.shape[::-1])
        contrasts.append(cv2.norm(small, smooth) / small.size**0.5)
        spreads.append(np.sqrt(in_cells(np.square(small - smooth))))
    size = (height * factor, width * factor)
    return Levels(np.array(means), np.array(contrasts), np.array(spreads), weights, size)
