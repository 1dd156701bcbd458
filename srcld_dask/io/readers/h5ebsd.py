"""Maps in the H5EBSD layout (Jackson et al. 2014), where a column of Data has a value a point.

Oxford's .h5oina, EDAX's and Bruker's .h5, DREAM.3D's .h5ebsd and kikuchipy's files follow it, each
with its own names.
"""

import posixpath
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from srcld_dask.io.readers.ebsd import edax_phases, scan_contents, scan_map
from srcld_dask.io.readers.file_access import check_whole_read
from srcld_dask.io.readers.pixel_sizes import stated_scale
from srcld_dask.io.readers.point_maps import hexagonal_grid_error
from srcld_dask.io.readers.reader_interface import Contents, Selection

PHASE_COLUMNS = ("EBSD/Data/Phase", "Data/Phase", "Data/PhaseData", "data/phase_id")
# Names, without case, spaces or underscores.
_ROWS = ("ycells", "nrows", "ny")
_COLUMNS = ("xcells", "ncolumns", "ncols", "ncolsodd", "nx")
_PHASE = ("phase", "phasedata", "phaseid")
_PHASE_NAME = ("phasename", "materialname", "name")
# What is held for each point while it is placed on the grid.
_BYTES_A_POINT = 16


@dataclass(frozen=True)
class _Grid:
    header: Any
    rows: int
    columns: int


def point_columns(name: str, root: Any, datasets: dict[str, Any]) -> list[str]:
    """The keys of those `datasets` that have a value for each point of a map."""
    keys = []
    for key, column in datasets.items():
        is_column = column.size > 1 and column.size == column.shape[0]
        if is_column and "/header/" not in key.lower() and (grid := _grid(root, key)):
            if _text(_member(grid.header, "gridtype", "grid")).lower().startswith("hex"):
                raise hexagonal_grid_error(name)
            if column.size == grid.rows * grid.columns or _places(grid, column.size):
                keys.append(key)
    return keys


def slice_groups(root: Any) -> list[str]:
    """The groups of a DREAM.3D .h5ebsd that each hold one slice, from the lowest up."""
    if "Z Resolution" not in root:
        return []
    high_to_low = _number(root.get("Stacking Order")) == 1
    return sorted(filter(str.isdecimal, root), key=int, reverse=high_to_low)


def read_map(root: Any, key: str, selection: Selection) -> Contents:
    name, column = selection.name, root[key]
    grid, data = _grid(root, key), column.parent
    assert grid is not None
    check_whole_read(name, "an EBSD map", _BYTES_A_POINT * column.size)
    values = np.ravel(column).astype(float)
    y, x = _places(grid, column.size) or np.divmod(np.arange(column.size), grid.columns)
    listed = _member(grid.header, "phases", "phase")
    phases = {n: _text(_member(listed[n], *_PHASE_NAME)) for n in getattr(listed, "keys", list)()}
    phase_column = _member(data, *_PHASE)
    is_phase = phase_column is not None and phase_column.name == column.name
    confidence = _member(data, "ci", "confidenceindex")
    unindexed = np.zeros(column.size, bool)
    if phase_column is not None:
        phase = np.ravel(phase_column).astype(int)
        if confidence is not None and _plain(phase_column.name) != "phaseid":
            angle = _member(data, "phi1")
            angle = np.zeros(column.size) if angle is None else np.ravel(angle)
            phase, unindexed = edax_phases(phase, np.ravel(confidence), angle, phases)
        else:
            unindexed = phase < (0 if _plain(phase_column.name) == "phaseid" else 1)
        values = phase if is_phase else values
    scan = scan_map(name, y, x, values, unindexed)
    unit = _text(_member(grid.header, "scanunit")) or "µm"
    steps = [_number(_member(grid.header, f"{axis}step", f"step{axis}")) for axis in "yx"]
    steps.append(_number(root.get("Z Resolution")))
    calibration = stated_scale("H5EBSD step", *((step, unit) for step in steps))
    contents = scan_contents("h5ebsd", name, scan, calibration, phases, unindexed, is_phase)
    return contents if phase_column is not None else replace(contents, nodata=None, metadata={})


def _grid(root: Any, key: str) -> _Grid | None:
    """The grid in the nearest header above `key`. Oxford's processed maps use the scan's header."""
    while key := posixpath.dirname(key):
        for place in ("Header", "header", "EBSD/Header"):
            header = root.get(f"{key}/{place}")
            rows, columns = (_number(_member(header, *names)) for names in (_ROWS, _COLUMNS))
            if rows and columns:
                return _Grid(header, int(rows), int(columns))
    return None


def _places(grid: _Grid, count: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Bruker lists each point's row and column, as it may scan part of the grid, in any order."""
    technique = grid.header.parent
    for sem in (technique.get("SEM"), technique.parent.get("SEM")):
        y, x = _member(sem, "iy", "semiy"), _member(sem, "ix", "semix")
        if y is not None and x is not None and y.size == x.size == count:
            return np.ravel(y), np.ravel(x)
    return None


def _plain(name: str) -> str:
    return re.sub("[ _]", "", posixpath.basename(name).lower())


def _member(group: Any, *names: str) -> Any:
    found = {_plain(key): key for key in getattr(group, "keys", list)()}
    return next((group[found[name]] for name in names if name in found), None)


def _number(dataset: Any) -> float | None:
    if getattr(dataset, "size", 0) != 1 or dataset.dtype.kind not in "iuf":
        return None
    # As text, so that 0.1 in single precision stays 0.1.
    return float(str(np.ravel(dataset[()])[0]))


def _text(dataset: Any) -> str:
    value = np.ravel(dataset[()])[0] if getattr(dataset, "size", 0) == 1 else ""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
