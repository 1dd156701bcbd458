"""The tables of one store or of many, as one Excel workbook."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from srcld_dask.analysis.analysis_options import ExportOptions
from srcld_dask.analysis.comparison import mean_with_limits
from srcld_dask.analysis.dataframes import to_frame
from srcld_dask.analysis.grain_size import astm_grain_size, grain_size_obstacle
from srcld_dask.analysis.pooling import pool
from srcld_dask.api.analysis import find_zones, overall, profile
from srcld_dask.api.samples import batch_summary, in_range, named_samples
from srcld_dask.api.sources import Source
from srcld_dask.core.errors import SrcldError, collect_warnings
from srcld_dask.core.paths import PathLike, refuse_input
from srcld_dask.io.store.manifest import RESULTS
from srcld_dask.io.tables import table_path
from srcld_dask.io.workbooks import WORKBOOK, write_workbook
from srcld_dask.plotting.report.methods import CITATION, methods_paragraph

# A spreadsheet of more positions than this is slow to open and of no more use.
_MOST_POSITIONS = 5000
_SHEETS = ("Summary", "Zones", "Overall CLD", "Profile")


def export_workbook(given: Any, output: PathLike, options: ExportOptions) -> Path:
    if options.table != ExportOptions.defaults().table:
        raise SrcldError("table chooses one table for a CSV file. A workbook holds them all.")
    path, samples = table_path(output, WORKBOOK), named_samples([given])
    refuse_input(output, [file for source in samples.values() for file in source.files])
    book = _Book()
    for sample, source in samples.items():
        if _is_table(source):
            book.add_table(sample, source.given, options)
            continue
        for direction, name in _results(source, options):
            book.add_result(sample, source, direction, name, options)
    folders = [
        each.path for each in map(Source.of, given if isinstance(given, list | tuple) else [given])
    ]
    for row in (row for folder in filter(None, folders) for row in batch_summary(folder)):
        if row["status"] == "failed":
            book.note({"sample": row["sample"]}, "failed", row["message"])
    book.note({}, "please cite", CITATION)
    return write_workbook(book.sheets(), path)


def _is_table(source: Source) -> bool:
    """Whether it is what an analysis function gave, and no result."""
    return source.is_result and not ("counts" in source.given and "position" in source.given.dims)


def _results(source: Source, options: ExportOptions) -> list[tuple[str | None, str | None]]:
    """The direction and name of each result that `options` admit: by default, all of a store's."""
    if source.is_result:
        return [(options.direction, options.name)]
    held = [stage.parameters for stage in source.store().results.values()]
    found = [
        (each["direction"], each.get("name"))
        for each in held
        if options.direction in (None, each["direction"])
        and options.name in (None, each.get("name"))
    ]
    return found or [(options.direction, options.name)]  # Opening that one says what is wrong.


class _Book:
    """Sheets that all results share, with a row's sample in front; then each result's SR-CLD."""

    def __init__(self) -> None:
        self._parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._notes: list[dict[str, str]] = []
        self._n_results = 0

    def note(self, label: dict[str, str], topic: str, text: str) -> None:
        self._notes.append({"sample": "", "result": ""} | label | {"topic": topic, "text": text})

    def add_table(self, sample: str, table: xr.Dataset, options: ExportOptions) -> None:
        label = {"sample": sample}
        self._add("Table", label, to_frame(table, values=options.values))
        if "zone_width" in table:
            self._add("Zones", label, to_frame(find_zones(table)))
        for key, value in table.attrs.items():
            self.note(label, key, str(value))

    def add_result(
        self,
        sample: str,
        source: Source,
        direction: str | None,
        name: str | None,
        options: ExportOptions,
    ) -> None:
        self._n_results += 1
        with collect_warnings() as doubts:
            result = in_range(source.result(direction, name), options.start, options.span)
            pooled = math.ceil(result.sizes["position"] / _MOST_POSITIONS)
            coarse = pool(result, options.pool if options.pool > 1 else pooled)
            whole, moving = overall(result), profile(coarse, window=options.window)
            totals = whole.drop_dims("length")
            totals = totals[["mean_length"]].assign(mean_with_limits(result)).assign(totals)
            if not grain_size_obstacle(whole):
                totals["astm_grain_size"] = astm_grain_size(whole)
            zones = find_zones(result).drop_dims("length")
        label = {
            "sample": sample,
            "result": " ".join(filter(None, [result.attrs["direction"], name])),
        }
        sheet = f"SR-CLD {self._n_results}"
        self._add("Summary", label | {"sheet": sheet}, to_frame(totals))
        for title, table in zip(_SHEETS[1:], (zones, whole, moving), strict=True):
            self._add(title, label, to_frame(table))
        self._add(sheet, {}, to_frame(coarse, values=options.values))
        if source.in_store and not source.is_result:
            store = source.store()
            self.note(
                label, "methods", methods_paragraph(store, result, moving.attrs["window"], name)
            )
            own = store.result_name(direction, name)
            stages = [
                s for key, s in store.stages.items() if key == own or not key.startswith(RESULTS)
            ]
            doubts = [message for stage in stages for message in stage.warnings] + doubts
        else:
            self.note(label, "methods", "; ".join(f"{k}: {v}" for k, v in result.attrs.items()))
        lines = coarse.attrs["lines"]
        self.note(
            label, "positions", f"Lines pooled into each row of Profile and {sheet}: {lines}."
        )
        for message in dict.fromkeys(doubts):
            self.note(label, "warning", message)

    def sheets(self) -> dict[str, pd.DataFrame]:
        joined = {name: pd.concat(parts, ignore_index=True) for name, parts in self._parts.items()}
        shared = {name: joined[name] for name in joined if not name.startswith("SR-CLD")}
        return shared | {"Methods": pd.DataFrame(self._notes)} | joined

    def _add(self, sheet: str, label: dict[str, str], frame: pd.DataFrame) -> None:
        if "sample" in frame:  # A comparison names its own.
            label = {}
        self._parts[sheet].append(pd.concat([pd.DataFrame(label, frame.index), frame], axis=1))
