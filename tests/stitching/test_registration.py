from functools import partial

import dask
import numpy as np
import pytest
import tifffile

import srcld_dask as sd
from srcld_dask.stitching import pair_matching
from srcld_dask.stitching.chord_matching import line_distributions
from srcld_dask.stitching.overlap_score import score_at
from srcld_dask.stitching.template_matching import quick_match
from srcld_dask.synthetic.laths import LathSpecimen
from tests.stitching.planted import (
    blobs,
    cut,
    field,
    largest_error,
    origins,
    origins_in,
    photograph,
    placed,
    two_phase,
)

pytestmark = pytest.mark.filterwarnings("error")


def laths(shape, **traits):
    return np.asarray(LathSpecimen(shape, **{"spacing": 24, **traits}).micrograph)


def wavy_stripes(shape):
    """One direction and one period everywhere; only a wandering phase tells the laths apart."""
    y, x = np.indices(shape)
    return two_phase(np.sin((x + y / 2) / 2.5 + 1.5 * field(shape, 14)) > 0)


@pytest.mark.parametrize(
    "specimen", [partial(laths, irregularity=0.2, colony_size=200), wavy_stripes]
)
def test_every_fault_at_once(tmp_path, specimen):
    _, tiles = photograph(
        tmp_path / "tiles",
        specimen,
        grid=(3, 4),
        tile_shape=(400, 512),
        overlap=0.06,
        noise=35,
        shading=0.3,
        gain=0.15,
        blank=[(1, 1)],
        missing=[(2, 3)],
    )
    with pytest.warns(sd.SrcldWarning) as caught:
        stitched = sd.stitch(tmp_path / "tiles", tmp_path / "s.zarr")
    assert largest_error(origins_in(stitched), origins(tiles)) <= 1
    assert "Blank tiles" in str(caught[0].message)
    assert str(caught[0].message).endswith(": Tile_002_002-000_0.tif.")
    blank = stitched.tiles.query("blank")
    assert blank[["row", "col", "placed_by"]].values.tolist() == [[1, 1, "stage model"]]
    assert largest_error(origins_in(stitched), {t.path.name: (t.y, t.x) for t in tiles}) <= 6
    assert stitched.seams.reason.value_counts()["a tile is blank"] == 4
    assert stitched.verdict.startswith("Check: 11 tiles")


def test_a_drifting_strip_is_exact_on_any_number_of_threads(tmp_path):
    _, tiles = photograph(tmp_path, grid=(30, 2), drift=150, noise=15, tile_shape=(64, 96))
    with dask.config.set(scheduler="synchronous"):
        alone = placed(tmp_path)
    assert placed(tmp_path) == alone
    assert largest_error(alone, origins(tiles)) == 0


