"""Tables of text, whatever their delimiter, decimal mark, titles and comments."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import PathLike
from srcld_dask.io.readers.text_encoding import read_text

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
# As in 1,200 or 1.200, where the mark could be for decimals or thousands.
_ONE_GROUP = re.compile(r"[-+−]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
# Thousands as in 1,200.5, 1.200,5, 1 200,5, 1'200.5 or 1,200,000.
_GROUPED = re.compile(
    r"[-+−]?[1-9][0-9]{0,2}(?P<grouping>[.,'’ \xa0\u2009\u202f])[0-9]{3}(?:(?P=grouping)[0-9]{3})*"
    r"(?:(?!(?P=grouping))(?P<decimal>[.,])[0-9]+)?"
)
# A spreadsheet's error values, such as #N/A and #DIV/0!, are cells and not comments.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_UNIT = re.compile(r"[(\[]?\s*([nuµ\u03bcmc]?m|px|pixels?|-?)\s*[)\]]?")
_SAMPLE_LINES = 40


@dataclass(frozen=True)
class Row:
    """The trimmed cells of one line, and its number from 1. `width` counts empty last cells too."""

    line: int
    cells: list[str]
    width: int


@dataclass(frozen=True)
class Table:
    """Rows of one width. `header` has their column names, or is empty."""

    name: str
    header: list[str]
    rows: list[Row]

    def number(self, row: Row, column: int) -> float:
        """The finite number in a cell. Other cells may show what ``1,200`` or ``1.200`` means."""
        cell = row.cells[column]
        if ambiguous := _ONE_GROUP.fullmatch(cell):
            mark = ambiguous[1]
            decimal, grouping = self._marks
            if mark in grouping - decimal:
                cell = cell.replace(mark, "")
            elif mark not in decimal and "," in {mark, *decimal}:
                raise SrcldError(
                    f"{self.name}, line {row.line}: the {'comma' if mark == ',' else 'point'} in "
                    f"'{cell}' could mark decimals or thousands. "
                    f"Write {cell.replace(mark, '.')}0 or {cell.replace(mark, '')}."
                )
        number = parse_number(cell)
        if number is None:
            raise SrcldError(f"{self.name}, line {row.line}: '{cell[:40]}' is not a number.")
        return number

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The marks that are surely used for decimals, and those surely used for thousands."""
        decimal: set[str] = set()
        grouping: set[str] = set()
        for cell in (cell for row in self.rows for cell in row.cells):
            if _ONE_GROUP.fullmatch(cell):
                continue
            if grouped := _GROUPED.fullmatch(cell):
                grouping.add(grouped["grouping"])
                decimal.update(grouped["decimal"] or "")
            elif parse_number(cell) is not None:
                decimal.update(set(cell) & set(".,"))
        return decimal, grouping


def read_table(path: PathLike) -> Table:
    """Read a table that holds numbers, whatever its delimiter.

    Titles, ``#`` comments, blank rows and empty last columns are left out.
    """
    name = str(path)
    rows = list(split_rows(read_text(path), name))
    numeric = [any(parse_number(cell) is not None for cell in row.cells) for row in rows]
    if not any(numeric):
        raise SrcldError(f"{name} has no rows with numbers in them. Check that it is a table.")
    widths = Counter(len(row.cells) for row, keep in zip(rows, numeric, strict=True) if keep)
    width = max(widths, key=lambda cells: (widths[cells], cells))
    first = next(i for i, row in enumerate(rows) if numeric[i] and len(row.cells) == width)
    headers = [i for i in range(first) if not numeric[i] and len(rows[i].cells) >= width]
    # Only what stands above a header, or has no number, is surely a title.
    start = headers[-1] + 1 if headers else numeric.index(True)
    header = column_names([row.cells for row in rows[:start]]) if headers else []
    width = max(width, len(header))
    for row in rows[start:]:
        if len(row.cells) > width or (len(row.cells) < width and not header):
            raise SrcldError(
                f"{name}, line {row.line}: {len(row.cells)} values, where other lines have "
                f"{width}. Mend that line."
            )
        row.cells.extend([""] * (width - len(row.cells)))
    return Table(name, header, rows[start:])


def column_names(titles: list[list[str]]) -> list[str]:
    """The last of the rows above a table's numbers. A row of units joins it, as in ``x (µm)``."""
    units = [_UNIT.fullmatch(cell) for cell in titles[-1]] if titles else []
    if len(titles) < 2 or not all(units):
        return titles[-1] if titles else []
    named = [unit[1].strip("-") for unit in units if unit] + [""] * len(titles[-2])
    return [
        f"{name} ({unit})" if unit else name for name, unit in zip(titles[-2], named, strict=False)
    ]


def parse_number(cell: str) -> float | None:
    """A finite number with a decimal point or comma, and perhaps thousands marks; or None."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(cell):
        if not (grouped := _GROUPED.fullmatch(cell)):
            return None
        cell = cell.replace(grouped["grouping"], "")
    number = float(cell.replace(",", "."))
    return number if math.isfinite(number) else None


def split_rows(text: str, name: str) -> Iterator[Row]:
    """The lines of `text` that hold something, as cells, without empty ones at the end."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not _COMMENT.match(line)
    ]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.IGNORECASE)):
        delimiter, lines = declared[1], lines[1:]
    else:
        delimiter = _find_delimiter([line for _, line in lines[-_SAMPLE_LINES:]])
    for number, line in lines:
        if delimiter == " ":
            line = " ".join(line.split())
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except (csv.Error, ValueError) as error:
            raise SrcldError(f"{name}, line {number} is not a row of a table: {error}.") from None
        cells, width = [cell.strip() for cell in cells], len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells, width)


def _find_delimiter(lines: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "_", line).strip(" ") for line in lines]
    for delimiter in ";\t|,":
        having = [line for line in unquoted if delimiter in line]
        if 2 * len(having) > len(lines) or (having and having[-1] is unquoted[-1]):
            # In "1,5 2,5" and "1,200.5 2.5" the commas are part of the numbers.
            spaced = delimiter == "," and all(map(_has_spaced_numbers, having))
            return " " if spaced else delimiter
    return " "


def _has_spaced_numbers(line: str) -> bool:
    numbers = [word for word in line.split() if word[-1] != "," and parse_number(word) is not None]
    return len(numbers) > 1 and "".join(numbers).count(",") == line.count(",")
