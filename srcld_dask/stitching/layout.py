"""Where the tiles may lie, judging by options, names and metadata but not yet by pixels."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.stitching import tile_names
from srcld_dask.stitching.stitch_options import ORDERS, Grid, StitchOptions
from srcld_dask.stitching.tiles import TileSet


@dataclass(frozen=True, eq=False)
class Layout:
    """A tile is expected at ``coordinates[tile] @ steps``, in pixels (y, x).

    Attributes
    ----------
    coordinates
        A row for each tile: its cell if `is_grid`, else a point in some unit.
    steps
        The 2×2 matrix that takes coordinates to pixels. Unless `scaled`, only its directions
        are a guess, and its lengths mean nothing.
    stated
        Whether the user gave these directions, so that a departure from them is worth a warning.
    speculative
        Whether nothing but the number of tiles suggests it.
    excluded
        The coordinates of the tiles that the user left out, if they are known.
    """

    source: str
    coordinates: np.ndarray
    is_grid: bool
    steps: np.ndarray
    scaled: bool
    stated: bool = False
    speculative: bool = False
    excluded: np.ndarray | None = None


def candidate_layouts(tiles: TileSet, options: StitchOptions) -> list[Layout]:
    """The layouts worth trying, the likeliest first."""
    if tiles.points is not None and tiles.unit != "cell":
        return [_on_stage(str(options.positions), tiles.points[tiles.used], tiles.unit, tiles)]
    if options.order and not options.grid and not options.pattern:
        raise SrcldError("--order says how names run through a grid. Give --grid ROWSxCOLS too.")
    layouts = list(_stated_grids(tiles, options)) or list(_inferred(tiles, options))
    if not layouts:
        raise SrcldError(
            f"The {len(tiles.files)} tiles of {tiles.name} do not fill --grid {options.grid}, and "
            "their names do not show which are missing. Check the grid, or give --pattern."
        )
    return layouts


def grid_pairs(cells: np.ndarray, axis: int) -> np.ndarray:
    """The pairs of tiles whose cells differ by one along `axis`."""
    tile_at = {(row, col): tile for tile, (row, col) in enumerate(cells.tolist())}
    following = ((tile, (row + 1 - axis, col + axis)) for (row, col), tile in tile_at.items())
    pairs = [(tile, tile_at[cell]) for tile, cell in following if cell in tile_at]
    return np.array(pairs, int).reshape(-1, 2)


def overlapping_pairs(origins: np.ndarray, shapes: np.ndarray, *, gap: float = 0) -> np.ndarray:
    """The pairs of rectangles that overlap, or would if `gap` were closed; lower index first."""
    ends = origins + shapes + gap
    axis = int(np.argmax(np.ptp(origins, axis=0)))
    order = np.argsort(origins[:, axis], kind="stable")
    stops = np.searchsorted(origins[order, axis], ends[order, axis])
    pairs = []
    for rank, tile in enumerate(order):
        others = order[rank + 1 : stops[rank]]
        meets = ((origins[others] < ends[tile]) & (ends[others] > origins[tile])).all(axis=1)
        pairs += [sorted((tile, other)) for other in others[meets]]
    return np.array(sorted(pairs), int).reshape(-1, 2)


def _stated_grids(tiles: TileSet, options: StitchOptions) -> Iterator[Layout]:
    if tiles.points is not None:
        cells = np.rint(tiles.points - tiles.points.min(axis=0)).astype(int)
        yield _on_grid(str(options.positions), cells, tiles, options, stated=True)
    elif options.pattern:
        named = tile_names.cells_by_pattern(tiles.files, options.pattern)
        if named is not None:
            yield _on_grid(f'--pattern "{options.pattern}"', named, tiles, options, stated=True)


def _inferred(tiles: TileSet, options: StitchOptions) -> Iterator[Layout]:
    fields = tile_names.varying_fields(tiles.files)
    named = _named_grid(fields, tiles, options)
    if options.grid:
        walks = _walks(options.grid, fields, tiles, options)
        yield from [*walks, *named] if options.order else [*named, *walks]
        return
    yield from named
    stage = [image.metadata["stage_um"] for image in tiles.images if "stage_um" in image.metadata]
    if len(stage) == len(tiles.images) and len(np.unique(stage, axis=0)) > len(stage) / 2:
        yield _on_stage("the tiles' stage positions", np.array(stage), "um", tiles)
    if not named or len(fields) == 1:
        if (points := tile_names.stage_fields(fields)) is not None:
            yield _on_stage("the positions in the tiles' names", points[tiles.used], "", tiles)
        yield from _speculations(fields, tiles, options)


def _named_grid(
    fields: list[tile_names.NameField], tiles: TileSet, options: StitchOptions
) -> list[Layout]:
    """The rows and columns in the names, if there are any and they suit --grid."""
    cells = tile_names.cells_by_fields(fields, tiles.files[0])
    if cells is None:
        return []
    size = tuple(cells.max(axis=0) + 1)
    if options.grid and size != options.grid:
        if size[::-1] != options.grid:
            return []
        cells = cells[:, ::-1]
    return [_on_grid("the tiles' names", cells, tiles, options, stated=bool(options.corner))]


def _walks(
    grid: Grid, fields: list[tile_names.NameField], tiles: TileSet, options: StitchOptions
) -> Iterator[Layout]:
    """Each order in which the names could run through `grid`, the given one first."""
    numbers = _numbers_in(grid, fields, len(tiles.files))
    if numbers is None:
        return
    lacks_last = numbers.max() < grid.rows * grid.columns - 1
    if options.method == "none" and lacks_last and fields[0].values.min() > 0:
        warn(
            f"The tiles are taken to be numbered from 1, and to lack the last of --grid {grid}. "
            "If they are numbered from 0 and lack the first, give --positions."
        )
    for order in sorted(ORDERS, key=lambda order: order != options.order):
        cells, source = _walk(numbers, grid, order), f"--grid {grid} --order {order}"
        yield _on_grid(source, cells, tiles, options, stated=order == options.order)


def _speculations(
    fields: list[tile_names.NameField], tiles: TileSet, options: StitchOptions
) -> Iterator[Layout]:
    """Every grid that the tiles could fill in name order; a single line last."""
    numbers = np.arange(len(tiles.files))
    if len(fields) == 1 and fields[0].steps.max() < 1.5 * len(numbers):
        numbers = fields[0].steps
    count = int(numbers.max()) + 1
    for length in range(min(2, count), count + 1):
        for order in ("rows", "snake-rows")[: 0 if count % length else 1 + (length < count)]:
            cells = _walk(numbers, Grid(count // length, length), order)
            yield _on_grid("the order of the names", cells, tiles, options, speculative=True)


def _numbers_in(grid: Grid, fields: list[tile_names.NameField], count: int) -> np.ndarray | None:
    """Each file's place in the walk through the grid; its own number tells if some are missing."""
    size = grid.rows * grid.columns
    if count == size:
        return np.arange(count)
    if len(fields) != 1 or not size / 2 <= count < size:
        return None
    values = fields[0].values.astype(int)
    first = values.min() if np.ptp(values) == size - 1 else min(values.min(), 1)
    return values - first if values.max() - first < size else None


