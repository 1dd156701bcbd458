"""The chords of a few lines, placed for drawing on the image."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from srcld_dask.chords.scan_lines import Lines
from srcld_dask.core.chord_list import ChordLink
from srcld_dask.core.image import Window


@dataclass(frozen=True)
class Traced:
    """Chords as (n, 2, 2): the (column, row) of both ends, which lie on the edges of pixels."""

    ends: np.ndarray
    counted: np.ndarray


def trace_chords(lines: Lines, result: xr.Dataset, chosen: list[int], visible: Window) -> Traced:
    """The chords of the `chosen` lines that reach `visible`, and whether `result` counted each."""
    attrs, geometry, along = result.attrs, lines.geometry, visible[not lines.geometry.steep]
    link = ChordLink.of(result)
    assert link
    chords = link.chords
    # Lines that lie close together are listed at once, as they share their batches.
    is_close = max(chosen) - min(chosen) < 256 * len(chosen)
    groups = (
        [range(min(chosen), max(chosen) + 1)] if is_close else [range(n, n + 1) for n in chosen]
    )
    line, start, signed = np.hstack([chords.listed(group) for group in groups])
    kept = np.isin(line, chosen) & (start < along.stop) & (start + abs(signed) > along.start)
    line, start, length, whole = line[kept], start[kept], abs(signed[kept]), signed[kept] > 0
    counted = (attrs["shortest_steps"] <= length) & (length <= attrs["longest_steps"])
    reach = np.column_stack([start, start + length]) - 0.5
    across = line[:, None] - lines.shifts(range(1)) - geometry.slope * reach
    ends = np.stack([across, reach] if geometry.steep else [reach, across], -1)
    return Traced(ends, counted & (whole | (attrs["border"] == "keep")))
