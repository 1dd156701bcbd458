"""A closer look at some seams: are the tiles turned, unequally sharp, or marked by a scan?"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Image
from srcld_dask.stitching.cross_correlation import as_float, binned
from srcld_dask.stitching.overlap_score import detail, middle, shared_parts
from srcld_dask.stitching.seams import Seam, valid_pixels

_MOST_PROBES, _WORST_PROBES = 48, 16
_THINNEST, _THICKEST, _LONGEST_TURNED = 8, 128, 512
_LEAST_SCORE = 0.6
_BAND, _CONTROL_LINES = 2, 10


@dataclass(frozen=True, eq=False)
class Probe:
    """What the overlap of a `seam`, `length` pixels long, shows of its tiles a and b.

    Attributes
    ----------
    turn
        Of b against a, in radians; 0 if it cannot be told.
    edge_densities
        In each tile, the spread of fine gradients over that of coarse ones, which no gain changes.
    outer, inner
        The grey levels on either side of some lines, as (2 tiles, lines, points along them). The
        first line is where the other tile ends, and the rest lie farther in, for comparison.
    """

    seam: Seam
    length: int
    turn: float
    edge_densities: np.ndarray
    outer: np.ndarray
    inner: np.ndarray


def probe_seams(images: Sequence[Image], seams: Sequence[Seam]) -> list[Probe]:
    """Probe the matched seams; of many, those with the lowest scores and a sample of the rest."""
    matched = sorted((s for s in seams if s.offset and s.score), key=lambda s: s.score or 0)
    rest = np.random.default_rng(0).permutation(len(matched))
    chosen = [*range(len(matched))[:_WORST_PROBES], *rest[rest >= _WORST_PROBES].tolist()]
    picked = [matched[index] for index in chosen[:_MOST_PROBES]]
    jobs = [(seam, images[seam.a], images[seam.b]) for seam in picked]
    return [probe for probe in map_tasks(_probe, jobs, label="probe seams") if probe]


def _probe(job: tuple[Seam, Image, Image]) -> Probe | None:
    seam, *images = job
    assert seam.offset is not None
    axis = int(np.argmax(np.abs(seam.offset) / images[0].shape))
    shift = seam.offset[axis]
    # How deep the overlap reaches into each tile, from the side that faces the other.
    sides = [image.shape[axis] for image in images]
    depth = sides[0] - shift if shift > 0 else sides[1] + shift
    if not _THINNEST <= depth < min(sides):
        return None
    margin = partial(_margin, axis, depth + 2 * _BAND * (_CONTROL_LINES + 1))
    a, b = margin(images[0], far_side=shift > 0), margin(images[1], far_side=shift < 0)
    lengthwise = shared_parts(a, b, (0, seam.offset[1 - axis]), max(a.shape))
    if lengthwise is None:
        return None
    a, b = lengthwise
    outer, inner = np.swapaxes([_beside_lines(view, depth) for view in (a, b)], 0, 1)
    thin = middle(0, depth, _THICKEST)
    a, b = a[:depth][thin], b[:depth][::-1][thin]
    unseen = np.isnan(a) | np.isnan(b)
    a, b = (as_float(np.where(unseen, np.nan, view)) for view in (a, b))
    densities = np.array([_edge_density(view) for view in (a, b)])
    return Probe(seam, a.shape[1], _turn(a, b), densities, outer, inner)


def _margin(axis: int, depth: int, image: Image, *, far_side: bool) -> np.ndarray:
    """The lines along one side of a tile, outermost first, with NaN for no-data."""
    lines = slice(-depth, None) if far_side else slice(depth)
    window = (slice(None), lines) if axis else (lines, slice(None))
    block = image[window]
    pixels, valid = block.astype(np.float32), valid_pixels(image, window, block)
    if valid is not None:
        pixels[~valid] = np.nan
    return (pixels.T if axis else pixels)[:: -1 if far_side else 1]


def _beside_lines(margin: np.ndarray, depth: int) -> list[np.ndarray]:
    lines = np.minimum(depth + 2 * _BAND * np.arange(_CONTROL_LINES + 1), len(margin) - _BAND - 1)
    outer, inner = lines[:, None] - 2 - np.arange(_BAND), lines[:, None] + 1 + np.arange(_BAND)
    return [margin[rows].mean(axis=1) for rows in (outer, inner)]


def _edge_density(patch: np.ndarray) -> float:
    fine, coarse = (cv2.GaussianBlur(patch, (0, 0), sigma) for sigma in (1.25, 4))
    sharp, broad = (
        sum(np.diff(view, axis=axis).var() for axis in (0, 1)) for view in (fine, coarse)
    )
    return float(np.sqrt(sharp / broad)) if broad else 0.0


def _turn(a: np.ndarray, b: np.ndarray) -> float:
    """By maximising the enhanced correlation coefficient (Evangelidis & Psarakis, 2008)."""
    factor = 1
    while a.shape[1] > _LONGEST_TURNED * factor and len(a) >= 4 * _THINNEST * factor:
        factor *= 2
    one, other = (detail(binned(view, factor), turned=False) for view in (a, b))
    rounds = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 1e-4)
    try:
        score, warp = cv2.findTransformECC(
            one, other, np.eye(2, 3, dtype=np.float32), cv2.MOTION_EUCLIDEAN, rounds
        )
    except cv2.error:  # It did not converge.
        return 0.0
    # Where there is little to see, a turn that fits hardly better than none is noise.
    unturned = cv2.computeECC(one, other)
    clear = score >= _LEAST_SCORE and 1 - score < 0.75 * (1 - unturned)
    return float(np.arcsin(warp[1, 0])) if clear else 0.0
