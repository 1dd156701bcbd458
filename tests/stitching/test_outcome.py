"""Faults that would pass for microstructure are mended, or else named under Check."""

import cv2
import numpy as np
import pytest

import srcld_dask as sd
from benchmarks.stitch_sweep import mean_chords, micrograph, trial, with_overlay
from srcld_dask.core.image import Image
from srcld_dask.io.store.reading import Store
from srcld_dask.stitching.fusion import Ownership
from srcld_dask.stitching.mosaic_sample import sample_mosaic
from srcld_dask.synthetic.tiles import vignette, write_tiles
from tests.stitching.planted import blobs, field, mosaic_of, photograph, repaint, two_phase

pytestmark = pytest.mark.filterwarnings("error")

LARGE = {"tile_shape": (200, 256), "overlap": 0.15}


def soft(shape):
    """Wide edges, on which a small error of grey level moves the threshold far."""
    return cv2.GaussianBlur(blobs(shape, 3), (0, 0), 2)


def stitch(tmp_path, **given):
    return sd.stitch(tmp_path / "t", tmp_path / f"{len(list(tmp_path.iterdir()))}.zarr", **given)


def chord_error(stitched, pixels):
    """The largest, for either phase in any eighth."""
    mosaic, valid = mosaic_of(stitched)
    truth = pixels[: mosaic.shape[0], : mosaic.shape[1]]
    return np.nanmax(np.abs(mean_chords(mosaic, valid, every=True) / mean_chords(truth, valid) - 1))


def doubts(tmp_path, **given):
    with pytest.warns(sd.SrcldWarning) as said:
        assert stitch(tmp_path, **given).verdict.startswith("Check")
    return " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize("grid", [(1, 6), (2, 4)])
def test_layers_are_not_taken_for_shading(tmp_path, grid):
    def layered(shape):
        return (blobs(shape, 2) * np.where(np.arange(shape[0]) < 70, 0.25, 1)[:, None]).astype("u1")

    pixels, _ = photograph(tmp_path / "t", layered, grid=grid, shading=0.04, noise=2, **LARGE)
    stitched = stitch(tmp_path)
    assert chord_error(stitched, pixels) < 0.05
    assert ("across the single row stays" in stitched.verdict) == (grid[0] == 1)


def test_strong_shading_of_one_row_is_a_doubt(tmp_path):
    photograph(tmp_path / "t", soft, grid=(1, 5), shading=0.3, **LARGE)
    assert "cannot be told from layers" in doubts(tmp_path)


@pytest.mark.parametrize("count", [4, 9])
def test_a_row_along_decarburised_steel(shared_data, tmp_path, count):
    pixels = micrograph(shared_data, "steel-decarburised/1a1str.png").astype("u1")
    shape = (len(pixels), int(pixels.shape[1] / count / 0.85))
    write_tiles(Image(pixels), tmp_path / "t", grid=(1, count), tile_shape=shape, shading=0.03)
    assert chord_error(stitch(tmp_path), pixels) < 0.05


@pytest.mark.parametrize("change", [0, 0.5])
def test_a_drift_goes_and_a_change_of_phase_fraction_stays(tmp_path, change):
    def graded(shape):
        return two_phase(field(shape, 3) > np.linspace(-change, change, shape[1]))

    pixels, tiles = photograph(tmp_path / "t", graded, grid=(2, 16), noise=2)
    repaint(tiles, lambda seen, tile: np.rint(seen * (1 - 0.02 * tile.col)).astype("u1"))
    stitched = stitch(tmp_path)
    net = stitched.tiles.gain * (1 - 0.02 * stitched.tiles.col)
    assert np.ptp(net) < 0.02
    assert "with a drift of" in stitched.verdict
    assert chord_error(stitched, pixels) < 0.05


def test_a_tilt_is_not_taken_for_a_drift(tmp_path):
    pixels, tiles = photograph(tmp_path / "t", soft, grid=(2, 16), noise=2)
    repaint(tiles, lambda seen, tile: np.rint(seen * np.linspace(1, 0.97, 128)).astype("u1"))
    assert chord_error(stitch(tmp_path), pixels) < 0.05


