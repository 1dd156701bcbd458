import numpy as np
import pandas as pd
import PIL.Image
import PIL.ImageDraw
import pytest
import tifffile
from distributed import Client

import srcld_dask as sd
from srcld_dask.api import stitch as stitching
from srcld_dask.core.units import PixelSize
from srcld_dask.io.store.reading import Store
from tests.stitching.planted import largest_error, mosaic_of, origins, origins_in, photograph

pytestmark = pytest.mark.filterwarnings("error::srcld_dask.SrcldWarning")


@pytest.fixture
def scene(tmp_path):
    """A specimen's pixels and its six tiles in tmp_path/t."""
    return photograph(tmp_path / "t", grid=(3, 2), drift=20, pixel_size=PixelSize(0.5, 0.5))


def covered_by(tiles, shape):
    covered = np.zeros(shape, bool)
    for tile in tiles:
        covered[tile.y : tile.y + 96, tile.x : tile.x + 128] = True
    return covered


def test_the_mosaic_is_the_specimen_and_the_rest_is_no_data(tmp_path, scene):
    pixels, tiles = scene
    stitched = sd.stitch([tile.path for tile in tiles], tmp_path / "s.zarr")
    mosaic, valid = mosaic_of(stitched.store)
    assert (valid == covered_by(tiles, mosaic.shape)).all()
    assert (mosaic == valid * pixels[: mosaic.shape[0], : mosaic.shape[1]]).all()
    assert sd.read_image(stitched).pixel_size == PixelSize(0.5, 0.5)
    assert stitched.verdict.startswith("Good: 6 tiles, 7 of 7 seams accepted")


def test_any_window_shows_the_same_tile_at_each_pixel(tmp_path, monkeypatch):
    photograph(tmp_path / "t", noise=10, gain=0.1, shading=0.2, blank=[(1, 2)])
    fuse, made = stitching.fuse, []
    monkeypatch.setattr(stitching, "fuse", lambda *a, **k: made.append(fuse(*a, **k)) or made[0])
    with pytest.warns(sd.SrcldWarning, match="Blank|may drift"):
        whole, _ = mosaic_of(sd.stitch(tmp_path / "t", tmp_path / "s.zarr").store)
    for y, x, height, width in np.random.default_rng(0).integers(1, 230, (40, 4)):
        window = np.s_[y : y + height, x : x + width]
        assert (made[0][window] == whole[window]).all()


def test_a_blank_tile_hides_nothing(tmp_path):
    pixels, tiles = photograph(tmp_path / "t", blank=[(1, 1)])
    with pytest.warns(sd.SrcldWarning, match="Blank"):
        mosaic, _ = mosaic_of(sd.stitch(tmp_path / "t", tmp_path / "s.zarr").store)
    seen = covered_by([tile for tile in tiles if not tile.blank], mosaic.shape)
    assert (mosaic == pixels[: mosaic.shape[0], : mosaic.shape[1]])[seen].all()


def test_excluded_tiles_and_ranges_are_no_data(tmp_path, scene, srcld):
    _, tiles = scene
    tiles[3].path.write_bytes(b"")
    exclusions = ["--exclude", "Tile_002_002*", "--exclude-y", "5um:20um", "--exclude-x", "200:"]
    srcld("stitch", tmp_path / "t", "-o", tmp_path / "s.zarr", *exclusions)
    _, valid = mosaic_of(tmp_path / "s.zarr")
    expected = covered_by(tiles[:3] + tiles[4:], valid.shape)
    expected[10:40] = expected[:, 200:] = False
    assert (valid == expected).all()


def test_saved_positions_rebuild_the_mosaic_unmatched(tmp_path, scene, srcld):
    _, tiles = scene
    saved, table, figure = (tmp_path / name for name in ("p.txt", "seams.csv", "seams.png"))
    reports = ["--save-positions", saved, "--save-seams", table, "--seam-map", figure]
    assert (
        "Good: 6 tiles"
        in srcld("stitch", tmp_path / "t", "-o", tmp_path / "a.zarr", *reports).stderr
    )
    assert f"{tiles[3].path.name}; ; ({tiles[3].x}.0, {tiles[3].y}.0)" in saved.read_text()
    assert figure.read_bytes().startswith(b"\x89PNG")
    truth = origins(tiles)
    for seam in pd.read_csv(table).itertuples():
        assert (np.subtract(truth[seam.tile_b], truth[seam.tile_a]) == (seam.dy, seam.dx)).all()
    again = sd.stitch(tmp_path / "t", tmp_path / "b.zarr", positions=saved, method="none")
    assert again.verdict.startswith("Unmatched: 6 tiles placed as given")
    assert (mosaic_of(again.store)[0] == mosaic_of(tmp_path / "a.zarr")[0]).all()
    with pytest.raises(sd.SrcldError, match="inputs are never changed"):
        sd.stitch(tmp_path / "t", again, positions=saved, save_positions=saved)


