"""Which files of a folder are the tiles, and what their names say of the grid."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.stitching.tile_files import TileFile

# A number (a hyphen is its sign only after an axis's label), or a lone letter as in B07.
_FIELD = re.compile(r"((?:(?<=[xy_=])-)?\d{1,15}(?:\.\d{1,9}(?=\D|$))?|(?<![a-z])[a-z](?=[-_]?\d))")
_PLACEHOLDER = re.compile(r"\{(row|col|column)(?::0?(\d)d?)?\}|(\{[^{}]*\})|(\*+)|(\?)")
_ROW_LABEL = re.compile(r"(?<![a-z])(r|row|y)[-_ =]?$")
_COLUMN_LABEL = re.compile(r"(?<![a-z])(c|col|column|x)[-_ =]?$")
_MAPS_NAME = re.compile(r"(.*tile_)\d{3}[-_](?=\d{3}(?!\d))")
_LOSSY = (".jpg", ".jpeg")
_LEAST_FILL = 0.4


@dataclass(frozen=True)
class NameField:
    """A part of the names that differs between tiles, and the text before it."""

    values: np.ndarray
    label: str

    @property
    def steps(self) -> np.ndarray:
        """The values counted from 0 in their common step."""
        whole = np.rint((self.values - self.values.min()) * 1000).astype(np.int64)
        return whole // np.gcd.reduce(whole)


def listed(names: Sequence[object], most: int = 6) -> str:
    """A few of `names`, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def families(files: Sequence[TileFile]) -> list[list[TileFile]]:
    """The sets of files whose names differ only in numbers, largest first; one if none do."""
    alike = defaultdict(list)
    for file in files:
        alike[_FIELD.sub("#", file.stem.lower()), file.suffix.lower()].append(file)
    # Of a set and its JPEG previews, take the set.
    ranked = sorted(alike.values(), key=lambda f: (-len(f), f[0].suffix.lower() in _LOSSY))
    return ranked if len(ranked[0]) > 1 else [list(files)]


def wildcard_of(files: Sequence[TileFile]) -> str:
    """A pattern for names of one family, with * for each number that varies."""
    parts = zip(*(re.split(r"(\d+)", file.name) for file in files), strict=False)
    return re.sub(r"\*+", "*", "".join(part[0] if len(set(part)) == 1 else "*" for part in parts))


def name_pattern(pattern: str) -> re.Pattern[str]:
    """`pattern` as a regular expression. Only *, ?, {row} and {col} are special in it."""
    pattern = pattern.replace("[[]", "[").replace("[]]", "]").replace("\\", "/")
    expression, end = "", 0
    for found in _PLACEHOLDER.finditer(pattern):
        axis, width, unknown, star, _ = found.groups()
        expression += re.escape(pattern[end : found.start()])
        end = found.end()
        if unknown or (axis and f"(?P<{axis[:3]}>" in expression):
            raise SrcldError(
                f'The pattern "{pattern}" cannot hold {found[0]} there. Use {{row}} and {{col}} '
                "once each, and * for other parts that vary."
            )
        if axis:
            digits = rf"\d{{{width}}}" if width else r"(?<!\d)\d{1,9}(?!\d)"
            expression += f"(?P<{axis[:3]}>{digits})"
        else:
            expression += ".*?" if star else "."
    return re.compile(expression + re.escape(pattern[end:]) + r"(\.[a-z]\w*)?", re.IGNORECASE)


def cells_by_pattern(files: Sequence[TileFile], pattern: str) -> np.ndarray | None:
    """Each file's row and column from 0, or None if the pattern names neither."""
    expression = name_pattern(pattern)
    if not expression.groupindex:
        return None
    found = [match.groupdict() for file in files if (match := file.matches(expression))]
    cells = np.array([[int(parts.get(axis, 0)) for axis in ("row", "col")] for parts in found])
    seen: dict[tuple[int, ...], TileFile] = {}
    for file, cell in zip(files, map(tuple, cells.tolist()), strict=True):
        if seen.setdefault(cell, file) != file:
            raise SrcldError(
                f"{seen[cell].name} and {file.name} have the same row and column in the pattern "
                f'"{pattern}". Write a pattern that only one of them matches.'
            )
    cells -= cells.min(axis=0)
    return cells // np.maximum(np.gcd.reduce(cells, axis=0), 1)


def varying_fields(files: Sequence[TileFile]) -> list[NameField]:
    """The numbers in which the names differ; none unless the names are otherwise the same."""
    split = [_FIELD.split(file.stem.lower()) for file in files]
    if any(parts[::2] != split[0][::2] for parts in split):
        return []
    fields = []
    for index in range(1, len(split[0]), 2):
        texts = [parts[index] for parts in split]
        values = np.array([ord(text) if text.isalpha() else float(text) for text in texts])
        if np.ptp(values) >= 0.001:
            fields.append(NameField(values, "".join(split[0][:index])))
    return fields


def cells_by_fields(fields: Sequence[NameField], sample: TileFile) -> np.ndarray | None:
    """Each file's likely row and column from 0, if names like that of `sample` hold them."""
    if len(fields) == 1:
        return _line_cells(fields[0], sample)
    axes = _grid_fields(fields)
    return axes and np.column_stack([axis.steps for axis in axes])


def labelled_grid(fields: Sequence[NameField], sample: TileFile) -> list[str]:
    """The labels of the two fields that the names call row and column; none unless both are."""
    rows, columns = _row_and_column_labels(fields, sample)
    return [rows[0], columns[0]] if rows and columns else []


def _row_and_column_labels(
    fields: Sequence[NameField], sample: TileFile
) -> tuple[list[str], list[str]]:
    """The labels that announce a row, and a column: by a word, or as in Tile_ROW_COLUMN."""
    maps = _MAPS_NAME.match(sample.stem.lower())
    labels = [field.label for field in fields]
    rows = [text for text in labels if _ROW_LABEL.search(text) or (maps and text == maps[1])]
    columns = [text for text in labels if _COLUMN_LABEL.search(text) or (maps and text == maps[0])]
    return rows, columns


def _line_cells(field: NameField, sample: TileFile) -> np.ndarray | None:
    """One row or column. Its index looks like a serial number, unless the name says otherwise."""
    is_row, is_column = map(bool, _row_and_column_labels([field], sample))
    steps = field.steps
    fills = len(np.unique(steps)) == len(steps) > _LEAST_FILL * (steps.max() + 1)
    return (
        np.outer(steps, [1, 0] if is_row else [0, 1]) if fills and (is_row or is_column) else None
    )


def _grid_fields(fields: Sequence[NameField]) -> tuple[NameField, NameField] | None:
    """The two fields that best fill a grid with one tile a cell, the likely row first."""
    best, best_fill = None, _LEAST_FILL
    for first, second in combinations(fields, 2):
        cells = np.column_stack([first.steps, second.steps])
        fill = len(cells) / np.prod(cells.max(axis=0) + 1.0)
        if fill > best_fill and len(np.unique(cells, axis=0)) == len(cells):
            best, best_fill = (first, second), fill
    if best and (_COLUMN_LABEL.search(best[0].label) or _ROW_LABEL.search(best[1].label)):
        return best[1], best[0]
    return best


def stage_fields(fields: Sequence[NameField]) -> np.ndarray | None:
    """Stage coordinates (y, x) from names such as x1204.5_y-310."""
    y = [field.values for field in fields if _ROW_LABEL.search(field.label)]
    x = [field.values for field in fields if _COLUMN_LABEL.search(field.label)]
    return np.column_stack([y[0], x[0]]) if y and x else None