@pytest.mark.parametrize("grid", [(1, 4), (5, 1), (2, 2)])
def test_uneven_exposures_of_a_few_tiles_are_no_sign_of_a_drift(tmp_path, grid):
    def uneven(shape):
        return (soft(shape) * np.linspace(0.94, 1, shape[1])).astype("u1")

    pixels, _ = photograph(tmp_path / "t", uneven, grid=grid, gain=0.025, noise=2, **LARGE)
    stitched = stitch(tmp_path)
    assert stitched.verdict.startswith("Good")
    assert chord_error(stitched, pixels) < 0.02


@pytest.mark.parametrize("grid", [(1, 2), (6, 1), (3, 3)])
def test_faultless_tiles_of_an_uneven_micrograph_are_good_and_untouched(
    shared_data, tmp_path, grid
):
    pixels = micrograph(shared_data, "tiles-dendrite/1-003.jpg").astype("u1")
    photograph(tmp_path / "t", lambda s: pixels[: s[0], : s[1]], grid=grid, noise=2)
    verdict = stitch(tmp_path).verdict
    assert verdict.startswith("Good")
    assert verdict.endswith("grey levels unchanged.")


def test_a_ramp_that_no_overlap_shows_is_a_doubt(tmp_path):
    photograph(
        tmp_path / "t", lambda s: (soft(s) * np.linspace(1, 0.7, s[1])).astype("u1"), grid=(2, 8)
    )
    assert "both phases change by -" in doubts(tmp_path)


def test_shading_above_a_large_offset_is_corrected(tmp_path):
    pixels, tiles = photograph(tmp_path / "t", soft, **LARGE)
    shade = vignette(LARGE["tile_shape"], 0.2)
    repaint(tiles, lambda seen, tile: np.rint(seen * shade * 10 + 30_000).astype("u2"))
    assert chord_error(stitch(tmp_path), pixels) < 0.05


@pytest.mark.filterwarnings("ignore:The signal may drift")
@pytest.mark.parametrize(
    "order", [lambda t: (t.row, t.col), lambda t: (-t.row, t.col * (-1) ** t.row)]
)
def test_the_pixels_that_were_scanned_first_show(tmp_path, order):
    pixels, tiles = photograph(tmp_path / "t", soft, **LARGE)
    left = np.ones(pixels.shape)

    def scan(seen, tile):
        under = left[tile.y :, tile.x :][:200, :256]
        seen = np.rint(seen * under).astype("u1")
        under *= 0.85
        return seen

    repaint(sorted(tiles, key=order), scan)
    stitched = stitch(tmp_path)
    assert "each scan changed the signal by -15%" in stitched.verdict
    assert chord_error(stitched, pixels) < 0.05


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda seen: cv2.GaussianBlur(seen, (0, 0), 2), "differ in focus"),
        (lambda seen: (seen * np.linspace(0.7, 1.2, 200)[:, None]).astype("u1"), "levels step"),
        (lambda seen: seen // 4, "more than a detector usually needs"),
        (
            lambda seen: cv2.warpAffine(
                seen, cv2.getRotationMatrix2D((128, 100), 1, 1), (256, 200), None, 2, 4
            ),
            "turned against each other by up to 1.0°",
        ),
    ],
)
def test_one_spoilt_tile_is_a_doubt(tmp_path, spoil, cause):
    _, tiles = photograph(tmp_path / "t", lambda shape: blobs(shape, 2.5), noise=2, **LARGE)
    repaint(tiles[4:5], lambda seen, tile: spoil(seen))
    assert cause in doubts(tmp_path)


def test_a_pattern_that_the_overlaps_miss_is_found_by_its_period(tmp_path):
    _, tiles = photograph(tmp_path / "t", soft, grid=(2, 6), **LARGE)
    stripe = 1 - 0.15 * np.exp(-np.square((np.arange(256) - 128) / 30))
    repaint(tiles, lambda seen, tile: np.rint(seen * stripe).astype("u1"))
    assert "with the period of the tiles, from left to right" in doubts(tmp_path)


def test_a_hole_and_a_repeated_tile_are_named(tmp_path):
    _, tiles = photograph(tmp_path / "t", **LARGE)
    tiles[4].path.write_bytes(tiles[3].path.read_bytes())
    assert f"{tiles[3].path.name} and {tiles[4].path.name}" in doubts(tmp_path)
    assert stitch(tmp_path, exclude=tiles[4].path.name).verdict.startswith("Good")
    tiles[4].path.unlink()
    assert "hole where a tile is missing, at row 2, column 2" in doubts(tmp_path)


