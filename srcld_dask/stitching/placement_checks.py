"""Tests of where the tiles ended up: holes, tiles on top of each other, and turned tiles."""

from collections.abc import Iterator, Sequence

import numpy as np

from srcld_dask.stitching.cross_correlation import LEAST_MOVE
from srcld_dask.stitching.layout import overlapping_pairs
from srcld_dask.stitching.pair_matching import tolerance
from srcld_dask.stitching.registration import AS_GIVEN, Registration
from srcld_dask.stitching.seam_probes import Probe
from srcld_dask.stitching.tile_names import listed
from srcld_dask.stitching.tiles import TileSet

# More empty cells than this at the rim are the outline of the specimen.
_FEW_MISSING = 2
_LEAST_TURN = np.radians(0.2)


def check_placement(
    tiles: TileSet, registration: Registration, probes: Sequence[Probe]
) -> list[str]:
    if AS_GIVEN in registration.placed_by:
        return []
    return [
        *_repeats(tiles, registration),
        *_holes(tiles, registration),
        *_rotations(tiles, probes),
    ]


def _repeats(tiles: TileSet, registration: Registration) -> Iterator[str]:
    origins, names = registration.origins, tiles.names
    pairs = overlapping_pairs(origins, np.maximum(LEAST_MOVE * tiles.shapes, 1))
    if len(pairs):
        yield (
            "These tiles show the same place, as when the stage did not move: "
            f"{listed([f'{names[a]} and {names[b]}' for a, b in pairs], 4)}."
        )


def _holes(tiles: TileSet, registration: Registration) -> Iterator[str]:
    cells, origins, left_out = registration.cells, registration.origins, registration.excluded
    empty = np.ones(cells.max(axis=0) + 1, bool)
    if empty.size > 4 * len(cells):
        return  # Tiles that follow a path have no grid to fill.
    design = np.column_stack([cells, np.ones(len(cells))])
    stage = np.linalg.lstsq(design, origins)[0]
    strays = (np.abs(design @ stage - origins) > tiles.usual_shape / 3).any(axis=1)
    empty[tuple(cells[~strays].T)] = False
    holes = []
    for cell in np.argwhere(empty).tolist():
        centre = [*cell, 1] @ stage + tiles.usual_shape / 2
        covered = ((origins <= centre) & (centre < origins + tiles.shapes)).all(axis=1).any()
        if not covered and (left_out is None or cell not in left_out.tolist()):
            holes.append((cell, centre))
    # Excluded tiles whose cells are unknown may account for the holes.
    if left_out is None and len(holes) <= len(tiles.files) - len(tiles.used):
        return
    if len(holes) > _FEW_MISSING:
        holes = [(cell, centre) for cell, centre in holes if _is_between_tiles(cell, ~empty)]
    if holes:
        places = [
            f"row {row + 1}, column {column + 1} (y {y:.0f}, x {x:.0f} px)"
            for (row, column), (y, x) in holes
        ]
        yield (
            f"The mosaic has a hole where a tile is missing, at {listed(places, 4)}. "
            "It is no-data, and cuts the chords that reach it."
        )


def _is_between_tiles(cell: list[int], filled: np.ndarray) -> bool:
    row, column = cell
    lines = ((filled[row], column), (filled[:, column], row))
    return any(line[:at].any() and line[at:].any() for line, at in lines)


def _rotations(tiles: TileSet, probes: Sequence[Probe]) -> Iterator[str]:
    limit = 2 / 3 * tolerance(tiles.usual_shape)
    turned = [p for p in probes if abs(p.turn) > max(_LEAST_TURN, limit / p.length)]
    if turned:
        turned.sort(key=lambda probe: -abs(probe.turn))
        worst, names = turned[0], tiles.names
        pairs = [f"{names[probe.seam.a]} | {names[probe.seam.b]}" for probe in turned]
        yield (
            f"Tiles are turned against each other by up to {np.degrees(abs(worst.turn)):.1f}°, "
            f"which shifts cannot undo: {listed(pairs, 3)}. Features break by up to "
            f"{abs(worst.turn) * worst.length / 2:.0f} px at the ends of these seams, and errors "
            "of position add up from tile to tile."
        )
