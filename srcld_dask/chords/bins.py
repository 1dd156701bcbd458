"""Choosing bins from the exact histogram of chord lengths. Lengths here are whole steps.

The rules are NumPy's: Sturges (1926), Doane (1976), Scott (1979), Freedman and Diaconis (1981),
Rice's, and the square root.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Keeps a length that lies on an edge from falling either way with the rounding of a pixel size.
_DECIMALS = 9
_LONGEST = 2**31 - 1


@dataclass(frozen=True)
class Histogram:
    """`counts[i]` chords have the length `lengths[i]`. Lengths ascend, and no count is zero."""

    lengths: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, by_length: np.ndarray) -> "Histogram":
        """From the number of chords of each length 0, 1, 2, …"""
        return cls(np.flatnonzero(by_length), by_length[by_length > 0].astype(np.int64))

    def __add__(self, other: "Histogram") -> "Histogram":
        lengths = np.concatenate([self.lengths, other.lengths])
        return Histogram.of(np.bincount(lengths, np.concatenate([self.counts, other.counts])))

    def between(self, shortest: float, longest: float) -> "Histogram":
        kept = (self.lengths >= shortest) & (self.lengths <= longest)
        return Histogram(self.lengths[kept], self.counts[kept])

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def extent(self) -> float:
        return float(self.lengths[-1] - self.lengths[0])

    def central_moment(self, order: int) -> float:
        deviations = self.lengths - np.average(self.lengths, weights=self.counts)
        return float(np.average(deviations**order, weights=self.counts))

    def quantile(self, fraction: float) -> float:
        """Interpolated between ranks, as NumPy's default does."""
        rank = fraction * (self.size - 1)
        ranks = [math.floor(rank), math.ceil(rank)]
        below, above = self.lengths[np.searchsorted(self.counts.cumsum(), ranks, side="right")]
        return float(below + (above - below) * (rank - ranks[0]))


@dataclass(frozen=True, eq=False)
class Bins:
    """Bin `edges`, and the whole lengths from `shortest` to `longest` that are counted."""

    edges: np.ndarray
    shortest: int
    longest: int

    @classmethod
    def within(cls, edges: np.ndarray, shortest: float, longest: float) -> "Bins":
        """As in NumPy, a bin holds its lower edge, and the last one its upper edge too."""
        low, high = np.round([max(edges[0], shortest, 1), min(edges[-1], longest)], _DECIMALS)
        return cls(edges, math.ceil(low), min(math.floor(high), _LONGEST))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def index_of(self, lengths: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.round(self.edges[1:-1], _DECIMALS), lengths, side="right")

    @property
    def makes_comb(self) -> bool:
        """Whether bins of one width hold noticeably different numbers of whole lengths."""
        widths = np.diff(self.edges)
        held = np.diff(np.ceil(np.round(self.edges, _DECIMALS)))
        return bool(np.allclose(widths, widths[0]) and held.max() > 1.05 * held.min())


def _doane_width(chords: Histogram) -> float:
    n = chords.size
    if n <= 2:
        return 0.0
    skewness = chords.central_moment(3) / chords.central_moment(2) ** 1.5
    error = math.sqrt(6.0 * (n - 2) / ((n + 1.0) * (n + 3)))
    return chords.extent / (1.0 + np.log2(n) + np.log2(1.0 + abs(skewness) / error))


def _scott_width(chords: Histogram) -> float:
    return (24.0 * math.pi**0.5 / chords.size) ** (1 / 3) * math.sqrt(chords.central_moment(2))


def _freedman_diaconis_width(chords: Histogram) -> float:
    return 2.0 * (chords.quantile(0.75) - chords.quantile(0.25)) * chords.size ** (-1 / 3)


# Widths, not numbers of bins, so that rounding goes as it does in numpy.histogram_bin_edges.
_WIDTHS: dict[str, Callable[[Histogram], float]] = {
    "doane": _doane_width,
    "sqrt": lambda chords: chords.extent / math.sqrt(chords.size),
    "sturges": lambda chords: chords.extent / (np.log2(chords.size) + 1.0),
    "rice": lambda chords: chords.extent / (2.0 * chords.size ** (1 / 3)),
    "scott": _scott_width,
    "fd": _freedman_diaconis_width,
}


def number_of_bins(rule: str, chords: Histogram) -> int:
    width = _WIDTHS[rule](chords) if len(chords.lengths) > 1 else 0.0
    return min(math.ceil(chords.extent / width), int(chords.lengths[-1])) if width else 1


def whole_edges(bins: int | str, chords: Histogram, *, log: bool) -> np.ndarray:
    """Edges halfway between whole lengths, from 0.5 to the longest chord or just past it."""
    count = number_of_bins(bins, chords) if isinstance(bins, str) else bins
    longest = int(chords.lengths[-1]) if chords.size else 1
    if not log:
        return 0.5 + np.arange(count + 1) * -(-longest // count)
    # Each bin takes an equal share of the ratio that is left, but at least one whole length.
    edges = [0.5]
    for left in range(count, 0, -1):
        ideal = edges[-1] * ((longest + 0.5) / edges[-1]) ** (1 / left)
        edges.append(max(math.floor(ideal) + 0.5, edges[-1] + 1))
    return np.array(edges)
