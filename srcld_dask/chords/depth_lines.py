"""Walking along lines of equal depth, a pixel a step as on an oblique line, but by arc length.

Line k lies k + ½ pixel widths below the outline, so under a level surface it is a row of pixels.
Pixels come as codes: `NO_DATA`, `MATRIX`, and any other for the phase or for one grain.
"""

from typing import NamedTuple

import numpy as np

from srcld_dask.chords.bit_intrinsics import ONE
from srcld_dask.chords.outline import Outline
from srcld_dask.compute.jit import bare_kernel, kernel
from srcld_dask.core.chord_list import Chords

NO_DATA, MATRIX, INSIDE = 0, 1, 2
# The columns of a table of segments. A line is broken after a segment that `_ENDS` it.
_X0, _Y0, _X1, _Y1, _ENDS = range(5)
# What a sample is: a pixel; one parted from the last by two corners of matrix; a break in the line.
_PLAIN, _PARTED, _BREAK = range(3)
# A line goes on across the medial axis if it turns there by less than 60°.
LEAST_COSINE = 0.5


def widest_gap(depth: float) -> float:
    """A straight link this long between two points at `depth` strays from it by 2 px at most."""
    return 4 * np.sqrt(depth + 1)


_widest_gap = kernel(widest_gap)


@bare_kernel
def _segments(outline: Outline, first: int, after: int, depth: float, table: np.ndarray) -> int:
    """Put in `table` the segments at `depth` that begin at vertices `first` up to `after`."""
    points, normals, reach, stops = outline
    count = 0
    for here in range(first, after):
        if reach[here] <= depth:
            continue
        there = here + 1
        while there < stops[here] and reach[there] <= depth:
            there += 1
        row = table[count]
        count += 1
        for axis in range(2):
            row[axis] = row[axis + 2] = points[here, axis] + depth * normals[here, axis]
        row[_ENDS] = True
        if there < stops[here]:
            x = points[there, 0] + depth * normals[there, 0]
            y = points[there, 1] + depth * normals[there, 1]
            cosine = normals[here, 0] * normals[there, 0] + normals[here, 1] * normals[there, 1]
            is_near = (x - row[_X0]) ** 2 + (y - row[_Y0]) ** 2 <= _widest_gap(depth) ** 2
            if there == here + 1 or (is_near and cosine > LEAST_COSINE):
                row[_X1], row[_Y1], row[_ENDS] = x, y, False
    return count


@bare_kernel
def _code_at(codes: np.ndarray, row: int, column: int) -> int:
    if 0 <= row < codes.shape[0] and 0 <= column < codes.shape[1]:
        return codes[np.uint64(row), np.uint64(column)]
    return codes.dtype.type(NO_DATA)


@bare_kernel
def _sample(
    codes: np.ndarray,
    corner: tuple[int, int],
    aspect: float,
    segments: np.ndarray,
    pixels: np.ndarray,
    sides: np.ndarray,
    arcs: np.ndarray,
    kinds: np.ndarray,
) -> tuple[int, float]:
    """Take the pixel at each step, between its shallower and deeper neighbours, and its arc length.

    Gives the number of samples, and the length of the `segments`.
    """
    # An unsigned count spares Numba's test for counting from the end.
    count, arc, last_row, last_column = np.uint64(0), 0.0, -9, -9
    for segment in segments:
        x, y = segment[_X0] - corner[1], segment[_Y0] / aspect - corner[0]
        to_x, to_y = segment[_X1] - corner[1], segment[_Y1] / aspect - corner[0]
        length = np.sqrt((to_x - x) ** 2 + ((to_y - y) * aspect) ** 2)
        steep = abs(to_y - y) > abs(to_x - x)
        start, stop, side_start, side_stop = (y, to_y, x, to_x) if steep else (x, to_x, y, to_y)
        way = 1 if stop > start else -1
        deeper = -way if steep else way
        down, right = (0, deeper) if steep else (deeper, 0)
        for step in range(int(np.ceil(way * start - 0.5)), int(np.ceil(way * stop - 0.5))):
            share = (way * (step + 0.5) - start) / (stop - start)
            across = side_start + share * (side_stop - side_start)
            major, minor = step if way > 0 else -step - 1, int(np.floor(across))
            row, column = (major, minor) if steep else (minor, major)
            own = _code_at(codes, row, column)
            pixels[0, count] = _code_at(codes, row - down, column - right)
            pixels[1, count] = own
            pixels[2, count] = _code_at(codes, row + down, column + right)
            offset = deeper * (minor + 0.5 - across)
            sides[count] = 0 if abs(offset) < 1e-6 else 1 if offset > 0 else -1
            arcs[count], kinds[count] = arc + share * length, _PLAIN
            if (
                abs(row - last_row) == 1 == abs(column - last_column)
                and _code_at(codes, last_row, column) == MATRIX == _code_at(codes, row, last_column)
                and own != MATRIX
                and pixels[1, count - ONE] != MATRIX
            ):
                kinds[count] = _PARTED
            count, last_row, last_column = count + ONE, row, column
        arc += length
        if segment[_ENDS]:
            pixels[0, count] = pixels[1, count] = pixels[2, count] = NO_DATA
            sides[count], arcs[count], kinds[count] = 0, arc, _BREAK
            count, last_row = count + ONE, -9
    return int(np.int64(count)), arc


@bare_kernel
def _undo_dips(pixels: np.ndarray, sides: np.ndarray, count: int) -> None:
    """Mend the dips of the middle row of `pixels`, by the rules in `oblique_lines`."""
    own, start = pixels[1], 0
    for stop in range(1, count):
        if own[np.uint64(stop)] == own[np.uint64(stop - 1)]:
            continue
        flank, side = own[stop], sides[start]
        dip = start > 0 and side != 0 and own[start - 1] == flank != NO_DATA != own[start]
        for step in (start - 1, stop):
            dip = dip and NO_DATA != pixels[1 + side, step] != flank
        step = start
        while dip and step < stop:
            dip = sides[step] == side and pixels[1 - side, step] == flank
            step += 1
        if dip:
            for step in range(start, stop):
                own[step] = flank
        start = 0 if dip else stop


