"""Which files are the tiles, and which of their pixels are specimen."""

import numpy as np
import PIL.Image
import PIL.ImageDraw
import pytest
import tifffile

import srcld_dask as sd
from srcld_dask.core.image import unpack_colours
from tests.stitching.planted import (
    blobs,
    field,
    largest_error,
    mosaic_of,
    origins,
    origins_in,
    photograph,
    repaint,
)

pytestmark = pytest.mark.filterwarnings("error::srcld_dask.SrcldWarning")


def is_the_specimen(stitched, pixels):
    mosaic, valid = mosaic_of(stitched)
    return (mosaic == pixels[: mosaic.shape[0], : mosaic.shape[1]])[valid].all()


@pytest.mark.parametrize(
    ("name", "second"),
    [
        (lambda t, k: f"t_r{t.row}_c{t.col}_{k}.tif", "t_r*_c*_1.tif"),
        (lambda t, k: f"Tile_00{t.row}-00{t.col}-000000_{k}-000.tif", "Tile_*-*-000000_1-000.tif"),
        (lambda t, k: f"Image_{3 * t.row + t.col}_CH{k + 1}.tif", "Image_*_CH2.tif"),
        (lambda t, k: f"s{3 * t.row + t.col}_{k}.tif", "s*_1.tif"),
        (lambda t, k: f"{['BSE', 'SE'][k]}/{t.row}_{t.col}.tif", "SE/*_*.tif"),
    ],
)
def test_two_detectors_are_named_and_one_is_taken(tmp_path, name, second):
    pixels, tiles = photograph(tmp_path / "t")
    for tile in tiles:
        seen = tifffile.imread(tile.path)
        tile.path.unlink()
        for detector, view in enumerate((seen, 255 - seen)):
            path = tmp_path / "t" / name(tile, detector)
            path.parent.mkdir(exist_ok=True)
            tifffile.imwrite(path, view)
    with pytest.warns(sd.SrcldWarning, match="2 sets of tiles") as said:
        assert is_the_specimen(sd.stitch(tmp_path / "t", tmp_path / "s.zarr"), pixels)
    assert f'--pattern "{second}"' in str(said[0].message)
    assert is_the_specimen(
        sd.stitch(tmp_path / "t", tmp_path / "b.zarr", pattern=second), 255 - pixels
    )
    assert is_the_specimen(sd.stitch(tmp_path / "t", tmp_path / "c.zarr", exclude=second), pixels)


@pytest.mark.parametrize("container", ["subfolders", "pages", "series"])
def test_tiles_in_any_container_and_their_saved_positions(tmp_path, container):
    pixels, tiles = photograph(tmp_path / "t")
    source, given = tmp_path / "all.ome.tif", {}
    if container == "subfolders":
        source = tmp_path / "t"
        for tile in tiles:
            (source / f"row{tile.row}").mkdir(exist_ok=True)
            tile.path.rename(source / f"row{tile.row}" / f"tile_{tile.col}.tif")
        (source / ".DS_Store").write_bytes(b"\0\0\0\1Bud1")
        (source / "row0" / "Thumbs.db").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") * 64)
    elif container == "pages":
        source = tmp_path / "all.tif"
        tifffile.imwrite(source, np.array([tifffile.imread(tile.path) for tile in tiles]))
    else:
        given = {"page": 1}
        with tifffile.TiffWriter(source) as writer:
            for tile in (tiles[index] for index in (4, 7, 0, 8, 2, 5, 1, 6, 3)):
                plane = {"PositionX": [tile.x / 2] * 2, "PositionY": [tile.y / 2] * 2}
                plane |= {"PositionXUnit": ["µm"] * 2, "PositionYUnit": ["µm"] * 2}
                scale = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
                seen = tifffile.imread(tile.path)
                writer.write(
                    np.array([0 * seen, seen]), metadata={"axes": "CYX", "Plane": plane, **scale}
                )
    saved = tmp_path / "p.txt"
    first = sd.stitch(source, tmp_path / "a.zarr", save_positions=saved, **given)
    assert first.verdict.startswith("Good: 9 tiles")
    assert is_the_specimen(first, pixels)
    again = sd.stitch(source, tmp_path / "b.zarr", positions=saved, method="none", **given)
    assert origins_in(again) == origins_in(first)


