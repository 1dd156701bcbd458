"""Text dumps from SPPARKS: snapshots of a square or cubic lattice, one site a line."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.arrays import page_axes
from srcld_dask.io.readers.decode_cache import decode_cache
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read
from srcld_dask.io.readers.pixel_sizes import unitless_steps
from srcld_dask.io.readers.point_maps import find_axis, map_points, read_columns
from srcld_dask.io.readers.reader_interface import Contents, Selection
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
    wanted = ("y", "x", key, *["z"] * ("z" in columns))
    z_values = _z_values(file, wanted)
    z = find_axis(file.name, z_values)
    slices = z.size
    what = f"pages ({len(snapshots)} time steps, each of {slices} z slices in turn)"
    page = selection.page_of(len(snapshots) * slices, what if slices > 1 else "time steps")
    step, depth = divmod(page, slices)
    points = _sites(file, step, wanted)
    if len(points) > 3 and depth < len(z_values):
        points = points[:, points[3] == z_values[depth]]
    if not points.size or depth >= len(z_values):
        raise SrcldError(f"{file.name} has no sites on page {page}. Choose another --page.")
    lattice = map_points(file.name, *points[:3])
    stack = page_axes("tz", (len(snapshots), slices), (2, 3))
    return Contents(
        "spparks",
        lattice.pixels,
        unitless_steps("SPPARKS lattice spacing", lattice.y.step, lattice.x.step, z.step),
        nodata=lattice.nodata,
        metadata={"time_steps": len(snapshots), "slices": slices, "page_axes": stack},
    )


@lru_cache(maxsize=4)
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


@lru_cache(maxsize=4)
def _z_values(file: SourceFile, columns: tuple[str, ...]) -> np.ndarray:
    return np.unique(_sites(file, 0, columns)[3]) if len(columns) > 3 else np.zeros(1)


def _sites(file: SourceFile, step: int, columns: tuple[str, ...]) -> np.ndarray:
    """Some columns of a time step, which is parsed once for all of its slices."""
    snapshot = _snapshots(file)[step]
    check_whole_read(file.name, "a time step of a dump", snapshot.sites * _BYTES_A_SITE)

    def parse() -> np.ndarray:
        with open_text(file, _FORM) as text:
            lines = islice(text, snapshot.first_line, snapshot.first_line + snapshot.sites)
            return read_columns(lines, [snapshot.columns.index(column) for column in columns])

    return decode_cache.get((file, step, columns), 8 * len(columns) * snapshot.sites, parse)
