"""The valid span that each chord lies in, from which the border correction is made."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from srcld_dask.chords.bit_planes import empty_plane, inverted
from srcld_dask.chords.pixel_classes import Planes
from srcld_dask.chords.run_lengths import Chords, Runs, find_runs


class Reach(NamedTuple):
    """For each line, how far valid pixels go on before and after a piece."""

    before: np.ndarray
    after: np.ndarray


class Spans(NamedTuple):
    """The length of the span of each inner chord, and of the span at each line's first pixel."""

    inner: np.ndarray
    first: np.ndarray


def valid_runs(
    invalid: np.ndarray, n_lines: int, n_steps: int, *, with_starts: bool = False
) -> Runs:
    valid = empty_plane(n_lines, n_steps)
    valid[:] = inverted(invalid, n_steps)
    return find_runs(Planes(valid, empty_plane(1, n_steps)), n_steps, with_starts=with_starts)


def reaches(track: Sequence[Runs]) -> list[Reach]:
    """The reach of each piece of a track, from the valid runs of them all."""

    def accumulate(pieces: Sequence[Runs], end: str) -> list[np.ndarray]:
        lengths = [np.zeros_like(track[0].ends.head)]
        for piece in pieces[:-1]:
            whole = piece.ends.head == piece.n_steps
            lengths.append(np.where(whole, lengths[-1] + piece.n_steps, getattr(piece.ends, end)))
        return lengths

    before, after = accumulate(track, "tail"), accumulate(track[::-1], "head")[::-1]
    return [Reach(*pair) for pair in zip(before, after, strict=True)]


def find_spans(runs: Runs, invalid: np.ndarray, reach: Reach | None) -> Spans:
    """The spans of `runs`, which has its `starts`. With no `reach` the piece is whole lines."""
    n_steps = runs.n_steps
    valid = valid_runs(invalid, len(runs.n_valid), n_steps, with_starts=True)
    head, tail = valid.ends.head, valid.ends.tail
    before, after = reach or (0, 0)
    first = before + head + np.where(head == n_steps, after, 0)

    lines = lines_of(runs.inner)
    spans = np.where(runs.starts < head[lines], first[lines], (tail + after)[lines])
    between = (runs.starts >= head[lines]) & (runs.starts < n_steps - tail[lines])
    places = lines_of(valid.inner) * n_steps + valid.starts
    holders = np.searchsorted(places, (lines * n_steps + runs.starts)[between], side="right") - 1
    spans[between] = valid.inner.lengths[holders]
    return Spans(spans, first)


def correction(chords: Chords, spans: np.ndarray) -> np.ndarray:
    """W / (W − L − 1): a chord of L fits uncut at only W − L − 1 places in a span of W."""
    return np.where(chords.lengths > 0, spans / np.maximum(spans - chords.lengths - 1, 1), 0)


def lines_of(chords: Chords) -> np.ndarray:
    return np.repeat(np.arange(len(chords.offsets) - 1), np.diff(chords.offsets))
