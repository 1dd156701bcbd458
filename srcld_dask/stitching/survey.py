"""Choosing among layouts, and finding their steps, by matching a few pairs of tiles."""

from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.errors import SrcldError, warn
from srcld_dask.stitching.layout import Layout, grid_pairs
from srcld_dask.stitching.matching import AMBIGUOUS, FAR_AND_WEAK, Query, match_pixels
from srcld_dask.stitching.seams import Seam, measure_seams
from srcld_dask.stitching.tiles import TileSet

_FEW_PROBES, _MANY_PROBES = 6, 24
_ANYWHERE = 2.0
_LEAST_RADIUS, _USUAL_RADIUS, _LARGEST_RADIUS = 12, 0.025, 0.1
_BETTER_BY = 1.3
_COMPANY = 3
_SPECULATION_NEEDS = 0.6
# Offsets that differ by less than this share of their length tell of the same step.
_AGREEMENT = 0.25


@dataclass(frozen=True, eq=False)
class Survey:
    """A layout with measured steps, and how far from it a seam is likely to lie, in pixels.

    For each axis, `pairs` neighbours exist, `tried` were probed and `found` bore the layout out.
    """

    layout: Layout
    radius: int
    pairs: np.ndarray
    tried: np.ndarray
    found: np.ndarray

    @property
    def support(self) -> float:
        """How many seams are likely to match."""
        return float((self.pairs * self.found / np.maximum(self.tried, 1)).sum())


def survey(tiles: TileSet, layouts: list[Layout]) -> Survey:
    """The first of `layouts` that the pixels bear out, unless another fits far better."""
    prober = _Prober(tiles)
    best = first = None
    for probes in (_FEW_PROBES, _MANY_PROBES):
        # The longer look is for sparse or faint tiles, and too slow to give every speculation.
        worthy = [layout for layout in layouts if probes == _FEW_PROBES or not layout.speculative]
        for layout in worthy or ([first] if first else []):
            trial = prober.survey(layout, probes)
            margin = 1.0 if layout.speculative else _BETTER_BY
            if best is None or layout is first or trial.support > margin * best.support:
                best, first = trial, layout
            if trial is best and (trial.found == trial.tried).all():
                break
        assert best is not None
        if (best.found >= np.minimum(best.pairs, 2)).all():
            break
    assert best is not None
    assert first is not None
    if not best.found.all() and any(seam.reason == AMBIGUOUS for seam in prober.seams.values()):
        _check_repeats(tiles, best, first)
    _check(tiles, best, first, layouts[0])
    return best


def no_overlap(tiles: TileSet, layout: Layout, which: str = "neighbouring tiles") -> SrcldError:
    return SrcldError(
        f"No overlap was found between {which} of {tiles.name}, laid out by {layout.source}. "
        "Either they do not overlap or the layout is wrong: check --pattern, --grid or "
        "--positions. To place tiles unchecked, give --method none with --overlap or --positions."
    )


def _check_repeats(tiles: TileSet, best: Survey, chosen: Layout) -> None:
    if not chosen.scaled and ((best.found == 0) & (best.tried > 0)).any():
        raise SrcldError(
            f"The structure in {tiles.name} repeats so regularly that the overlap cannot be told "
            "from the pixels. Give --overlap, or --positions."
        )


def _check(tiles: TileSet, best: Survey, chosen: Layout, likeliest: Layout) -> None:
    if chosen.speculative and best.support < _SPECULATION_NEEDS * best.pairs.sum():
        raise SrcldError(
            f"The names in {tiles.name} hold no rows and columns, and in no grid do the tiles "
            "overlap in name order. Give --grid ROWSxCOLS, --pattern or --positions."
        )
    if not best.found.any() and (best.tried.any() or not chosen.scaled):
        raise no_overlap(tiles, chosen)
    if chosen.is_grid and not chosen.scaled and ((best.found == 0) & (best.tried > 2)).any():
        raise no_overlap(tiles, chosen, "the lines of tiles")
    if likeliest.stated and chosen is not likeliest:
        warn(f"The tiles do not fit {likeliest.source}. They fit {chosen.source}, which is used.")
    elif chosen.stated and best.found.any():
        before, after = chosen.steps[best.found > 0], best.layout.steps[best.found > 0]
        lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
        if ((before * after).sum(axis=1) < 0.7 * lengths).any():
            warn(
                f"The tiles run in other directions than {chosen.source} says. "
                "They are placed as their overlaps show."
            )


