"""Finding again the chords of a few lines, to draw them on the image."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from srcld_dask.image import Image, Window
from srcld_dask.plotting.frames import Frame

_PIECE_ROWS, _PIECE_COLUMNS = 256, 8192


@dataclass(frozen=True)
class Traced:
    """Chords as (n, 2, 2): the (column, row) of both ends, which lie on the edges of pixels."""

    ends: np.ndarray
    counted: np.ndarray


def trace_chords(
    image: Image, frame: Frame, result: xr.Dataset, lines: np.ndarray, visible: Window
) -> Traced:
    """The chords of `lines` in and near `visible`, and whether `result` counted each."""
    attrs, steep = result.attrs, frame.geometry.steep
    # A chord that runs past this margin is too long to be counted, wherever it ends.
    margin, along = attrs["longest_steps"] + 1, visible[not steep]
    steps = np.arange(
        max(along.start - margin, 0), min(along.stop + margin, frame.shape[not steep])
    )
    rows, columns = frame.line_pixels(lines[:, None], steps)
    values, valid = _gather(image, rows, columns)
    valid &= ~np.isin(values, attrs.get("nodata", ()))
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

    half_step = np.array([0.5, -frame.geometry.slope / 2])[:: -1 if steep else 1]
    centres = np.stack([columns, rows], axis=-1)
    ends = [centres[line, first] - half_step, centres[line, last] + half_step]
    return Traced(np.stack(ends, axis=1), counted)


def _gather(image: Image, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values of scattered pixels and whether each holds data, read a small piece at a time."""
    values, valid = np.zeros(rows.shape, image.dtype), np.zeros(rows.shape, bool)
    height, width = image.shape
    points = np.flatnonzero((rows >= 0) & (rows < height) & (columns >= 0) & (columns < width))
    rows, columns = rows.ravel(), columns.ravel()
    pieces = rows[points] // _PIECE_ROWS * width + columns[points] // _PIECE_COLUMNS
    for members in pd.Series(points).groupby(pieces).indices.values():
        here = points[members]
        y, x = rows[here], columns[here]
        window = np.s_[y.min() : y.max() + 1, x.min() : x.max() + 1]
        block, local = image[window], (y - y.min(), x - x.min())
        covered = image.valid(window, block)
        values.flat[here] = block[local]
        valid.flat[here] = True if covered is None else covered[local]
    return values, valid
