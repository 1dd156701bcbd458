import cv2
import numpy as np
import pytest
import tifffile

import srcld_dask as sd
from srcld_dask.io.store.reading import Store
from srcld_dask.synthetic.tiles import vignette
from tests.stitching.planted import TILE, blobs, field, photograph, two_phase

pytestmark = pytest.mark.filterwarnings("error")

FAULTS = {"shading": 0.3, "gain": 0.15, "noise": 8}


def stitch(tmp_path, **given):
    stitched = sd.stitch(
        tmp_path / "t", tmp_path / f"{len(list(tmp_path.iterdir()))}.zarr", **given
    )
    return stitched, np.asarray(Store(stitched.store).image())


def truth_under(mosaic, pixels):
    return pixels[: mosaic.shape[0], : mosaic.shape[1]]


def unevenness(mosaic, pixels):
    """The range of the mosaic's local brightness over the specimen's, as a share of its mean."""
    parts = (image[8:-8, 8:-8].astype("f4") for image in (mosaic, truth_under(mosaic, pixels)))
    seen, true = (
        cv2.resize(p, None, fx=1 / 32, fy=1 / 32, interpolation=cv2.INTER_AREA) for p in parts
    )
    return np.ptp(seen / true) / np.mean(seen / true)


def mean_chords(grey, threshold):
    """By row, for the dark phase."""
    dark = cv2.GaussianBlur(grey[8:-8, 8:-8].astype("f4"), (0, 0), 1) < threshold
    return dark.sum(axis=1) / (dark[:, 1:] > dark[:, :-1]).sum(axis=1)


def halfway(grey):
    return np.percentile(grey[8:-8, 8:-8], [10, 90]).mean()


def graded(shape):
    """The dark phase's share falls from 0.7 to 0.3 down the rows."""
    return two_phase(field(shape, 2) > np.linspace(-0.52, 0.52, shape[0])[:, None])


@pytest.mark.parametrize(("specimen", "noise"), [(blobs, 35), (graded, 8)])
def test_noise_and_true_gradients_change_no_pixel(tmp_path, specimen, noise):
    photograph(tmp_path / "t", specimen, grid=(5, 2), noise=noise)
    stitched, mosaic = stitch(tmp_path)
    assert stitched.verdict.endswith("grey levels unchanged.")
    for tile in stitched.tiles.itertuples():
        measured = tifffile.imread(tmp_path / "t" / tile.name)
        assert (mosaic[tile.y :, tile.x :][20:76, 20:108] == measured[20:76, 20:108]).all()


def test_a_uniform_specimen_shows_no_ripple(tmp_path):
    pixels, _ = photograph(
        tmp_path / "t", lambda s: blobs(s, 2), grid=(12, 3), tile_shape=(160, 256), **FAULTS
    )

    def ripple(mosaic):
        """The mean chord's amplitude at the tiles' period, over that at periods near it."""
        profile = mean_chords(mosaic, halfway(mosaic))
        waves = np.exp(2j * np.pi * np.outer(np.arange(4, 60) / 12, np.arange(len(profile))) / 128)
        amplitudes = np.abs(waves @ (profile - profile.mean()))
        return amplitudes[8] / np.sqrt(np.mean(np.delete(amplitudes, 8) ** 2))

    _, corrected = stitch(tmp_path)
    with pytest.warns(
        sd.SrcldWarning,
    ) as said:
        _, raw = stitch(tmp_path, shading=False, brightness=False)
    assert "Grey levels step" in str(said[0].message)
    assert ripple(corrected) < 2 < ripple(raw)
    assert unevenness(corrected, pixels) < 0.08 < 0.3 < unevenness(raw, pixels)


