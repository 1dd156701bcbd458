"""Carrying the runs that are still open from piece to piece of a line."""

from typing import NamedTuple

import numpy as np

from srcld_dask.chords.run_lengths import Chords, Runs
from srcld_dask.compute.jit import bare_kernel


class OpenRuns(NamedTuple):
    """The run of each line that reaches a seam. With none, `cut` tells of no-data at the seam."""

    length: np.ndarray
    cut: np.ndarray
    label: np.ndarray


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
