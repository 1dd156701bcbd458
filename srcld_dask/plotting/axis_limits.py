"""The ends of the length axis and of the colour scale, which stray chords must not set."""

from dataclasses import dataclass

import numpy as np

from srcld_dask.analysis.positions import bin_edges
from srcld_dask.analysis.profiles import ENOUGH_CHORDS
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.plotting.panels import has_log_bins
from srcld_dask.plotting.plot_options import SceneOptions
from srcld_dask.plotting.result_windows import Excerpt

_FEWEST_BINS_SHOWN = 4


@dataclass(frozen=True)
class Scales:
    """Upper limits, in the result's unit and its inverse."""

    length: float
    density: float
    mean: float

    @classmethod
    def fitting(cls, excerpt: Excerpt, options: SceneOptions) -> "Scales":
        """Scales that suit `excerpt`, but for those that the user has set."""
        limit = options.length_limit
        length = excerpt.scene.chord_length(limit) if limit else _length(excerpt)
        if length <= bin_edges(excerpt.pooled)[0]:
            raise SrcldError(f"length_limit: {limit} is below the first bin. Give a longer one.")
        density = options.density_limit or _density(excerpt) or 1 / length
        return cls(length, density, _mean(excerpt) or length)


def _length(excerpt: Excerpt) -> float:
    """Holds 99% of all chords, and 90% of those in each stretch, so a coarse band is not cut."""
    counts, edges = excerpt.pooled["counts"].values, bin_edges(excerpt.pooled)
    if has_log_bins(excerpt.pooled) or not counts.any():
        return float(edges[-1])
    stretches = np.arange(0, len(counts), max(1, len(counts) // 100))
    chords = np.add.reduceat(excerpt.pooled["n_chords"].values, stretches)
    local = np.add.reduceat(counts, stretches)[chords >= 10 * ENOUGH_CHORDS]
    last = max(_bin_reaching(counts.sum(axis=0)[None], 0.99), _bin_reaching(local, 0.9))
    width = np.diff(edges[:2])[0] / excerpt.pooled.attrs["step_length"]
    if last < _FEWEST_BINS_SHOWN and len(edges) > 4 * _FEWEST_BINS_SHOWN and width > 4:
        warn(
            f"Nearly all chords lie in the first {last + 1} of the {len(edges) - 1} bins, "
            "so the map is coarse. Measure again with --max-length, --log-bins or more --bins."
        )
    return float(edges[min(max(last + 1, _FEWEST_BINS_SHOWN), len(edges) - 1)])


def _bin_reaching(counts: np.ndarray, share: float) -> int:
    """The first bin by which every row has that `share` of its chords."""
    running = np.cumsum(counts, axis=1, dtype=float)
    return int((running < share * running[:, -1:]).sum(axis=1).max(initial=0))


def _density(excerpt: Excerpt) -> float:
    """Holds the peak of 98% of the rows that have enough chords."""
    chords = excerpt.pooled["n_chords"].values
    if not chords.any():
        return 0.0
    trusted = chords >= min(ENOUGH_CHORDS, np.median(chords[chords > 0]))
    return float(np.quantile(excerpt.pooled["density"].values[trusted].max(axis=1), 0.98))


def _mean(excerpt: Excerpt) -> float:
    mean, high, few = (
        excerpt.profile[name].values for name in ("mean_length", "mean_high", "few_chords")
    )
    rows = excerpt.pooled["mean_length"].values
    if not np.isfinite(rows).any():
        return 0.0
    # The moving mean is never cut. Its band and single rows may be, where chords are few.
    tops = np.concatenate([mean, np.minimum(high, 1.5 * mean)[~few], np.nanquantile(rows, [0.995])])
    return 1.08 * float(np.nanmax(tops))
