"""Turning oblique digital lines into rows of bits, without their staircase.

A digital line wobbles half a pixel about the true one. Where it grazes a boundary it dips in and
out, and the false chords make the mean of a disc 8% too short at 22.5°, however large the disc.
So a run takes the value w of the pixels before and after it if it is such a dip:

- all its pixels lie to one side of the true line, and those across the true line are w;
- beyond the two w pixels that flank it, on its own side, there is something other than w.

The second rule keeps specks, and thin boundaries that the line really crosses. The run after a dip
continues the one before, so it is no dip itself.

A diagonal step can also pass between two pixels that touch at their corners, as those of a
boundary one pixel thick do. The chord ends there.

All this is done with a row for each step and a bit for each line. The shear is then a shift of each
row, and each rule is a few logical operations on 512 lines at once.
"""

from typing import Any

import numpy as np

from srcld_dask.chords.bit_intrinsics import WORD, prefetch
from srcld_dask.chords.bit_planes import empty_plane, inverted, transpose_square, transposed
from srcld_dask.chords.bit_vectors import BITS, bits_from, load, repeated, store, vectors
from srcld_dask.chords.packed_pixels import INSIDE, VALID
from srcld_dask.chords.pixel_classes import Planes
from srcld_dask.chords.scan_lines import Lines, Piece
from srcld_dask.compute.jit import bare_kernel

# A square reads a few words from each of many rows, so they are prefetched this far ahead.
_ROWS_AHEAD = 12
# What is marked at each step of a square. The first three are the outcome.
_INSIDE, _INVALID, _PARTED, _IN_DIP, _ENDS_DIP, _ACROSS, _CHANGES = range(7)


def straighten(stack: np.ndarray, lines: Lines, piece: Piece) -> tuple[Planes, np.ndarray]:
    """The planes of `piece` with a row for each line, from the `stack` of its surroundings.

    With them comes a plane of the pixels that end a chord although the next is inside too.
    """
    rows, columns = lines.surroundings(piece)
    across = columns if lines.geometry.steep else rows
    steps = lines.with_next_step(piece.steps)
    first, sides = piece.lines.start - across.start - lines.shifts(steps), lines.sides(steps)
    # A dip lies within one stretch, with both its flanks.
    sides[:: lines.stretch] = sides[lines.stretch - 1 :: lines.stretch] = 0
    n_steps, breadth = len(piece.steps), across.stop - across.start
    if not lines.geometry.steep:
        stack = transposed(stack, len(steps))
    inside, parted = (empty_plane(len(piece.lines), n_steps) for _ in range(2))
    invalid = inverted(empty_plane(1, n_steps), n_steps).repeat(len(piece.lines), axis=0)
    marks = vectors(7, BITS + 1)
    nearby = vectors(2, 3, len(stack))
    _follow(stack, breadth, first, sides, n_steps, nearby, marks, (inside, invalid, parted))
    return Planes(inside, invalid), parted


