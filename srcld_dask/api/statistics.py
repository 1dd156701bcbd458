"""Analysing the results in stores, for the commands that print what they find."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from srcld_dask.analysis import pooling
from srcld_dask.analysis.analysis_options import CompareOptions, FeatureOptions, ZoneOptions
from srcld_dask.analysis.dataframes import to_frame
from srcld_dask.analysis.features import feature_vectors, principal_components
from srcld_dask.analysis.lath_sizes import zones_of
from srcld_dask.analysis.positions import select
from srcld_dask.analysis.zones import find_zones, rank_windows
from srcld_dask.api.analysis import compare
from srcld_dask.api.export import export, open_range, table_output
from srcld_dask.api.samples import named_samples
from srcld_dask.api.sources import Source
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import refuse_input
from srcld_dask.plotting.comparison import draw_comparison
from srcld_dask.plotting.saving import FORMATS, save_figure

_ZONE_COLUMNS = ["start", "stop", "mean_length", "mean_low", "mean_high", "std_length", "n_chords"]
_SIZE_COLUMNS = ["start", "stop", "width", "width_low", "width_high", "thickness", "orientation"]
_SAMPLE_COLUMNS = ["mean_length", "mean_low", "mean_high", "n_chords", "mean_ratio", "p_value"]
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


def report_comparison(
    stores: Sequence[Path], output: Path | None, table: Path | None, options: CompareOptions
) -> str:
    """How stores, or two parts of one, differ, as text. `output` is the figure, or the table."""
    sources = named_samples(stores)
    figure, table = figure_and_table(output, table, *sources.values())
    refuse_input(figure, [file for source in sources.values() for file in source.files])
    has_parts = bool(options.first or options.second or options.second_name)
    is_pair = len(sources) == 2 or (options.first and options.second) or options.second_name
    if not (is_pair if len(sources) <= 2 else not has_parts):
        raise SrcldError(
            "Give two stores or more; or one, with --first and --second, each a zone's number or a "
            "range such as 10um:80um; or one, with --second-name."
        )
    if len(sources) > 2:
        given = {key: source.given for key, source in sources.items()}
        outcome = compare(given, output=figure, direction=options.direction, name=options.name)
        if table:
            export(outcome, table)
        return _as_text(outcome[_SAMPLE_COLUMNS])
    keys, parts = list(sources), []
    for key, name, part in (
        (keys[0], options.name, options.first),
        (keys[-1], options.second_name or options.name, options.second),
    ):
        result = _part(sources[key].result(options.direction, name), part)
        parts.append((", ".join(filter(None, [key, name, part])), result))
    outcome = compare(parts[0][1], parts[1][1])
    if figure:
        save_figure(draw_comparison(dict(parts)), figure)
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


def report_sizes(
    verb: Callable[..., xr.Dataset],
    image: Path,
    output: Path | None,
    table: Path | None,
    options: dict[str, Any],
) -> str:
    """What `thickness` or `size_map` finds, as text. `output` is the figure, or else the table."""
    figure, table = figure_and_table(output, table, Source.of(image))
    result = verb(image, figure, **options)
    whole = {key.removeprefix("overall_"): value for key, value in result.attrs.items()}
    text = [
        "Over all directions: mean chord {mean_length:.4g}, width {width:.4g} and plate thickness "
        "{thickness:.4g} {units}; orientation {orientation:.0f}°, anisotropy {anisotropy:.2f}; "
        "phase fraction {phase_fraction:.3f}.".format(**whole)
    ]
    if "zone" in result.dims:
        text.append(_as_text(zones_of(result)[_SIZE_COLUMNS]))
    if figure:
        text.append(f"The figure is in {figure}")
    if table:
        text.append(f"The table is in {export(result, table)}")
    return "\n".join(text)


def figure_and_table(
    output: Path | None, table: Path | None, *sources: Source
) -> tuple[Path | None, Path | None]:
    """The outputs of a command whose -o is a figure if it is named as one, and else the table."""
    if output and not table and output.suffix.lower()[1:] not in FORMATS:
        output, table = None, output
    return output, table and table_output(table, *sources)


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
