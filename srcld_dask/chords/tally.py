"""Adding chords into the bins and exact sums of their positions."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from srcld_dask.chords.bins import Bins
from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.chord_list import Chords
from srcld_dask.core.result import deviation

NUMBERS = ("n_chords", "n_cut", "n_short", "n_long")
_LONGEST_KEPT_TABLE = 2**14


class Tally(NamedTuple):
    """Running totals by position. `sums` are of w, wL, wL², w ln L and w ln² L."""

    counts: np.ndarray
    numbers: np.ndarray
    sums: np.ndarray
    n_inside: np.ndarray
    n_valid: np.ndarray

    @classmethod
    def empty(cls, n_positions: int, n_bins: int, dtype: np.dtype) -> "Tally":
        return cls(
            np.zeros((n_positions, n_bins), dtype),
            np.zeros((len(NUMBERS), n_positions), np.int64),
            np.zeros((5, n_positions)),
            *np.zeros((2, n_positions), np.int64),
        )

    def copy(self) -> "Tally":
        return Tally(*(array.copy() for array in self))

    def add_chords(
        self,
        chords: Chords,
        positions: np.ndarray,
        bins: Bins,
        *,
        keep_cut: bool = False,
        weights: np.ndarray | None = None,
    ) -> None:
        """Add `chords`, those of line i at `positions[i]`, unless that is negative."""
        if bins.longest <= _LONGEST_KEPT_TABLE:
            tables = _kept_tables(bins, bins.longest)
        else:
            tables = _tables(bins, min(_longest(chords), bins.longest))
        _add(
            *chords[:2],
            positions,
            None if weights is None else np.asarray(weights, self.counts.dtype),
            keep_cut,
            bins.shortest,
            bins.longest,
            *tables,
            *self[:3],
        )


def count_lengths(chords: Chords) -> tuple[np.ndarray, np.ndarray]:
    """The number of whole chords of each length 0, 1, 2, …, and that of cut ones."""
    longest = _longest(chords)
    by_length = np.zeros(2 * longest + 1, np.int64)
    _count(chords.lengths, longest, by_length)
    return by_length[longest:], by_length[longest::-1]


def _tables(bins: Bins, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """For each length up to `longest`, its bin and what it adds to the sums."""
    lengths = np.arange(longest + 1.0)
    logs = np.log(np.maximum(lengths, 1))
    terms = np.column_stack([lengths, lengths**2, logs, logs**2])
    return bins.index_of(lengths).astype(np.uint32), terms


_kept_tables = lru_cache(maxsize=2)(_tables)


def _longest(chords: Chords) -> int:
    return int(max(chords.lengths.max(initial=0), -chords.lengths.min(initial=0)))


@bare_kernel
def _count(lengths: np.ndarray, longest: int, by_length: np.ndarray) -> None:
    for length in lengths:
        by_length[np.uint64(length + longest)] += 1


@bare_kernel
def _add(
    offsets: np.ndarray,
    lengths: np.ndarray,
    positions: np.ndarray,
    weights: np.ndarray | None,
    keep_cut: bool,
    shortest: int,
    longest: int,
    bin_of: np.ndarray,
    terms_of: np.ndarray,
    counts: np.ndarray,
    numbers: np.ndarray,
    sums: np.ndarray,
) -> None:
    n_allowed = np.uint64(max(longest - shortest + 1, 0))
    for line in range(len(positions)):
        if offsets[line] == offsets[line + 1] or positions[line] < 0:
            continue
        position = np.uint64(positions[line])
        own_counts = counts[position]
        n_cut = n_short = n_long = n_left_out = 0
        total = first = second = first_log = second_log = 0.0
        # Unsigned indices spare Numba's test for counting from the end.
        for chord in range(np.uint64(offsets[line]), np.uint64(offsets[line + 1])):
            length: Any = np.int64(lengths[chord])
            # One test lets most chords through: a cut or short one wraps to a huge number.
            if np.uint64(length - shortest) >= n_allowed:
                n_cut += length < 0
                if length < 0 and not keep_cut:
                    n_left_out += 1
                    continue
                length = abs(length)
                if not shortest <= length <= longest:
                    n_short += length < shortest
                    n_long += length >= shortest
                    continue
            index = np.uint64(length)
            terms = terms_of[index]
            # Numba compiles the case of no weights apart, and the ones then cost nothing.
            weight = 1 if weights is None else weights[chord]
            own_counts[bin_of[index]] += weight
            total += weight
            first += weight * terms[0]
            second += weight * terms[1]
            first_log += weight * terms[2]
            second_log += weight * terms[3]
        n_chords = np.int64(offsets[line + 1] - offsets[line]) - n_left_out - n_short - n_long
        numbers[0, position] += n_chords
        numbers[1, position] += n_cut
        numbers[2, position] += n_short
        numbers[3, position] += n_long
        sums[0, position] += n_chords if weights is None else total
        sums[1, position] += first
        sums[2, position] += second
        sums[3, position] += first_log
        sums[4, position] += second_log


def variable_of(tally: Tally, *, name: str, widths: np.ndarray) -> np.ndarray:
    """One variable of a result, in steps, for bins of these `widths`."""
    if name in NUMBERS:
        return tally.numbers[NUMBERS.index(name)]
    weight, first, second, first_log, second_log = tally.sums
    with np.errstate(invalid="ignore"):
        match name:
            case "density":
                scaled = np.multiply.outer(tally.counts.sum(axis=1), widths)
                return np.divide(tally.counts, scaled, out=scaled)
            case "mean_length":
                return first / weight
            case "std_length":
                return deviation(first / weight, second / weight)
            case "geometric_mean_length":
                return np.exp(first_log / weight)
            case "std_log_length":
                return deviation(first_log / weight, second_log / weight)
            case "phase_fraction":
                return tally.n_inside / tally.n_valid
    return {"counts": tally.counts, "n_valid": tally.n_valid}[name]
