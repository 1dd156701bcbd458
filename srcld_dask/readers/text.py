"""Text and tables as editors, spreadsheets and Windows save them."""

import codecs
import csv
import locale
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import TextIOWrapper
from typing import TextIO

from srcld_dask.errors import SrcldError
from srcld_dask.readers.files import PathLike, SourceFile, check_whole_read

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_JAPANESE_MICRONS = "\N{GREEK SMALL LETTER MU}m".encode("cp932")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
# A spreadsheet's error values start with # too.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_UNIT = re.compile(r"[(\[]?\s*([nuµ\u03bcmc]?m|px|pixels?|-?)\s*[)\]]?")
_SAMPLE_LINES = 40
_SAMPLE_BYTES = 2**16


def read_text(path: PathLike) -> str:
    """The text of a file in any usual encoding, with every line ending as ``\\n``."""
    file = SourceFile.at(path)
    check_whole_read(file.name, "a text file", 2 * file.size)
    with file.open() as handle:
        text = decode_text(handle.read())
    if "\0" in text:
        raise SrcldError(f"{file.name} is not a text file. Save it as plain text or CSV.")
    return text


@contextmanager
def open_text(file: SourceFile, form: str) -> Iterator[TextIO]:
    """Stream a long file's lines. Its encoding is judged by its start."""
    with file.open(form) as handle:
        encoding = _encoding(handle.read(_SAMPLE_BYTES))
        handle.seek(0)
        with TextIOWrapper(handle, encoding, errors="replace") as text:
            yield text


def decode_text(raw: bytes) -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8, else as a Windows code page."""
    text = raw.decode(_encoding(raw), errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files joined end to end keep their marks, and old Windows programs pad the end.
    return text.replace("\ufeff", "").rstrip("\0\x1a")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:4096].rstrip(b"\0")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.utf_8_decode(raw, "strict", True)
    except UnicodeDecodeError:
        # On Windows, the user's own code page is the likeliest.
        local = locale.getencoding()
        page = local if local.startswith("cp") and local != "cp65001" else "cp1252"
        return "cp932" if _JAPANESE_MICRONS in raw else page
    return "utf-8"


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
        """The finite number in a cell, written with a decimal point or comma."""
        cell = row.cells[column]
        if MAYBE_THOUSANDS.fullmatch(cell) and not self._has_plain_decimal_comma():
            raise SrcldError(
                f"{self.name}, line {row.line}: the comma in '{cell}' could mark decimals or "
                f"thousands. Write {cell.replace(',', '.')} or {cell.replace(',', '')}."
            )
        number = parse_number(cell)
        if number is None:
            raise SrcldError(f"{self.name}, line {row.line}: '{cell[:40]}' is not a number.")
        return number

    def _has_plain_decimal_comma(self) -> bool:
        return any(
            "," in cell and _NUMBER.fullmatch(cell) and not MAYBE_THOUSANDS.fullmatch(cell)
            for row in self.rows
            for cell in row.cells
        )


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
    """A finite number with a decimal point or comma, or None."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(cell):
        return None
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
            # In "1,5 2,5" the commas are decimal.
            spaced = delimiter == "," and all(re.search(r",\d+ +-?\d", line) for line in having)
            return " " if spaced else delimiter
    return " "
