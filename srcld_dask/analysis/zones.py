"""Splitting a specimen into zones, and choosing the windows worth looking at."""

from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np
import xarray as xr

from srcld_dask.analysis.analysis_options import MIN_EFFECT, N_WINDOWS, WINDOW_UM
from srcld_dask.analysis.change_points import find_changes
from srcld_dask.analysis.comparability import warn_of_unlike_cuts
from srcld_dask.analysis.moments import Moments, read_moments
from srcld_dask.analysis.positions import Distance, extents, in_positions
from srcld_dask.analysis.significance import Pairs, effects
from srcld_dask.analysis.zone_statistics import summarise
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.units import MICRONS

# Ranked windows share at most this much, so that each shows something new.
_LARGEST_OVERLAP = 0.25
# A change of the mean by less than 5% is described as one of the distribution's shape.
_SAME_MEAN = 0.05
# A zone that fills at most this share of a window is shown whole, with its surroundings.
_BAND_SHARE = 0.8


def find_zones(ds: xr.Dataset, *, min_effect: float = MIN_EFFECT) -> xr.Dataset:
    """Split the positions where the chord length distribution changes by more than chance."""
    if not (isinstance(min_effect, Real) and min_effect >= 0):
        raise SrcldError(f"min_effect must be zero or more, not {min_effect}.")
    moments = read_moments(ds)
    changes = find_changes(moments, min_effect)
    zones = summarise(ds, moments, np.array([0, *_zone_starts(moments, changes)]))
    # Cut chords shorten the mean. So they can have made a false zone only if the zone with the
    # most cuts has a shorter mean than that with the fewest.
    if ds.attrs["border"] != "correct" and zones.sizes["zone"] > 1:
        cut = zones["n_cut"] / (zones["n_cut"] + zones["n_chords"])
        if zones["mean_length"][cut.argmax("zone")] < zones["mean_length"][cut.argmin("zone")]:
            warn_of_unlike_cuts([zones["n_chords"], zones["n_cut"]], ds.attrs["border"], "zones")
    return zones


@dataclass(frozen=True)
class _Candidate:
    """A window that could be shown, around the position of index `centre`."""

    centre: float
    score: float
    reason: str


def rank_windows(
    ds: xr.Dataset,
    *,
    span: Distance | None = None,
    n: int = N_WINDOWS,
    zones: xr.Dataset | None = None,
) -> xr.Dataset:
    """The windows most worth looking at: bands and sharp changes first, then typical ones."""
    if n < 1:
        raise SrcldError(f"Ask for at least one window, not {n}.")
    moments, total = read_moments(ds), ds.sizes["position"]
    if span is None and ds.attrs["units"] == MICRONS:
        span = WINDOW_UM
    size = max(1, total // 8) if span is None else in_positions(ds, span, "span")
    zones = find_zones(ds) if zones is None else zones
    lines, spacing = extents(ds), ds.attrs["line_spacing"]
    inner = np.searchsorted(lines.first, zones["start"].values[1:] / spacing - 0.5)
    borders = np.array([0, *inner, total])

    candidates = _changing_windows(moments, borders, size, ds.attrs["units"])
    candidates += _typical_windows(zones, borders, size)
    chosen: dict[int, _Candidate] = {}
    for candidate in sorted(candidates, key=lambda candidate: -candidate.score):
        first = int(np.clip(round(candidate.centre - size / 2), 0, total - size))
        apart = all(abs(first - other) >= (1 - _LARGEST_OVERLAP) * size for other in chosen)
        if apart and len(chosen) < n:
            chosen[first] = candidate

    firsts, unit = np.array(list(chosen)), {"units": ds.attrs["units"]}
    variables = {
        "start": ("window", lines.first[firsts] * spacing, unit),
        "stop": ("window", lines.after[firsts + size - 1] * spacing, unit),
        "score": ("window", [candidate.score for candidate in chosen.values()], {"units": "1"}),
        "reason": ("window", [candidate.reason for candidate in chosen.values()]),
    }
    return xr.Dataset(variables, {"window": np.arange(1, len(chosen) + 1)}, ds.attrs)


def _zone_starts(moments: Moments, changes: list[int]) -> np.ndarray:
    """The positions at which zones begin: half way across any gap without chords."""
    after = np.array(changes, int)
    gaps = np.diff(moments.occupied, prepend=0)
    for index, change in enumerate(changes):
        # A change is only known to within a chord's length. If a long run of lines without chords
        # lies that near, it is the likelier boundary.
        reach = min(
            int(moments.chord_span) // 2, (np.diff([0, *changes, len(gaps)]).min() - 1) // 2
        )
        widest = change - reach + gaps[change - reach : change + reach + 1].argmax()
        if gaps[widest] > 2 * moments.chord_span + 1:
            after[index] = widest
    return (moments.occupied[after - 1] + 1 + moments.occupied[after]) // 2


def _changing_windows(
    moments: Moments, borders: np.ndarray, size: int, unit: str
) -> list[_Candidate]:
    """Each boundary between zones, and each zone that fits in a window as a band."""
    if len(borders) == 2:
        return []
    at = np.searchsorted(moments.occupied, borders)
    split, half = at[1:-1], max(1, size // 2)
    start, stop = np.maximum(at[:-2], split - half), np.minimum(at[2:], split + half)
    scores = effects(moments, Pairs(start, split, stop)).max(axis=0)
    before, after = moments.length.over(start, split).mean, moments.length.over(split, stop).mean

    candidates = []
    for border, score, left, right in zip(borders[1:-1], scores, before, after, strict=True):
        reason = f"mean chord goes from {left:.3g} to {right:.3g} {unit}"
        if abs(np.log(right / left)) < _SAME_MEAN:
            reason = f"the distribution changes shape at a mean chord of {right:.3g} {unit}"
        candidates.append(_Candidate(border, score, reason))
    grows = after > before
    for i, (low, high) in enumerate(pairwise(borders[1:-1])):
        if high - low < _BAND_SHARE * size and grows[i] != grows[i + 1]:
            kind, around = "coarse" if grows[i] else "fine", (before[i] + after[i + 1]) / 2
            reason = f"{kind} band: mean chord {after[i]:.3g} {unit} amid {around:.3g} {unit}"
            candidates.append(_Candidate((low + high) / 2, scores[i] + scores[i + 1], reason))
    return candidates


def _typical_windows(zones: xr.Dataset, borders: np.ndarray, size: int) -> list[_Candidate]:
    """The middle of each zone, the longest first; then the rest of each."""
    middles, others = [], []
    for index in np.argsort(-np.diff(borders), kind="stable"):
        low, high = borders[index : index + 2]
        middle, reason = (low + high) / 2, f"typical of zone {zones['zone'].values[index]}"
        middles.append(_Candidate(middle, 0.0, reason))
        centres = np.linspace(low + size / 2, high - size / 2, min(64, 2 * (high - low) // size))
        others += [_Candidate(centre, 0.0, reason) for centre in centres]
    return middles + others
