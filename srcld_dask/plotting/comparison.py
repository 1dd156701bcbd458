"""Several samples in one figure: their profiles and their overall distributions."""

from collections.abc import Mapping

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from srcld_dask.analysis.pooling import overall
from srcld_dask.analysis.positions import bin_edges
from srcld_dask.analysis.profiles import profile
from srcld_dask.analysis.recounting import rebinned_exactly
from srcld_dask.plotting import panels, style
from srcld_dask.plotting.result_windows import PROFILE_ROWS, pool_to, thin

# Two columns of a journal: 180 mm.
_WIDTH, _HEIGHT = 7.08, 2.8
_LEGEND_ROW = 0.17
_COLOURS = (*style.CURVE_COLOURS, "black")
_BINS_SHOWN = 40
# The length axis ends at about the 98th percentile, that of a log-normal, of the coarsest sample.
_SIGMAS_SHOWN = 2.05


def draw_comparison(samples: Mapping[str, xr.Dataset]) -> Figure:
    """The moving mean of each with its 95% band, beside the distribution of all its chords."""
    columns = int(
        np.clip(_WIDTH * style.SMALL_LETTERS_PER_INCH // (max(map(len, samples)) + 8), 1, 6)
    )
    height = _HEIGHT + _LEGEND_ROW * -(-len(samples) // columns)
    figure = style.InlineFigure(figsize=(_WIDTH, height), layout="constrained")
    along, whole = figure.subplots(1, 2, width_ratios=[1.4, 1])
    colours = (
        _COLOURS
        if len(samples) <= len(_COLOURS)
        else mpl.colormaps["turbo"](np.linspace(0.05, 0.95, len(samples)))
    )
    totals = [pool_to(result, 1) for result in samples.values()]
    reach = max(_longest_shown(overall(total)) for total in totals)
    for result, total, colour in zip(samples.values(), totals, colours, strict=False):
        is_long = result.sizes["position"] > PROFILE_ROWS
        extent = float(np.ptp(result["position"].values))
        fine = pool_to(result, PROFILE_ROWS) if is_long else result
        moving = thin(profile(fine, window=extent / 100 if is_long else None))
        band = moving["position"], moving["mean_low"], moving["mean_high"]
        along.fill_between(*band, color=colour, alpha=style.BAND_ALPHA, linewidth=0)
        along.plot(moving["position"], moving["mean_length"], color=colour, linewidth=1.1)
        steps = reach / total.attrs["step_length"]
        width, longest = max(round(steps / _BINS_SHOWN), 1), total.attrs["longest_steps"]
        edges = np.arange(0, steps + 2 * width, width)
        cld = rebinned_exactly(total, np.union1d(edges, max(longest, edges[-1])) + 0.5)
        whole.stairs(cld["density"].values[0], bin_edges(cld), color=colour, linewidth=1.1)
    first, unit = totals[0], totals[0].attrs["units"]
    labels = set(map(panels.position_label, totals))
    position = panels.position_label(first) if len(labels) == 1 else f"Position ({unit})"
    style.label_axes(along, position, f"Mean chord length ({unit})")
    style.label_axes(whole, f"Chord length ({unit})", f"Probability density (1/{unit})")
    means = np.concatenate([line.get_ydata() for line in along.lines])
    along.set(ylim=(0, min(1.25 * np.nanmax(means), 1.6 * np.nanquantile(means, 0.98))), xmargin=0)
    whole.set(xlim=(0, reach), ylim=(0, None))
    handles = [Line2D([], [], color=colour) for colour in colours[: len(samples)]]
    legend = figure.legend(
        handles,
        ["sample"] * len(samples),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=style.SMALL_FONT_SIZE,
    )
    # Set afterwards, as Matplotlib 3.9 leaves out a label that begins with an underscore.
    for text, name in zip(legend.get_texts(), samples, strict=True):
        text.set(text=name, parse_math=False)
    return figure


def _longest_shown(total: xr.Dataset) -> float:
    tail = total["geometric_mean_length"] * np.exp(_SIGMAS_SHOWN * total["std_log_length"])
    return min(1.1 * float(tail), 1.1 * bin_edges(total)[-1])
