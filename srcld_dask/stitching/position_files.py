"""Tile positions as Fiji, MIST and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.io.readers.delimited_text import Row, Table, parse_number, read_table
from srcld_dask.io.readers.text_encoding import read_text
from srcld_dask.io.safe_writing import replace_file
from srcld_dask.stitching.tile_files import TileFile
from srcld_dask.stitching.tile_names import listed

_MIST = re.compile(r"\s*file:\s*(?P<name>.+?);.*?position:\s*\((?P<point>[^()]*)\).*")
_FIJI = re.compile(r'\s*"?(?P<name>.+?)"?\s*;(?P<series>[^;]*);\s*"?\((?P<point>[^()]*)\)[\s";,]*')
_PAGE = re.compile(r"(.+)\[(\d+)\]")
_MICRONS_IN = {
    r"nm|nanomet(er|re)s?": 1e-3,
    r"um|microns?|micromet(er|re)s?": 1.0,
    r"mm|millimet(er|re)s?": 1e3,
    r"cm|centimet(er|re)s?": 1e4,
    r"m|met(er|re)s?": 1e6,
}
_HEADINGS = {
    "x": {"x", "left", "posx", "xpos", "stagex", "xposition", "positionx"},
    "y": {"y", "top", "posy", "ypos", "stagey", "yposition", "positiony"},
    "name": {"file", "filename", "name", "tile", "image", "path"},
    "row": {"row"},
    "column": {"col", "column"},
}
_FARTHEST = 1e9


@dataclass(frozen=True)
class Positions:
    """Points (y, x) in `unit`: "px", "um" or "cell". Without `names` they are in name order."""

    source: Path
    names: list[str] | None
    points: np.ndarray
    unit: str = "px"

    def of_files(self, files: Sequence[TileFile]) -> dict[TileFile, np.ndarray]:
        """The points of the files that are listed. An extension or letter case may differ."""
        if self.names is None:
            if len(files) != len(self.points):
                raise SrcldError(
                    f"{self.source} has {len(self.points)} positions and no file names, but there "
                    f"are {len(files)} tiles. Add a column of file names."
                )
            return dict(zip(files, self.points, strict=True))
        by_name = {_folded(file.stem): file for file in files}
        by_name |= {_folded(file.name): file for file in files}
        by_name |= {file.name: file for file in files}
        found, absent = {}, []
        for entry, point in zip(self.names, self.points, strict=True):
            file = next((by_name[key] for key in _spellings(entry) if key in by_name), None)
            if file is None:
                absent.append(PureWindowsPath(entry).name)
            elif file in found:
                raise SrcldError(f"{self.source} lists {file.name} twice. Keep one of the lines.")
            else:
                found[file] = point
        if not found:
            raise SrcldError(
                f"{self.source} lists {listed(absent, 3)}, but the tiles are "
                f"{listed([file.name for file in files], 3)}. Give the positions of these tiles."
            )
        if absent:
            warn(f"{self.source} lists tiles that are missing: {listed(absent)}.")
        return found


def read_positions(path: Path) -> Positions:
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip() and not re.match(r"\s*(#|dim\s*=|multiseries\s*=)", line)
    ]
    form = next((f for f in (_MIST, _FIJI) if any(f.fullmatch(line) for _, line in lines)), None)
    positions = _from_lines(path, lines, form) if form else _from_table(path, read_table(path))
    if np.abs(positions.points).max() > _FARTHEST:
        raise SrcldError(f"{path} has a position beyond {_FARTHEST:g}. Check its numbers.")
    return positions


def write_tile_configuration(tiles: Sequence[dict[str, Any]], path: Path) -> None:
    """Write the tile table's positions in the format of Fiji's Grid/Collection stitching."""
    lines, header = [], ["dim = 2"]
    for tile in tiles:
        name, series = tile["name"], " "
        if paged := _PAGE.fullmatch(name):
            name, series, header = paged[1], f" {paged[2]}", ["dim = 2", "multiseries = true"]
        lines.append(f"{name};{series}; ({tile['x']:.1f}, {tile['y']:.1f})")
    text = "\n".join([*header, "", "# file; series; (x, y) in pixels", *lines, ""])
    replace_file(path, [text.encode(errors="surrogateescape")])


def _from_lines(path: Path, lines: list[tuple[int, str]], form: re.Pattern[str]) -> Positions:
    names: list[str] = []
    rows = []
    for number, line in lines:
        match = form.fullmatch(line)
        if match is None and not names and not re.search(r";.*\(", line):
            continue  # A title.
        text = match["point"].strip() if match else ""
        # Where a space or a semicolon parts the numbers, a bare comma is a decimal one.
        cells = re.split(r"\s*;\s*|\s*,\s+" if re.search(r";|,\s", text) else ",", text)
        cells = [cell.strip() for cell in cells]
        if match is None or len(cells) not in (2, 3) or None in map(parse_number, cells):
            raise SrcldError(
                f"{path}, line {number}: '{line.strip()[:60]}' is not a name with a position "
                "(x, y). Mend that line."
            )
        series = match.groupdict().get("series", "").strip()
        names.append(match["name"].strip() + (f"[{series}]" if series.isdecimal() else ""))
        rows.append(Row(number, cells, len(cells)))
    # As a table, so that the other numbers show whether 1,200 has a decimal or a thousands mark.
    table = Table(str(path), [], rows)
    return Positions(
        path, names, np.array([[table.number(r, 1), table.number(r, 0)] for r in rows])
    )


def _from_table(path: Path, table: Table) -> Positions:
    headings = [_words(heading) for heading in table.header]
    column = {
        role: next((index for index, words in enumerate(headings) if words & known), None)
        for role, known in _HEADINGS.items()
    }
    first = table.rows[0].cells
    texts = [index for index, cell in enumerate(first) if cell and parse_number(cell) is None]
    name = column["name"] if column["name"] in texts else next(iter(texts), None)
    y, x, unit, scale = column["y"], column["x"], "px", [1.0, 1.0]
    if y is not None and x is not None and y != x:
        stated = [_microns_in(headings[y]), _microns_in(headings[x])]
        if any(stated):
            unit, scale = "um", [factor or max(stated) for factor in stated]
    elif column["row"] is not None and column["column"] is not None:
        y, x, unit = column["row"], column["column"], "cell"
    elif not table.header and len(first) - len(texts) == 2:
        x, y = (index for index in range(len(first)) if index not in texts)
        warn(f"{path} has no header, so its numbers are taken as x, then y, in pixels.")
    else:
        raise SrcldError(
            f"{path} has no columns headed x and y. Give a table with the header file,x,y, a Fiji "
            "TileConfiguration or a MIST positions file."
        )
    points = np.array([[table.number(row, y), table.number(row, x)] for row in table.rows])
    if name is not None:
        return Positions(path, [row.cells[name] for row in table.rows], points * scale, unit)
    if (number := column["name"]) is not None and number not in (y, x):
        # Tiles that are numbered, and not named, count in name order however the lines are sorted.
        points = points[np.argsort([table.number(row, number) for row in table.rows], stable=True)]
    return Positions(path, None, points * scale, unit)


def _spellings(entry: str) -> Iterator[str]:
    """What a listed tile may be called here: with fewer folders, or another case or extension."""
    for text in dict.fromkeys([entry, _PAGE.sub(r"\1", entry)]):
        parts = PureWindowsPath(text).parts
        for name in ("/".join(parts[start:]) for start in range(len(parts))):
            yield from (
                name,
                _folded(name),
                _folded(name.removesuffix(PureWindowsPath(name).suffix)),
            )


def _folded(name: str) -> str:
    """The same for either case, any kind of space, and accents stored apart, as on macOS."""
    return unicodedata.normalize("NFKC", name).lower()


def _microns_in(words: set[str]) -> float:
    """The length of a heading's unit; 0 if it has none."""
    units = (unit for unit in _MICRONS_IN if any(re.fullmatch(unit, word) for word in words))
    return next((_MICRONS_IN[unit] for unit in units), 0)


def _words(heading: str) -> set[str]:
    plain = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", heading)
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain).lower()))
