"""Finding runs in bit planes."""

from typing import NamedTuple

import numpy as np

from srcld_dask.chords.bit_intrinsics import ONE, WORD, count_bits, lowest_bit, prefetch
from srcld_dask.chords.bit_planes import empty_plane
from srcld_dask.chords.pixel_classes import NOTHING_TO_SORT, Planes, Sorting, sort_row
from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.chord_list import Chords

_TOP_BIT = np.uint64(WORD - 1)
# Room for a chord in this many pixels is seldom outgrown.
_PIXELS_PER_CHORD = 32
_CACHE_LINE = 64


class Ends(NamedTuple):
    """How each line of a piece begins and ends.

    `head` and `tail` are the lengths of the runs that touch the ends: 0 if there is none, and
    negative if the run's other end touches no-data. A run through the whole piece is a head.
    A tail joins the next piece's head if the labels are the same and the line is not `parted`.
    """

    head: np.ndarray
    tail: np.ndarray
    first_invalid: np.ndarray
    last_invalid: np.ndarray
    first_label: np.ndarray
    last_label: np.ndarray
    parted: np.ndarray


class Runs(NamedTuple):
    """A scanned piece. The starts of its `inner` runs count from its own first step."""

    inner: Chords
    ends: Ends
    n_steps: int
    n_inside: np.ndarray
    n_valid: np.ndarray

    def padded(self, before: int, after: int) -> "Runs":
        """With so many more lines at each side, on which all is no-data."""

        def pad(values: np.ndarray, first: int = 0, last: int = 0) -> np.ndarray:
            longer = np.full(before + len(values) + after, last, values.dtype)
            longer[:before], longer[before : before + len(values)] = first, values
            return longer

        offsets = self.inner.offsets
        ends = Ends(*map(pad, self.ends))._replace(
            first_invalid=pad(self.ends.first_invalid, 1, 1),
            last_invalid=pad(self.ends.last_invalid, 1, 1),
        )
        inner = self.inner._replace(offsets=pad(offsets, 0, offsets[-1]))
        return Runs(inner, ends, self.n_steps, pad(self.n_inside), pad(self.n_valid))


def find_runs(
    source: Planes | Sorting,
    n_steps: int,
    *,
    parted: np.ndarray | None = None,
    end_labels: np.ndarray | None = None,
    with_starts: bool = False,
    are_few: bool = False,
) -> Runs:
    """The runs inside each row of planes. A `Sorting` is finished on the way, which is quicker.

    A run also ends at each pixel that is `parted` from the next. For grains, `end_labels` has the
    label of the first and of the last pixel of each line. Say if runs `are_few`, to be quicker.
    """
    if isinstance(source, Sorting):
        # Each row is walked as soon as it is sorted, so one serves for all.
        sorting, inside, n_lines = source, empty_plane(1, n_steps), len(source.pixels)
    else:
        sorting, inside, n_lines = NOTHING_TO_SORT, source.inside, len(source.inside)
    parted = inside[:0] if parted is None else parted
    labels = np.zeros((2, n_lines), np.uint8) if end_labels is None else end_labels
    head, tail, n_inside, n_valid = np.zeros((4, n_lines), np.int32)
    first_invalid, last_invalid, last_parted = np.zeros((3, n_lines), bool)
    first_label, last_label = np.ascontiguousarray(labels)
    ends = Ends(head, tail, first_invalid, last_invalid, first_label, last_label, last_parted)
    offsets, boundaries = np.zeros(n_lines + 1, np.int32), np.empty(n_steps + 8, np.int32)
    by_line = (*ends[:4], n_inside, n_valid)
    line, room = 0, n_steps + n_lines * n_steps // _PIXELS_PER_CHORD
    lengths = starts = np.empty(0, np.int16 if n_steps < 2**15 else np.int32)
    while line < n_lines:
        lengths, starts = _enlarged(lengths, room), _enlarged(starts, room if with_starts else 0)
        listed = (lengths, starts, offsets)
        planes = (inside, source.invalid, parted)
        line = _walk(sorting, *planes, n_steps, are_few, line, boundaries, *listed, *by_line)
        room *= 3
    found = offsets[-1]
    return Runs(Chords(offsets, lengths[:found], starts[:found]), ends, n_steps, n_inside, n_valid)


def _enlarged(array: np.ndarray, size: int) -> np.ndarray:
    larger = np.empty(size, array.dtype)
    larger[: len(array)] = array
    return larger


@bare_kernel
def _count_set(words: np.ndarray) -> int:
    total = 0
    for index in range(len(words)):
        total += count_bits(words[index])
    return total


@bare_kernel
def _any_set(words: np.ndarray, start: int, stop: int) -> bool:
    """Whether any bit is set from the step `start` up to `stop`, which lies within `words`."""
    low, high = start >> 6, stop >> 6
    before = words[low] & ((ONE << np.uint64(start & 63)) - ONE)
    after = words[high] >> np.uint64(stop & 63)
    return _count_set(words[low : high + 1]) > count_bits(before) + count_bits(after)


