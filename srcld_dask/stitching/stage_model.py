"""How the stage moved, fitted to the seams. It places the tiles that no seam does."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from srcld_dask.stitching.layout import Layout

Lane = tuple[int, int, int]

_NORMAL_PER_MEDIAN = 1.4826


@dataclass(frozen=True, eq=False)
class StageModel:
    """An affine map of the nominal positions, and the lanes that depart from it as one.

    A lane is all the seams between two rows or two columns: backlash or a stagger shifts them
    alike. `scatter` is the standard deviation of what is left, in pixels.
    """

    nominal: np.ndarray
    cells: np.ndarray
    affine: np.ndarray
    lanes: dict[Lane, np.ndarray]
    scatter: float

    def offsets(self, pairs: np.ndarray) -> np.ndarray:
        offsets = (self.nominal[pairs[:, 1]] - self.nominal[pairs[:, 0]]) @ self.affine
        for index, lane in enumerate(_lanes(self.cells, pairs) if self.lanes else []):
            offsets[index] += self.lanes.get(lane, 0)
        return offsets


def fit_stage_model(
    nominal: np.ndarray, cells: np.ndarray, pairs: np.ndarray, offsets: np.ndarray
) -> StageModel:
    moves = nominal[pairs[:, 1]] - nominal[pairs[:, 0]]
    change, misses = np.zeros((2, 2)), offsets - moves
    if not len(pairs):
        return StageModel(nominal, cells, np.eye(2), {}, 0.0)
    for _ in range(10):
        weighted = moves.T / np.maximum(np.linalg.norm(misses, axis=1), 1)
        normal = weighted @ moves
        # The ridge leaves alone a direction in which the stage never moved.
        ridge = (1e-3 * np.trace(normal) / len(pairs) + 1e-9) * np.eye(2)
        change = np.linalg.solve(normal + ridge, weighted @ (offsets - moves))
        misses = offsets - moves - moves @ change
    members = defaultdict(list)
    for index, lane in enumerate(_lanes(cells, pairs)):
        members[lane].append(index)
    steps = [np.diff(misses[seams], axis=0) / np.sqrt(2) for seams in members.values()]
    within = _spread(np.concatenate(steps)) if len(pairs) > len(members) else _spread(misses)
    lanes = {}
    for lane, seams in members.items():
        if np.abs(misses[seams]).max() > 3 * within:
            shift = np.median(misses[seams], axis=0)
            if np.abs(shift).max() > 3 * within:
                lanes[lane] = shift
                misses[seams] -= shift
    return StageModel(nominal, cells, np.eye(2) + change, lanes, max(within, _spread(misses)))


def cells_of(layout: Layout, shape: np.ndarray) -> np.ndarray:
    """Each tile's row, counted downwards, and column, counted to the right."""
    if layout.is_grid:
        runs = np.abs(layout.steps / shape).argmax(axis=1)
        signed = layout.coordinates * np.sign(layout.steps[[0, 1], runs]).astype(int)
        cells = signed[:, ::-1] if runs[0] else signed
        return cells - cells.min(axis=0)
    nominal = layout.coordinates @ layout.steps
    cells = np.zeros(nominal.shape, int)
    for axis in (0, 1):
        order = np.argsort(nominal[:, axis], kind="stable")
        cells[order[1:], axis] = np.cumsum(np.diff(nominal[order, axis]) > shape[axis] / 4)
    return cells


def _lanes(cells: np.ndarray, pairs: np.ndarray) -> list[Lane]:
    ends = np.hstack([cells[pairs[:, 0]], cells[pairs[:, 1]]]).tolist()
    return [
        (0, r, s) if c == d else (1, c, d) if r == s else (2, s - r, d - c) for r, c, s, d in ends
    ]


def _spread(misses: np.ndarray) -> float:
    return float(_NORMAL_PER_MEDIAN * np.median(np.abs(misses), axis=0).max())
