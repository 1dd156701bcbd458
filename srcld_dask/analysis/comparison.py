"""Whether two samples or zones differ by more than chance, and whether one has a trend.

The logarithms of the mean, the geometric mean and the spread are each compared by Welch's test:
t = (m₂ − m₁) / √(e₁ + e₂), with (e₁ + e₂)² / (e₁²/f₁ + e₂²/f₂) degrees of freedom, where e is the
variance of an estimate and f its own degrees of freedom. The least of the three p-values is
tripled (Bonferroni), as any of them could have shown a difference by chance.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import stdtr

from srcld_dask.analysis.analysis_options import CONFIDENCE
from srcld_dask.analysis.comparability import check_comparable, warn_of_unlike_cuts
from srcld_dask.analysis.moments import Moments, read_moments
from srcld_dask.analysis.pooling import overall
from srcld_dask.analysis.positions import check_result, extents
from srcld_dask.analysis.recounting import from_exact_lengths
from srcld_dask.analysis.sampling_error import Estimate, estimate_mean
from srcld_dask.core.errors import SrcldError, gathered_once

_DESCRIBED = ["std_length", "geometric_mean_length", "phase_fraction", "n_chords", "n_cut"]
# A trend is fitted to this many batches of positions: each then has chords enough for a steady
# mean, and a straight line needs no more.
_TREND_BATCHES = 256


def compare(first: xr.Dataset, second: xr.Dataset, *, confidence: float = CONFIDENCE) -> xr.Dataset:
    """Compare the chords of two results, or of two ranges of positions from `select`."""
    samples = {"first": first, "second": second}
    check_comparable(samples)
    warn_of_unlike_cuts(
        [[int(ds[n].sum()) for ds in (first, second)] for n in ("n_chords", "n_cut")],
        first.attrs["border"],
        "samples",
    )
    logs = [_log_statistics(_moments(ds, f"The {name} sample")) for name, ds in samples.items()]
    values: dict[str, tuple[float | np.ndarray, str]] = {}
    chances = []
    for name in logs[0]:
        one, other = logs[0][name], logs[1][name]
        error = one.error + other.error
        freedom = error**2 / (one.error**2 / one.freedom + other.error**2 / other.freedom)
        change = Estimate(other.mean - one.mean, error, float(freedom))
        margin, unit = change.margin(confidence), "1" if name == "spread" else first.attrs["units"]
        values[f"{name}_first"] = np.exp(one.mean), unit
        values[f"{name}_second"] = np.exp(other.mean), unit
        for suffix, offset in (("", 0), ("_low", -margin), ("_high", margin)):
            values[f"{name}_ratio{suffix}"] = np.exp(change.mean + offset), "1"
        chances.append(2 * stdtr(freedom, -abs(change.mean) / np.sqrt(error)))
    values["p_value"] = min(1.0, len(chances) * min(chances)), "1"
    values["distance"] = _distance(first, second), "1"
    variables = {name: ((), value, {"units": unit}) for name, (value, unit) in values.items()}
    return xr.Dataset(variables, attrs={"units": first.attrs["units"], "confidence": confidence})


def compare_with_first(
    samples: Mapping[str, xr.Dataset], *, confidence: float = CONFIDENCE
) -> xr.Dataset:
    """The statistics of each sample, and how each differs from the first, on the axis `sample`."""
    if len(samples) < 2:
        raise SrcldError("A comparison needs two samples or more.")
    check_comparable(samples)
    rows = []
    for name, ds in samples.items():
        check_result(ds)
        total = overall(ds).drop_dims("length").reset_coords(drop=True)
        if not total["n_chords"]:
            raise SrcldError(f"{name} has no chords. Check its phase and its range of positions.")
        limits = mean_with_limits(ds, confidence)
        rows.append(total[["mean_length"]].assign(limits).assign(total[_DESCRIBED]))
    first, *others = samples.values()
    with gathered_once():
        pairs = [compare(first, other, confidence=confidence) for other in others]
    table = xr.concat(rows, "sample", combine_attrs="override")
    for key in (key for key in pairs[0] if not str(key).endswith(("_first", "_second"))):
        table[key] = "sample", [np.nan, *(pair[key].item() for pair in pairs)], {"units": "1"}
    # Holm (1979): the k-th least of n p-values is multiplied by n − k + 1, and keeps its rank.
    chances = table["p_value"].values[1:]
    order = np.argsort(chances)
    raised = chances[order] * np.arange(len(order), 0, -1)
    chances[order] = np.maximum.accumulate(raised).clip(max=1)
    table.attrs = {"units": first.attrs["units"], "confidence": confidence}
    table.encoding = {}
    return table.assign_coords(sample=list(samples))


def mean_with_limits(ds: xr.Dataset, confidence: float = CONFIDENCE) -> dict[str, xr.Variable]:
    """`mean_low` and `mean_high`, of all the chords of a result; NaN if it has none."""
    moments, limits = read_moments(ds), np.full(2, np.nan)
    if len(moments.occupied):
        limits = estimate_mean(moments.length, moments).limits(confidence)
    return {
        name: xr.Variable((), limit, {"units": ds.attrs["units"]})
        for name, limit in zip(("mean_low", "mean_high"), limits, strict=True)
    }


@dataclass(frozen=True)
class Trend:
    """A straight line through the mean chord length.

    `growth` is its rise from the first line to the last, as a share of where it starts.
    """

    mean_at_start: float
    mean_at_stop: float
    growth: float
    growth_low: float
    growth_high: float


def fit_trend(ds: xr.Dataset, *, confidence: float = CONFIDENCE) -> Trend:
    """Fit a line to the mean chord length by position, with limits on how much it grows."""
    moments = _moments(ds, "The result")
    size = len(moments.occupied)
    if size < 2:
        raise SrcldError("A trend needs chords at two positions or more.")
    borders = np.linspace(0, size, min(size, _TREND_BATCHES) + 1).round().astype(int)
    batches = moments.length.over(borders[:-1], borders[1:])
    lines = extents(ds)
    shares = ((lines.first + lines.after) / 2 - lines.first[0]) / (lines.after[-1] - lines.first[0])
    along = np.add.reduceat(shares[moments.occupied], borders[:-1]) / np.diff(borders)
    # Each end of the line is a weighted sum of the batches' means.
    ends = np.linalg.pinv(np.column_stack([1 - along, along]))
    at_start, at_stop = ends @ batches.mean
    if min(at_start, at_stop) <= 0:
        raise SrcldError("The mean chord length is too far from a straight line to have a trend.")

    whole = estimate_mean(moments.length, moments)
    pooled = moments.length.over(0, size)
    errors = whole.error * batches.independent_error / pooled.independent_error
    error = np.sum((ends[1] / at_stop - ends[0] / at_start) ** 2 * errors)
    ratio = at_stop / at_start
    low, high = Estimate(ratio, error * ratio**2, whole.freedom).limits(confidence)
    return Trend(*map(float, (at_start, at_stop, ratio - 1, low - 1, high - 1)))


def _moments(ds: xr.Dataset, name: str) -> Moments:
    moments = read_moments(ds)
    if not len(moments.occupied):
        raise SrcldError(f"{name} has no chords. Check its phase and its range of positions.")
    return moments


def _log_statistics(moments: Moments) -> dict[str, Estimate]:
    """The logarithms of the compared statistics, so that a difference is a ratio."""
    length, log, spread = (estimate_mean(series, moments) for series in moments.quantities)
    variance = moments.log_length.over(0, len(moments.occupied)).variance
    return {
        "mean": Estimate(np.log(length.mean), length.error / length.mean**2, length.freedom),
        "geometric": log,
        "spread": Estimate(
            np.log(variance) / 2, spread.error / (2 * variance) ** 2, spread.freedom
        ),
    }


def _distance(first: xr.Dataset, second: xr.Dataset) -> float:
    """Between the cumulative distributions, each taken as rising evenly within its bins."""
    curves = []
    for ds in (first, second):
        counts, edges = from_exact_lengths(
            ds, lambda *both: both, "The distance is read", starts=np.array([0])
        )
        curves.append(
            (edges * ds.attrs["step_length"], np.append(0, counts.cumsum() / counts.sum()))
        )
    lengths = np.union1d(curves[0][0], curves[1][0])
    one, other = (np.interp(lengths, *curve) for curve in curves)
    return float(abs(one - other).max())
