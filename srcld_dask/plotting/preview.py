"""The segmentation preview: a row for each crop, and a column for each method."""

import re
from dataclasses import dataclass
from itertools import cycle

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from srcld_dask.core.image import Image
from srcld_dask.plotting.region_outline import draw_region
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
_HISTOGRAM_INCHES, _REGION_INCHES = 1.5, 3.0
_COLOURS = (SKY, ORANGE, GREEN, VERMILION)
_FLAGS_A_LINE = 2


@dataclass(frozen=True)
class Trial:
    """A segmentation that was tried: the `flags` that give it, and lines on what it found.

    `levels` are its thresholds on the histogram of grey, if it has any.
    """

    flags: str
    findings: list[str]
    levels: list[float]
    shows_lines: bool


@dataclass(frozen=True)
class Crop:
    """Grey or RGB `pixels` from (`top`, `left`), and the mask of each trial."""

    top: int
    left: int
    pixels: np.ndarray
    valid: np.ndarray
    masks: list[np.ndarray]


def draw_preview(
    crops: list[Crop],
    trials: list[Trial],
    *,
    levels: np.ndarray,
    counts: np.ndarray,
    image: Image,
) -> Figure:
    """The crops plain and with each trial's mask, under the histogram and any region."""
    height, width = crops[0].valid.shape
    heights = [_PANEL_INCHES * np.clip(height / width, 0.3, 1)] * len(crops)
    above = [_REGION_INCHES] * bool(image.region) + [_HISTOGRAM_INCHES]
    size = _PANEL_INCHES * (len(trials) + 1), sum(heights) + sum(above) + 1.6
    figure = InlineFigure(figsize=size, layout="constrained")
    figure.suptitle(image.name, fontsize=FONT_SIZE + 1, parse_math=False)
    parts = figure.add_gridspec(len(above) + 1, height_ratios=[*above, sum(heights) + 1.2])
    *first, upper, lower = (figure.add_subfigure(parts[row]) for row in range(len(above) + 1))
    for part in first:
        draw_region(part.subplots(), image)
    colours = [colour for colour, _ in zip(cycle(_COLOURS), trials, strict=False)]

    histogram = upper.subplots()
    histogram.fill_between(levels, 100 * counts / counts.sum(), step="mid", color="0.6", lw=0)
    histogram.set_ylim(bottom=0)
    label_axes(histogram, "filtered grey level", "% of pixels")
    for trial, colour in zip(trials, colours, strict=True):
        for number, level in enumerate(trial.levels):
            histogram.axvline(level, color=colour, label=None if number else trial.flags)
    if any(trial.levels for trial in trials):
        for text in histogram.legend(fontsize=FONT_SIZE, frameon=False).get_texts():
            text.set_parse_math(False)

    grid = lower.subplots(len(crops), len(trials) + 1, squeeze=False)
    greys = np.concatenate([crop.pixels[crop.valid].ravel() for crop in crops]).astype(float)
    limits = np.percentile(greys, [0.2, 99.8])
    for crop, (plain, *others) in zip(crops, grid, strict=True):
        _show(plain, crop, limits)
        label_axes(plain, y=f"row {crop.top}, column {crop.left}")
        for ax, mask, trial, colour in zip(others, crop.masks, trials, colours, strict=True):
            _show(ax, crop, limits)
            if trial.shows_lines:
                _wash(ax, mask == 0, VERMILION, 0.8)
            elif (mask[crop.valid] > 1).any():
                for number in np.unique(mask[crop.valid]).tolist():
                    _wash(ax, mask == number, _COLOURS[(number - 1) % len(_COLOURS)], 0.45)
            else:
                _outline(ax, mask == 1, crop.valid, colour)
    for ax, label in zip(grid[0], [f"{width} × {height} px", *map(_heading, trials)], strict=True):
        ax.set_title(label, fontsize=FONT_SIZE, parse_math=False)
    return figure


def _heading(trial: Trial) -> str:
    flags = re.split(" (?=--)", trial.flags)
    lines = [" ".join(flags[i : i + _FLAGS_A_LINE]) for i in range(0, len(flags), _FLAGS_A_LINE)]
    return "\n".join(lines + trial.findings)


def _wash(ax: Axes, where: np.ndarray, colour: str, opacity: float) -> None:
    wash = np.zeros((*where.shape, 4))
    wash[where] = mpl.colors.to_rgba(colour, opacity)
    ax.imshow(wash, interpolation="nearest")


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
    _wash(ax, phase, colour, 0.18)
    if min(phase.shape) > 1 and phase.any() and not phase[valid].all():
        ax.contour(np.ma.array(phase, mask=~valid), [0.5], colors=colour, linewidths=0.6)
