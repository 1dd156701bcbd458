"""From tiles to their positions: choose a layout, match, solve, retry the doubts, solve again."""

from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.stitching.chord_matching import match_chords
from srcld_dask.stitching.layout import Layout, candidate_layouts, grid_pairs, overlapping_pairs
from srcld_dask.stitching.layout_search import choose_layout, no_overlap
from srcld_dask.stitching.least_squares import Graph, contradicted, whole_pixels
from srcld_dask.stitching.overlap_score import score_at
from srcld_dask.stitching.pair_matching import (
    AMBIGUOUS,
    Match,
    Query,
    match_pixels,
    tolerance,
)
from srcld_dask.stitching.seams import Matcher, Seam, covariances_of, measure_seams, pairs_of
from srcld_dask.stitching.stage_model import StageModel, cells_of, fit_stage_model
from srcld_dask.stitching.stitch_options import StitchOptions
from srcld_dask.stitching.tiles import TileSet

BY_SEAMS, BY_MODEL, IN_GROUP, AS_GIVEN = "seams", "stage model", "detached group", "given"
CONTRADICTED = "contradicts the other seams"
UNLIKE = "the tiles differ at the given positions"

_REACH = 1.0
_SIDE_SHARED = 0.3
_BAND_COLUMNS = 8
# So few cost little to match along their whole length, which suits distorted tiles better.
_FEW_SEAMS = 60
# A seam is searched for again, everywhere, if it misfits this many times more than the median.
_SUSPECT_MISFIT = 2.5
_ALIKE_SCORE = 0.3
_ROUNDING_COVARIANCE = np.eye(2) / 12
# A link that no seam measured has this many times the variance of a rejected seam.
_FAINT = 1e3


@dataclass(frozen=True, eq=False)
class Registration:
    """Each tile's whole-pixel origin (y, x) in the mosaic, its cell and what placed it.

    If the structure `repeats`, other positions would match as well, and the first guess chose.
    `excluded` are the cells of the tiles that the user left out, if the layout tells them.
    """

    origins: np.ndarray
    cells: np.ndarray
    placed_by: list[str]
    seams: list[Seam]
    layout: str
    repeats: bool = False
    excluded: np.ndarray | None = None


def register(tiles: TileSet, options: StitchOptions) -> Registration:
    """Place the tiles. The outcome does not depend on the scheduler."""
    layouts = candidate_layouts(tiles, options)
    if options.method == "none" or len(tiles.images) == 1:
        return _as_given(tiles, layouts[0])
    chosen = choose_layout(tiles, layouts)
    matcher = match_chords if options.method == "srcld" else match_pixels
    placer = _Placer(tiles, chosen.layout, chosen.radius, matcher)
    seams = placer.match_neighbours()
    if not any(seam.accepted or seam.reason == AMBIGUOUS for seam in seams):
        raise no_overlap(tiles, chosen.layout)
    seams = placer.rematch_suspects(seams)
    solution = placer.solve(seams)
    if (retried := placer.retry_rejected(solution)) is not None:
        solution = placer.solve(retried)
    placed_by = _placed_by(solution.groups)
    if placer.is_incoherent(solution) or (chosen.layout.speculative and IN_GROUP in placed_by):
        raise no_overlap(tiles, chosen.layout)
    origins = whole_pixels(solution.positions, solution.groups)
    layout, excluded = chosen.layout, None
    if layout.excluded is not None:
        every = replace(layout, coordinates=np.vstack([layout.coordinates, layout.excluded]))
        cells = cells_of(every, tiles.usual_shape)
        excluded = cells[placer.count :] - cells[: placer.count].min(axis=0)
    return Registration(
        origins, placer.cells, placed_by, solution.seams, layout.source, chosen.repeats, excluded
    )


@dataclass(frozen=True, eq=False)
class _Solution:
    positions: np.ndarray
    groups: np.ndarray
    seams: list[Seam]
    model: StageModel


