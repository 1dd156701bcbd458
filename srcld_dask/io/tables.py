"""Writing tables as CSV that spreadsheets and programs both read right."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
import orjson
import pandas as pd

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.io.safe_writing import replace_file

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# Semicolons and tabs too: where they are the separator, they would start a cell of their own.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def table_path(path: PathLike, *also: str) -> Path:
    """`path`, if it suits a table: CSV, or one of the endings `also`. Ask before long work."""
    path = user_path(path)
    if path.is_dir():
        raise SrcldError(f"{path} is a folder. Name a file, such as {path / 'table.csv'}.")
    if file := next((folder for folder in path.parents if folder.is_file()), None):
        raise SrcldError(f"{path} cannot be written, as {file} is a file. Choose another folder.")
    if path.exists() and not path.is_file():
        raise SrcldError(f"{path} is not an ordinary file. Name one, such as table.csv.")
    if not path.suffix and any(
        (folder / "zarr.json").exists() for folder in path.resolve().parents
    ):
        raise SrcldError(f"{path} could be a chunk of the store around it. End the name in .csv.")
    # Another ending would mislead programs, or be that of an image that this would replace.
    if path.suffix.lower() not in (".csv", ".txt", "", *also):
        raise SrcldError(f"{path}: a table is written as CSV. End the name in .csv.")
    return path


def write_csv(table: pd.DataFrame | Iterable[pd.DataFrame], path: PathLike) -> Path:
    """Write a frame, or the consecutive pieces of one, without its index.

    The file appears whole or not at all. Numbers read back exactly and missing values are empty.
    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    path = table_path(path)
    replace_file(path, _lines([table] if isinstance(table, pd.DataFrame) else table))
    return path


def _lines(pieces: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    # Without the byte-order mark Excel garbles µm.
    yield "\N{BYTE ORDER MARK}".encode()
    for index, piece in enumerate(pieces):
        if index == 0:
            yield b",".join(_cell(str(name)) for name in piece.columns) + b"\n"
        if not piece.empty:
            rows = zip(*_column_groups(piece), strict=True)
            yield b"".join((b",".join(row) or b'""') + b"\n" for row in rows)


def _column_groups(frame: pd.DataFrame) -> Iterator[list[bytes]]:
    """For each run of columns of one type, the text of its rows."""
    stop = 0
    for dtype, run in groupby(frame.dtypes):
        start, stop = stop, stop + len(list(run))
        group = frame.iloc[:, start:stop]
        if isinstance(dtype, np.dtype) and dtype.kind in "iuf" and not np.isinf(group.values).any():
            # JSON rows are CSV rows, and orjson prints them many times faster than pandas does.
            numbers = np.ascontiguousarray(group.values, float if dtype.kind == "f" else None)
            text = orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)
            yield text[2:-2].replace(b"null", b"").split(b"],[")
        else:
            yield [b",".join(map(_cell, row)) for row in group.itertuples(index=False, name=None)]


def _cell(value: object) -> bytes:
    if isinstance(value, int | float | np.number) or value is None or value is pd.NA:
        return b"" if pd.isna(value) else str(value).encode()
    text = str(value)
    if _FORMULA.match(text):
        text = f"'{text}"
    if _NEEDS_QUOTES.search(text):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="backslashreplace")