def test_many_large_tiles_are_exact_at_a_glance(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(
        pair_matching, "quick_match", lambda *a: seen.append(quick_match(*a)) or quick_match(*a)
    )
    _, tiles = photograph(
        tmp_path, laths, grid=(14, 3), tile_shape=(200, 700), overlap=0.3, noise=20, shading=0.3
    )
    assert largest_error(placed(tmp_path), origins(tiles)) == 0
    assert sum(summit is not None for summit in seen) > 40


def test_black_frames_and_a_fixed_pattern_do_not_mislead(tmp_path):
    _, tiles = photograph(tmp_path, blank=[(1, 1), (1, 2)])
    pattern = np.random.default_rng(0).integers(0, 60, (92, 124), np.uint8)
    for tile in tiles:
        tifffile.imwrite(tile.path, np.pad(tifffile.imread(tile.path)[2:-2, 2:-2] + pattern, 2))
    with pytest.warns(sd.SrcldWarning, match="A margin was found"):
        cropped = placed(tmp_path)
    for found in (cropped, placed(tmp_path, data_bar="none")):
        assert largest_error(found, origins(tiles)) == 0
        assert largest_error(found, {tile.path.name: (tile.y, tile.x) for tile in tiles}) <= 6


def test_a_false_match_is_outvoted_and_reported(tmp_path):
    pixels, tiles = photograph(tmp_path / "tiles", tile_shape=(160, 200), overlap=0.15)
    centre = tiles[4]
    forged = tifffile.imread(centre.path)
    # Its left margin shows what lies 9 px lower, so the seam there matches well but falsely.
    forged[:, :36] = pixels[centre.y + 9 :, centre.x :][:160, :36]
    tifffile.imwrite(centre.path, forged)
    with pytest.warns(sd.SrcldWarning, match=r"Tile_002_001-000_0.tif \| Tile_002_002"):
        stitched = sd.stitch(tmp_path / "tiles", tmp_path / "s.zarr")
    assert largest_error(origins_in(stitched), origins(tiles)) == 0
    rejected = stitched.seams.query("not accepted")[["a", "b", "residual", "reason"]]
    assert rejected.values.tolist() == [[3, 4, 9, "contradicts the other seams"]]


def test_a_corner_places_a_tile_whose_neighbours_are_missing(tmp_path):
    _, tiles = photograph(tmp_path, missing=[(0, 1), (1, 0)], overlap=0.25)
    assert largest_error(placed(tmp_path), origins(tiles)) == 0


def test_tiles_beyond_a_missing_row_keep_their_distance(tmp_path):
    _, tiles = photograph(tmp_path / "t", grid=(5, 2), missing=[(2, 0), (2, 1)], jitter=1)
    with pytest.warns(sd.SrcldWarning, match="match each other but not the rest|hole") as said:
        stitched = sd.stitch(tmp_path / "t", tmp_path / "s.zarr")
    assert len(said) == 2
    for part in (tiles[:4], tiles[4:]):
        assert largest_error(origins_in(stitched), origins(part)) == 0
    assert largest_error(origins_in(stitched), origins(tiles)) <= 3


def test_the_stage_model_knows_of_staggered_columns(tmp_path):
    pixels = blobs((400, 340))
    boxes = {
        f"r{row}_c{col}.tif": (76 * row + 30 * (col == 1), 100 * col, 96, 128)
        for row, col in np.ndindex(4, 3)
    }
    truth = cut(tmp_path, pixels, boxes)
    tifffile.imwrite(tmp_path / "r3_c1.tif", np.zeros((96, 128), np.uint8))
    assert largest_error(placed(tmp_path), truth) == 0


@pytest.mark.parametrize("specimen", [blobs, partial(laths, colony_size=80)])
@pytest.mark.parametrize("given", [{}, {"overlap": 0.1}])
def test_tiles_that_do_not_overlap_get_an_error_and_no_store(tmp_path, specimen, given):
    photograph(tmp_path / "t", specimen, grid=(2, 3), overlap=-0.1, noise=5, shading=0.3)
    with pytest.raises(sd.SrcldError, match="No overlap was found"):
        sd.stitch(tmp_path / "t", tmp_path / "s.zarr", **given)
    assert not (tmp_path / "s.zarr").exists()


def test_rows_that_do_not_reach_each_other_get_an_error(tmp_path):
    boxes = {f"r{r}_c{c}.tif": (100 * r, 100 * c, 96, 128) for r, c in np.ndindex(2, 3)}
    cut(tmp_path, blobs((200, 330)), boxes)
    with pytest.raises(sd.SrcldError, match="between the lines of tiles"):
        placed(tmp_path)


def test_a_perfect_lattice_is_never_called_good(tmp_path):
    def lattice(shape):
        return np.tile(blobs((16, 16)), (30, 30))[: shape[0], : shape[1]]

    _, tiles = photograph(tmp_path / "t", lattice, grid=(2, 2), overlap=0.3, jitter=2, noise=5)
    with pytest.raises(sd.SrcldError, match="repeats so regularly"):
        placed(tmp_path / "t")
    with pytest.warns(sd.SrcldWarning):
        stitched = sd.stitch(tmp_path / "t", tmp_path / "s.zarr", overlap=0.3)
    assert stitched.verdict.startswith("Check")
    assert largest_error(origins_in(stitched), origins(tiles)) == 0


@pytest.mark.parametrize("offset", [(620, 7), (633, -11), (-5, 702), (9, -690)])
def test_a_glance_finds_a_plain_offset_and_no_other(offset):
    pixels = laths((1500, 2400), colony_size=100)
    a, b = (pixels[y + 20 :, x + 750 :][:720, :800] for y, x in [(0, 0), offset])
    low, high = np.subtract(offset, [9, 20]), np.add(offset, [22, 13])
    assert quick_match(a, b, low, high).offset == offset
    assert quick_match(a, b[::-1, ::-1], low, high) is None


def test_line_distributions_count_uncut_chords():
    mask = np.array([[1, 0, 1, 1, 0, 1, 0, 1, 1, 0, 1], [0] * 11], bool)
    shares = line_distributions(mask, longest=3)
    np.testing.assert_allclose(shares[:, :3], [[1 / 3, 2 / 3, 0], [0, 0, 0]], rtol=1e-6)


def test_chord_distributions_align_tiles(tmp_path):
    fine = partial(blobs, size=2)
    _, tiles = photograph(tmp_path, fine, grid=(2, 2), tile_shape=(300, 400), overlap=0.3, noise=5)
    assert largest_error(placed(tmp_path, method="srcld", overlap=0.3), origins(tiles)) == 0


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_chord_distributions_place_clean_smooth_tiles_exactly(tmp_path, seed):
    def smooth(shape):
        return (128 + 35 * field(shape, 4, seed)).clip(0, 255).astype(np.uint8)

    _, tiles = photograph(tmp_path, smooth, tile_shape=(200, 250))
    assert largest_error(placed(tmp_path, method="srcld"), origins(tiles)) == 0


@pytest.mark.parametrize("offset", [(218, 3), (230, -4), (-2, 205), (5, -226)])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f8"])
def test_a_glance_at_small_tiles_scores_as_the_full_search_does(offset, dtype):
    pixels, noise = laths((800, 800), spacing=20, colony_size=60), np.random.default_rng(0)
    a, b = (
        (pixels[y + 20 :, x + 250 :][:256, :256] + noise.normal(0, 8, (256, 256))).astype(dtype)
        for y, x in [(0, 0), offset]
    )
    low, high = np.subtract(offset, [9, 14]), np.add(offset, [14, 10])
    summit = quick_match(a, b, low, high)
    assert summit.offset == offset
    assert summit.score == pytest.approx(score_at(a, b, offset), abs=1e-5)
    assert quick_match(a, np.full_like(b, 7), low, high) is None


def test_a_glance_leaves_a_repeating_pattern_to_the_full_search():
    y, x = np.indices((256, 256))
    checks = (100 + 80 * np.sin(y * np.pi / 5) * np.sin(x * np.pi / 5)).astype("u1")
    assert quick_match(checks, checks, np.array([198, -12]), np.array([222, 12])) is None
