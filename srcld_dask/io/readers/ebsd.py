"""The phase map of an EBSD scan: Oxford's .ctf and EDAX's .ang. Unindexed points are no-data.

The grid comes from the points' own coordinates, because headers are often out of date.
"""

import math
import re
from functools import partial
from itertools import chain

import numpy as np

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.io.readers.decode_cache import decode_cache
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read, damaged
from srcld_dask.io.readers.pixel_sizes import as_number, pixel_size_from
from srcld_dask.io.readers.point_maps import (
    PointMap,
    find_axis,
    hexagonal_grid_error,
    map_points,
    read_columns,
)
from srcld_dask.io.readers.reader_interface import Calibration, Contents, Selection
from srcld_dask.io.readers.text_encoding import open_text

_ANG_COLUMNS = ("phi1", "Phi", "phi2", "x", "y", "IQ", "CI", "phase")
# EDAX gives an unindexed point Euler angles of 4π.
_UNINDEXED_ANGLE = 4 * math.pi - 0.01


def read_ctf(file: SourceFile, selection: Selection) -> Contents:
    check_whole_read(file.name, "an EBSD map as text", file.size)
    with open_text(file, ".ctf file") as lines:
        header = []
        for line in lines:
            if re.match(r"(?i)\s*Phase\s+X\s+Y\s", line):
                break
            header.append(line)
        else:
            raise ValueError("it has no line of column names")
        names = line.split()
        key = selection.key_of([n for n in names if n not in ("X", "Y", "Z")], usual=["Phase"])
        depth = [names.index("Z")] if "Z" in names else []
        parse = partial(read_columns, lines, [2, 1, 0, names.index(key), *depth])
        points = decode_cache.get((file, key), file.size, parse) if depth else parse()
    slice_um = None
    if depth:
        slices = find_axis(file.name, points[4])
        points = points[:, slices.index == selection.page_of(slices.size, "slices")]
        slice_um = slices.step
        if not points.size:
            raise SrcldError(f"{file.name} has no points in that slice. Choose another --page.")
    y, x, phase, values = points[:4]
    fields = _fields(header)
    phases = [line.split("\t")[2] for line in header if re.match(r"([\d.,]+;[^\t]*\t){2}", line)]
    scan = scan_map(file.name, y, x, values, phase == 0)
    steps = _steps(file.name, scan, *map(fields.get, ("ycells", "xcells", "ystep", "xstep")))
    calibration = Calibration(".ctf step", pixel_size_from(*steps), slice_um=slice_um)
    named = {str(number): name.strip() for number, name in enumerate(phases, 1)}
    return scan_contents("ctf", file.name, scan, calibration, named, phase == 0, key == names[0])


def read_ang(file: SourceFile, selection: Selection) -> Contents:
    check_whole_read(file.name, "an EBSD map as text", file.size)
    key = selection.key_of(["phase", "IQ", "CI"], usual=["phase"])
    with open_text(file, ".ang file") as lines:
        header, line = [], ""
        for line in lines:
            if line.strip() and not line.lstrip().startswith("#"):
                break
            header.append(" ".join(line.split()).lstrip("# "))
        text = "\n".join(header)
        if re.search(r"(?im)^GRID:\s*Hex", text):
            raise hexagonal_grid_error(file.name)
        wanted = [_ANG_COLUMNS.index(name) for name in ("y", "x", "phi1", "CI", "phase", key)]
        y, x, angle, confidence, phase, values = read_columns(chain([line], lines), wanted)
    phases = dict(re.findall(r"(?m)^Phase\s+(\d+)\s+MaterialName[ \t]*(.*)", text))
    phase, unindexed = edax_phases(phase, confidence, angle, phases)
    scan = scan_map(file.name, y, x, phase if key == "phase" else values, unindexed)
    fields = _fields(header)
    stated = map(fields.get, ("nrows", "ncols_odd", "ystep", "xstep"))
    y_step, x_step = _steps(file.name, scan, *stated)
    # NanoMegas's ASTAR writes the same format in nanometres, and says so in a line of its own.
    in_nanometres = bool(re.search(r"(?im)^(File created from )?ACOM\b", text))
    source = ".ang step" + ", in ASTAR's nm" * in_nanometres
    calibration = Calibration(source, pixel_size_from(y_step, x_step, 1e-3 if in_nanometres else 1))
    return scan_contents("ang", file.name, scan, calibration, phases, unindexed, key == "phase")


def edax_phases(
    phase: np.ndarray, confidence: np.ndarray, angle: np.ndarray, names: dict[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's phase as the header numbers it, and whether it is unindexed."""
    unindexed = (confidence < 0) | (angle > _UNINDEXED_ANGLE) | (phase < 0)
    if "0" in names:
        return phase, unindexed
    if phase[~unindexed].any():
        return phase, unindexed | (phase == 0)
    return phase + 1, unindexed  # A scan of one phase writes 0 for what its header calls phase 1.


def _fields(header: list[str]) -> dict[str, float | None]:
    pairs = re.findall(r"(?m)^[ \t]*(\w+):?[ \t]+(\S+)", "\n".join(header))
    return {key.lower(): as_number(value) for key, value in pairs}


def scan_map(
    name: str, y: np.ndarray, x: np.ndarray, values: np.ndarray, unindexed: np.ndarray
) -> PointMap:
    """`values` on their grid, with no-data for `unindexed` points."""
    indexed = values[~unindexed]
    if not (abs(indexed) < 2**30).all() or (indexed % 1).any():
        return map_points(name, y, x, np.where(unindexed, np.nan, values))
    nodata = min(0, int(indexed.min(initial=1)) - 1)
    return map_points(name, y, x, np.where(unindexed, nodata, values), nodata)


def _steps(
    name: str,
    scan: PointMap,
    rows: float | None,
    columns: float | None,
    y_step: float | None,
    x_step: float | None,
) -> list[float | None]:
    """The steps in y and x: the header's, which have more digits, where the points agree."""
    stated = [y_step, x_step]
    steps = [
        said if said and (axis.step is None or abs(said / axis.step - 1) < 2e-3) else axis.step
        for said, axis in zip(stated, (scan.y, scan.x), strict=True)
    ]
    height, width = scan.pixels.shape
    count = len(scan.x.index)
    if rows and columns and steps == stated and (width == columns or height == 1):
        unbroken = np.array_equal(scan.y.index * width + scan.x.index, np.arange(count))
        if unbroken and count < rows * columns:
            cause = f"its header gives {rows:.0f}×{columns:.0f} points, but it ends after {count}"
            raise damaged(name, "EBSD map", cause)
    if rows and columns and x_step and ((rows, columns) != (height, width) or steps != stated):
        warn(
            f"The header of {name} gives {rows:.0f}×{columns:.0f} points at a step of {x_step:g}, "
            f"but the points form {height}×{width} at {steps[1] or 0:g}. The points are used."
        )
    return steps


def scan_contents(
    form: str,
    name: str,
    scan: PointMap,
    calibration: Calibration,
    phases: dict[str, str],
    unindexed: np.ndarray,
    is_phase_map: bool,
) -> Contents:
    """An EBSD map, with a warning if it has no boundaries to measure between."""
    if is_phase_map and len(np.unique(scan.pixels[scan.pixels != scan.nodata])) == 1:
        warn(
            f"{name} is an EBSD map of a single phase, so it shows no grains. Reconstruct the "
            "grains first, in MTEX or DREAM.3D, and measure their IDs with --grains."
        )
    metadata = {"phases": phases, "unindexed": int(np.count_nonzero(unindexed))}
    return Contents(form, scan.pixels, calibration, nodata=scan.nodata, metadata=metadata)
