"""The look that all figures share."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from srcld_dask.plotting.saving import render

PositionAxis = Literal["x", "y"]

FONT_SIZE = 9
SMALL_FONT_SIZE = 7.5
COLOUR_MAP = "viridis"
SMALL_LETTERS_PER_INCH = 17

# From Okabe and Ito's palette, which stays distinct with each kind of colour blindness.
BLUE, SKY, ORANGE, VERMILION, GREEN = "#0072b2", "#56b4e9", "#e69f00", "#d55e00", "#009e73"
CURVE_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, SKY, "#cc79a7")
NOTE: dict[str, Any] = {"fontsize": SMALL_FONT_SIZE, "color": "0.35", "parse_math": False}
ROW_MEAN_COLOUR = "0.55"
BAND_ALPHA = 0.22
FEW_CHORDS: dict[str, Any] = {"color": ORANGE, "linewidth": 0}
NO_CHORDS_COLOUR = "0.82"
NO_DATA: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": "0.7",
    "hatch": "////",
    "linewidth": 0,
}


class InlineFigure(Figure):
    """A figure that a notebook shows even though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return render(self, dpi=110)


def label_axes(ax: Axes, x: str | None = None, y: str | None = None) -> None:
    ax.tick_params(labelsize=FONT_SIZE - 1, length=3, pad=2)
    for axis, label in ((ax.xaxis, x), (ax.yaxis, y)):
        axis.get_offset_text().set_fontsize(FONT_SIZE - 1)
        if label is not None:
            axis.set_label_text(label, fontsize=FONT_SIZE)


def hide_labels(ax: Axes, name: PositionAxis) -> None:
    """For an axis that a neighbouring panel labels."""
    ax.tick_params(name, labelleft=False, labelbottom=False)
    getattr(ax, f"{name}axis").label.set_visible(False)


def draw_legend(figure: FigureBase, entries: Sequence[Artist], height: float) -> None:
    """One row across the figure, at a share `height` of the way up."""
    figure.legend(
        handles=entries,
        loc="center",
        bbox_to_anchor=(0.5, height),
        ncols=len(entries),
        frameon=False,
        fontsize=SMALL_FONT_SIZE,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=0.9,
    )


def rounded(value: float, figures: int = 3) -> str:
    """`value` to so many significant figures, with no exponent."""
    return np.format_float_positional(value, figures, fractional=False, trim="-")
