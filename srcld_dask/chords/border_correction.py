"""The Miles–Lantuéjoul correction for chords that are dropped as cut.

A chord of L steps fits uncut at (W − L − 1)₊ places in a span of W valid steps. Each chord is
weighted by ΣW / Σ(W − L − 1)₊ over the spans in which it could have been seen, which makes the
expected weight of every length proportional to how common it is (Miles 1974; Lantuéjoul 1980).

An unbroken line is its own pool. The spans of a line with holes may all be too short for a long
chord, so they are pooled with those of nearby lines that have about as many holes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.chord_list import ChordBatch

# Pools lie within blocks of this many lines: enough spans for rare long chords, yet local.
_BLOCK = 128
# Lines share a pool if their numbers of spans have the same power of two, of which there are 32.
_OCTAVES = 32
# A key is an owner (a line or a pool) in the high bits and a span's length in the low ones.
_LENGTH_BITS = 31


class SpanCounts(NamedTuple):
    """How many spans have each key. Keys ascend."""

    keys: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, batch: ChordBatch) -> "SpanCounts":
        """The spans of each line."""
        assert batch.spans
        lines = batch.spans.lines() + batch.lines.start
        keys = (lines << _LENGTH_BITS) + abs(batch.spans.lengths)
        return cls(*np.unique(keys, return_counts=True))

    @classmethod
    def joined(cls, parts: Sequence["SpanCounts"]) -> "SpanCounts":
        keys, counts = map(np.concatenate, zip(*parts, strict=True))
        distinct, index = np.unique(keys, return_inverse=True)
        return cls(distinct, np.bincount(index, counts, len(distinct)).astype(np.int64))

    @property
    def owners(self) -> np.ndarray:
        return self.keys >> _LENGTH_BITS

    @property
    def lengths(self) -> np.ndarray:
        return self.keys & (2**_LENGTH_BITS - 1)

    def pooled(self, lines: range) -> tuple[np.ndarray, "SpanCounts"]:
        """The pool of each of these whole `lines`, and the spans of each pool."""
        own = self.owners - lines.start
        n_spans = np.bincount(own, self.counts, len(lines))
        block, place = np.divmod(np.arange(lines.start, lines.stop), _BLOCK)
        octave = np.log2(np.maximum(n_spans, 1)).astype(np.int64)
        pools = block * (_BLOCK + _OCTAVES) + np.where(n_spans > 1, _BLOCK + octave, place)
        keys = pools[own] << _LENGTH_BITS | self.lengths
        return pools, SpanCounts.joined([SpanCounts(keys, self.counts)])


@dataclass(frozen=True)
class Correction:
    """The pool of each line from `first_line` on, and the spans of those pools."""

    first_line: int
    pools: np.ndarray
    spans: SpanCounts

    def within(self, lines: range) -> "Correction":
        """The little that a task on `lines` needs."""
        pools = self.pools[lines.start - self.first_line : lines.stop - self.first_line]
        ends = np.array([pools.min(), pools.max() + 1]) << _LENGTH_BITS
        part = slice(*np.searchsorted(self.spans.keys, ends))
        return Correction(lines.start, pools, SpanCounts(*(each[part] for each in self.spans)))

    def weights(self, batch: ChordBatch) -> np.ndarray:
        """The weight of each chord; 0 for those of lines that this does not cover."""
        owners, widths, counts = self.spans.owners, self.spans.lengths, self.spans.counts
        own = np.arange(batch.lines.start, batch.lines.stop) - self.first_line
        covered = (own >= 0) & (own < len(self.pools))
        pools = np.where(covered, self.pools[own * covered], -1)
        first, after = np.searchsorted(owners, [pools, pools + 1])
        running = (np.append(0, np.cumsum(each)) for each in (counts, counts * widths))
        weights = np.zeros(len(batch.chords.lengths))
        _weigh(*batch.chords[:2], first, after, widths, *running, weights)
        return weights


@bare_kernel
def _weigh(
    offsets: np.ndarray,
    lengths: np.ndarray,
    first: np.ndarray,
    after: np.ndarray,
    widths: np.ndarray,
    spans_before: np.ndarray,
    steps_before: np.ndarray,
    weights: np.ndarray,
) -> None:
    for line in range(len(first)):
        end = after[line]
        total = steps_before[end] - steps_before[first[line]]
        for chord in range(offsets[line], offsets[line + 1]):
            needed, low, high = lengths[chord] + 1, first[line], end
            while low < high:  # To the first span that is wider than the chord and a neighbour.
                middle = (low + high) // 2
                low, high = (low, middle) if widths[middle] > needed else (middle + 1, high)
            wider = spans_before[end] - spans_before[low]
            places = steps_before[end] - steps_before[low] - needed * wider
            if lengths[chord] > 0 and places > 0:
                weights[chord] = total / places
