"""Matching a few pairs of tiles, to learn a layout's steps and how well it fits."""

from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.stitching.layout import Layout, grid_pairs
from srcld_dask.stitching.pair_matching import AMBIGUOUS, FAR_AND_WEAK, Query, match_pixels
from srcld_dask.stitching.seams import Seam, measure_seams
from srcld_dask.stitching.tiles import TileSet

_FEW_PROBES, _MANY_PROBES = 6, 24
_ANYWHERE = 2.0
_LEAST_RADIUS, _USUAL_RADIUS, _LARGEST_RADIUS = 12, 0.025, 0.1
# So many probes must agree on an offset if none of them is firm by itself.
_COMPANY = 3
# Offsets that differ by less than this share of their length tell of the same step.
_AGREEMENT = 0.25
# A later layout replaces a likelier one only if it would match this many times the seams.
_BETTER_BY = 1.3
# The share of its seams that must match, for a layout that only the number of tiles suggests.
_SPECULATION_NEEDS = 0.6


@dataclass(frozen=True, eq=False)
class Trial:
    """A `guess` with its steps as measured, and the `radius` within which most seams will lie.

    For each axis, `pairs` neighbours exist, `tried` were probed and `found` bore the guess out.
    If the structure `repeats`, most probes that matched did so at several offsets.
    """

    guess: Layout
    layout: Layout
    radius: int
    pairs: np.ndarray
    tried: np.ndarray
    found: np.ndarray
    repeats: bool

    @property
    def support(self) -> float:
        """How many seams are likely to match."""
        return float((self.pairs * self.found / np.maximum(self.tried, 1)).sum())


class Prober:
    """Tries layouts on one set of tiles, and matches no pair twice for it."""

    def __init__(self, tiles: TileSet) -> None:
        self.tiles, self.shape = tiles, tiles.usual_shape
        self.radius = max(_LEAST_RADIUS, round(_USUAL_RADIUS * self.shape.max()))
        self._seams: dict[tuple[int, int], Seam] = {}
        self._thorough: set[tuple[int, int]] = set()

    def trial(self, guess: Layout, *, hasty: bool) -> Trial:
        neighbours = _neighbours(guess)
        # Shuffled, as evenly spaced probes could all fall in one column.
        count = _FEW_PROBES if hasty else _MANY_PROBES
        chosen = [np.random.default_rng(0).permutation(pairs)[:count] for pairs in neighbours]
        tried = np.array([len(pairs) for pairs in chosen])
        seams = self._match(guess, np.concatenate(chosen).tolist(), hasty=hasty)
        axes = np.repeat([0, 1], tried)
        moves = np.diff(guess.coordinates[np.concatenate(chosen)], axis=1)[:, 0]
        offsets = np.reshape([seam.offset or (0, 0) for seam in seams], (-1, 2))
        usable = (None, FAR_AND_WEAK, AMBIGUOUS) if guess.scaled else (None,)
        credible = np.array([seam.reason in usable for seam in seams], bool)
        # A match that is not firm counts only if others vouch for it.
        alike = np.abs(offsets[:, None] - offsets).max(axis=2, initial=0) <= 1.5 * self.radius
        company = (alike & credible & (axes[:, None] == axes)).sum(axis=1)
        firm = np.array([seam.firm for seam in seams], bool)
        credible &= firm | (company >= np.minimum(tried, _COMPANY)[axes])
        axes, moves, offsets = axes[credible], moves[credible], offsets[credible]

        if guess.is_grid:
            steps, agrees = _fit_grid(guess, moves, offsets, self.shape)
        else:
            steps, agrees = _fit_stage(guess, moves, offsets)
        scatter = np.abs(offsets - moves @ steps)[agrees].max(initial=0)
        ambiguous = sum(seam.reason == AMBIGUOUS for seam in seams)
        near = np.abs(offsets - moves @ guess.steps).max(axis=1, initial=0) <= 2 * self.radius
        if guess.scaled and ambiguous and 2 * near.sum() >= len(near):
            # Where the structure repeats, the given steps are worth more than a few probes.
            steps, scatter = guess.steps, 0
        return Trial(
            guess,
            replace(guess, steps=steps, scaled=True),
            round(max(self.radius, min(2 * scatter, _LARGEST_RADIUS * self.shape.max()))),
            pairs=np.array([len(pairs) for pairs in neighbours]),
            tried=tried,
            found=np.bincount(axes[agrees], minlength=2),
            repeats=2 * ambiguous > sum(seam.offset is not None for seam in seams),
        )

    def _match(self, guess: Layout, pairs: list[list[int]], *, hasty: bool) -> list[Seam]:
        queries = []
        for a, b in pairs:
            known = self._seams.get((a, b))
            if known is None or not (known.firm or hasty or (a, b) in self._thorough):
                expected = (guess.coordinates[b] - guess.coordinates[a]) @ guess.steps
                radius = self.radius if guess.scaled else 0
                reach = _ANYWHERE + float(np.abs(expected / self.shape).max())
                queries.append(Query(a, b, expected, radius, reach, insist=True, hasty=hasty))
        for seam in measure_seams(self.tiles.images, queries, match_pixels, label="survey"):
            self._seams[seam.a, seam.b] = seam
            if not hasty:
                self._thorough.add((seam.a, seam.b))
        return [self._seams[a, b] for a, b in pairs]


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
                nearest = int(np.where(along, distances, np.inf).argmin())
                pairs[axis].add((min(tile, nearest), max(tile, nearest)))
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
            side = int(np.bincount(sides[votes]).argmax())
            agrees |= votes & (sides == side)
            steps[axis] = np.median(offsets[votes & (sides == side)], axis=0)
            taken[axis] = side // 2
    if len(taken) == 1:
        # The other axis runs across this one; without a given overlap it is taken to have the same.
        ((axis, run),) = taken.items()
        known = layout.steps[run, run] if layout.scaled else steps[axis, run]
        steps[1 - axis] = 0
        length = abs(known) / shape[run] * shape[1 - run]
        steps[1 - axis, 1 - run] = length * np.sign(layout.steps[1 - run, 1 - run])
    return steps, agrees