@bare_kernel
def _follow(
    stack: np.ndarray,
    breadth: int,
    first: np.ndarray,
    sides: np.ndarray,
    n_steps: int,
    nearby: np.ndarray,
    marks: np.ndarray,
    outcome: tuple[np.ndarray, ...],
) -> None:
    """Fill `outcome`, a square of 512 lines and steps at a time. No stretch straddles two.

    At each step, line 0 is at the bit `first` of the row of `stack`, which has `breadth` bits.
    """
    n_lines = len(outcome[0])
    for start in range(0, n_steps, BITS):
        own, count = first[start : start + BITS + 1], min(BITS, n_steps - start)
        # Only the lines that meet the image at these steps are followed.
        low, high = max(-max(own[0], own[-1]), 0), min(breadth - min(own[0], own[-1]), n_lines)
        for line in range(low, high, BITS):
            _mark_dips(stack, start, line, own, sides[start:], nearby, marks)
            _mend_dips(len(own), marks)
            for number in range(len(outcome)):
                target = outcome[number][line : min(line + BITS, high)]
                transpose_square(marks[number], count, target, start // WORD)


@bare_kernel
def _differ(one: np.ndarray, other: np.ndarray) -> Any:
    """The lines on which two stacks of pixels have different values."""
    differs = (load(one, INSIDE) ^ load(other, INSIDE)) | (load(one, VALID) ^ load(other, VALID))
    for plane in range(VALID + 1, len(one)):
        differs = differs | (load(one, plane) ^ load(other, plane))
    return differs


@bare_kernel
def _could_flank(own: np.ndarray, beside: np.ndarray, across: np.ndarray) -> Any:
    """Where `own` has the value `across` the true line from a run, and another lies `beside` it."""
    return ~_differ(own, across) & _differ(own, beside) & load(beside, VALID) & load(own, VALID)


@bare_kernel
def _matrix(pixels: np.ndarray) -> Any:
    return load(pixels, VALID) & ~load(pixels, INSIDE)


@bare_kernel
def _mark_dips(
    stack: np.ndarray,
    start: int,
    line: int,
    first: np.ndarray,
    sides: np.ndarray,
    nearby: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Mark the runs that may yet prove to be dips, the steps at which one does, and the corners.

    `nearby` holds, for this step and the last, the pixels of each line between its neighbours'.
    """
    in_dip = repeated(0)
    for step in range(len(first)):
        now, last, side = nearby[step & 1], nearby[~step & 1], sides[step]
        for plane in range(len(stack)):
            row = stack[plane, np.uint64(start + step)]
            ahead = _ROWS_AHEAD * stack.strides[1] + (first[step] + line >> 3)
            for offset in (0, BITS // 16, BITS // 8 + 8):
                prefetch(row.ctypes.data + np.uint64(ahead + offset))
            for neighbour in range(3):
                store(now[neighbour], plane, bits_from(row, first[step] + line + neighbour - 1))
        own, before, across = now[1], last[1], now[1 - side]
        store(marks[_INSIDE], step, load(own, INSIDE))
        store(marks[_INVALID], step, ~load(own, VALID))
        store(marks[_ACROSS], step, load(across, INSIDE))
        if step:
            last_side, changes = sides[step - 1], _differ(own, before)
            ends_dip = in_dip & _could_flank(own, now[1 + last_side], last[1 - last_side])
            goes_on = repeated(0)
            if side == last_side:
                goes_on = in_dip & ~changes & ~_differ(across, last[1 - side])
            # On the true line, `across` is the pixel itself, and so no dip begins.
            begins = _could_flank(before, last[1 + side], across) & changes & load(own, VALID)
            in_dip = goes_on | (begins & ~ends_dip)
            # On a level step, the two corners are the line's own pixels, and so part nothing.
            turn = first[step - 1] - first[step]
            corners = _matrix(last[1 - turn]) & _matrix(now[1 + turn])
            store(marks[_PARTED], step - 1, corners & ~(_matrix(before) | _matrix(own)))
            store(marks[_ENDS_DIP], step, ends_dip)
            store(marks[_CHANGES], step, changes)
        store(marks[_IN_DIP], step, in_dip)


@bare_kernel
def _mend_dips(n_steps: int, marks: np.ndarray) -> None:
    """Go back over the steps, to give each proven dip the value across the true line."""
    next_in_dip, next_inside = repeated(0), load(marks[_INSIDE], n_steps - 1)
    store(marks[_PARTED], n_steps - 1, repeated(0))
    for step in range(n_steps - 2, -1, -1):
        changes, inside = load(marks[_CHANGES], step + 1), load(marks[_INSIDE], step)
        is_proven = load(marks[_ENDS_DIP], step + 1) | (next_in_dip & ~changes)
        in_dip = load(marks[_IN_DIP], step) & is_proven
        inside = (inside & ~in_dip) | (load(marks[_ACROSS], step) & in_dip)
        parted = load(marks[_PARTED], step) | (changes & ~(in_dip | next_in_dip))
        store(marks[_INSIDE], step, inside)
        store(marks[_PARTED], step, parted & inside & next_inside)
        next_in_dip, next_inside = in_dip, inside