def test_only_changed_tiles_or_options_redo_the_work(tmp_path, scene, monkeypatch):
    first = sd.stitch(tmp_path / "t", tmp_path / "s.zarr")
    register, calls = stitching.register, []
    monkeypatch.setattr(stitching, "register", lambda *a: calls.append(1) or register(*a))
    with pytest.warns(sd.SrcldWarning, match="tiles say 0.5 µm"):
        again = sd.stitch(tmp_path / "t", first, pixel_size="2um", save_seams=tmp_path / "s.csv")
    assert (again, calls, Store(first).pixel_size.x) == (first, [], 2)
    tile = scene[1][0].path
    tifffile.imwrite(tile, tifffile.imread(tile))
    sd.stitch(tmp_path / "t", first)
    assert calls == [1]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda p, a: tifffile.imwrite(
                p, a, imagej=True, resolution=(4, 4), metadata={"unit": "um"}
            ),
            "pixel size of 0.25 µm",
        ),
        (lambda p, a: tifffile.imwrite(p, a.astype("u2")), "has uint16 pixels"),
        (lambda p, a: p.write_bytes(p.read_bytes()[:5000]), "truncated"),
        (lambda p, a: p.write_bytes(b""), "empty"),
    ],
)
def test_an_odd_tile_is_named_and_leaves_no_store(tmp_path, scene, srcld, spoil, message):
    odd = scene[1][2].path
    spoil(odd, tifffile.imread(odd))
    said = srcld("stitch", tmp_path / "t", "-o", tmp_path / "s.zarr", status=2).stderr
    assert odd.name in said
    assert message in said
    assert not (tmp_path / "s.zarr").exists()


@pytest.mark.parametrize("message", ["has gone", "has changed"])
def test_a_tile_that_goes_or_changes_during_the_run_is_an_error(
    tmp_path, scene, monkeypatch, message
):
    tile, fuse = scene[1][2].path, stitching.fuse
    spoil = tile.unlink if message == "has gone" else lambda: tifffile.imwrite(tile, scene[0])
    monkeypatch.setattr(stitching, "fuse", lambda *a, **k: (spoil(), fuse(*a, **k))[1])
    with pytest.raises(sd.SrcldError, match=f"{tile.name} {message}"):
        sd.stitch(tmp_path / "t", tmp_path / "s.zarr")


def test_colour_tiles_turn_grey_and_lose_their_data_bar_with_one_notice(tmp_path, srcld):
    pixels, tiles = photograph(tmp_path / "t", grid=(2, 2), tile_shape=(240, 320))
    for tile in tiles:
        framed = np.pad(tifffile.imread(tile.path), [(0, 30), (0, 0)])
        picture = PIL.Image.fromarray(np.dstack([framed, framed, framed // 2]))
        PIL.ImageDraw.Draw(picture).text((9, 249), "HV 5.00 kV   WD 4.1 mm   mag 2000 x", "white")
        picture.save(tile.path.with_suffix(".png"))
        tile.path.unlink()
    assert srcld("stitch", tmp_path / "t", "-o", tmp_path / "s.zarr").stderr.count("data bar") == 1
    mosaic, valid = mosaic_of(tmp_path / "s.zarr")
    expected = pixels[: mosaic.shape[0], : mosaic.shape[1]] * (0.299 + 0.587 + 0.114 / 2)
    assert np.abs(mosaic - expected)[valid].max() <= 1


def test_a_cluster_gives_the_same_mosaic(tmp_path):
    faults = {"noise": 10, "gain": 0.1, "shading": 0.2}
    _, tiles = photograph(tmp_path / "t", grid=(3, 2), tile_shape=(240, 320), **faults)
    with pytest.warns(sd.SrcldWarning, match="may drift"):
        here = sd.stitch(tmp_path / "t", tmp_path / "a.zarr")
    with (
        Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None),
        pytest.warns(sd.SrcldWarning, match="may drift"),
    ):
        there = sd.stitch(tmp_path / "t", tmp_path / "b.zarr")
    assert largest_error(origins_in(there), origins(tiles)) == 0
    pd.testing.assert_frame_equal(here.seams, there.seams, check_exact=True)
    assert here.verdict == there.verdict
    assert (mosaic_of(here.store)[0] == mosaic_of(there.store)[0]).all()
