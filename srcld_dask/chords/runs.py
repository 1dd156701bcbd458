"""Finding runs in bit planes, and carrying the open ones from piece to piece of a line."""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from srcld_dask.jit import bare_kernel, intrinsic

WORD = 64
_ONE = np.uint64(1)
_TOP_BIT = np.uint64(WORD - 1)


class Chords(NamedTuple):
    """Those of line i are ``lengths[offsets[i]:offsets[i + 1]]``, in steps; negative if cut."""

    offsets: np.ndarray
    lengths: np.ndarray


class Ends(NamedTuple):
    """How each line of a piece begins and ends.

    `head` and `tail` are the lengths of the runs that touch the ends: 0 if there is none, and
    negative if the run's other end touches no-data. A run through the whole piece is a head.
    """

    head: np.ndarray
    tail: np.ndarray
    first_invalid: np.ndarray
    last_invalid: np.ndarray
    first_label: np.ndarray
    last_label: np.ndarray


class Runs(NamedTuple):
    """A scanned piece. `starts` places the inner chords, and is empty unless it was asked for."""

    inner: Chords
    starts: np.ndarray
    ends: Ends
    n_steps: int
    n_inside: np.ndarray
    n_valid: np.ndarray


class OpenRuns(NamedTuple):
    """The run of each line that reaches a seam. With none, `cut` tells of no-data at the seam."""

    length: np.ndarray
    cut: np.ndarray
    label: np.ndarray


