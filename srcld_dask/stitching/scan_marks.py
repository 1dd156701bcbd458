"""Overlaps that the earlier scan has darkened or brightened, and the order of the scans.

Contamination and charging leave a step in the later tile, just where the earlier one ended.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from srcld_dask.stitching.overlaps import Overlaps
from srcld_dask.stitching.rectangles import Boxes
from srcld_dask.stitching.seam_probes import Probe
from srcld_dask.stitching.seams import pairs_of

_SIGNIFICANT = 4
_FAINTEST = 0.01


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

    # Orders by rows and by columns differ only at the tiles' corners, and tie: the names decide.
    turns = max(_scan_orders(cells), key=lambda turns: abs(in_later_tiles(turns) @ errors**-2.0))
    step = np.average(in_later_tiles(turns), weights=errors**-2.0)
    error = (errors**-2.0).sum() ** -0.5
    # One edge in the specimen can lie along a seam, but not along most.
    if abs(step) < max(_SIGNIFICANT * error, _FAINTEST) or (
        np.median(in_later_tiles(turns)) / step < 0.4
    ):
        return None
    # The two views of an overlap give the factor more precisely, unless exposures differ too.
    scans = overlaps.per_seam(earlier_scans(turns, overlaps, boxes))
    ratios = overlaps.mean_ratios()[0] / (scans[1] - scans[0])
    seen, scatter = np.median(ratios), ratios.std() / np.sqrt(len(ratios))
    agrees = abs(seen - step) < 3 * np.hypot(error, scatter) + 0.1 * abs(step)
    if not agrees and abs(step) < 2 * _SIGNIFICANT * error:
        return None
    # Each is weighed by its precision; the overlaps' also suffers from any tilt or drift.
    share = agrees * error**2 / (error**2 + scatter**2 + 1e-12)
    factor = np.exp(share * seen + (1 - share) * step)
    return ScanMarks(float(factor), float(np.hypot(error, 0.05 * step)), turns)


def _log_steps(probe: Probe, overlaps: Overlaps) -> np.ndarray:
    """The median step in the log signal across each of a probe's lines."""
    outer, inner = (side - overlaps.black for side in (probe.outer, probe.inner))
    # A nearly black pixel's ratio is mostly noise.
    lit = np.minimum(outer, inner) > 0.1 * overlaps.level
    steps = np.ma.log(np.ma.array(outer, mask=~lit) / inner)
    return np.ma.median(steps, axis=-1).filled(0)


def _scan_orders(cells: np.ndarray) -> Iterator[np.ndarray]:
    """Each tile's turn: in name order, then by rows or columns from each corner, or in a snake."""
    yield np.arange(len(cells))
    for snake, (lines, places), down, along in product(
        (0, 1), (cells.T, cells.T[::-1]), (1, -1), (1, -1)
    ):
        order = np.lexsort((along * places * (-1) ** (snake * lines), down * lines))
        yield np.argsort(order)
