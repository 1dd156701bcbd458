"""Percentiles, fits and chord lists, which no choice of bins may change."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import srcld_dask as sd
from tests.oracle import scan

NAMES = ["p10_length", "median_length", "p90_length"]
LENGTHS = np.ceil(np.random.default_rng(0).lognormal(1.8, 1.1, (120, 150))).astype(int)
LENGTHS[60:] *= 3


def as_mask(lengths):
    rows = [np.concatenate([*(np.r_[0, np.ones(n)] for n in row), [0]]) for row in lengths]
    return np.array([np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows], "u1")


MASK = as_mask(LENGTHS)


def exactly(lengths):
    return np.percentile(lengths, [10, 50, 90], method="inverted_cdf")


def percentiles(ds):
    return np.stack([ds[name].values for name in NAMES], axis=-1)


@pytest.fixture(scope="module", params=["lazy", "computed", "pickled", "pooled", "stored"])
def result(request, tmp_path_factory):
    if request.param == "stored":
        store = tmp_path_factory.mktemp("stored") / "s.zarr"
        sd.measure(MASK, bins=3, output=store)
        return store
    lazy = sd.measure(MASK, bins=3)
    return {
        "lazy": lambda: lazy,
        "computed": lambda: lazy.compute().copy(deep=True),
        "pickled": lambda: pickle.loads(pickle.dumps(lazy.compute())),
        "pooled": lambda: sd.pool(lazy, 3),
    }[request.param]()


def test_percentiles_are_those_of_the_planted_lengths(result):
    def exact(rows):
        return exactly(LENGTHS[rows])

    np.testing.assert_allclose(percentiles(sd.overall(result)), exact(np.s_[:]))
    np.testing.assert_allclose(percentiles(sd.overall(result, 30, 90)), exact(np.s_[30:90]))
    zones = sd.find_zones(result)
    assert zones.start.values.tolist() == [0, 60]
    np.testing.assert_allclose(percentiles(zones), [exact(np.s_[:60]), exact(np.s_[60:])])
    moving = sd.profile(result, window=9).sel(position=[4, 61, 100])
    expected = [exact(np.s_[row - 4 : row + 5]) for row in (4, 61, 100)]
    np.testing.assert_allclose(percentiles(moving), expected)


def test_a_long_profile_holds_its_percentiles_within_a_pixel_or_two_per_cent():
    lengths = np.ceil(np.random.default_rng(1).lognormal(4.5, 0.8, (1100, 8))).astype(int)
    moving = sd.profile(sd.measure(as_mask(lengths)), window=21)
    expected = [exactly(lengths[row - 10 : row + 11]) for row in range(10, 1090)]
    np.testing.assert_allclose(percentiles(moving)[10:1090], expected, rtol=0.012)


def test_percentiles_follow_limits_weights_units_and_gaps():
    result = sd.measure(MASK, min_length=3, max_length=90, pixel_size="0.5um")
    kept = LENGTHS[::7][(LENGTHS[::7] >= 3) & (LENGTHS[::7] <= 90)]
    found = percentiles(sd.overall(result.isel(position=np.s_[::7])))
    np.testing.assert_allclose(found, exactly(kept) / 2)
    expected = np.percentile(LENGTHS, [10, 50, 90], weights=LENGTHS, method="inverted_cdf")
    np.testing.assert_allclose(
        percentiles(sd.overall(sd.measure(MASK, weighting="length"))), expected
    )


def test_a_misfit_is_the_same_whatever_the_bins(result):
    fine = sd.fit_lognormal(sd.overall(sd.measure(MASK, bins=LENGTHS.max())))
    found = sd.fit_lognormal(sd.overall(result))
    assert 0.01 < found.lognormal_distance.item() == pytest.approx(fine.lognormal_distance.item())


def test_a_result_that_has_lost_its_chords_says_so():
    mask = MASK.copy()
    result = sd.measure(mask, bins=[0.5, 10.5, 9000.5]).compute()
    with pytest.warns(sd.SrcldWarning, match="only as fine as those. It has lost"):
        sd.overall(result.drop_encoding())
    mask[:50] = 0
    with pytest.warns(sd.SrcldWarning, match="no longer those that it counted"):
        sd.overall(result)


def test_the_percentiles_of_real_laths(shared_data, tmp_path):
    path = shared_data / "ti64-nist" / "sem_alpha_beta_ti_6al_4v_segmented.tif"
    lines = scan(np.asarray(sd.read_image(path)), lambda value: value == 0)
    lengths = [[chord.length * 0.11165 for chord in line if not chord.cut] for line in lines]
    for output in (None, tmp_path / "s.zarr"):
        result = sd.measure(path, 0, pixel_size="0.11165um", output=output)
        expected = exactly(np.concatenate(lengths))
        np.testing.assert_allclose(percentiles(sd.overall(result)), expected)
        zones = sd.find_zones(result)
        first = np.concatenate(lengths[: round(zones.stop.values[0] / 0.11165)])
        np.testing.assert_allclose(percentiles(zones)[0], exactly(first))
        found = percentiles(sd.profile(result, window="51px"))[300]
        np.testing.assert_allclose(found, exactly(np.concatenate(lengths[275:326])))
    (density,) = (ax for ax in sd.plot(result).axes if ax.get_label() == "density")
    mesh = density.collections[0]
    peak = mesh.get_array().mean(axis=0).argmax()
    low, high = mesh.get_coordinates()[0, peak : peak + 2, 0]
    assert 1.0 < low < high < 1.8


@pytest.mark.parametrize("direction", [0, 90, 25])
@pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")
def test_a_store_is_binned_again_and_listed_without_its_pixels(tmp_path, direction):
    labels = (
        np.random.default_rng(2).choice(3, (20, 30), p=[0.45, 0.5, 0.05]).repeat(4, 0).repeat(3, 1)
    )
    store, given = tmp_path / "s.zarr", {"phase": 1, "nodata": 2, "direction": direction}
    sd.measure(labels, **given, output=store)
    shutil.rmtree(store / "0")
    for options in ({"bins": 40, "lines": 7}, {"border": "correct", "min_length": 4}):
        expected = sd.measure(labels, **given, **options)
        xr.testing.assert_allclose(sd.measure(store, **given, **options), expected)
        xr.testing.assert_allclose(sd.measure(store, **given, **options, output=store), expected)
    table = pd.read_csv(sd.export(store, tmp_path / "chords.csv", table="chords"))
    lines = scan(labels, lambda value: value == 1, nodata=2, angle=direction)
    step = expected.step_length
    rows = [
        (n, c.start * step, c.length * step, c.cut) for n, line in enumerate(lines) for c in line
    ]
    assert list(table) == ["line", "start (px)", "length (px)", "cut"]
    np.testing.assert_allclose(table, rows)


def test_length_limits_that_move_a_grain_size_are_warned_of(recwarn):
    sd.astm_grain_size(sd.measure(MASK, pixel_size="1um", min_length=1))
    assert not recwarn
    limited = sd.measure(MASK, pixel_size="1um", min_length=3)
    with pytest.warns(sd.SrcldWarning, match=f"{(LENGTHS < 3).sum():,} short and 0 long"):
        sd.astm_grain_size(limited)
    with pytest.warns(sd.SrcldWarning, match="moved the grain size"):
        sd.find_zones(limited)


@pytest.mark.parametrize("shift", [-60, 1000])
def test_shifted_positions_do_not_lead_to_other_chords(tmp_path, shift):
    rows = [[5] * 60] * 60 + [[30] * 10] * 60
    part = sd.select(sd.measure(as_mask(rows), bins=30), 60)
    part = part.assign_coords(position=part.position + shift)
    assert (sd.profile(part, window=9).median_length == 30).all()
    with pytest.raises(sd.SrcldError, match="no longer those that it counted"):
        sd.export(part, tmp_path / "chords.csv", table="chords")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_link_to_the_chords_stays_out_of_files(tmp_path):
    result = sd.measure(MASK).compute()
    result.to_zarr(tmp_path / "own.zarr")
    result.to_netcdf(tmp_path / "own.nc", engine="scipy")
    for name, engine in (("own.zarr", "zarr"), ("own.nc", "scipy")):
        with xr.open_dataset(tmp_path / name, engine=engine) as read:
            xr.testing.assert_allclose(read, result)
