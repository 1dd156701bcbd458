"""A result as the page draws it: where it lies, the heat map and means of a window, and a pick."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr

from srcld_dask.analysis.pooling import pooled_values
from srcld_dask.analysis.positions import bin_edges
from srcld_dask.analysis.recounting import with_position_axis
from srcld_dask.core.chord_list import ChordLink
from srcld_dask.core.geometry import SURFACE
from srcld_dask.core.image import Window
from srcld_dask.plotting import panels, style
from srcld_dask.plotting.captions import CUT_CHORDS
from srcld_dask.plotting.image_coordinates import Interval
from srcld_dask.plotting.overview import Overview
from srcld_dask.plotting.result_windows import CURVES, Excerpt, Scene
from srcld_dask.viewer.layers import as_png
from srcld_dask.viewer.tracing import trace_chords
from srcld_dask.viewer.viewer import Pick

_COLUMNS = 256
_MOST_LINES_TRACED = 12


def describe_result(overview: Overview, cmap: str) -> dict[str, Any]:
    """What stays the same in every window. Line n reaches from position n to n + 1 spacings."""
    scene, attrs, pooled = overview.scene, overview.scene.result.attrs, overview.whole.pooled
    colours = mpl.colormaps[cmap](np.linspace(0, 1, 16))
    zones = {name: overview.zones[name].values for name in ("start", "stop", "mean_length")}
    return {
        "direction": attrs["direction"],
        "unrolled": attrs["direction"] == SURFACE,
        "chord": panels.chord_name(scene.result),
        "through": _subject(attrs),
        "position": panels.position_label(scene.result),
        "cut": CUT_CHORDS[attrs["border"]],
        "weighted": attrs["weighting"] == "length",
        "units": scene.units,
        "spacing": scene.spacing,
        "whole": [scene.whole.start, scene.whole.stop],
        "span": overview.span,
        "zones": zones,
        "scales": vars(overview.scales) | {"shortest": _shortest_shown(pooled)},
        "colours": [mpl.colors.to_hex(colour) for colour in colours],
        "remarks": scene.backdrop.remarks if scene.backdrop else [],
        "space": _space(scene),
    }


def chart(excerpt: Excerpt, overview: Overview, cmap: str) -> tuple[dict[str, Any], bytes]:
    """The heat map has a row for each pooled position, and even columns along the length axis."""
    pooled, moving, scales = excerpt.pooled, excerpt.profile, overview.scales
    shortest, shares = _shortest_shown(pooled), (np.arange(_COLUMNS) + 0.5) / _COLUMNS
    lengths = (
        shortest * (scales.length / shortest) ** shares if shortest else shares * scales.length
    )
    density = np.pad(pooled["density"].values, [(0, 0), (1, 1)], "constant")
    density[pooled["n_chords"].values == 0] = np.nan
    colours = mpl.colormaps[cmap].with_extremes(bad=style.NO_CHORDS_COLOUR)
    columns = np.searchsorted(bin_edges(pooled), lengths)
    rgba = colours(density / scales.density, bytes=True)[:, columns]
    rgba[pooled["n_valid"].values == 0] = 0
    half_line = excerpt.scene.spacing / 2
    numbers = {
        "edges": panels.position_edges(pooled) + half_line,
        "means": pooled["mean_length"].values,
        "lines": pooled.attrs["lines"],
        "moving": {name: moving[name].values for name in CURVES}
        | {"position": moving["position"].values + half_line},
        "cld": _distribution(pooled),
    }
    return numbers, as_png(rgba)


def describe_pick(scene: Scene, pick: Pick, window: Interval, visible: Window) -> dict[str, Any]:
    """Its distribution; and the chords in view of a few lines, no closer than can be told apart."""
    found = {
        "cld": _distribution(with_position_axis(pick.cld)),
        "ends": [],
        "counted": [],
        "traced": 0,
    }
    first, after = (round(end / scene.spacing) for end in (window.start, window.stop))
    in_view = range(max(pick.lines.start, first), min(pick.lines.stop, after))
    is_straight = scene.result.attrs["direction"] != SURFACE
    if not (in_view and is_straight and scene.frame and ChordLink.of(scene.result)):
        return found
    count = min(len(in_view), _MOST_LINES_TRACED, 1 + 50 * len(in_view) // (after - first))
    chosen = np.linspace(in_view[0], in_view[-1], count).round().astype(int).tolist()
    traced = trace_chords(scene.frame.lines, scene.result, chosen, visible)
    return found | {"ends": traced.ends + 0.5, "counted": traced.counted, "traced": count}


def _subject(attrs: dict[str, Any]) -> str:
    if attrs["grains"] or "boundaries" in attrs:
        return "grains"
    return attrs.get("phase_name") or f"the pixels of value {attrs.get('phase', 1)}"


def _distribution(rows: xr.Dataset) -> dict[str, Any]:
    whole = pooled_values(rows, np.array([0]))
    numbers = {name: whole[name][0] for name in ("density", "n_chords", "mean_length")}
    return numbers | {"edges": bin_edges(rows)}


def _shortest_shown(pooled: xr.Dataset) -> float:
    """Where the length axis begins: at 0, unless it is logarithmic."""
    return float(bin_edges(pooled)[0]) if panels.has_log_bins(pooled) else 0.0


def _space(scene: Scene) -> dict[str, Any]:
    """The image's shape; the matrix from its pixels to the axes; and which axis is position."""
    spacing, step = scene.spacing, scene.result.attrs["step_length"]
    if scene.frame is None:
        lines = round(scene.whole.stop / spacing)
        return {"shape": [lines, 1], "matrix": [spacing, 0, 0, spacing, 0, 0], "axis": 1}
    axis = int(scene.position_axis == "y")
    halves = np.array([spacing, step] if axis == 0 else [step, spacing]) / 2
    matrix = mpl.transforms.Affine2D().translate(-0.5, -0.5) + scene.frame.transform
    values = [*matrix.get_matrix()[:2, :2].T.ravel(), *(matrix.get_matrix()[:2, 2] + halves)]
    return {"shape": scene.frame.shape, "matrix": values, "axis": axis}