@bare_kernel
def _bit(words: np.ndarray, step: int) -> bool:
    place = np.uint64(step)
    return words[place >> np.uint64(6)] >> (place & _TOP_BIT) & ONE != 0


@bare_kernel
def _list_boundaries(
    inside: np.ndarray, parted: np.ndarray, boundaries: np.ndarray, upcoming: int, are_few: bool
) -> int:
    """List every step at which a run starts or has just ended, and give their number.

    Meanwhile the pixels at the address `upcoming` are fetched, so that no one waits for memory.
    """
    count = 0
    spill = spill_parted = np.uint64(0)
    for index in range(len(inside)):
        prefetch(upcoming + np.uint64(index * _CACHE_LINE))
        word = inside[index]
        changes = word ^ (word << ONE | spill)
        spill = word >> _TOP_BIT
        if len(parted):
            changes |= word & (parted[index] << ONE | spill_parted)
            spill_parted = parted[index] >> _TOP_BIT
        if are_few and not changes:
            continue
        # Three are written whether or not the word has that many: the spare ones are overwritten,
        # which is far cheaper than the mispredicted branch that would end a loop over the bits.
        slot = np.uint64(count)
        count += count_bits(changes)
        while True:
            for _ in range(3):
                boundaries[slot] = index * WORD + lowest_bit(changes)
                changes &= changes - ONE
                slot += ONE
            if not changes:
                break
    boundaries[count] = len(inside) * WORD
    return count + (1 if spill else 0)


@bare_kernel
def _walk(
    sorting: Sorting,
    inside: np.ndarray,
    invalid: np.ndarray,
    parted: np.ndarray,
    n_steps: int,
    are_few: bool,
    first_line: int,
    boundaries: np.ndarray,
    lengths: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    head: np.ndarray,
    tail: np.ndarray,
    first_invalid: np.ndarray,
    last_invalid: np.ndarray,
    n_inside: np.ndarray,
    n_valid: np.ndarray,
) -> int:
    """Go on from `first_line`, and give the line at which `lengths` or the lines ran out."""
    pixels = sorting.pixels
    found = np.uint64(offsets[first_line])
    for line in range(first_line, len(head)):
        if len(lengths) - offsets[line] < n_steps:
            return line
        words, missing = inside[min(line, len(inside) - 1)], invalid[min(line, len(invalid) - 1)]
        upcoming = words.ctypes.data
        if len(pixels):
            sort_row(sorting, line, words)
            upcoming = pixels[min(line + 1, len(pixels) - 1)].ctypes.data
        total_invalid = _count_set(missing) if line < len(invalid) else 0
        n_inside[line], n_valid[line] = _count_set(words), n_steps - total_invalid
        first_invalid[line], last_invalid[line] = _bit(missing, 0), _bit(missing, n_steps - 1)

        # Every second stretch between boundaries is a run, unless runs may touch, as grains do.
        grains = len(parted) > 0 and _count_set(parted[line]) > 0
        first, stride = 0, 1 if grains else 2
        same = parted[line] if grains else words[:0]
        end = _list_boundaries(words, same, boundaries, upcoming, are_few) - 1
        if end > 0 and boundaries[0] == 0:
            stop = boundaries[1]
            head[line] = -stop if stop < n_steps and _bit(missing, stop) else stop
            first = stride
        if first < end and boundaries[end] == n_steps:
            start = boundaries[end - 1]
            tail[line] = start - n_steps if _bit(missing, start - 1) else n_steps - start
            end -= stride

        # No-data often lies only in the margins. It can then cut just the first and the last run.
        if not grains and not (
            total_invalid and first < end and _any_set(missing, boundaries[first], boundaries[end])
        ):
            # The usual case, as loops that the compiler turns into vector instructions.
            pairs, out, out_starts = boundaries[first:], lengths[found:], starts[found:]
            count = np.uint64(max(end - first + 1, 0) // 2)
            for pair in range(count):
                out[pair] = pairs[pair + pair + ONE] - pairs[pair + pair]
            for pair in range(count if len(starts) else np.uint64(0)):
                out_starts[pair] = pairs[pair + pair]
            if total_invalid and count:
                if _bit(missing, pairs[0] - 1):
                    out[0] = -out[0]
                if _bit(missing, boundaries[end]):
                    out[count - ONE] = -abs(out[count - ONE])
            found, end = found + count, first
        for index in range(first, end, stride):
            start, stop = boundaries[np.uint64(index)], boundaries[np.uint64(index + 1)]
            cut = total_invalid > 0 and _bit(missing, start - 1) | _bit(missing, stop)
            lengths[found] = start - stop if cut else stop - start
            if len(starts):
                starts[found] = start
            found += np.uint64(not grains or _bit(words, start))
        offsets[line + 1] = found
    return len(head)
