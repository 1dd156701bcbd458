"""What is read, and when."""

import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import srcld_dask as sd
from srcld_dask.core.image import Image

MASK = (np.random.default_rng(0).random((1600, 160)) < 0.5).astype(np.uint8)
EDGES = [0.5, 2.5, 50.5]


class Watched:
    shape, ndim, chunks = MASK.shape, 2, (100, 10)

    def __init__(self, pixels=MASK):
        self.pixels, self.dtype, self.reads = pixels, pixels.dtype, np.zeros(MASK.shape, int)

    def __getitem__(self, window):
        self.reads[window] += 1
        return self.pixels[window]


def through_dask(watched):
    return da.from_array(watched, watched.chunks, name=False, meta=watched.pixels[:0, :0])


@pytest.mark.parametrize("wrap", [Image, through_dask])
@pytest.mark.parametrize("phase", [None, 1])
def test_with_edges_a_window_reads_only_its_own_band(wrap, phase):
    watched = Watched()
    result = sd.measure(wrap(watched), phase, bins=EDGES)
    assert not watched.reads.any()
    result.isel(position=slice(720, 780)).compute()
    assert np.flatnonzero(watched.reads.any(axis=1)).tolist() == list(range(700, 800))
    assert watched.reads.max() == 1


@pytest.mark.parametrize("direction", ["horizontal", "vertical"])
def test_choosing_bins_and_binning_twice_read_the_mask_once(direction):
    watched = Watched()
    image = Image(watched, identity=f"watched {direction}")
    sd.measure(image, 1, direction=direction).compute()
    sd.measure(image, 1, direction=direction, bins=5, weighting="length").compute()
    assert (watched.reads == 1).all()


@pytest.mark.parametrize("options", [{}, {"direction": 90}, {"direction": 30, "border": "correct"}])
def test_a_dask_array_is_computed_once_even_if_another_is_measured_meanwhile(options):
    watched = Watched()
    result = sd.measure(through_dask(watched), **options)
    expected = sd.measure(MASK, **options).compute()
    xr.testing.assert_allclose(result.compute(), expected)
    xr.testing.assert_allclose(pickle.loads(pickle.dumps(result)).compute(), expected)
    assert (watched.reads == 1).all()


@pytest.mark.parametrize("pixels", [MASK, MASK == 1, MASK.astype(">f4")])
def test_a_dask_array_is_computed_once_on_its_way_into_a_store(pixels, tmp_path):
    watched, store = Watched(pixels), tmp_path / "s.zarr"
    sd.measure(through_dask(watched), direction="both", output=store)
    assert (watched.reads == 1).all()
    assert sd.open_result(store, "vertical").equals(sd.measure(MASK, direction="vertical"))
    assert not (store / "srcld-work" / "input").exists()


@pytest.mark.parametrize("wrap", [Image, through_dask])
@pytest.mark.parametrize(
    "options", [{"phase": 1}, {"phase": 2, "nodata": 1}, {"grains": True, "background": 1}]
)
def test_all_directions_read_the_image_once(wrap, options, monkeypatch):
    # The matrix has one value in some pieces, another in the next, and several in the last.
    pixels = np.where(MASK, 1, np.arange(1600)[:, None] // 470 * 3).astype(np.uint8)
    pixels[::7, ::3] = 2
    monkeypatch.setattr("srcld_dask.chords.chord_sources.block_pixels", lambda: 16_000)
    watched = Watched(pixels)
    result = sd.size_map(wrap(watched), cell=50, angles=8, **options)
    assert (watched.reads == 1).all()
    # With no room to keep anything, each direction reads the pixels themselves.
    monkeypatch.setattr("srcld_dask.chords.chord_cache._ON_DISK", 0)
    assert result.equals(sd.size_map(wrap(watched), cell=50, angles=8, **options))
    assert watched.reads.min() >= 9


def test_scans_beyond_the_cache_are_read_again_with_the_same_result(monkeypatch):
    monkeypatch.setattr("srcld_dask.chords.chord_cache._IN_MEMORY", 20_000)
    monkeypatch.setattr("srcld_dask.chords.chord_cache._ON_DISK", 50_000)
    watched = Watched()
    result = sd.measure(Image(watched), 1).compute()
    assert set(np.unique(watched.reads)) == {1, 2}
    assert result.equals(sd.measure(MASK, 1))


def test_an_array_changed_between_calls_is_measured_anew():
    mask = MASK.copy()
    before = sd.measure(mask).n_chords.values
    mask[:800] = 0
    assert sd.measure(mask).n_chords.values.tolist() == [0] * 800 + before[800:].tolist()


@pytest.mark.parametrize("bins", ["doane", EDGES])
def test_bands_with_different_pairs_of_values_are_refused(bins):
    layered = MASK * np.where(np.arange(1600) < 1500, 1, 2).astype(np.uint8)[:, None]
    with pytest.raises(sd.SrcldError, match=r"more than two values \(among them 0, 1, 2\)"):
        sd.measure(da.from_array(layered, (100, 160)), bins=bins).compute()


def test_a_graph_sent_to_a_worker_holds_it_to_the_same_two_values():
    layered = np.tile(MASK, (8, 1))
    layered[-2000:] *= 2
    result = sd.measure(da.from_array(layered, (800, 160)), bins=EDGES)
    with pytest.raises(sd.SrcldError, match="more than two values"):
        pickle.loads(pickle.dumps(result))["counts"][-10:].compute()


def test_a_window_with_one_value_looks_further_for_the_phase():
    mask = MASK + 5
    mask[700:800] = 5
    result = sd.measure(Image(Watched(mask)), bins=EDGES)
    assert (result.phase_fraction[700:800].values == 0).all()
