"""Analysing the results in stores, for the `zones`, `compare` and `features` commands."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from srcld_dask.analysis import pooling
from srcld_dask.analysis.analysis_options import CompareOptions, FeatureOptions, ZoneOptions
from srcld_dask.analysis.comparison import compare
from srcld_dask.analysis.dataframes import to_frame
from srcld_dask.analysis.features import feature_vectors, principal_components
from srcld_dask.analysis.positions import select
from srcld_dask.analysis.zones import find_zones, rank_windows
from srcld_dask.api.export import export, open_range, table_output
from srcld_dask.api.sources import Source
from srcld_dask.core.errors import SrcldError

_ZONE_COLUMNS = ["start", "stop", "mean_length", "mean_low", "mean_high", "std_length", "n_chords"]
_STATISTICS = {
    "mean": "mean chord",
    "geometric": "geometric mean",
    "spread": "spread of ln(length)",
}


def report_zones(store: Path, output: Path | None, options: ZoneOptions) -> str:
    """A store's zones and ranked windows as text. `output` gets the whole table of zones."""
    source = Source.of(store)
    table = output and table_output(output, source)
    result = open_range(source, options)
    zones = find_zones(result, min_effect=options.min_effect)
    windows = rank_windows(result, span=options.window, n=options.windows, zones=zones)
    if table:
        export(zones, table)
    return f"{_as_text(zones[_ZONE_COLUMNS])}\n\n{_as_text(windows)}"


def report_comparison(stores: Sequence[Path], output: Path | None, options: CompareOptions) -> str:
    """How two stores, or two parts of one, differ, as text. `output` gets the numbers."""
    sources = [Source.of(store) for store in stores]
    table = output and table_output(output, *sources)
    if len(stores) > 2 or (
        len(stores) == 1 and not (options.first and options.second) and not options.second_name
    ):
        raise SrcldError(
            "Give two stores; or one, with --first and --second, each a zone's number or a range "
            "such as 10um:80um; or one, with --second-name."
        )
    first, second = (
        _part(source.result(options.direction, name), part)
        for source, name, part in (
            (sources[0], options.name, options.first),
            (sources[-1], options.second_name or options.name, options.second),
        )
    )
    outcome = compare(first, second)
    if table:
        export(outcome, table)
    values = {name: outcome[name].item() for name in outcome}
    lines = []
    for name, label in _STATISTICS.items():
        unit = "" if name == "spread" else f" {outcome.attrs['units']}"
        lines.append(
            f"{label}: {values[f'{name}_first']:.4g} and {values[f'{name}_second']:.4g}{unit}; "
            f"ratio {values[f'{name}_ratio']:.3f} (95%: {values[f'{name}_ratio_low']:.3f} to "
            f"{values[f'{name}_ratio_high']:.3f})"
        )
    verdict = "They differ" if values["p_value"] < 0.05 else "No difference is shown"
    gap = f"largest gap between the cumulative distributions: {values['distance']:.3f}"
    return "\n".join([*lines, gap, f"{verdict} at the 5% level (p = {values['p_value']:.2g})."])


def write_features(
    stores: Sequence[Path], output: Path, loadings: Path | None, options: FeatureOptions
) -> None:
    """Write the vectors of one store's positions, or of several stores, with their scores."""
    sources = [Source.of(store) for store in stores]
    tables = [table_output(path, *sources) for path in (output, loadings) if path]
    if loadings and not options.components:
        raise SrcldError("Loadings belong to principal components. Add --components 3, say.")
    results = {str(source.given): open_range(source, options) for source in sources}
    source = pooling.pool(results[str(stores[0])], options.pool) if len(results) == 1 else results
    features = feature_vectors(source, edges=options.edges)
    if options.components:
        components = principal_components(features, n=options.components)
        features = components[["score"]].assign(features)
        if loadings:
            export(components[["explained", "loading"]], tables[1])
    export(features, tables[0])


def _part(result: xr.Dataset, part: str | None) -> xr.Dataset:
    if part is None:
        return result
    start, colon, stop = (text.strip() for text in part.partition(":"))
    if colon:
        return select(result, start or None, stop or None)
    zones = find_zones(result)
    if not start.isdecimal() or int(start) not in zones["zone"]:
        raise SrcldError(
            f"'{part}' is neither a zone from 1 to {zones.sizes['zone']} "
            "nor a range such as 10um:80um."
        )
    zone = zones.sel(zone=int(start))
    return select(result, zone["start"].item(), zone["stop"].item())


def _as_text(table: xr.Dataset) -> str:
    return to_frame(table).to_string(index=False, float_format="{:.6g}".format)