class ArcRuns(NamedTuple):
    """The runs of line i are ``offsets[i]`` up to ``offsets[i + 1]``: their codes and starts.

    `totals` has each line's length.
    """

    offsets: np.ndarray
    codes: np.ndarray
    starts: np.ndarray
    totals: np.ndarray


@kernel
def walk(
    outline: Outline,
    vertices: tuple[int, int],
    lines: tuple[int, int],
    codes: np.ndarray,
    corner: tuple[int, int],
    aspect: float,
) -> ArcRuns:
    """The runs on a range of `lines` below a range of `vertices`; `codes` begin at `corner`."""
    n_lines = lines[1] - lines[0]
    offsets, totals = np.zeros(n_lines + 1, np.int64), np.zeros(n_lines)
    table = np.empty((vertices[1] - vertices[0], 5))
    values, starts, found = np.empty(0, codes.dtype), np.empty(0, np.float32), 0
    for line in range(n_lines):
        segments = table[: _segments(outline, *vertices, lines[0] + line + 0.5, table)]
        room = 0
        for at in range(len(segments)):
            across, down = (
                segments[at, _X1] - segments[at, _X0],
                segments[at, _Y1] - segments[at, _Y0],
            )
            room += 2 + int(max(abs(across), abs(down) / aspect))
        pixels = np.empty((3, room), codes.dtype)
        sides, arcs, kinds = np.empty(room, np.int8), np.empty(room), np.empty(room, np.uint8)
        count, totals[line] = _sample(codes, corner, aspect, segments, pixels, sides, arcs, kinds)
        _undo_dips(pixels, sides, count)
        if found + 2 * count > len(values):
            spare = found + 2 * count
            values = np.concatenate((values[:found], np.empty(spare, codes.dtype)))
            starts = np.concatenate((starts[:found], np.empty(spare, np.float32)))
        own = pixels[1]
        for at in range(count):
            is_parted = kinds[at] == _PARTED and own[at] != NO_DATA and own[at - 1] != NO_DATA
            if at and own[at] == own[at - 1] and not is_parted:
                continue
            start = arcs[at] if kinds[at] == _BREAK else 0.0
            if at and kinds[at] != _BREAK:
                start = arcs[at - 1] if kinds[at - 1] == _BREAK else (arcs[at - 1] + arcs[at]) / 2
            if is_parted:
                values[found], starts[found] = MATRIX, start
                found += 1
            values[found], starts[found] = own[at], start
            found += 1
        offsets[line + 1] = found
    return ArcRuns(offsets, values[:found].copy(), starts[:found].copy(), totals)


class OpenArcs(NamedTuple):
    """Of each line: its length so far; its run under way; and the start of its span under way."""

    length: np.ndarray
    code: np.ndarray
    start: np.ndarray
    span_start: np.ndarray

    @classmethod
    def before(cls, n_lines: int) -> "OpenArcs":
        return cls(np.zeros(n_lines), *np.zeros((3, n_lines), np.int64))


def close_runs(
    before: OpenArcs, runs: ArcRuns
) -> tuple[Chords, Chords, np.ndarray, np.ndarray, OpenArcs]:
    """The chords and spans that `runs` end, each line's inside and valid steps, and the new state.

    The ends of runs are rounded to whole steps, not their lengths, so that no error adds up.
    """
    state, n_lines = OpenArcs(*(each.copy() for each in before)), len(runs.totals)
    offsets, steps = np.zeros((2, n_lines + 1), np.int32), np.zeros((2, n_lines), np.int32)
    lengths, starts = np.empty((2, 2, len(runs.codes)), np.int32)
    _close(state, runs, offsets, lengths, starts, steps)
    chords, spans = (
        Chords(offsets[i], lengths[i, : offsets[i, -1]], starts[i, : offsets[i, -1]])
        for i in (0, 1)
    )
    return chords, spans, steps[0], steps[1], state


@kernel
def _close(
    state: OpenArcs,
    runs: ArcRuns,
    offsets: np.ndarray,
    lengths: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
) -> None:
    n_chords = n_spans = 0
    for line in range(len(runs.totals)):
        code, start, span_start = state.code[line], state.start[line], state.span_start[line]
        for run in range(runs.offsets[line], runs.offsets[line + 1]):
            new = np.int64(runs.codes[run])
            if new == code:
                continue
            is_chord = code not in (NO_DATA, MATRIX)
            # On a level line the ends fall on whole or half steps. Adding a quarter keeps a
            # rounding error from tipping either kind into the next step or the one before.
            stop = max(int(state.length[line] + runs.starts[run] + 0.25), start + is_chord)
            if is_chord:
                is_cut = new == NO_DATA or start == span_start
                lengths[0, n_chords] = start - stop if is_cut else stop - start
                starts[0, n_chords] = start
                n_chords += 1
                steps[0, line] += stop - start
            if code == NO_DATA:
                span_start = stop
            else:
                steps[1, line] += stop - start
                if new == NO_DATA and stop > span_start:
                    lengths[1, n_spans], starts[1, n_spans] = span_start - stop, span_start
                    n_spans += 1
            code, start = new, stop
        state.length[line] += runs.totals[line]
        state.code[line], state.start[line] = code, start
        state.span_start[line] = start if code == NO_DATA else span_start
        offsets[0, line + 1], offsets[1, line + 1] = n_chords, n_spans
