"""Finding again the chords of a few lines, to draw them on the image."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from srcld_dask.chords.scan_lines import Lines, Piece
from srcld_dask.core.image import Image, Window


@dataclass(frozen=True)
class Traced:
    """Chords as (n, 2, 2): the (column, row) of both ends, which lie on the edges of pixels."""

    ends: np.ndarray
    counted: np.ndarray


def trace_chords(
    image: Image, lines: Lines, result: xr.Dataset, chosen: list[int], visible: Window
) -> Traced:
    """The chords of the `chosen` lines in and near `visible`, and whether `result` counted each."""
    attrs, geometry = result.attrs, lines.geometry
    # A chord that runs past this margin is too long to be counted, wherever it ends.
    margin, along = attrs["longest_steps"] + 1, visible[not geometry.steep]
    start = max(along.start - margin, 0) // lines.stretch * lines.stretch
    steps = range(start, min(along.stop + margin, lines.n_steps))
    read = [_read(image, lines, line, steps, attrs.get("nodata", [])) for line in chosen]
    values, valid = map(np.array, zip(*read, strict=True))
    if attrs["grains"]:
        inside = valid & ~np.isin(values, attrs.get("background", ()))
    else:
        phase = attrs["phase"]
        inside = valid & (values == (int(phase[1:], 16) if image.colour else phase))

    joined = inside[:, 1:] & inside[:, :-1] & (values[:, 1:] == values[:, :-1])
    line, first = np.nonzero(inside & ~np.pad(joined, [(0, 0), (1, 0)]))
    last = np.nonzero(inside & ~np.pad(joined, [(0, 0), (0, 1)]))[1]
    length = last - first + 1
    counted = (attrs["shortest_steps"] <= length) & (length <= attrs["longest_steps"])
    if attrs["border"] != "keep":
        beside = np.pad(valid, [(0, 0), (1, 1)])
        counted &= beside[line, first] & beside[line, last + 2]

    reach = start + np.column_stack([first - 0.5, last + 0.5])
    across = np.array(chosen)[line, None] - lines.shifts(range(1)) - geometry.slope * reach
    return Traced(np.stack([across, reach] if geometry.steep else [reach, across], -1), counted)


def _read(
    image: Image, lines: Lines, line: int, steps: range, nodata: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels of one line as `measure` sees them, and which of them hold data."""
    oblique = bool(lines.geometry.slope)
    size = lines.stretch if oblique else len(steps)
    values, valid = np.zeros(len(steps), image.dtype), np.zeros(len(steps), bool)
    for at in range(0, len(steps), size):
        piece = Piece(range(line, line + 1), steps[at : at + size])
        window = lines.window(piece)
        block = image[window]
        if not block.size:
            continue
        covered = ~np.isin(block, nodata)
        if (measured := image.valid(window, block)) is not None:
            covered &= measured
        if oblique:
            from srcld_dask.chords.oblique_lines import straighten

            block, covered = straighten(block, covered, lines, piece)
        values[at : at + size], valid[at : at + size] = block.ravel(), covered.ravel()
    return values, valid
