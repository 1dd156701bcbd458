"""Turning oblique digital lines into rows, without their staircase.

A digital line wobbles half a pixel about the true one. Where it grazes a boundary it dips in and
out, and the false chords make the mean of a disc 8% too short at 22.5°, however large the disc.
So a run takes the value w of the pixels before and after it if it is such a dip:

- all its pixels lie to one side of the true line, and those across the true line are w;
- beyond the two w pixels that flank it, on its own side, there is something other than w.

The second rule keeps specks, and thin boundaries that the line really crosses.

A diagonal step can also pass between two pixels that touch at their corners, as those of a
boundary one pixel thick do. The chord ends there.
"""

import numpy as np

from srcld_dask.chords.bit_planes import as_codes
from srcld_dask.chords.scan_lines import Lines, Piece
from srcld_dask.compute.jit import kernel


def straighten(
    block: np.ndarray, valid: np.ndarray, matrix: np.ndarray | None, lines: Lines, piece: Piece
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels of `piece` from its window, a row for each line.

    With them come which are valid, and which are parted from the next on their line by the
    corners of `matrix`, the valid pixels that no chord runs through.
    """
    steep = lines.geometry.steep
    across = lines.window(piece)[1 if steep else 0]
    # The window reaches one step further, unless the lines end here.
    n_steps, shifts = len(piece.steps), lines.shifts(lines.with_next_step(piece.steps))
    first = piece.lines.start - 1 - across.start - shifts

    def with_neighbours(pixels: np.ndarray, steps: int = n_steps) -> np.ndarray:
        codes = as_codes(pixels)
        sheared = np.zeros((steps, len(piece.lines) + 2), codes.dtype)
        _shear(as_codes(codes if steep else _transposed(codes)), first, sheared)
        return _transposed(sheared)

    wobbly, valid = with_neighbours(block), with_neighbours(valid).view(bool)
    smooth = wobbly.copy()
    sides = lines.sides(piece.steps)
    if sides.any():
        undo_dips(wobbly, valid, sides, lines.stretch, smooth)
    parted = np.zeros((len(piece.lines), n_steps), bool)
    if matrix is not None:
        _find_corners(
            with_neighbours(matrix, len(shifts)),
            np.diff(shifts) != 0,
            lines.geometry.slope > 0,
            parted,
        )
    return smooth[1:-1].view(block.dtype), valid[1:-1], parted


@kernel
def _find_corners(
    matrix: np.ndarray, diagonal: np.ndarray, rising: bool, parted: np.ndarray
) -> None:
    """Mark the diagonal steps that go from inside to inside, between two pixels of `matrix`."""
    side = 1 if rising else -1
    for line in range(1, len(matrix) - 1):
        own, behind, ahead = matrix[line], matrix[line - side], matrix[line + side]
        marks = parted[line - 1]
        for step in range(len(diagonal)):
            corners = behind[step] & ahead[step + 1] & diagonal[step]
            marks[step] = corners > (own[step] | own[step + 1])


def _transposed(codes: np.ndarray) -> np.ndarray:
    """OpenCV's is several times as fast as NumPy's. It only moves bits, so any type will do."""
    import cv2

    kind = {1: np.uint8, 2: np.uint16, 4: np.int32, 8: np.float64}[codes.itemsize]
    return cv2.transpose(codes.view(kind)).view(codes.dtype)


@kernel
def _shear(by_step: np.ndarray, first: np.ndarray, sheared: np.ndarray) -> None:
    """Move each step's row of pixels so that it begins at its place `first`."""
    for step in range(len(sheared)):
        low, high = max(-first[step], 0), min(by_step.shape[1] - first[step], sheared.shape[1])
        source, target = by_step[step, max(first[step], 0) :], sheared[step, low:]
        for line in range(np.uint64(max(high - low, 0))):
            target[line] = source[line]


@kernel
def undo_dips(
    pixels: np.ndarray, valid: np.ndarray, sides: np.ndarray, stretch: int, smooth: np.ndarray
) -> None:
    """Mend the dips of all but the outer lines in `smooth`, which begins as `pixels`."""
    n_lines, n_steps = pixels.shape
    for line in range(1, n_lines - 1):
        row = smooth[line]
        for left in range(0, n_steps, stretch):
            start = left
            for stop in range(left + 1, min(left + stretch, n_steps)):
                if row[np.uint64(stop)] == row[np.uint64(stop - 1)]:
                    continue
                flank, side = row[stop], sides[start]
                dip = start > left and side != 0 and row[start - 1] == flank
                for step in (start - 1, stop):
                    dip = dip and valid[line, step] and valid[line + side, step]
                    dip = dip and pixels[line + side, step] != flank
                step = start
                while dip and step < stop:
                    dip = sides[step] == side and pixels[line - side, step] == flank
                    dip = dip and valid[line, step] and valid[line - side, step]
                    step += 1
                if dip:
                    row[start:stop] = flank
                # What follows a mended dip continues a run, so it cannot be a dip itself.
                start = left if dip else stop