class _Placer:
    """Matches the seams of one layout, and solves for the tiles' positions."""

    def __init__(self, tiles: TileSet, layout: Layout, radius: int, matcher: Matcher) -> None:
        self.tiles, self.radius, self.matcher = tiles, radius, matcher
        self.count, self.tolerance = len(tiles.images), tolerance(tiles.usual_shape)
        self.nominal = layout.coordinates @ layout.steps
        self.cells = cells_of(layout, tiles.usual_shape)
        if layout.is_grid:
            pairs = np.concatenate([grid_pairs(self.cells, axis) for axis in (0, 1)])
        else:
            pairs = _side_by_side(self.nominal, tiles.shapes, gap=radius)
        self.pairs = _in_reading_order(pairs, self.cells)

    def match_neighbours(self) -> list[Seam]:
        many = len(self.pairs) > _FEW_SEAMS
        return self._measure([self._query(a, b, middle_first=many) for a, b in self.pairs.tolist()])

    def rematch_suspects(self, seams: list[Seam]) -> list[Seam]:
        """A poor score may be a wrong lath near the guess, with the right one farther off."""
        misfits = {i: 1 - (seam.score or 0) for i, seam in enumerate(seams) if seam.accepted}
        limit = _SUSPECT_MISFIT * np.median([*misfits.values()] or 0) + 0.01
        suspects = [index for index, misfit in misfits.items() if misfit > limit]
        queries = [self._query(seams[i].a, seams[i].b, insist=True) for i in suspects]
        again = dict(zip(suspects, self._measure(queries), strict=True))
        return [again.get(index, seam) for index, seam in enumerate(seams)]

    def retry_rejected(self, solution: _Solution) -> list[Seam] | None:
        """Look closely where the solution puts the rejected seams, and at loose tiles' corners."""
        seams = {(seam.a, seam.b): seam for seam in solution.seams}
        pairs = [pair for pair, seam in seams.items() if not seam.accepted]
        groups, positions = solution.groups, solution.positions
        # A corner is too small to tell one repeat from another.
        if groups.any() and not any(seam.reason == AMBIGUOUS for seam in solution.seams):
            for a, b in overlapping_pairs(positions, self.tiles.shapes).tolist():
                if groups[a] != groups[b] and (a, b) not in seams and (b, a) not in seams:
                    pairs.append((a, b))
        loose = min(self.tolerance + 4 * solution.model.scatter, self.radius)
        radii = [self.tolerance if groups[a] == groups[b] else loose for a, b in pairs]
        queries = [
            Query(a, b, positions[b] - positions[a], round(radius))
            for (a, b), radius in zip(pairs, radii, strict=True)
        ]
        found = {
            (seam.a, seam.b): seam
            for seam, query in zip(self._measure(queries), queries, strict=True)
            if seam.accepted and np.abs(seam.offset - query.expected).max() <= query.radius + 1
        }
        return list((seams | found).values()) if found else None

    def solve(self, seams: list[Seam]) -> _Solution:
        accepted = [seam for seam in seams if seam.accepted]
        graph, (offsets, covariances) = Graph(self.count, pairs_of(accepted)), _beliefs(accepted)
        model = fit_stage_model(self.nominal, self.cells, graph.pairs, offsets)
        # Where the loops cannot tell which seam is false, the stage and the scores do.
        strays = np.linalg.norm(offsets - model.offsets(graph.pairs), axis=1)
        trust = np.array([max(seam.score or 0, 0.1) for seam in accepted]) ** 2
        trust /= np.hypot(1, strays / (self.tolerance + 2 * model.scatter))
        spreads = np.array([seam.belief.spread if seam.belief else 0 for seam in accepted])
        false = contradicted(graph, offsets, spreads, trust, self.tolerance)
        if false.any():
            outvoted = {accepted[index] for index in np.flatnonzero(false)}
            seams = [replace(s, reason=CONTRADICTED) if s in outvoted else s for s in seams]
            graph = Graph(self.count, graph.pairs[~false])
            model = fit_stage_model(self.nominal, self.cells, graph.pairs, offsets[~false])
        positions = graph.solve_points(offsets[~false], covariances[~false])
        groups = graph.groups()
        if groups.any():
            positions += self._group_shifts(positions, groups, seams, model)[groups]
        return _Solution(positions, groups, seams, model)

    def is_incoherent(self, solution: _Solution) -> bool:
        """Whether the matches are mere look-alikes: many fail, and more loops gape than close."""
        accepted = sum(seam.accepted for seam in solution.seams)
        closed = accepted - self.count + solution.groups.max() + 1
        matched = [seam for seam in solution.seams if seam.offset and not seam.accepted]
        solved = Graph(self.count, pairs_of(matched)).differences(solution.positions)
        gaping = (np.abs(_beliefs(matched)[0] - solved) > self.radius).any(axis=1).sum()
        return bool(
            gaping > 2 * closed and gaping > accepted / 5 and accepted < 0.75 * len(self.pairs)
        )

    def _group_shifts(
        self, positions: np.ndarray, groups: np.ndarray, seams: list[Seam], model: StageModel
    ) -> np.ndarray:
        """Move each group of matched tiles as one, by the stage model and by ambiguous seams."""
        loose = [seam for seam in seams if groups[seam.a] != groups[seam.b]]
        # Faint links from each tile to the next span gaps where whole rows are missing.
        order = np.lexsort(self.cells.T[::-1])
        chain = np.column_stack([order[:-1], order[1:]])
        pairs = np.vstack([pairs_of(loose), chain[groups[chain[:, 0]] != groups[chain[:, 1]]]])
        offsets = model.offsets(pairs)
        covariances = np.tile(np.eye(2) * (self.radius / 2) ** 2, (len(pairs), 1, 1))
        covariances[len(loose) :] *= _FAINT
        for index, seam in enumerate(loose):
            if seam.reason == AMBIGUOUS and abs(seam.offset - offsets[index]).max() <= self.radius:
                (offsets[index],), (covariances[index],) = _beliefs([seam])
        wanted = offsets - Graph(self.count, pairs).differences(positions)
        return Graph(groups.max() + 1, groups[pairs]).solve_points(wanted, covariances)

    def _query(self, a: int, b: int, **effort: bool) -> Query:
        return Query(a, b, self.nominal[b] - self.nominal[a], self.radius, _REACH, **effort)

    def _measure(self, queries: list[Query]) -> list[Seam]:
        return measure_seams(self.tiles.images, queries, self.matcher)