class _Prober:
    def __init__(self, tiles: TileSet) -> None:
        self.tiles, self.shape = tiles, tiles.usual_shape
        self.radius = max(_LEAST_RADIUS, round(_USUAL_RADIUS * self.shape.max()))
        self.seams: dict[tuple[int, int], Seam] = {}
        self.thorough: set[tuple[int, int]] = set()

    def survey(self, layout: Layout, probes: int) -> Survey:
        neighbours = _neighbours(layout)
        # Shuffled, as evenly spaced probes could all fall in one column.
        chosen = [np.random.default_rng(0).permutation(pairs)[:probes] for pairs in neighbours]
        probed = np.concatenate(chosen).tolist()
        self._match(layout, probed, hasty=probes == _FEW_PROBES)
        usable = (None, FAR_AND_WEAK, AMBIGUOUS) if layout.scaled else (None,)
        found = [
            (axis, seam)
            for axis, pairs in enumerate(chosen)
            for a, b in pairs.tolist()
            if (seam := self.seams[a, b]).reason in usable
        ]
        axes, firm = np.array([(axis, s.firm) for axis, s in found], int).reshape(-1, 2).T
        points = layout.coordinates
        move = np.reshape([points[s.b] - points[s.a] for _, s in found], (-1, 2))
        offset = np.reshape([s.offset for _, s in found], (-1, 2))
        # A match that is not firm counts only if others vouch for it.
        misses = np.abs(offset[:, None] - offset).max(axis=2, initial=0)
        company = ((misses <= 1.5 * self.radius) & (axes[:, None] == axes)).sum(axis=1)
        needed = np.array([min(len(pairs), _COMPANY) for pairs in chosen])[axes]
        credible = (firm == 1) | (company >= needed)
        axes, move, offset = axes[credible], move[credible], offset[credible]
        fit = _fit_grid if layout.is_grid else _fit_stage
        steps, agrees = fit(layout, move, offset, self.shape)
        scatter = np.abs(offset - move @ steps)[agrees].max(initial=0)
        repeats = sum(self.seams[a, b].reason == AMBIGUOUS for a, b in probed)
        guessed = np.abs(offset - move @ layout.steps).max(axis=1, initial=0) <= 2 * self.radius
        if layout.scaled and repeats and guessed.mean() >= 0.5:
            # Where the structure repeats, the given steps are worth more than a few probes.
            steps, scatter = layout.steps, 0
        radius = max(self.radius, min(2 * scatter, _LARGEST_RADIUS * self.shape.max()))
        return Survey(
            replace(layout, steps=steps, scaled=True),
            round(radius),
            pairs=np.array([len(pairs) for pairs in neighbours]),
            tried=np.array([len(pairs) for pairs in chosen]),
            found=np.bincount(axes[agrees], minlength=2),
        )

    def _match(self, layout: Layout, pairs: list[list[int]], *, hasty: bool) -> None:
        queries = []
        for a, b in pairs:
            known = self.seams.get((a, b))
            if known is None or not (known.firm or hasty or (a, b) in self.thorough):
                expected = (layout.coordinates[b] - layout.coordinates[a]) @ layout.steps
                radius = self.radius if layout.scaled else 0
                reach = _ANYWHERE + float(np.abs(expected / self.shape).max())
                queries.append(Query(a, b, expected, radius, reach, hasty=hasty))
        for seam in measure_seams(self.tiles.images, queries, match_pixels, label="survey"):
            self.seams[seam.a, seam.b] = seam
            if not hasty:
                self.thorough.add((seam.a, seam.b))


def _neighbours(layout: Layout) -> list[np.ndarray]:
    """Pairs of tiles that should overlap, in two lists that run in different directions."""
    points = layout.coordinates
    if layout.is_grid:
        return [grid_pairs(points, axis) for axis in (0, 1)]
    pairs: list[set[tuple[int, ...]]] = [set(), set()]
    for tile in range(0, len(points), len(points) // 200 + 1):
        moves = points - points[tile]
        distances = np.linalg.norm(moves, axis=1)
        if not distances.any():
            continue
        near = (distances > 0) & (distances < 2 * distances[distances > 0].min())
        for axis in (0, 1):
            along = near & (np.abs(moves).argmax(axis=1) == axis)
            if along.any():
                pairs[axis].add(
                    tuple(sorted((tile, int(np.where(along, distances, np.inf).argmin()))))
                )
    return [np.array(sorted(found), int).reshape(-1, 2) for found in pairs]


def _fit_grid(
    layout: Layout, moves: np.ndarray, offsets: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each axis's step is the median offset of the side on which most of its probes lie."""
    shares = np.abs(offsets) / shape
    runs = shares.argmax(axis=1)
    sides = 2 * runs + (offsets[np.arange(len(runs)), runs] < 0)
    beside = shares.min(axis=1) < 0.5 * shares.max(axis=1)
    steps, agrees = layout.steps.copy(), np.zeros(len(offsets), bool)
    taken: dict[int, int] = {}
    for axis in np.argsort(-moves.sum(axis=0), kind="stable").tolist():
        votes = beside & (moves[:, axis] == 1) & ~np.isin(runs, list(taken.values()))
        if votes.any():
            side = np.bincount(sides[votes]).argmax()
            agrees |= votes & (sides == side)
            steps[axis], taken[axis] = (
                np.median(offsets[votes & (sides == side)], axis=0),
                side // 2,
            )
    if len(taken) == 1:
        # The other axis runs across this one; without a given overlap it is taken to have the same.
        ((axis, run),) = taken.items()
        known = layout.steps[run, run] if layout.scaled else steps[axis, run]
        steps[1 - axis] = 0
        length = abs(known) / shape[run] * shape[1 - run]
        steps[1 - axis, 1 - run] = length * np.sign(layout.steps[1 - run, 1 - run])
    return steps, agrees


def _fit_stage(
    layout: Layout, moves: np.ndarray, offsets: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The given steps, unless some scaling, turn and mirroring suits more probes."""

    def agreeing(steps: np.ndarray) -> np.ndarray:
        misses = np.linalg.norm(moves @ steps - offsets, axis=1)
        return misses < _AGREEMENT * np.linalg.norm(offsets, axis=1)

    options = [layout.steps] if layout.scaled or not len(moves) else []
    for mirror in (1, -1):
        for (y, x), offset in zip(moves, offsets, strict=True):
            ratio = complex(*offset) / complex(y, mirror * x)
            turn = np.array([[ratio.real, ratio.imag], [-ratio.imag, ratio.real]])
            options.append(np.diag([1, mirror]) @ turn)
    steps = max(options, key=lambda steps: agreeing(steps).sum())
    return steps, agreeing(steps)