def lettered(pixels, kind):
    picture = PIL.Image.fromarray(pixels)
    draw, top = PIL.ImageDraw.Draw(picture), 2 if kind == "bar on top" else 132
    if kind != "bare":
        draw.rectangle((136, 130, 194, 154) if kind == "box" else (0, 0, 200, 21), fill=0)
    draw.text((142, top), "10 um", fill=255)
    draw.rectangle((140, top + 14, 190, top + 16), fill=255)
    return np.asarray(picture)


@pytest.mark.parametrize("kind", ["box", "bare", "bar on top"])
def test_an_overlay_is_no_data_and_neighbours_fill_it(tmp_path, kind):
    pixels, tiles = photograph(tmp_path / "t", tile_shape=(160, 200), overlap=0.35)
    repaint(tiles, lambda seen, tile: lettered(seen, kind))
    with pytest.warns(sd.SrcldWarning, match="overlay|no-data"):
        stitched = sd.stitch(tmp_path / "t", tmp_path / "s.zarr")
    assert stitched.verdict.startswith("Good")
    assert stitched.verdict.endswith("grey levels unchanged.")
    cropped = 160 - stitched.tiles.height[0]
    assert 22 <= cropped <= 26 if kind == "bar on top" else cropped == 0
    assert is_the_specimen(stitched, pixels[cropped:])
    assert mosaic_of(stitched)[1][10:-45, 10:-80].all()


def test_a_straight_coating_along_a_row_is_no_overlay(tmp_path):
    def coated(shape):
        pixels = blobs(shape)
        pixels[:20], pixels[20:35] = 0, 255
        return pixels

    pixels, _ = photograph(tmp_path / "t", coated, grid=(1, 5), jitter=0)
    mosaic, valid = mosaic_of(sd.stitch(tmp_path / "t", tmp_path / "s.zarr"))
    assert valid.all()
    assert (mosaic == pixels[:, : mosaic.shape[1]]).all()


def test_the_zircons_lose_their_bar_and_no_grain(shared_data, tmp_path):
    with pytest.warns(sd.SrcldWarning) as said:
        stitched = sd.stitch(shared_data / "tiles-zircon", tmp_path / "s.zarr")
    assert any("bar" in str(warning.message) for warning in said)
    assert stitched.tiles.height.between(950, 966).all()


def test_tints_of_one_brightness_are_matched_and_kept(tmp_path):
    _, tiles = photograph(tmp_path / "t")
    phases = field((300, 400), 2) > 0
    colours = np.array([[200, 100, 100], [60, 171, 102]], np.uint8)[phases.astype(int)]
    repaint(tiles, lambda seen, tile: colours[tile.y :, tile.x :][:96, :128])
    kept = sd.stitch(tmp_path / "t", tmp_path / "c.zarr", colour=True)
    assert largest_error(origins_in(kept), origins(tiles)) == 0
    mosaic, valid = mosaic_of(kept)
    under = np.s_[: len(mosaic), : mosaic.shape[1]]
    assert (unpack_colours(mosaic) == colours[under])[valid].all()
    with pytest.warns(sd.SrcldWarning, match="differ in tint"):
        grey, _ = mosaic_of(sd.stitch(tmp_path / "t", tmp_path / "g.zarr"))
    assert abs(np.corrcoef(grey[valid], phases[under][valid])[0, 1]) > 0.999


def test_a_colour_mosaic_is_corrected_in_each_channel(tmp_path):
    pixels, tiles = photograph(tmp_path / "t", gain=0.15)
    tint = np.array([1, 0.8, 0.5])
    repaint(tiles, lambda seen, tile: np.rint(seen[..., None] * tint).astype(np.uint8))
    mosaic, valid = mosaic_of(sd.stitch(tmp_path / "t", tmp_path / "s.zarr", colour=True))
    ratios = (
        unpack_colours(mosaic)[valid] / pixels[: len(mosaic), : mosaic.shape[1]][valid, None] / tint
    )
    assert ratios.std() < 0.015
