"""Writing tables as the sheets of an Excel workbook."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.safe_writing import replacing

WORKBOOK = ".xlsx"
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 2**20 - 1, 2**14, 32_767
_WIDEST_COLUMN = 90


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> Path:
    """The file appears whole or not at all. Text is never made a formula, a link or a number."""
    import xlsxwriter

    for name, frame in sheets.items():
        if len(frame) > _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
            raise SrcldError(
                f"The sheet {name} would have {len(frame):,} rows and {frame.shape[1]:,} columns, "
                "which is more than Excel holds. Give --pool, or write CSV."
            )
    with replacing(path) as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        heading = book.add_format({"bold": True, "bottom": 1})
        wrapped = book.add_format({"text_wrap": True, "valign": "top"})
        for name, frame in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, (header, values) in enumerate(frame.items()):
                texts = [header] if values.dtype.kind in "biuf" else [header, *values[:1000]]
                width = max(max(len(str(text)) for text in texts) + 2, 11)
                style = wrapped if width > _WIDEST_COLUMN else None
                sheet.set_column(column, column, min(width, _WIDEST_COLUMN), style)
                _write_cell(sheet, 0, column, str(header), heading)
            for row, cells in enumerate(frame.itertuples(index=False, name=None), 1):
                for column, value in enumerate(cells):
                    _write_cell(sheet, row, column, value)
    return path


def _write_cell(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    if isinstance(value, str):
        text = value.encode(errors="backslashreplace").decode()[:_LONGEST_TEXT]
        # XlsxWriter would take this one form for markup of its own.
        is_markup = text.startswith("<r>") and text.endswith("</r>")
        sheet.write_string(row, column, text + " " * is_markup, style)
    elif isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif value is not None and math.isfinite(value):
        sheet.write_number(row, column, value)
