"""Filling the report's template. Every value is escaped, and every figure is embedded."""

import base64
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
from operator import itemgetter
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from matplotlib.figure import FigureBase

from srcld_dask import __version__
from srcld_dask.analysis.pooling import overall
from srcld_dask.analysis.zones import rank_windows
from srcld_dask.io.store.manifest import IMAGE, MASK
from srcld_dask.io.store.reading import Store
from srcld_dask.plotting.image_coordinates import Interval
from srcld_dask.plotting.overview import Overview
from srcld_dask.plotting.panels import chord_name
from srcld_dask.plotting.plot_options import PlotOptions, ReportOptions
from srcld_dask.plotting.report import report_figures
from srcld_dask.plotting.report.methods import CITATION, methods_paragraph
from srcld_dask.plotting.result_windows import Scene, pool_to
from srcld_dask.plotting.saving import render
from srcld_dask.plotting.seam_map import doubts_about_seams, has_seams, plot_seams
from srcld_dask.plotting.srcld_figure import draw_figure
from srcld_dask.plotting.style import rounded

_DPI = 160
_CSS_PIXELS_PER_INCH = 100


@dataclass(frozen=True)
class Embedded:
    """A PNG as base64, and its width on the page."""

    data: str
    width: int


def build_page(
    store: Store,
    overview: Overview,
    options: ReportOptions,
    warnings: list[str],
    open_other: Callable[[str], xr.Dataset],
    turns: list[str],
) -> str:
    """The report on one direction of `store`. `warnings` are those that no stage has kept.

    `open_other` gives the result of another direction. `turns` are remarks on zone boundaries.
    """
    scene = overview.scene
    ranked = _records(
        rank_windows(scene.result, span=overview.span, n=options.windows, zones=overview.zones)
    )
    windows = [Interval(window["start"], window["stop"]) for window in ranked]
    look = PlotOptions.parse({"cmap": options.cmap, "dpi": _DPI})
    for index, (record, window) in enumerate(zip(ranked, windows, strict=True)):
        figure = draw_figure([overview.read(window)], [overview.scales], look)
        record |= {"letter": report_figures.letter(index), "figure": _embed(figure)}

    direction = scene.result.attrs["direction"]
    clds = {direction: overall(overview.whole.pooled)}
    for other in store.directions(options.name):
        if other != direction:
            whole = pool_to(open_other(other), 1)
            clds[other] = overall(Scene(whole).on_finer_bins(whole, options))
    has_mask = scene.backdrop and scene.backdrop.mask and clds[direction]["n_valid"] > 0
    stitched = has_seams(store)
    others = [
        name
        for name, stage in store.results.items()
        if stage.parameters.get("name") != options.name
    ]
    stages = {name: stage for name, stage in store.main_stages.items() if name not in others}
    kept = [message for stage in stages.values() for message in stage.warnings]
    kept += [
        f"The {name} was edited with another tool."
        for name in (IMAGE, MASK)
        if store.is_edited(name)
    ]
    stale = [f"{name} is stale, as {why}." for name, why in store.manifest.stale.items()]
    return _template().render(
        title=options.title or store.path.name,
        version=__version__,
        image=store.manifest.image,
        pixel_size=store.pixel_size,
        direction=direction,
        unit=scene.units,
        warnings=list(dict.fromkeys(kept + stale + warnings)),
        overview=_embed(report_figures.overview_figure(overview, windows, options.cmap)),
        zones=(zones := _records(overview.zones)),
        finding=_finding(zones, clds[direction]),
        turns=turns,
        windows=ranked,
        totals={name: _records(cld.expand_dims("row"))[0] for name, cld in clds.items()},
        cld=_embed(report_figures.cld_figure(clds, overview.scales.length)),
        seams=stitched and _embed(plot_seams(store)),
        verdict=store.stage(IMAGE).summary.get("verdict"),
        seam_doubts=doubts_about_seams(store),
        remarks=scene.backdrop.remarks if scene.backdrop else (),
        crops=has_mask and _embed(report_figures.crops_figure(scene, _DPI)),
        methods=methods_paragraph(
            store, scene.result, overview.moving.attrs["window"], options.name
        ),
        citation=CITATION,
        stages=stages,
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "count": "{:,}".format, "rows": _settings}
    return environment.from_string((files(__package__) / "page.html").read_text("utf-8"))


def _embed(figure: FigureBase) -> Embedded:
    whole: Any = figure.figure
    data = base64.b64encode(render(whole, dpi=_DPI)).decode()
    return Embedded(data, round(whole.get_figwidth() * _CSS_PIXELS_PER_INCH))


def _records(table: xr.Dataset) -> list[dict[str, Any]]:
    """The rows of a table, without what runs along the bins."""
    frame = table.drop_dims("length", errors="ignore").to_dataframe().reset_index()
    return frame.to_dict("records")


def _number(value: float, figures: int = 3) -> str:
    return rounded(value, figures) if np.isfinite(value) else "–"


def _finding(zones: list[dict[str, Any]], cld: xr.Dataset) -> str:
    """The mean, and whether and where it changes."""
    unit, chord, count = cld.attrs["units"], chord_name(cld), int(cld["n_chords"])
    if not count:
        return f"No {chord} was counted."
    mean = "length-weighted mean" if cld.attrs["weighting"] == "length" else "mean"
    first = f"The {mean} {chord} is {_number(float(cld['mean_length']))} {unit}"
    measured = [zone for zone in zones if np.isfinite(zone["mean_length"])]
    if len(measured) < 2:
        low, high = (measured[0][f"mean_{end}"] for end in ("low", "high"))
        limits = f" (95% limits {_number(low)} to {_number(high)})" * bool(np.isfinite(low))
        return (
            f"{first}{limits}, from {count:,} chords. No change with position was found, beyond "
            "what chance explains."
        )
    finest, coarsest = (
        f"{_number(zone['mean_length'])} {unit} (at {_number(zone['start'], 4)} to "
        f"{_number(zone['stop'], 4)} {unit})"
        for zone in (pick(measured, key=itemgetter("mean_length")) for pick in (min, max))
    )
    return (
        f"{first}, from {count:,} chords. The distribution changes with position: in its "
        f"{len(zones)} zones, the mean runs from {finest} to {coarsest}."
    )


def _settings(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """A row for each value that is set, however deeply it is nested."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from ((f"{name}: {inner}", text) for inner, text in _settings(value))
        elif text := _in_words(value):
            yield name, text


def _in_words(value: object) -> str:
    if isinstance(value, list | tuple):
        texts = [_in_words(each) for each in value]
        return ", ".join(text or "none" for text in texts) if any(texts) else ""
    if isinstance(value, Mapping):
        return "; ".join(f"{name} {text}" for name, text in _settings(value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