def _walk(numbers: np.ndarray, grid: Grid, order: str) -> np.ndarray:
    by_rows = order.endswith("rows")
    length = grid.columns if by_rows else grid.rows
    line, place = np.divmod(numbers, length)
    if order.startswith("snake"):
        place = np.where(line % 2, length - 1 - place, place)
    return np.column_stack([line, place] if by_rows else [place, line])


def _on_grid(
    source: str, cells: np.ndarray, tiles: TileSet, options: StitchOptions, **traits: bool
) -> Layout:
    corner = options.corner or ""
    signs = [-1 if "bottom" in corner else 1, -1 if "right" in corner else 1]
    steps = np.diag(tiles.usual_shape * (1 - (options.overlap or 0)) * signs)
    scaled, excluded = options.overlap is not None, np.delete(cells, tiles.used, axis=0)
    return Layout(source, cells[tiles.used], True, steps, scaled, excluded=excluded, **traits)


def _on_stage(source: str, points: np.ndarray, unit: str, tiles: TileSet) -> Layout:
    if unit == "um" and (size := tiles.pixel_size):
        return Layout(source, points, False, np.diag([1 / size.y, 1 / size.x]), scaled=True)
    return Layout(source, points, False, np.eye(2), scaled=unit == "px", stated=unit == "px")
