"""A mask's error against a reference, with limits from a jackknife over parts of the reference."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.segmentation.statements import check_statement

# The states of a pixel. A chord that ends in UNKNOWN was cut by the reference, and counts for the
# part that is seen. One that ends at the EDGE of the data is left out, as in `measure`.
OTHER, PHASE, UNKNOWN, EDGE = 0, 1, 2, 3
# What is summed: for the mask and then the reference, the chords' length, their number and the
# phase's area; and last the area that both call the phase, and the area compared.
_MASK, _REFERENCE, _SHARED, _AREA = slice(0, 3), slice(3, 6), 6, 7
_FEWEST_CHORDS = 10
_FEWEST_PARTS = 3
_CONFIDENCE = 0.95


class TooFewChords(SrcldError):
    """More of a reference is needed before anything can be said."""


@dataclass(frozen=True)
class Check:
    """How far a mask is from a reference. Limits are (low, high), at 95% confidence.

    Attributes
    ----------
    mean_error
        Of the mean chord: 0.1 means that the mask's is 10% too long.
    fraction_error
        The mask's phase fraction minus the reference's. None where boundaries have no width.
    iou
        The area that both call the phase, over the area that either does. None likewise, for marks.
    mean_length, reference_mean_length
        The two mean chords, in pixels.
    n_chords
        How many of the reference's chords were compared.
    summary
        All this as JSON values, for each direction.
    """

    mean_error: float
    mean_error_limits: tuple[float, float]
    fraction_error: float | None
    fraction_error_limits: tuple[float, float] | None
    iou: float | None
    mean_length: float
    reference_mean_length: float
    n_chords: int
    summary: dict[str, Any] = field(repr=False)

    @classmethod
    def of(cls, summary: dict[str, Any]) -> "Check":
        found = summary["directions"][summary["direction"]]
        values: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in found.items()}
        return cls(**values, summary=summary)

    def __str__(self) -> str:
        overlap = "" if self.iou is None else f" IoU {self.iou:.3f}."
        return check_statement(self.summary) + overlap


def sum_by_part(
    mask: np.ndarray, reference: np.ndarray, parts: np.ndarray, count: int
) -> np.ndarray:
    """The sums along rows in each of `count` parts, which `parts` numbers pixel by pixel.

    `mask` and `reference` hold states, and have a column more on either side than `parts`.
    """
    hidden = np.maximum(mask, reference)
    mask, reference = (np.where(hidden >= UNKNOWN, hidden, states) for states in (mask, reference))
    both = (mask == PHASE) & (reference == PHASE)
    maps = [*_chord_maps(mask), *_chord_maps(reference), both[:, 1:-1], hidden[:, 1:-1] < UNKNOWN]
    return np.column_stack([np.bincount(parts.ravel(), part.ravel(), count) for part in maps])


def agreement(sums: np.ndarray) -> float:
    """The share of the compared pixels on which the mask and the reference agree."""
    total = sums.sum(axis=0)
    differing = total[_MASK][2] + total[_REFERENCE][2] - 2 * total[_SHARED]
    return float(1 - differing / max(total[_AREA], 1))


def estimate(crops: list[np.ndarray], *, middle_to_middle: bool) -> dict[str, Any]:
    """The values of a `Check`, from the sums of each part of each crop."""
    crops = [crop[crop[:, _AREA] > 0] for crop in crops if crop[:, _AREA].any()]
    total = sum((crop.sum(axis=0) for crop in crops), np.zeros(_AREA + 1))
    chords, true_chords = total[_MASK][1], total[_REFERENCE][1]
    if true_chords < _FEWEST_CHORDS or sum(map(len, crops)) < _FEWEST_PARTS:
        raise TooFewChords(
            f"The reference has {true_chords:.0f} chords of the phase that can be compared, and "
            f"{_FEWEST_CHORDS} are the least. Label a larger crop."
        )
    if not chords:
        raise SrcldError(
            "The mask has no chord of the phase where the reference lies: it is wrong."
        )

    def mean(sums: np.ndarray, side: slice) -> np.ndarray:
        length, number, area = np.maximum(sums[..., side], 0.5).T
        return length / number * (sums[..., _AREA] / area if middle_to_middle else 1)

    def log_ratio(sums: np.ndarray) -> np.ndarray:
        return np.log(mean(sums, _MASK) / mean(sums, _REFERENCE))

    def excess(sums: np.ndarray) -> np.ndarray:
        return (sums[..., _MASK][..., 2] - sums[..., _REFERENCE][..., 2]) / sums[..., _AREA]

    # A reference without a single error may just have missed them, so one chord is always in doubt.
    ratio_limits = _limits(log_ratio, crops, least_error=1 / true_chords)
    fraction_limits = _limits(excess, crops, least_error=1 / total[_AREA])
    either = total[_MASK][2] + total[_REFERENCE][2] - total[_SHARED]
    return {
        "mean_error": float(np.expm1(log_ratio(total))),
        "mean_error_limits": np.expm1(ratio_limits).tolist(),
        "fraction_error": None if middle_to_middle else float(excess(total)),
        "fraction_error_limits": None if middle_to_middle else fraction_limits.tolist(),
        "iou": float(total[_SHARED] / either),
        "mean_length": float(mean(total, _MASK)),
        "reference_mean_length": float(mean(total, _REFERENCE)),
        "n_chords": round(true_chords),
    }


def _chord_maps(states: np.ndarray) -> list[np.ndarray]:
    """By pixel: whether it is in a chord that counts, half its ends, and whether it is phase."""
    phase = states[:, 1:-1] == PHASE
    before, after = states[:, :-2], states[:, 2:]
    first = phase & (before != PHASE)
    first[:, 0] = phase[:, 0]
    chords = np.cumsum(first).reshape(phase.shape)
    at_edge = np.zeros(chords[-1, -1] + 1, bool)
    at_edge[chords[phase & ((before == EDGE) | (after == EDGE))]] = True
    counted = phase & ~at_edge[chords]
    return [counted, counted * ((before == OTHER) / 2 + (after == OTHER) / 2), phase]


def _limits(
    statistic: Callable[[np.ndarray], np.ndarray], crops: list[np.ndarray], least_error: float
) -> np.ndarray:
    """Student's limits from leaving out each part; or each crop, if those differ beyond chance."""
    from scipy.special import fdtri, stdtrit

    parts = np.concatenate(crops)
    total = parts.sum(axis=0)

    def jackknife(units: np.ndarray) -> tuple[float, int]:
        return float(np.var(statistic(total - units))) * (len(units) - 1), len(units) - 1

    variance, freedom = jackknife(parts)
    if len(crops) > 1:
        between, few = jackknife(np.array([crop.sum(axis=0) for crop in crops]))
        if between > variance * fdtri(few, freedom, 0.9):
            variance, freedom = between, few
    reach = stdtrit(freedom, (1 + _CONFIDENCE) / 2) * np.sqrt(variance + least_error**2)
    return statistic(total) + np.array([-reach, reach])