def test_uneven_exposures_show_the_black_level_under_a_large_offset(shared_data):
    scene, word, error, _ = trial(30_209, shared_data)
    assert scene.exposure
    assert scene.depth[2] == 30_000
    assert word == "Good"
    assert error < 0.05


def test_four_exposures_that_pass_for_shading_are_a_doubt(shared_data):
    scene, word, _, said = trial(30_397, shared_data)
    assert scene.grid == (2, 2)
    assert word == "Check"
    assert "may drift" in " ".join(said)


@pytest.mark.parametrize(
    ("seed", "cause"),
    [
        (31_027, "may drift"),  # In one row, a steady drift passes for part of the scan marks.
        (31_100, "middle of each tile"),  # Deep shading, and very little contrast.
        (31_300, "may drift"),  # Faint shading, whose tilts along both axes add up.
    ],
)
def test_errors_that_no_overlap_shows_are_a_doubt(shared_data, seed, cause):
    _, word, error, said = trial(seed, shared_data)
    assert error > 0.05
    assert word == "Check"
    assert cause in " ".join(said)


def test_edges_of_the_specimen_along_the_seams_are_no_scan_marks(shared_data):
    scene, _, _, said = trial(31_035, shared_data)
    assert not scene.scan_mark
    assert "each scan" not in said[0]


def test_the_black_level_under_an_offset_is_found_from_dark_and_bright_parts(tmp_path):
    def layered(shape):
        return (soft(shape) * np.where(np.arange(shape[0]) < 90, 0.3, 1)[:, None]).astype("u1")

    _, tiles = photograph(tmp_path / "t", layered, noise=2, **LARGE)
    gains = iter(np.random.default_rng(0).uniform(11.5, 12.5, 9))
    repaint(tiles, lambda seen, tile: np.rint(seen * next(gains) + 30_000).astype("u2"))
    summary = Store(stitch(tmp_path).store).stage("image").summary
    assert summary["black_level"] == pytest.approx(30_000, abs=60)


def test_predicted_changes_of_chords_match_counted_ones():
    pixels = soft((1600, 600)) + np.random.default_rng(0).normal(0, 4, (1600, 600))
    whole = Ownership(np.array([[0, 0, 1600, 600]]), np.array([True]), None)
    sample, valid = sample_mosaic([Image(pixels)], whole), np.ones(pixels.shape, bool)
    ramped = pixels * np.linspace(0.95, 1.05, 600)
    changes = mean_chords(ramped, valid) / mean_chords(pixels, valid) - 1
    # For each eighth of the width: the dark phase, then the bright one.
    counted = np.concatenate([changes[24:], changes[8:16]])
    predicted = sample.chord_changes(0.1 * sample.along(1))[-16:]
    assert predicted @ counted / (counted @ counted) == pytest.approx(1, abs=0.2)


def test_a_background_that_is_clipped_to_black_stays_black(shared_data, tmp_path):
    with pytest.warns(sd.SrcldWarning):
        stitched = sd.stitch(shared_data / "tiles-zircon", tmp_path / "zircon.zarr")
    mosaic, _ = mosaic_of(stitched)
    assert np.ptp(stitched.tiles.offset) > 20
    for tile in stitched.tiles.itertuples():
        assert np.median(mosaic[tile.y :, tile.x :][: tile.height, : tile.width]) == 0


def test_white_lettering_on_a_nearly_white_specimen_is_an_overlay(tmp_path):
    def pale(shape):
        return cv2.GaussianBlur(np.where(field(shape, 3) > 1.3, 60, 238).astype("u1"), (0, 0), 0.7)

    _, tiles = photograph(tmp_path / "t", pale, noise=2, **LARGE)
    repaint(tiles, lambda seen, tile: with_overlay(seen, "lettering", 0).astype("u1"))
    with pytest.warns(sd.SrcldWarning, match="all show the same overlay"):
        mosaic, valid = mosaic_of(stitch(tmp_path))
    assert mosaic[valid].max() < 255


def test_a_straight_surface_along_a_faint_row_makes_no_second_detector(shared_data):
    scene, word, error, _ = trial(31_341, shared_data)
    assert scene.resin
    assert word == "Good"
    assert error < 0.05