def _as_given(tiles: TileSet, layout: Layout) -> Registration:
    if len(tiles.images) > 1 and (layout.speculative or not layout.scaled):
        needs = "--overlap" if layout.is_grid else "--pixel-size"
        raise SrcldError(
            f"--method none cannot find from the pixels where the tiles of {tiles.name} lie. "
            f"Give {'--grid and --overlap' if layout.speculative else needs}, or --positions."
        )
    nominal = layout.coordinates @ layout.steps
    origins = np.rint(nominal - nominal.min(axis=0)).astype(np.int64)
    cells = cells_of(layout, tiles.usual_shape)
    if len(np.unique(origins, axis=0)) < len(origins):
        warn(f"By {layout.source} some tiles lie at the very same place, so one hides the other.")
    pairs = _in_reading_order(_side_by_side(origins, tiles.shapes), cells).tolist()
    queries = [Query(a, b, origins[b] - origins[a], radius=0) for a, b in pairs]
    seams = measure_seams(tiles.images, queries, _check_given, label="check")
    return Registration(origins, cells, [AS_GIVEN] * len(origins), seams, layout.source)


def _check_given(a: np.ndarray, b: np.ndarray, query: Query) -> Match:
    dy, dx = query.expected.tolist()
    score = score_at(a, b, (dy, dx))
    return Match((dy, dx), score, None if score and score >= _ALIKE_SCORE else UNLIKE)


def _side_by_side(origins: np.ndarray, shapes: np.ndarray, gap: float = 0) -> np.ndarray:
    """The pairs that share a good part of a side, and not a mere corner."""
    pairs = overlapping_pairs(origins, shapes, gap=gap)
    shared = (origins + shapes)[pairs].min(axis=1) - origins[pairs].max(axis=1)
    return pairs[(shared / shapes[pairs].min(axis=1)).max(axis=1, initial=0) > _SIDE_SHARED]


def _in_reading_order(pairs: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Down bands of a few columns, so that a tile's seams come while it is still in memory."""
    rows, columns = cells[pairs].max(axis=1, initial=0).T
    return pairs[np.lexsort((columns, rows, columns // _BAND_COLUMNS))]


def _beliefs(seams: list[Seam]) -> tuple[np.ndarray, np.ndarray]:
    """The seams' mean offsets and their covariances."""
    means = [seam.belief.mean if seam.belief else seam.offset for seam in seams]
    return np.array(means, float).reshape(-1, 2), covariances_of(seams) + _ROUNDING_COVARIANCE


def _placed_by(groups: np.ndarray) -> list[str]:
    sizes = np.bincount(groups)
    main = sizes.argmax()
    return [BY_MODEL if sizes[g] == 1 else BY_SEAMS if g == main else IN_GROUP for g in groups]