def test_a_planted_gradient_comes_back_within_5_percent(tmp_path):
    pixels, _ = photograph(tmp_path / "t", graded, grid=(12, 3), tile_shape=(160, 256), **FAULTS)
    # Such strong faults along such a gradient leave a slight drift possible.
    with pytest.warns(sd.SrcldWarning, match=r"may drift by \d\.\d% from top to bottom"):
        _, mosaic = stitch(tmp_path)
    seen, true = (
        np.array([part.mean() for part in np.array_split(mean_chords(grey, halfway(grey)), 8)])
        for grey in (mosaic, truth_under(mosaic, pixels))
    )
    assert true[0] > 2 * true[-1]
    np.testing.assert_allclose(seen, true, rtol=0.05)


def test_a_bias_at_every_seam_does_not_add_up_along_300_tiles(tmp_path):
    pixels, tiles = photograph(
        tmp_path / "t", grid=(300, 1), tile_shape=(48, 96), overlap=0.35, gain=0.15, jitter=1
    )
    for tile in tiles:
        scanned = tifffile.imread(tile.path)
        # What was scanned before comes out 2% darker.
        scanned[:19] = np.rint(scanned[:19] * 0.98)
        tifffile.imwrite(tile.path, scanned)
    stitched, mosaic = stitch(tmp_path)
    assert unevenness(mosaic, pixels) < 0.02
    net = stitched.tiles.gain * [tile.gain for tile in tiles]
    assert np.ptp(net) < 0.06


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int32, np.float32])
def test_contrast_and_offset_are_evened_out(tmp_path, dtype):
    pixels, tiles = photograph(tmp_path / "t")
    rng = np.random.default_rng(0)
    for tile in tiles:
        changed = (tifffile.imread(tile.path) - 125.0) * rng.uniform(0.8, 1.2) + rng.uniform(
            110, 140
        )
        tifffile.imwrite(tile.path, np.rint(changed).astype(dtype))
    stitched, mosaic = stitch(tmp_path)
    assert mosaic.dtype == dtype
    assert "corrected tile brightness" in stitched.verdict
    seen, true = (image[8:-8, 8:-8].ravel() for image in (mosaic, truth_under(mosaic, pixels)))
    assert np.std(seen - np.polyval(np.polyfit(true, seen, 1), true)) < 1.5


def test_a_flat_field_removes_what_no_polynomial_could(tmp_path):
    pixels, tiles = photograph(tmp_path / "t")
    flat = vignette(TILE, 0.3).copy()
    flat[30:60, 40:80] *= 0.7
    for tile in tiles:
        tifffile.imwrite(tile.path, np.rint(tifffile.imread(tile.path) * flat).astype(np.uint8))
    tifffile.imwrite(tmp_path / "flat.tif", flat * 1000)
    stitched, mosaic = stitch(tmp_path, flat_field=tmp_path / "flat.tif")
    assert unevenness(mosaic, pixels) < 0.01
    recorded = Store(stitched.store).attachment("image", "shading")
    np.testing.assert_allclose(recorded, flat / flat.mean(), rtol=1e-4)
    for wrong, message in ((flat[1:], "but the tiles are 96×128"), (0 * flat, "black in places")):
        tifffile.imwrite(tmp_path / "flat.tif", wrong)
        with pytest.raises(sd.SrcldError, match=message):
            stitch(tmp_path, flat_field=tmp_path / "flat.tif")


def test_segmented_tiles_keep_their_two_values(tmp_path):
    _, tiles = photograph(tmp_path / "t", grid=(2, 2))
    for threshold, tile in zip((100, 150, 125, 110), tiles, strict=True):
        tifffile.imwrite(tile.path, np.uint8(200) * (tifffile.imread(tile.path) > threshold))
    assert np.unique(stitch(tmp_path)[1]).tolist() == [0, 200]


def test_the_fewer_cells_of_a_huge_set_still_even_it_out(tmp_path, monkeypatch):
    pixels, _ = photograph(
        tmp_path / "t", lambda s: blobs(s, 2), grid=(12, 3), tile_shape=(160, 256), **FAULTS
    )
    _, usual = stitch(tmp_path)
    monkeypatch.setattr("srcld_dask.stitching.seams._MANY_TILES", 0)
    _, coarse = stitch(tmp_path)
    assert (coarse != usual).any()
    assert unevenness(coarse, pixels) < 0.03
