"""Errors of grey level that no overlap can show, and the chance that they spoil the chords.

Overlaps are blind to a ramp along the mosaic and to shading across a single line of tiles, and
nearly so to the middle of the frame. Errors that are each harmless can add up, so likely sizes of
all three are drawn together (Monte Carlo).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.drift import DRAWS, Ramp
from srcld_dask.stitching.mosaic_sample import MosaicSample, normal_density
from srcld_dask.stitching.overlaps import Overlaps
from srcld_dask.stitching.shading import Shading, tilt_and_bow

WAYS = ("from top to bottom", "from left to right")
_LINES = ("row", "column")
# A mean chord may be off by over `_LIMIT` with no more than this chance. Less is allowed after a
# large correction, since such mosaics are far off when they are wrong.
_LIMIT, _CHANCE, _CHANCE_IF_LARGE = 0.05, 0.15, 0.02
# A predicted change of the chords is right to about this share, and so is a fitted bow.
_PREDICTION_ERROR, _BOW_ERROR = 0.22, 0.1
_USUAL_BOW = 0.01
# The bow across a line of tiles is like that along it, within this share. The usual tilt across
# it is a share of that bow, or of the tilt along it.
_UNLIKE, _TILT_PER_BOW, _TILT_PER_TILT = 0.2, 0.35, 0.7


@dataclass(frozen=True, eq=False)
class _Cause:
    """Draws of an error's size, and of the `changes` of the mean chords as (draws, chords).

    `text` tells the user of it, and may have a place for a size.
    """

    text: str
    sizes: np.ndarray
    changes: np.ndarray


def check_hidden_errors(
    correction: Correction,
    overlaps: Overlaps,
    sample: MosaicSample,
    ramps: Sequence[Ramp],
    cells: np.ndarray,
) -> Iterator[str]:
    """A doubt that names the main causes, if the chance of a wrong mean chord is too high."""
    rng, spanned = np.random.default_rng(0), np.ptp(cells, axis=0) > 0
    causes = [_drift(ramp, sample, rng) for ramp in ramps]
    shading = correction.shading
    if spanned.any() and not (shading and shading.flat_field):
        causes += _shading_left(shading, overlaps, sample, spanned, rng)
    if not causes:
        return
    errors = _worst(np.sum([cause.changes for cause in causes], axis=0))
    errors *= rng.lognormal(0, _PREDICTION_ERROR, DRAWS)
    allowed = _CHANCE_IF_LARGE if correction.is_large else _CHANCE
    if (chance := np.mean(errors > _LIMIT)) > allowed:
        bad_case = partial(np.quantile, q=1 - chance / 2)
        harms = {cause: bad_case(_worst(cause.changes)) for cause in causes}
        main = [
            cause.text.format(bad_case(np.abs(cause.sizes)))
            for cause in sorted(causes, key=lambda cause: -harms[cause])
            if harms[cause] >= max(harms.values()) / 2
        ]
        yield (
            f"{' '.join(main)} So there is a chance of about {min(chance, 0.99):.0%} that a mean "
            f"chord is over {_LIMIT:.0%} off in some eighth of the mosaic. Give --flat-field, or "
            "segment with a local threshold."
        )


def _worst(changes: np.ndarray) -> np.ndarray:
    return np.abs(changes).max(axis=1)


def _drift(ramp: Ramp, sample: MosaicSample, rng: np.random.Generator) -> _Cause:
    levels = "do not settle it"
    if abs(ramp.seen) > 3 * ramp.error:
        levels = f"change by {np.expm1(ramp.seen):+.1%}"
    return _Cause(
        f"The signal may drift by {{:.1%}} {WAYS[ramp.axis]}: the overlaps cannot tell a drift "
        f"from a tilt in the shading, and the phases' grey levels {levels}.",
        ramp.possible,
        np.outer(rng.permutation(ramp.possible), sample.chord_changes(sample.along(ramp.axis))),
    )


def _shading_left(
    shading: Shading | None,
    overlaps: Overlaps,
    sample: MosaicSample,
    spanned: np.ndarray,
    rng: np.random.Generator,
) -> Iterator[_Cause]:
    """Along the axes that are `spanned` by several tiles, and across a single line of them."""
    fitted = [tilt_and_bow(shading, axis) if shading else (0, 0) for axis in (0, 1)]
    tilt, bow = np.array(fitted)[spanned].mean(axis=0)
    missed = _missed_bows(bow, *overlaps.within_seams().bowl(), rng)
    frame = (sample.boxes[:, 2:] - sample.boxes[:, :2]).max(axis=0)
    places = 2 * sample.in_tile / frame[:, None, None, None] - 1
    yield _Cause(
        "Shading of {:.1%} may be left in the middle of each tile, which no overlap shows.",
        missed,
        np.outer(missed, sample.chord_changes(np.square(places[spanned]).sum(axis=0))),
    )
    for axis in np.flatnonzero(~spanned):
        bows = (bow + missed) * rng.normal(1, _UNLIKE, DRAWS)
        tilts = rng.normal(0, np.maximum(_TILT_PER_BOW * abs(bows), _TILT_PER_TILT * abs(tilt)))
        yield _Cause(
            f"The tiles seem shaded along their single {_LINES[axis]}, and so probably across it. "
            f"Shading {WAYS[axis]} cannot be told from layers in the specimen, so it stays.",
            bows,
            np.outer(bows, sample.chord_changes(np.square(places[axis])))
            + np.outer(tilts, sample.chord_changes(places[axis])),
        )


def _missed_bows(
    corrected: float, seen: float, error: float, rng: np.random.Generator
) -> np.ndarray:
    """Draws of the bow that is left, of which the corrected overlaps show `seen` ± `error`."""
    if corrected:
        return rng.normal(0, np.hypot(_BOW_ERROR * corrected, error), DRAWS)
    # There is either no shading, or some that was too faint to correct. Bayes' rule weighs the two.
    spread = np.hypot(_USUAL_BOW, error)
    none, some = normal_density(np.array(seen), np.array([error + 1e-12, spread])) + 1e-300
    share = _USUAL_BOW / spread
    bows = rng.normal(seen * share**2, error * share, DRAWS)
    return bows * (rng.random(DRAWS) < some / (none + some))
