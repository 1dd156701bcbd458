"""Text dumps from SPPARKS: snapshots of a square or cubic lattice, one site a line."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read
from srcld_dask.io.readers.pixel_sizes import pixel_size_from
from srcld_dask.io.readers.point_maps import find_axis, map_points, read_columns
from srcld_dask.io.readers.reader_interface import Calibration, Contents, Selection
from srcld_dask.io.readers.text_encoding import open_text

_FORM = "SPPARKS dump"
# What is held for each site while it is placed on the grid.
_BYTES_A_SITE = 48


@dataclass(frozen=True)
class _Snapshot:
    first_line: int
    sites: int
    columns: list[str]


def read_spparks(file: SourceFile, selection: Selection) -> Contents:
    snapshots = _snapshots(file)
    columns = snapshots[0].columns
    if not {"x", "y"} <= set(columns):
        raise SrcldError(f"{file.name} has no x and y columns. Dump 'id site x y z'.")
    keys = [column for column in columns if column not in ("id", "x", "y", "z")]
    if not keys:
        raise SrcldError(f"{file.name} has no column of values. Dump 'id site x y z'.")
    # SPPARKS calls the site's spin "type" in the header.
    selection.key = "type" if selection.key == "site" and "site" not in keys else selection.key
    key = selection.key_of(keys, usual=["type", "site", "i1"])
    wanted = ["y", "x", key, *["z"] * ("z" in columns)]
    points = _sites(file, snapshots[0], wanted)
    heights = np.unique(points[3]) if len(points) > 3 else np.zeros(1)
    slices = find_axis(file.name, heights).size
    what = f"pages ({len(snapshots)} time steps, each of {slices} z slices in turn)"
    page = selection.page_of(len(snapshots) * slices, what if slices > 1 else "time steps")
    step, depth = divmod(page, slices)
    if step:
        points = _sites(file, snapshots[step], wanted)
    if len(points) > 3 and depth < len(heights):
        points = points[:, points[3] == heights[depth]]
    if not points.size or depth >= len(heights):
        raise SrcldError(f"{file.name} has no sites on page {page}. Choose another --page.")
    lattice = map_points(file.name, *points[:3])
    steps = {lattice.y.step, lattice.x.step} - {None}
    # A spacing of 1 is the lattice's own unit, and no length.
    size = pixel_size_from(lattice.y.step, lattice.x.step) if steps - {1.0} else None
    return Contents(
        "spparks",
        lattice.pixels,
        Calibration("SPPARKS lattice spacing", size, unit_assumed=True),
        nodata=lattice.nodata,
        metadata={"time_steps": len(snapshots), "slices": slices},
    )


def _snapshots(file: SourceFile) -> list[_Snapshot]:
    snapshots, sites = [], 0
    with open_text(file, _FORM) as text:
        lines = enumerate(text)
        for number, line in lines:
            words = line.split()
            if words[:4] == ["ITEM:", "NUMBER", "OF", "ATOMS"]:
                sites = int(next(lines, (0, ""))[1])
            elif words[:2] == ["ITEM:", "ATOMS"]:
                snapshots.append(_Snapshot(number + 1, sites, words[2:]))
                last = next(islice(lines, sites - 1, None), (0, ""))[1] if sites > 0 else ""
                if len(last.split()) != len(words) - 2 or "ITEM" in last:
                    raise EOFError(f"time step {len(snapshots) - 1} lacks some of {sites} sites")
        if not snapshots:
            raise EOFError("it has no sites")
    return snapshots


def _sites(file: SourceFile, snapshot: _Snapshot, columns: list[str]) -> np.ndarray:
    check_whole_read(file.name, "a time step of a dump", snapshot.sites * _BYTES_A_SITE)
    with open_text(file, _FORM) as text:
        lines = islice(text, snapshot.first_line, snapshot.first_line + snapshot.sites)
        return read_columns(lines, [snapshot.columns.index(column) for column in columns])