def find_runs(
    inside: np.ndarray,
    invalid: np.ndarray | None,
    n_steps: int,
    *,
    repeats: np.ndarray | None = None,
    end_labels: np.ndarray | None = None,
    with_starts: bool = False,
) -> Runs:
    """The runs of `inside` along each row of a plane.

    For grains, a run also ends where `repeats` is clear, and `end_labels` has the label of the
    first and of the last pixel of each line.
    """
    n_lines = len(inside)
    repeats = inside[:0] if repeats is None else repeats
    # One clear row stands for all.
    invalid = np.zeros_like(inside[:1]) if invalid is None else invalid
    room = _count_starts(inside.ravel(), repeats.ravel()) + 1
    chords = Chords(np.zeros(n_lines + 1, np.int32), np.empty(room, np.int32))
    starts = np.empty(room if with_starts else 0, np.int32)
    head, tail, n_inside, n_invalid = np.zeros((4, n_lines), np.int32)
    spare = np.empty(n_steps + 8, np.int32)
    _walk(
        inside, invalid, repeats, n_steps, spare, *chords, starts, head, tail, n_inside, n_invalid
    )
    first, last = (
        np.full(n_lines, invalid[:, step // WORD] >> np.uint64(step % WORD) & _ONE != 0)
        for step in (0, n_steps - 1)
    )
    labels = np.zeros((2, n_lines), np.uint64) if end_labels is None else end_labels
    found = chords.offsets[-1]
    return Runs(
        Chords(chords.offsets, chords.lengths[:found]),
        starts[:found],
        Ends(head, tail, first, last, *labels.astype(np.uint64, order="C")),
        n_steps,
        n_inside,
        n_steps - n_invalid,
    )


def carry(before: OpenRuns | None, runs: Runs, *, last: bool) -> tuple[Chords, OpenRuns]:
    """The chords that close at the ends of a piece, and the runs that stay open after it.

    `before` is None for the first piece of the lines, whose start is the image's edge.
    """
    n_lines = len(runs.n_valid)
    if before is None:
        before = OpenRuns(
            np.zeros(n_lines, np.int32), np.ones(n_lines, bool), runs.ends.first_label
        )
    after = OpenRuns(before.length.copy(), before.cut.copy(), runs.ends.last_label)
    offsets, lengths = np.zeros(n_lines + 1, np.int32), np.empty(3 * n_lines, np.int32)
    same_label = before.label == runs.ends.first_label
    _join(*after[:2], same_label, *runs.ends[:4], runs.n_steps, last, offsets, lengths)
    return Chords(offsets, lengths[: offsets[-1]]), after


@intrinsic
def _lowest_bit(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), generate


@intrinsic
def _count_bits(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


@bare_kernel
def _count_starts(words: np.ndarray, same: np.ndarray) -> int:
    """An upper bound on the runs: one that crosses from word to word counts in each."""
    total = 0
    for index in range(len(words)):
        continuing = words[index] & same[index] if len(same) else words[index]
        total += _count_bits(words[index] & ~(continuing << _ONE))
    return total


@bare_kernel
def _count_set(words: np.ndarray) -> int:
    total = 0
    for index in range(len(words)):
        total += _count_bits(words[index])
    return total


@bare_kernel
def _bit(words: np.ndarray, step: int) -> bool:
    place = np.uint64(step)
    return words[place >> np.uint64(6)] >> (place & _TOP_BIT) & _ONE != 0


@bare_kernel
def _list_boundaries(inside: np.ndarray, repeats: np.ndarray, boundaries: np.ndarray) -> int:
    """List every step at which a run starts or has just ended, and give their number."""
    count = 0
    spill = spill_repeat = np.uint64(0)
    for index in range(len(inside)):
        word = inside[index]
        changes = word ^ (word << _ONE | spill)
        spill = word >> _TOP_BIT
        if len(repeats):
            changes |= word & ~(repeats[index] << _ONE | spill_repeat)
            spill_repeat = repeats[index] >> _TOP_BIT
        # Three are written whether or not the word has that many: the spare ones are overwritten,
        # which is far cheaper than the mispredicted branch that would end a loop over the bits.
        slot = np.uint64(count)
        count += _count_bits(changes)
        while True:
            for _ in range(3):
                boundaries[slot] = index * WORD + _lowest_bit(changes)
                changes &= changes - _ONE
                slot += _ONE
            if not changes:
                break
    boundaries[count] = len(inside) * WORD
    return count + (1 if spill else 0)


@bare_kernel
def _walk(
    inside: np.ndarray,
    invalid: np.ndarray,
    repeats: np.ndarray,
    n_steps: int,
    boundaries: np.ndarray,
    offsets: np.ndarray,
    lengths: np.ndarray,
    starts: np.ndarray,
    head: np.ndarray,
    tail: np.ndarray,
    n_inside: np.ndarray,
    n_invalid: np.ndarray,
) -> None:
    grains = len(repeats) > 0
    # In a mask, every second stretch between boundaries is a run. Grains may touch.
    stride = 1 if grains else 2
    found = np.uint64(0)
    for line in range(len(inside)):
        words, missing = inside[line], invalid[min(line, len(invalid) - 1)]
        total_inside = _count_set(words)
        total_invalid = _count_set(missing) if line < len(invalid) else 0
        n_inside[line], n_invalid[line] = total_inside, total_invalid

        first = 0
        end = _list_boundaries(words, repeats[line] if grains else words[:0], boundaries) - 1
        if end > 0 and boundaries[0] == 0:
            stop = boundaries[1]
            head[line] = -stop if stop < n_steps and _bit(missing, stop) else stop
            first = stride
        if first < end and boundaries[end] == n_steps:
            start = boundaries[end - 1]
            tail[line] = start - n_steps if _bit(missing, start - 1) else n_steps - start
            end -= stride

        if not (grains or total_invalid or len(starts)):
            # The usual case, as a loop that the compiler turns into vector instructions.
            pairs, out = boundaries[first:], lengths[found:]
            count = np.uint64(max(end - first + 1, 0) // 2)
            for pair in range(count):
                out[pair] = pairs[pair + pair + _ONE] - pairs[pair + pair]
            found, end = found + count, first
        for index in range(first, end, stride):
            start, stop = boundaries[np.uint64(index)], boundaries[np.uint64(index + 1)]
            cut = total_invalid > 0 and _bit(missing, start - 1) | _bit(missing, stop)
            lengths[found] = start - stop if cut else stop - start
            if len(starts):
                starts[found] = start
            found += np.uint64(not grains or _bit(words, start))
        offsets[line + 1] = found


@bare_kernel
def _join(
    open_length: np.ndarray,
    open_cut: np.ndarray,
    same_label: np.ndarray,
    heads: np.ndarray,
    tails: np.ndarray,
    first_invalid: np.ndarray,
    last_invalid: np.ndarray,
    n_steps: int,
    last: bool,
    offsets: np.ndarray,
    lengths: np.ndarray,
) -> None:
    found = 0
    for line in range(len(heads)):
        length, cut, head = open_length[line], open_cut[line], abs(heads[line])
        if length and not (head and same_label[line]):
            lengths[found] = -length if cut or first_invalid[line] else length
            found += 1
            length, cut = 0, False
        length += head
        if head < n_steps:
            if head:
                lengths[found] = -length if cut or heads[line] < 0 else length
                found += 1
            length = abs(tails[line])
            cut = tails[line] < 0 or last_invalid[line]
        if last and length:
            lengths[found] = -length
            found += 1
        open_length[line], open_cut[line] = length, cut
        offsets[line + 1] = found
