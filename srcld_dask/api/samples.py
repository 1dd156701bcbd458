"""Several samples, by name: given one by one, or as the output folder of a batch."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from srcld_dask.analysis.positions import extents, in_lines, select
from srcld_dask.api.sources import Source
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.units import Length
from srcld_dask.io.readers.text_encoding import read_text
from srcld_dask.io.store.manifest import is_store

SUMMARY = "summary.csv"


def holds_samples(given: Any) -> bool:
    """Whether `given` is a list, a mapping or a folder of stores, and not one result or store."""
    source = Source.of(given)
    if source.is_result or source.in_store:
        return False
    is_folder = source.path and source.path.is_dir() and any(map(is_store, source.path.iterdir()))
    return bool(is_folder) or isinstance(given, Mapping | list | tuple)


def named_samples(given: Iterable[Any]) -> dict[str, Source]:
    """The keys of a mapping name its samples; others are named for their stores or images."""
    found = [pair for each in given for pair in _samples_in(each)]
    if not found:
        raise SrcldError("There are no samples. Give stores, results, or the folder of a batch.")
    times = Counter(name for name, _ in found)
    return {
        name if times[name] == 1 else f"{name} ({number})": source
        for number, (name, source) in enumerate(found, 1)
    }


def batch_summary(folder: Path) -> list[dict[str, str]]:
    """The rows that `batch` wrote of its samples; none if this is not its folder."""
    if not (folder / SUMMARY).is_file():
        return []
    rows = list(csv.DictReader(io.StringIO(read_text(folder / SUMMARY))))
    return rows if rows and {"sample", "status", "message"} <= set(rows[0]) else []


def _samples_in(given: Any) -> list[tuple[str, Source]]:
    source = Source.of(given)
    if not holds_samples(given):
        place = source.place or (given.attrs.get("source") if source.is_result else None)
        return [(Path(str(place or "sample")).name.removesuffix(".zarr"), source)]
    if isinstance(given, Mapping):
        return [(str(name), Source.of(each)) for name, each in given.items()]
    if source.path is None:
        return [pair for each in given for pair in _samples_in(each)]
    # The store of a sample that failed may hold the result of an earlier recipe.
    failed = {row["sample"] for row in batch_summary(source.path) if row["status"] == "failed"}
    samples = []
    for store in sorted(filter(is_store, source.path.iterdir())):
        name, each = store.name.removesuffix(".zarr"), Source.of(store)
        if each.store().results and not {name, f"'{name}"} & failed:
            samples.append((name, each))
        else:
            warn(f"{store} is left out, as it failed or has no result.")
    return samples


def in_range(result: xr.Dataset, start: Length | None, span: Length | None) -> xr.Dataset:
    """The positions of `result` from `start`, for `span`."""
    if start is None and span is None:
        return result
    rest = select(result, start)
    if span is None:
        return rest
    first = in_lines(result, start) if start else extents(result).first[0]
    stop = first + in_lines(result, span)
    if span.physical:  # In the user's unit, should it come back in a message.
        return select(result, start, Length(stop * result.attrs["line_spacing"], True))
    return select(result, start, Length(stop))
