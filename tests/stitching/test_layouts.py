import shutil
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from srcld_dask import SrcldError, SrcldWarning
from srcld_dask.core.units import PixelSize
from srcld_dask.stitching.registration import register
from srcld_dask.stitching.stitch_options import CORNERS, ORDERS, StitchOptions
from srcld_dask.stitching.tiles import open_tiles
from tests.stitching.planted import blobs, cut, largest_error, origins, photograph, placed, rename

pytestmark = pytest.mark.filterwarnings("error")

NAMES = {
    "fei": lambda t: f"Tile_{t.row + 1:03}-{t.col + 1:03}-000000_0-000.tif",
    "labelled": lambda t: f"r{t.row + 9}_c{t.col}.tif",
    "column first": lambda t: f"scan 2 [Grid@{t.col} {t.row}].TIF",
    "upwards": lambda t: f"s_{2 - t.row}_{t.col}.tif",
    "well plate": lambda t: f"{'ABC'[t.row]}{t.col + 1}.tif",
    "serial number too": lambda t: f"{t.row * 2 + t.col}_x{t.col * 100}_y{t.row * 75}.tif",
    "stage coordinates": lambda t: f"x{t.x * 0.37 - 20:.1f}_y{t.y * -0.37:.1f}.tif",
    "only a serial number": lambda t: f"µ-{t.col * 3 + t.row + 8}.tif",
}


def number_in(order, corner, tile, grid):
    row = grid[0] - 1 - tile.row if "bottom" in corner else tile.row
    col = grid[1] - 1 - tile.col if "right" in corner else tile.col
    line, place, length = (row, col, grid[1]) if order.endswith("rows") else (col, row, grid[0])
    return line * length + (length - 1 - place if "snake" in order and line % 2 else place)


@pytest.mark.parametrize("style", NAMES)
def test_the_grid_is_inferred_from_names(tmp_path, style):
    truth = rename(photograph(tmp_path, grid=(3, 2))[1], NAMES[style])
    assert largest_error(placed(tmp_path), truth) == 0


@pytest.mark.parametrize("corner", CORNERS)
@pytest.mark.parametrize("order", ORDERS)
def test_every_order_and_corner_is_walked_as_told(tmp_path, order, corner):
    _, tiles = photograph(tmp_path, grid=(3, 4), tile_shape=(20, 40), overlap=0.25, jitter=0)
    truth = rename(tiles, lambda t: f"im{number_in(order, corner, t, (3, 4))}.tif")
    found = placed(tmp_path, grid="3x4", order=order, corner=corner, overlap=0.25, method="none")
    assert largest_error(found, truth) == 0


@pytest.mark.parametrize(("order", "corner"), list(zip(ORDERS, CORNERS[::-1], strict=True)))
def test_order_and_corner_are_found_from_the_pixels(tmp_path, order, corner):
    _, tiles = photograph(tmp_path, grid=(3, 2))
    truth = rename(tiles, lambda t: f"im{number_in(order, corner, t, (3, 2))}.tif")
    assert largest_error(placed(tmp_path, grid=(3, 2)), truth) == 0


def test_a_wrong_order_is_overruled_aloud(tmp_path):
    _, tiles = photograph(tmp_path)
    truth = rename(tiles, lambda t: f"{number_in('snake-rows', '', t, (3, 3))}.tif")
    with pytest.warns(SrcldWarning, match="They fit --grid 3x3 --order snake-rows"):
        assert largest_error(placed(tmp_path, grid="3x3", order="rows"), truth) == 0


def test_a_swapped_pattern_is_overruled_aloud(tmp_path):
    _, tiles = photograph(tmp_path, grid=(3, 2))
    with pytest.warns(SrcldWarning, match="other directions"):
        found = placed(tmp_path, pattern="Tile_{col}_{row}*", overlap=0.2)
    assert largest_error(found, origins(tiles)) == 0


@pytest.mark.parametrize("grid", [(1, 1), (1, 2), (1, 4), (5, 1)])
def test_one_row_or_column(tmp_path, grid):
    _, tiles = photograph(tmp_path, grid=grid)
    assert largest_error(placed(tmp_path), origins(tiles)) == 0


def as_given(folder, **given):
    return placed(folder, overlap=0.25, method="none", **given)


def exact_grid(folder, grid, **faults):
    return photograph(folder, grid=grid, tile_shape=(48, 64), overlap=0.25, jitter=0, **faults)[1]


@pytest.mark.parametrize("grid", [(1, 3), (3, 1)])
@pytest.mark.parametrize("style", ["fei", "labelled"])
def test_names_tell_a_row_from_a_column(tmp_path, style, grid):
    truth = rename(exact_grid(tmp_path, grid), NAMES[style])
    assert largest_error(as_given(tmp_path), truth) == 0


def test_a_named_row_may_lack_a_tile(tmp_path):
    tiles = exact_grid(tmp_path, (1, 5), missing=[(0, 2)])
    assert largest_error(placed(tmp_path), origins(tiles)) == 0


def test_a_serial_number_that_looks_like_a_column_may_fill_a_grid(tmp_path):
    truth = rename(photograph(tmp_path)[1], lambda t: f"tile_007_{3 * t.row + t.col:03}.tif")
    assert largest_error(placed(tmp_path), truth) == 0


