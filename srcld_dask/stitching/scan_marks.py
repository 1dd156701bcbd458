"""Overlaps that the earlier scan has darkened or brightened, and the order of the scans.

Contamination and charging leave a step in the later tile, just where the earlier one ended.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import uniform_filter1d

from srcld_dask.core.rectangles import Boxes
from srcld_dask.stitching.overlap_ratios import fit_pattern
from srcld_dask.stitching.overlaps import Overlaps
from srcld_dask.stitching.seam_probes import Probe
from srcld_dask.stitching.seams import pairs_of

# In standard errors.
_SUSPECT, _SIGNIFICANT = 2.5, 4
_FAINTEST = 0.01
_STRETCH = 15


@dataclass(frozen=True, eq=False)
class ScanMarks:
    """Each scan multiplies the signal of later ones by `factor`, give or take `error`.

    `turns` is each tile's place in the order of scanning.
    """

    factor: float
    error: float
    turns: np.ndarray


def earlier_scans(turns: np.ndarray, overlaps: Overlaps, boxes: Boxes) -> np.ndarray:
    """How often each cell of the overlaps had been scanned, in each of its two tiles."""
    scans = np.zeros(overlaps.means.shape)
    for pair, start, size in zip(
        overlaps.graph.pairs, overlaps.starts, overlaps.sizes, strict=True
    ):
        box, chosen = boxes[pair[0]], slice(start, start + size)
        near = ((boxes[:, :2] < box[2:]) & (boxes[:, 2:] > box[:2])).all(axis=1)
        cells = overlaps.cells[chosen, None] + np.tile(box[:2], 2)
        low = np.maximum(cells[..., :2], boxes[near, :2])
        high = np.minimum(cells[..., 2:], boxes[near, 2:])
        shares = ((high - low).clip(0) / (cells[..., 2:] - cells[..., :2])).prod(axis=2)
        scans[:, chosen] = (shares @ (turns[near, None] < turns[pair])).T
    return scans


def find_scan_marks(
    probes: Sequence[Probe], overlaps: Overlaps, cells: np.ndarray, boxes: Boxes
) -> ScanMarks | None:
    """The order of scanning that best explains the steps, if they are beyond chance."""
    probes = [probe for probe in probes if probe.seam.accepted]
    if not probes:
        return None
    pairs = pairs_of([probe.seam for probe in probes])
    every = np.array([_log_steps(probe, overlaps) for probe in probes])
    usual = np.median(every[..., 1:], axis=2, keepdims=True)
    steps = (every - usual)[..., 0]
    errors = np.hypot((every - usual)[..., 1:].std(axis=(1, 2)), _FAINTEST / 4)

    def in_later_tiles(turns: np.ndarray) -> np.ndarray:
        return np.where(turns[pairs[:, 0]] > turns[pairs[:, 1]], steps[:, 0], steps[:, 1])

    orders = list(_scan_orders(cells))
    found = np.array([np.average(in_later_tiles(turns), weights=errors**-2.0) for turns in orders])
    turns, step = orders[np.abs(found).argmax()], found[np.abs(found).argmax()]
    error = (errors**-2.0).sum() ** -0.5
    # One edge in the specimen can lie along a seam, but not along most.
    if (
        abs(step) < max(_SUSPECT * error, _FAINTEST)
        or np.median(in_later_tiles(turns)) / step < 0.4
    ):
        return None
    if np.ptp(cells, axis=0).all():
        # Several orders may explain the steps about as well, and the corners tell them apart.
        ranked = [
            index for index in np.argsort(-found / step, kind="stable") if found[index] / step > 0.7
        ]
        rivals = {orders[index].tobytes(): orders[index] for index in ranked}
        corners = [(*_step_at_corners(order, overlaps, boxes), order) for order in rivals.values()]
        seen, doubt, order = max(corners, key=lambda corner: corner[0] / corner[1] / step)
        if doubt < error:
            if seen / step > 0.4 and abs(seen) > _SIGNIFICANT * doubt:
                return ScanMarks(float(np.exp(seen)), float(np.hypot(doubt, 0.02 * seen)), order)
            return None
    scans = overlaps.per_seam(earlier_scans(turns, overlaps, boxes))
    ratios = overlaps.mean_ratios()[0] / (scans[1] - scans[0])
    scatter = np.hypot(error, ratios.std() / np.sqrt(len(ratios)))
    # A faint step must also show between the two views of the overlaps.
    agrees = abs(np.median(ratios) - step) < 3 * scatter + 0.1 * abs(step)
    if abs(step) < (1 if agrees else 2) * _SIGNIFICANT * error:
        return None
    return ScanMarks(float(np.exp(step)), float(np.hypot(error, 0.05 * step)), turns)


def _step_at_corners(turns: np.ndarray, overlaps: Overlaps, boxes: Boxes) -> tuple[float, float]:
    """The log of a scan's factor and its error, from where a third tile was scanned in between.

    There the ratio of an overlap's two views steps, which no specimen, gain or tilt can cause.
    """
    scans = earlier_scans(turns, overlaps, boxes)
    return fit_pattern(overlaps, scans[1] - scans[0])


def _log_steps(probe: Probe, overlaps: Overlaps) -> np.ndarray:
    """The step in the log signal across each of a probe's lines, as a robust mean along it."""
    outer, inner = (side - overlaps.black for side in (probe.outer, probe.inner))
    # A nearly black pixel's ratio is mostly noise.
    lit = np.minimum(outer, inner) > 0.1 * overlaps.level
    steps = np.log(np.where(lit, outer, 1) / np.where(lit, inner, 1))
    # Stretches where the specimen is smooth count most.
    squares, counts = (
        uniform_filter1d(v.sum(axis=1, dtype=float), _STRETCH) for v in (steps**2, lit)
    )
    variances = (squares / np.maximum(counts, 1e-6))[:, None] + _FAINTEST**2
    means = np.zeros((*steps.shape[:2], 1))
    for _ in range(5):
        weights = lit / (variances / 2 + np.square(steps - means)) + 1e-12
        means = np.average(steps, axis=-1, weights=weights, keepdims=True)
    return means[..., 0]


def _scan_orders(cells: np.ndarray) -> Iterator[np.ndarray]:
    """Each tile's turn: in name order, then by rows or columns from each corner, or in a snake."""
    yield np.arange(len(cells))
    for snake, (lines, places), down, along in product(
        (0, 1), (cells.T, cells.T[::-1]), (1, -1), (1, -1)
    ):
        order = np.lexsort((along * places * (-1) ** (snake * lines), down * lines))
        yield np.argsort(order)
