"""Matching many pairs of tiles in parallel, reading each tile about once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import cv2
import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.image import Image
from srcld_dask.stitching.cross_correlation import binned
from srcld_dask.stitching.overlap_score import Offset, shared_parts
from srcld_dask.stitching.pair_matching import Belief, Match, Query

Matcher = Callable[[np.ndarray, np.ndarray, Query], Match]

_MOST_SEAMS_PER_TASK = 48
_FEWEST_TASKS = 4
_CELLS_ALONG, _CELLS_ACROSS = 12, 4
_WIDEST_FRAME = 6


@dataclass(frozen=True, eq=False)
class Levels:
    """The grey levels of an overlap as each of its two tiles shows them.

    `means` (2, rows, columns) are those of equal cells, which together cover `size` pixels from
    the overlap's top left. `contrasts` (2,) is the standard deviation within the cells.
    """

    means: np.ndarray
    contrasts: np.ndarray
    size: tuple[int, int]


@dataclass(frozen=True, eq=False)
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
    size = min(_MOST_SEAMS_PER_TASK, len(queries) // _FEWEST_TASKS + 1)
    batches = [queries[start : start + size] for start in range(0, len(queries), size)]
    jobs = [({t: images[t] for q in batch for t in (q.a, q.b)}, batch) for batch in batches]
    largest = max(image.shape[0] * image.shape[1] * image.dtype.itemsize for image in images)
    held = int(np.clip(8 * block_pixels() // largest, 2, 12))
    measured = map_tasks(partial(_measure, matcher, held), jobs, label=label)
    return [seam for batch in measured for seam in batch]


def _measure(
    matcher: Matcher, held: int, job: tuple[dict[int, Image], Sequence[Query]]
) -> list[Seam]:
    images, queries = job
    read = lru_cache(held)(lambda tile: _unframed(images[tile][:, :]))
    seams = []
    for query in queries:
        a, b = read(query.a), read(query.b)
        match = matcher(a, b, query)
        parts = match.offset and shared_parts(a, b, match.offset, max(a.shape))
        levels = _levels(*parts) if parts else None
        found = (match.offset, match.score, match.doubt, match.belief, match.firm)
        seams.append(Seam(query.a, query.b, *found, levels))
    return seams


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


def _levels(a: np.ndarray, b: np.ndarray) -> Levels:
    # Binned, so that contrast is the specimen's and not the noise's.
    factor = 4 if min(a.shape) >= 32 else 2 if min(a.shape) >= 8 else 1
    small = [binned(part, factor) for part in (a, b)]
    shape = np.array(small[0].shape)
    wanted = (_CELLS_ALONG, _CELLS_ACROSS) if shape[0] > shape[1] else (_CELLS_ACROSS, _CELLS_ALONG)
    rows, columns = np.clip(shape // 2, 1, wanted).tolist()
    means, contrasts = [], []
    for part in small:
        cells = cv2.resize(part, (columns, rows), interpolation=cv2.INTER_AREA)
        means.append(cells)
        contrasts.append(cv2.norm(part, cv2.resize(cells, part.shape[::-1])) / part.size**0.5)
    return Levels(np.array(means), np.array(contrasts), (shape[0] * factor, shape[1] * factor))
