"""The segmentation preview: a row for each crop, and a column for each threshold."""

from dataclasses import dataclass
from itertools import cycle

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from srcld_dask.plotting.style import (
    FONT_SIZE,
    GREEN,
    NO_DATA,
    ORANGE,
    SKY,
    VERMILION,
    InlineFigure,
    label_axes,
)

_PANEL_INCHES = 2.6
_HISTOGRAM_INCHES = 1.5
_COLOURS = (SKY, ORANGE, GREEN, VERMILION)


@dataclass(frozen=True)
class Trial:
    """A threshold that was tried. Its `level` is None if it has no place on the histogram."""

    label: str
    level: float | None


@dataclass(frozen=True)
class Crop:
    """Grey or RGB `pixels` from (`top`, `left`), and where each trial finds the phase."""

    top: int
    left: int
    pixels: np.ndarray
    valid: np.ndarray
    phases: list[np.ndarray]


def draw_preview(
    crops: list[Crop],
    trials: list[Trial],
    *,
    levels: np.ndarray,
    counts: np.ndarray,
    quantity: str,
    title: str,
) -> Figure:
    """The crops plain and with each trial's outlines, under the histogram of `quantity`."""
    height, width = crops[0].valid.shape
    heights = [_PANEL_INCHES * np.clip(height / width, 0.3, 1)] * len(crops)
    size = _PANEL_INCHES * (len(trials) + 1), sum(heights) + _HISTOGRAM_INCHES + 1
    figure = InlineFigure(figsize=size, layout="constrained")
    figure.suptitle(title, fontsize=FONT_SIZE + 1, parse_math=False)
    parts = figure.add_gridspec(2, height_ratios=[_HISTOGRAM_INCHES, sum(heights) + 0.6])
    upper, lower = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])
    colours = [colour for colour, _ in zip(cycle(_COLOURS), trials, strict=False)]

    histogram = upper.subplots()
    histogram.fill_between(levels, 100 * counts / counts.sum(), step="mid", color="0.6", lw=0)
    histogram.set_ylim(bottom=0)
    label_axes(histogram, f"filtered {quantity}", "% of pixels")
    for trial, colour in zip(trials, colours, strict=True):
        if trial.level is not None:
            histogram.axvline(trial.level, color=colour)

    grid = lower.subplots(len(crops), len(trials) + 1, squeeze=False)
    greys = np.concatenate([crop.pixels[crop.valid].ravel() for crop in crops]).astype(float)
    limits = np.percentile(greys, [0.2, 99.8])
    for crop, (plain, *others) in zip(crops, grid, strict=True):
        _show(plain, crop, limits)
        label_axes(plain, y=f"row {crop.top}, column {crop.left}")
        for ax, phase, colour in zip(others, crop.phases, colours, strict=True):
            _show(ax, crop, limits)
            _outline(ax, phase, crop.valid, colour)
    for ax, label in zip(
        grid[0], [f"{width} × {height} px", *(t.label for t in trials)], strict=True
    ):
        ax.set_title(label, fontsize=FONT_SIZE)
    return figure


def _show(ax: Axes, crop: Crop, limits: np.ndarray) -> None:
    ax.patch.set(**NO_DATA)
    if crop.pixels.ndim == 3:
        ax.imshow(np.dstack([crop.pixels, crop.valid * np.uint8(255)]))
    else:
        greys = np.ma.array(crop.pixels.astype(float), mask=~crop.valid)
        ax.imshow(greys, cmap="gray", vmin=limits[0], vmax=limits[1])
    ax.set(xticks=[], yticks=[])


def _outline(ax: Axes, phase: np.ndarray, valid: np.ndarray, colour: str) -> None:
    """A line around the phase, and a faint wash that tells its inside from its outside."""
    wash = np.zeros((*phase.shape, 4))
    wash[phase] = mpl.colors.to_rgba(colour, 0.18)
    ax.imshow(wash, interpolation="nearest")
    if min(phase.shape) > 1 and phase.any() and not phase[valid].all():
        ax.contour(np.ma.array(phase, mask=~valid), [0.5], colors=colour, linewidths=0.6)
