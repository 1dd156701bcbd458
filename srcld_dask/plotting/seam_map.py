"""The seam map: where each tile went, how well it matched its neighbours, and what was doubted."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.store.manifest import IMAGE
from srcld_dask.io.store.reading import Store
from srcld_dask.plotting import style
from srcld_dask.plotting.layout import Box
from srcld_dask.plotting.tile_map import DOUBTED_TILE, REJECTED, TILE, Lanes, Mosaic

_WIDTH = 8.6
_LINE_HEIGHT = 0.14
_MOST_LISTED = 10
_PLACED = {
    "stage model": "has no usable seam, and was placed by the stage model",
    "detached group": "is in a detached group, which was placed by the stage model",
}


def has_seams(store: Store) -> bool:
    return bool(store.attachment(IMAGE, "tiles"))


def doubts_about_seams(store: Store) -> list[str]:
    """A line for each tile that its seams did not place, and for each rejected seam."""
    tiles, seams = (store.attachment(IMAGE, name) or [] for name in ("tiles", "seams"))
    lines = [
        f"{tile['name']}{' (blank)' * tile['blank']}: {_PLACED[tile['placed_by']]}"
        for tile in tiles
        if _is_doubted(tile)
    ]
    return lines + [
        f"{tiles[seam['a']]['name']} and {tiles[seam['b']]['name']}: {seam['reason']}"
        for seam in seams
        if not seam["accepted"]
    ]


def plot_seams(store: Store) -> Figure:
    """Draw the tiles and seams of a stitched store."""
    if not has_seams(store):
        raise SrcldError(f"{store.name} was not stitched from tiles, so it has no seams to draw.")
    mosaic = _read_mosaic(store)
    letters = int((_WIDTH - 0.8) * style.SMALL_LETTERS_PER_INCH)
    verdict = textwrap.wrap(store.stage(IMAGE).summary.get("verdict", ""), int(0.85 * letters))
    doubts = doubts_about_seams(store)
    listed = [part for line in doubts[:_MOST_LISTED] for part in textwrap.wrap(line, letters)]
    if doubts[_MOST_LISTED:]:
        listed.append(f"and {len(doubts) - _MOST_LISTED} more")

    lanes = Lanes.fitting(mosaic)
    top = 0.25 + 0.17 * len(verdict)
    below_map = top + lanes.height + 0.5
    charts = 1.75 if len(mosaic.pairs) else 0.0
    height = below_map + 0.3 + charts + _LINE_HEIGHT * len(listed) + 0.1
    figure = style.InlineFigure((_WIDTH, height))
    figure.set_layout_engine("none")
    figure.suptitle(
        "\n".join(verdict), y=1 - 0.1 / height, fontsize=style.FONT_SIZE, parse_math=False
    )

    colours = ScalarMappable(Normalize(0, 1), style.COLOUR_MAP)
    lanes.draw(figure, top, colours)
    bar = Box(lanes.left + lanes.width + 0.2, top, 0.1, min(max(lanes.height, 1.0), 2.2)).axes(
        figure, "colour bar"
    )
    Colorbar(bar, colours).set_label("Seam score", fontsize=style.FONT_SIZE)
    style.label_axes(bar)
    entries = [
        Patch(**TILE, label="tile"),
        Patch(**DOUBTED_TILE, label="tile not placed by its seams"),
        Line2D([], [], color=colours.cmap(0.75), linewidth=3, label="accepted seam"),
        Line2D([], [], label="rejected seam", **REJECTED),
    ]
    style.draw_legend(figure, entries, 1 - (below_map + 0.1) / height)
    if charts:
        for left, values, name in (
            (0.75, mosaic.scores, "Score"),
            (4.9, mosaic.residuals, "Residual (px)"),
        ):
            _chart(Box(left, below_map + 0.35, 3.4, 1.15).axes(figure, name), mosaic, values, name)
    figure.text(0.4 / _WIDTH, 0.1 / height, "\n".join(listed), va="bottom", **style.NOTE)
    return figure


def _read_mosaic(store: Store) -> Mosaic:
    tiles, seams = (store.attachment(IMAGE, name) or [] for name in ("tiles", "seams"))
    size = store.pixel_size
    scale = np.array([size.x, size.y] if size else [1.0, 1.0])
    return Mosaic(
        names=[tile["name"] for tile in tiles],
        corners=np.array([(tile["x"], tile["y"]) for tile in tiles]) * scale,
        sizes=np.array([(tile["width"], tile["height"]) for tile in tiles]) * scale,
        doubted=np.array([_is_doubted(tile) for tile in tiles]),
        pairs=np.array([(seam["a"], seam["b"]) for seam in seams], int).reshape(-1, 2),
        scores=np.array([seam["score"] for seam in seams], float),
        residuals=np.array([seam["residual"] for seam in seams], float),
        accepted=np.array([seam["accepted"] for seam in seams], bool),
        unit="µm" if size else "px",
    )


def _is_doubted(tile: dict[str, Any]) -> bool:
    return tile["placed_by"] in _PLACED


def _chart(ax: Axes, mosaic: Mosaic, values: np.ndarray, name: str) -> None:
    """A value of each seam along the mosaic. One too large for the axis sits on its edge."""
    positions = mosaic.links.mean(axis=1)[:, mosaic.long_axis]
    top = max(1.0, np.nan_to_num(values[mosaic.accepted]).max(initial=0))
    shown = values.clip(0, top)
    size = float(np.clip(40 / math.sqrt(len(values)), 2, 6))
    ax.plot(
        positions[mosaic.accepted], shown[mosaic.accepted], ".", color=style.BLUE, markersize=size
    )
    ax.plot(positions[~mosaic.accepted], shown[~mosaic.accepted], markersize=5, **REJECTED)
    ax.set(xlim=(0, mosaic.far_corner[mosaic.long_axis]), ylim=(-0.06 * top, 1.06 * top))
    style.label_axes(ax, f"{'xy'[mosaic.long_axis]} ({mosaic.unit})", name)