@pytest.mark.parametrize("name", ["c{0.col}_r{0.row}.tif", "t_{0.col}_{0.row}.tif"])
def test_a_grid_without_an_order_follows_the_names(tmp_path, name):
    truth = rename(exact_grid(tmp_path, (2, 3)), name.format)
    assert largest_error(as_given(tmp_path, grid="2x3"), truth) == 0


def test_a_cut_last_row_and_column_do_not_shorten_the_step(tmp_path):
    boxes = {
        f"r{row}_c{col}.tif": (60 * row, 90 * col, 80 - 30 * row, 120 - 50 * col)
        for row, col in np.ndindex(2, 2)
    }
    truth = cut(tmp_path, blobs((110, 160)), boxes)
    assert largest_error(as_given(tmp_path), truth) == 0


def test_an_unchecked_guess_at_the_first_number_is_made_aloud(tmp_path):
    tiles = exact_grid(tmp_path, (2, 2), missing=[(1, 1)])
    truth = rename(tiles, lambda t: f"p{2 * t.row + t.col + 1}.tif")
    with pytest.warns(SrcldWarning, match="numbered from 0 and lack the first"):
        assert largest_error(as_given(tmp_path, grid="2x2"), truth) == 0


def test_numbers_show_which_tile_of_a_grid_is_missing(tmp_path):
    _, tiles = photograph(tmp_path, missing=[(1, 1)])
    truth = rename(tiles, lambda t: f"p{3 * t.row + t.col + 1:02}.tif")
    assert largest_error(placed(tmp_path, grid="3x3"), truth) == 0
    with pytest.raises(SrcldError, match=r"8 tiles .* do not fill --grid 2x2"):
        placed(tmp_path, grid="2x2")


def test_stray_files_are_left_out_and_images_among_them_named(tmp_path):
    pixels, tiles = photograph(tmp_path, grid=(2, 2))
    tifffile.imwrite(tmp_path / "overview_01.tif", pixels)
    (tmp_path / "notes.txt").write_text("2 by 2")
    (tmp_path / "._Tile_001_001-000_0.tif").write_bytes(b"attributes")
    with pytest.warns(SrcldWarning, match=r"not taken as tiles: overview_01\.tif\. "):
        assert placed(tmp_path).keys() == origins(tiles).keys()


def test_a_pattern_chooses_a_detector(tmp_path):
    _, tiles = photograph(tmp_path, grid=(2, 2))
    for tile in tiles:
        shutil.copy(tile.path, str(tile.path).replace("_0.tif", "_1.tif"))
    with pytest.warns(SrcldWarning, match="2 sets of tiles.*--pattern"):
        assert largest_error(placed(tmp_path), origins(tiles)) == 0
    with pytest.raises(SrcldError, match="same row and column"):
        placed(tmp_path, pattern="Tile_{row}_{col}*")
    assert largest_error(placed(tmp_path, pattern="Tile_{row}_{col}*_0"), origins(tiles)) == 0


def test_unequal_tiles_with_overlaps_from_4_to_50_percent(tmp_path):
    lefts, widths, tops, heights = [0, 192, 292], [200, 200, 120], [0, 75, 219], [150, 150, 90]
    boxes = {
        f"r{row}_c{col}.tif": (tops[row] + 2 * col, lefts[col] + row, heights[row], widths[col])
        for row, col in np.ndindex(3, 3)
    }
    truth = cut(tmp_path, blobs((320, 420)), boxes)
    assert largest_error(placed(tmp_path), truth) == 0


@pytest.mark.parametrize("turn", [[[1, 0], [0, 1]], [[-1, 0], [0, 1]], [[0, 1], [-1, 0]]])
def test_stage_positions_serve_whichever_way_their_axes_run(tmp_path, turn):
    _, tiles = photograph(tmp_path, missing=[(0, 1)], pixel_size=PixelSize(0.5, 0.5))
    truth = rename(tiles, lambda t: f"shot{(3 * t.row + t.col) * 4 % 9}.tif")
    options = StitchOptions.parse({})
    opened = open_tiles(tmp_path, options)
    stops = {name: np.round(origin, -1) @ turn / 2 + 9000 for name, origin in truth.items()}
    images = [replace(i, metadata={"stage_um": list(stops[i.name])}) for i in opened.images]
    registration = register(replace(opened, images=images), options)
    assert registration.layout == "the tiles' stage positions"
    assert largest_error(dict(zip(opened.names, registration.origins, strict=True)), truth) == 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"grid": "3 by 3"}, "ROWSxCOLS"),
        ({"grid": "0x3"}, "ROWSxCOLS"),
        ({"overlap": 10}, "like 0.1 or 10%"),
        ({"overlap": "nan"}, "like 0.1 or 10%"),
        ({"grid": "2x2", "order": "snake_rows"}, "Did you mean 'snake-rows'"),
        ({"order": "rows"}, "Give --grid"),
        ({"pattern": "Tile_{rows}*"}, "cannot hold {rows}"),
        ({"pattern": "img_{row}_{col}"}, "names are like Tile_001_001"),
        ({"exclude": "Tile_009*"}, "cannot be excluded"),
        ({"exclude": "*"}, "Every tile"),
        ({"method": "none"}, "Give --overlap"),
    ],
)
def test_mistaken_options_say_what_to_write(tmp_path, given, message):
    photograph(tmp_path, grid=(2, 2))
    with pytest.raises(SrcldError, match=message):
        placed(tmp_path, **given)
