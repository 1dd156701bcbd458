"""Sparse least squares for values at tiles, given their differences across seams."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

_ROUNDS = 25
_EXACT = 0.3
# Whole-pixel offsets of a true half-pixel shift disagree by this much.
_ROUNDING = 1.5


@dataclass(frozen=True, eq=False)
class Graph:
    """`count` tiles, linked by `pairs` (a, b). A difference is the value at b less that at a."""

    count: int
    pairs: np.ndarray

    def groups(self) -> np.ndarray:
        """A label for each tile, shared by the tiles that are linked, directly or not."""
        links = sparse.coo_array((np.ones(len(self.pairs)), self.pairs.T), (self.count,) * 2)
        return connected_components(links, directed=False)[1]

    def differences(self, values: np.ndarray) -> np.ndarray:
        return values[self.pairs[:, 1]] - values[self.pairs[:, 0]]

    def solve(
        self, differences: np.ndarray, weights: np.ndarray | None = None, *, pull: float = 0
    ) -> np.ndarray:
        """The values that fit best: all drawn to 0 by `pull`, or else each group's first at 0."""
        weights = np.ones(len(self.pairs)) if weights is None else weights
        return self._solve(differences, sparse.diags_array(weights), pull, unknowns=1)

    def solve_points(self, offsets: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        """The points that best fit `offsets` of these `covariances`; each group's first at 0."""
        links = np.arange(len(self.pairs) + 1)
        if not len(self.pairs):
            return np.zeros((self.count, 2))
        weights = sparse.bsr_array((np.linalg.inv(covariances), links[:-1], links))
        return self._solve(offsets.ravel(), weights, 0, unknowns=2).reshape(-1, 2)

    def _solve(
        self, differences: np.ndarray, weights: sparse.sparray, pull: float, unknowns: int
    ) -> np.ndarray:
        links = len(self.pairs)
        entries = (np.tile([-1.0, 1.0], links), self.pairs.ravel(), 2 * np.arange(links + 1))
        incidence = sparse.csr_array(entries, (links, self.count))
        incidence = sparse.kron(incidence, sparse.eye_array(unknowns), "csr")
        anchors = np.full(self.count, float(pull))
        if not pull:
            anchors[np.unique(self.groups(), return_index=True)[1]] = 1
        weighted = incidence.T @ weights
        normal = weighted @ incidence + sparse.diags_array(np.repeat(anchors, unknowns))
        factors = splu(sparse.csc_array(normal), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        return factors.solve(weighted @ differences.astype(float))


def contradicted(
    graph: Graph, offsets: np.ndarray, spreads: np.ndarray, trust: np.ndarray, limit: float
) -> np.ndarray:
    """Which offsets the others outvote, by more than the set's own scatter or than `limit` px.

    `spreads` are the offsets' own standard deviations, which excuse some of a miss.
    Least absolute deviations put a loop's whole error on its least trusted seam, where least
    squares would spread it and bend the mosaic.
    """
    loops = len(offsets) - graph.count + graph.groups().max() + 1
    if not loops:
        return np.zeros(len(offsets), bool)
    trust = trust / (1 + 2 * spreads)
    weights, misses = trust, np.full(len(offsets), np.inf)
    for round_ in range(_ROUNDS):
        before = misses
        misses = np.linalg.norm(graph.differences(graph.solve(offsets, weights)) - offsets, axis=1)
        if misses.max() < _EXACT or np.abs(misses - before).max() < 0.01:
            break
        # Later rounds let go of large misses altogether, which settles near ties.
        weights = trust / np.maximum(misses, _EXACT) ** (1 if round_ < _ROUNDS // 2 else 2)
        weights = np.maximum(weights, 1e-8)
    # Only as many seams as there are loops are free to miss; the others fit by construction.
    scatter = np.median(np.sort(misses)[-loops:])
    return misses > np.clip(4 * scatter, _ROUNDING, max(limit, _ROUNDING)) + 2 * spreads


def whole_pixels(positions: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Round, after the shift of each group that moves its tiles least; the lowest becomes 0."""
    phases = np.zeros((groups.max() + 1, 2), complex)
    np.add.at(phases, groups, np.exp(2j * np.pi * positions))
    whole = np.floor(positions - np.angle(phases)[groups] / (2 * np.pi) + 0.500001).astype(np.int64)
    return whole - whole.min(axis=0)
