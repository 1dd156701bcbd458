"""Joining the runs of consecutive pieces of a line into whole chords."""

from typing import Any, NamedTuple

import numpy as np

from srcld_dask.chords.run_lengths import Runs
from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.chord_list import Chords


class OpenRuns(NamedTuple):
    """The run of each line that reaches a seam. With none, `cut` tells of no-data at the seam."""

    length: np.ndarray
    cut: np.ndarray
    label: np.ndarray
    parted: np.ndarray


def carry(
    before: OpenRuns | None, runs: Runs, *, last: bool, origin: int | None = None
) -> tuple[Chords, OpenRuns]:
    """The chords that end within a piece, in order, and the runs that stay open after it.

    `before` is None for the first piece of the lines, whose start is the image's edge.
    With an `origin`, the piece's first step, the chords get their starts.
    """
    n_lines, ends = len(runs.n_valid), runs.ends
    if before is None:
        edge = np.ones(n_lines, bool)
        before = OpenRuns(np.zeros(n_lines, np.int32), edge, ends.first_label, edge)
    after = OpenRuns(before.length.copy(), before.cut.copy(), ends.last_label, ends.parted)
    joined = (before.label == ends.first_label) & ~before.parted
    room = len(runs.inner.lengths) + 3 * n_lines
    offsets, lengths = np.zeros(n_lines + 1, np.int32), np.empty(room, np.int32)
    starts = np.empty(0 if origin is None else room, np.int32)
    piece = (*ends[:4], *runs.inner, origin or 0, runs.n_steps, last)
    _join(after.length, after.cut, joined, *piece, offsets, lengths, starts)
    return Chords(offsets, lengths[: offsets[-1]], starts[: offsets[-1]]), after


@bare_kernel
def _put(
    lengths: np.ndarray, starts: np.ndarray, index: int, length: int, stop: int, cut: bool
) -> int:
    lengths[index] = -length if cut else length
    if len(starts):
        starts[index] = stop - length
    return index + 1


@bare_kernel
def _join(
    open_length: np.ndarray,
    open_cut: np.ndarray,
    joined: np.ndarray,
    heads: np.ndarray,
    tails: np.ndarray,
    first_invalid: np.ndarray,
    last_invalid: np.ndarray,
    inner_offsets: np.ndarray,
    inner_lengths: np.ndarray,
    inner_starts: np.ndarray,
    origin: int,
    n_steps: int,
    last: bool,
    offsets: np.ndarray,
    lengths: np.ndarray,
    starts: np.ndarray,
) -> None:
    found: Any = 0
    for line in range(len(heads)):
        length, cut, head = open_length[line], open_cut[line], abs(heads[line])
        if length and not (head and joined[line]):
            found = _put(lengths, starts, found, length, origin, cut or first_invalid[line])
            length, cut = 0, False
        length += head
        if head < n_steps:
            if head:
                found = _put(lengths, starts, found, length, origin + head, cut or heads[line] < 0)
            length = abs(tails[line])
            cut = tails[line] < 0 or last_invalid[line]
        # Unsigned indices spare Numba's test for counting from the end.
        source, target = np.uint64(inner_offsets[line]), np.uint64(found)
        count = np.uint64(inner_offsets[line + 1]) - source
        for index in range(count):
            lengths[target + index] = inner_lengths[source + index]
        for index in range(count if len(starts) else np.uint64(0)):
            starts[target + index] = inner_starts[source + index] + origin
        found += np.int64(count)
        if last and length:
            found = _put(lengths, starts, found, length, origin + n_steps, True)
        open_length[line], open_cut[line] = length, cut
        offsets[line + 1] = found
