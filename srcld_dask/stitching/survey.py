"""Choosing the layout that the pixels bear out, or saying why none will do."""

import numpy as np

from srcld_dask.errors import SrcldError, warn
from srcld_dask.stitching.layout import Layout
from srcld_dask.stitching.probing import Prober, Trial
from srcld_dask.stitching.tiles import TileSet

_BETTER_BY = 1.3
_SPECULATION_NEEDS = 0.6


def survey(tiles: TileSet, layouts: list[Layout]) -> Trial:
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
