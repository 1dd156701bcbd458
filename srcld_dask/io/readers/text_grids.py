"""A grid of labels as CSV or text, as Excel, MATLAB, NumPy, pandas or R saves it."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.units import MAYBE_THOUSANDS
from srcld_dask.io.readers.delimited_text import Row, column_names, parse_number, split_rows
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read
from srcld_dask.io.readers.pixel_sizes import unitless_steps
from srcld_dask.io.readers.point_maps import as_labels, map_points
from srcld_dask.io.readers.reader_interface import Contents, Selection
from srcld_dask.io.readers.text_encoding import read_text

_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(["", "nan", "na", "n/a", "#n/a"], np.nan)
# A cell of two characters takes sixteen bytes while the grid is put together.
_BYTES_A_CHARACTER = 8
# A shorter row or column that counts up may do so by chance.
_FEWEST_NUMBERED = 5
# A row, with a space around each cell, of numbers that are all like 12 or 1.200.
_PLAIN_AND_POINTED = re.compile(r"( -?[1-9]\d{0,2}\.\d{3}| -?\d{1,3})+ ")


def read_csv(file: SourceFile, selection: Selection) -> Contents:
    check_whole_read(file.name, "a grid as text", _BYTES_A_CHARACTER * file.size)
    rows = split_rows(read_text(file.path), file.name)
    titles = []
    for first in rows:
        # A row with a few words among its numbers is a fault to report, not a title.
        numbers = [_value(cell) is not None for cell in first.cells if cell]
        if 2 * sum(numbers) > len(numbers):
            break
        titles.append(first.cells)
    else:
        raise SrcldError(
            f"{file.name} is text, but not a grid of numbers. Give an image or a grid."
        )
    grid = _stack(file.name, chain([first], rows))
    header = [re.sub(r"\s*[(\[].*", "", name) for name in column_names(titles)]
    if {"x", "y"} <= {name.lower() for name in header}:
        return _from_points(file.name, grid, header, selection)
    grid = _without_numbering(file.name, grid, bool(header))
    if grid.shape[1] < 2:
        raise SrcldError(f"{file.name} has one column, so is not a grid. Save one row a line.")
    return Contents("csv", as_labels(grid))


def _value(cell: str) -> float | None:
    return _WORDS.get(cell.lower(), parse_number(cell))


def _stack(name: str, rows: Iterator[Row]) -> np.ndarray:
    parsed: list[np.ndarray] = []
    width = first_line = 0
    for row in rows:
        parsed.append(_numbers(name, row))
        width, first_line = width or row.width, first_line or row.line
        if row.width != width and not len(row.cells) == len(parsed[0]) >= width - 1:
            raise SrcldError(
                f"{name}, line {row.line}: {row.width} values, where the first row has {width}. "
                "The file is truncated, or is not a grid."
            )
    if blank := row.line - first_line + 1 - len(parsed):
        warn(f"{name} has {blank} blank lines among its rows. They are left out.")
    grid = np.full((len(parsed), max(map(len, parsed))), np.nan)
    for target, values in zip(grid, parsed, strict=True):
        target[: len(values)] = values
    return grid


def _numbers(name: str, row: Row) -> np.ndarray:
    joined = f" {' '.join(row.cells)} "
    # Among plain whole numbers, 1.200 is likelier to be 1200 than 1.2.
    if "." in joined and _PLAIN_AND_POINTED.fullmatch(joined) and re.search(r" \d+ ", joined):
        raise SrcldError(
            f"{name}, line {row.line}: the points could mark decimals or thousands. "
            "Save the numbers without thousands separators."
        )
    try:
        return np.array(row.cells, float)
    except ValueError:
        values = [_value(cell) for cell in row.cells]
    for cell, value in zip(row.cells, values, strict=True):
        if value is None:
            raise SrcldError(f"{name}, line {row.line}: '{cell[:40]}' is not a number.")
        if re.search(r"\..*[.,]", cell):  # Then 1.200 in another row would be misread.
            raise SrcldError(
                f"{name}, line {row.line}: '{cell}' has points for thousands. "
                "Save the numbers without thousands separators."
            )
        if MAYBE_THOUSANDS.fullmatch(cell):
            raise SrcldError(
                f"{name}, line {row.line}: the comma in '{cell}' could mark decimals or "
                "thousands. Save the numbers without thousands separators."
            )
    return np.array(values)


def _without_numbering(name: str, grid: np.ndarray, has_header: bool) -> np.ndarray:
    """Drop the numbers that pandas and R put along the top and the left."""

    def counts_up(line: np.ndarray) -> bool:
        steps = np.arange(len(line))
        return len(line) > 1 and line[0] in (0, 1) and np.array_equal(line, line[0] + steps)

    if np.isnan(grid[0, 0]) and counts_up(grid[0, 1:]) and counts_up(grid[1:, 0]):
        return grid[1:, 1:]
    # One-pixel grains can count up too, but then the next row would have no runs either.
    has_runs = len(grid) > 2 and (grid[1, 1:] == grid[1, :-1]).any()
    if not has_header and has_runs and grid.shape[1] >= _FEWEST_NUMBERED and counts_up(grid[0]):
        warn(f"The first row of {name} counts up, so it is taken for column numbers.")
        return grid[1:]
    if has_header and len(grid) >= _FEWEST_NUMBERED and counts_up(grid[:, 0]):
        warn(f"The first column of {name} counts up, so it is taken for row numbers.")
        return grid[:, 1:]
    return grid


def _from_points(name: str, table: np.ndarray, header: list[str], selection: Selection) -> Contents:
    """A table with a row for each point, and columns x, y and a value."""
    names = [cell.lower() for cell in header]
    keys = [cell for cell in header if cell and cell.lower() not in ("x", "y")]
    if not keys or len(header) != table.shape[1]:
        raise SrcldError(f"{name} has x and y, but no full column of labels. Add one.")
    key = selection.key_of(keys, usual=["grainId", "grain_id", "grain", "FeatureIds"])
    y, x, values = table.T[[names.index("y"), names.index("x"), header.index(key)]]
    points = map_points(name, y, x, values)
    calibration = unitless_steps("spacing of the points", points.y.step, points.x.step, None)
    return Contents("csv", points.pixels, calibration, nodata=points.nodata)