def _fit_stage(
    layout: Layout, moves: np.ndarray, offsets: np.ndarray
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


def choose_layout(tiles: TileSet, layouts: list[Layout]) -> Trial:
    """The first of `layouts` that the pixels bear out, unless another fits far better."""
    prober = Prober(tiles)
    best = _best_of(prober, layouts, hasty=True)
    if (best.found < np.minimum(best.pairs, 2)).any():
        # The longer look is for sparse or faint tiles, and too slow to give every speculation.
        worthy = [layout for layout in layouts if layout is best.guess or not layout.speculative]
        best = _best_of(prober, worthy, hasty=False)
    _refuse_failure(tiles, best)
    _warn_of_overruling(best, layouts[0])
    return best


def no_overlap(tiles: TileSet, layout: Layout, which: str = "neighbouring tiles") -> SrcldError:
    if layout.speculative:
        return SrcldError(
            f"No overlap was found that joins up the tiles of {tiles.name}, and their names hold "
            "no rows and columns. If they do overlap, give --grid ROWSxCOLS, --pattern or "
            "--positions."
        )
    return SrcldError(
        f"No overlap was found between {which} of {tiles.name}, laid out by {layout.source}. "
        "Either they do not overlap or the layout is wrong: check --pattern, --grid or "
        "--positions. A thin overlap may need --overlap. To place tiles unchecked, give "
        "--method none with --overlap or --positions."
    )


def _best_of(prober: Prober, layouts: list[Layout], *, hasty: bool) -> Trial:
    best = prober.trial(layouts[0], hasty=hasty)
    for layout in layouts[1:]:
        if best.tried.any() and (best.found == best.tried).all():
            break
        trial = prober.trial(layout, hasty=hasty)
        if trial.support > best.support * (1 if best.guess.speculative else _BETTER_BY):
            best = trial
    return best


def _refuse_failure(tiles: TileSet, best: Trial) -> None:
    guess, failed = best.guess, (best.found == 0) & (best.tried > 0)
    if best.repeats and failed.any() and not guess.scaled:
        raise SrcldError(
            f"No overlap was found for the tiles of {tiles.name}: their structure repeats so "
            "regularly that many would fit. If they do overlap, give --overlap or --positions."
        )
    if not best.found.any() and (best.tried.any() or not guess.scaled):
        raise no_overlap(tiles, guess)
    if guess.speculative and best.support < _SPECULATION_NEEDS * best.pairs.sum():
        raise no_overlap(tiles, guess)
    if guess.is_grid and not guess.scaled and (failed & (best.tried > 2)).any():
        raise no_overlap(tiles, guess, "the lines of tiles")


def _warn_of_overruling(best: Trial, likeliest: Layout) -> None:
    guess = best.guess
    before, after = guess.steps[best.found > 0], best.layout.steps[best.found > 0]
    lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    if likeliest.stated and guess is not likeliest:
        warn(f"The tiles do not fit {likeliest.source}. They fit {guess.source}, which is used.")
    elif guess.stated and ((before * after).sum(axis=1) < 0.7 * lengths).any():
        warn(
            f"The tiles run in other directions than {guess.source} says. "
            "They are placed as their overlaps show."
        )
