"""The legend and the small print that let a figure stand on its own."""

from collections.abc import Collection, Sequence

from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from srcld_dask.analysis.positions import bin_edges
from srcld_dask.plotting import style
from srcld_dask.plotting.axis_limits import Scales
from srcld_dask.plotting.result_windows import Excerpt

CUT_CHORDS = {"drop": "left out", "keep": "included", "correct": "left out and corrected for"}


def legend_entries(used: Collection[str]) -> list[Artist]:
    """An entry for each kind of mark whose label is among `used`."""
    entries = [
        Line2D([], [], color=style.ROW_MEAN_COLOUR, linewidth=0.6, label="mean"),
        Line2D([], [], color=style.BLUE, linewidth=1.2, label="moving mean"),
        Patch(color=style.BLUE, alpha=style.BAND_ALPHA, linewidth=0, label="95% band"),
        Patch(**style.FEW_CHORDS, label="few chords"),
        Patch(facecolor=style.NO_CHORDS_COLOUR, label="no chords"),
        Patch(**style.NO_DATA | {"linewidth": 0.5}, label="no data"),
    ]
    return [entry for entry in entries if entry.get_label() in used]


def caption(excerpts: Sequence[Excerpt], scales: Sequence[Scales]) -> str:
    """What was counted, what was not, how it was pooled, and what is known of the mask."""
    backdrop = excerpts[0].scene.backdrop
    return " ".join([_counted(excerpts, scales), *(backdrop.remarks if backdrop else ())])


def _counted(excerpts: Sequence[Excerpt], scales: Sequence[Scales]) -> str:
    if len(excerpts) == 1:
        return _describe(excerpts[0], scales[0])
    names = [excerpt.pooled.attrs["direction"] for excerpt in excerpts]
    sentences = [
        f"{name.capitalize()}: {_describe(excerpt, scale)}"
        for name, excerpt, scale in zip(names, excerpts, scales, strict=True)
    ]
    if excerpts[0].limits.size < excerpts[0].scene.whole.size * (1 - 1e-9):
        sentences.append(f"The {names[1]} lines run beyond the window, through the whole image.")
    return " ".join(sentences)


def _describe(excerpt: Excerpt, scales: Scales) -> str:
    pooled, attrs = excerpt.pooled, excerpt.pooled.attrs
    clauses = [f"{int(pooled['n_chords'].sum()):,} chords"]
    if attrs["weighting"] == "length":
        clauses[0] += ", weighted by length"
    clauses.append(f"{int(pooled['n_cut'].sum()):,} cut chords {CUT_CHORDS[attrs['border']]}")
    if outside := int(pooled["n_short"].sum() + pooled["n_long"].sum()):
        clauses.append(f"{outside:,} outside the length limits")
    counts = pooled["counts"].values.sum(axis=0, dtype=float)
    if beyond := counts[bin_edges(pooled)[1:] > scales.length * (1 + 1e-9)].sum():
        clauses.append(f"{style.rounded(100 * beyond / counts.sum(), 2)}% beyond the length axis")
    if attrs["lines"] > 1:
        clauses.append(f"pooled over {attrs['lines']:,} lines")
    window = style.rounded(excerpt.profile.attrs["window"])
    clauses.append(f"moving mean over {window}\N{NO-BREAK SPACE}{attrs['units']}")
    return "; ".join(clauses) + "."
