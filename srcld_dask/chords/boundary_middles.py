"""Chords from the middle of one drawn boundary to the middle of the next, as ASTM E112 counts.

A boundary that touches no-data or the image's edge has no known middle, so its chord is cut.
"""

import numpy as np

from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.chord_list import Chords

# What a line remembers from piece to piece: where its latest span began, where the chord that is
# under way began, and where the latest run of grain pixels ended.
_SPAN, _BEGUN, _ENDED = range(3)


def between_middles(
    state: np.ndarray | None, runs: Chords, spans: Chords, open_spans: np.ndarray
) -> tuple[Chords, np.ndarray]:
    """The chords that `runs` of grain pixels complete, and the state for the next piece.

    `spans` end in this piece. `open_spans` is the step at which the span that goes on began.
    """
    n_lines = len(runs.offsets) - 1
    state = np.full((n_lines, 3), -1, np.int32) if state is None else state.copy()
    offsets = np.zeros(n_lines + 1, np.int32)
    lengths, starts = np.empty((2, len(runs.lengths) + n_lines), np.int32)
    _divide(state, *runs, *spans, open_spans, offsets, lengths, starts)
    return Chords(offsets, lengths[: offsets[-1]], starts[: offsets[-1]]), state


@bare_kernel
def _divide(
    state: np.ndarray,
    run_offsets: np.ndarray,
    run_lengths: np.ndarray,
    run_starts: np.ndarray,
    span_offsets: np.ndarray,
    span_lengths: np.ndarray,
    span_starts: np.ndarray,
    open_spans: np.ndarray,
    offsets: np.ndarray,
    lengths: np.ndarray,
    starts: np.ndarray,
) -> None:
    found = 0
    for line in range(len(state)):
        span, begun, ended = state[line, _SPAN], state[line, _BEGUN], state[line, _ENDED]
        run = run_offsets[line]
        for index in range(span_offsets[line], span_offsets[line + 1] + 1):
            closes = index < span_offsets[line + 1]
            first = span_starts[index] if closes else open_spans[line]
            stop = first + abs(span_lengths[index]) if closes else 2**31
            if first != span:
                span, begun, ended = first, first, -1
            while run < run_offsets[line + 1] and run_starts[run] < stop:
                if ended >= 0:
                    middle = (np.int64(ended) + run_starts[run]) // 2
                    lengths[found] = begun - middle if begun == span else middle - begun
                    starts[found], begun = begun, middle
                    found += 1
                ended = run_starts[run] + abs(run_lengths[run])
                run += 1
            if closes and ended >= 0:
                lengths[found], starts[found] = begun - stop, begun
                found += 1
        state[line, _SPAN], state[line, _BEGUN], state[line, _ENDED] = span, begun, ended
        offsets[line + 1] = found
