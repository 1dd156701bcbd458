import numpy as np
import pytest
import xarray as xr

import srcld_dask as sd
from tests.analysis.specimens import blobs, lines_of, measured, runs


def test_the_moving_statistics_are_those_of_the_chords_in_the_window():
    random = np.random.default_rng(0)
    lengths = [random.integers(1, 30, random.integers(0, 9)) for _ in range(60)]
    ds = measured(lines_of(lengths), bins=np.arange(0.5, 30))
    moving = sd.profile(ds, window=7)
    for row in range(60):
        chords, at = np.concatenate(lengths[max(0, row - 3) : row + 4]), moving.isel(position=row)
        assert at["n_chords"] == len(chords)
        assert (at["mean_length"], at["std_length"]) == pytest.approx((chords.mean(), chords.std()))
        for name, percent in (("p10_length", 10), ("median_length", 50), ("p90_length", 90)):
            assert abs(at[name] - np.percentile(chords, percent, method="inverted_cdf")) <= 0.501
    xr.testing.assert_allclose(sd.profile(ds.chunk(position=11), window=7), moving)


@pytest.mark.parametrize(
    "specimen",
    [
        lambda seed: blobs((800, 300), 2, seed),
        lambda seed: blobs((1200, 400), 9, seed),
        lambda seed: runs((1500, 300), 8, repeat=25, seed=seed),
    ],
    ids=["fine", "coarse", "repeated lines"],
)
def test_bands_cover_the_true_mean(specimen):
    results = [measured(specimen(seed), bins=[0, 400]) for seed in range(16)]
    truth = np.mean([sd.overall(ds)["mean_length"] for ds in results])
    for window in (None, 101):
        bands = xr.concat([sd.profile(ds, window=window) for ds in results], "seed")
        assert 0.9 <= ((bands["mean_low"] <= truth) & (truth <= bands["mean_high"])).mean() <= 0.99


def test_repeating_lines_adds_no_certainty():
    mask = runs((300, 400), 10)
    once, repeated = (sd.profile(measured(mask.repeat(n, axis=0)), window=21 * n) for n in (1, 11))
    widths = [float((p["mean_high"] - p["mean_low"]).median()) for p in (once, repeated)]
    assert widths[1] == pytest.approx(widths[0], rel=0.25)


def test_identical_lines_are_worth_one_line():
    ds = measured(runs((500, 2000), 10, repeat=500))
    independent = sd.profile(ds, window=99)["n_independent"].values
    assert independent == pytest.approx(ds["n_chords"].values, rel=0.01)


def test_a_step_does_not_widen_the_band_elsewhere():
    fine = blobs((900, 500), 3)
    alone, beside = (
        sd.profile(measured(mask), window=51).isel(position=slice(50, 800))
        for mask in (fine, np.vstack([fine, blobs((500, 500), 7, 1)]))
    )
    ratio = (beside["mean_high"] - beside["mean_low"]) / (alone["mean_high"] - alone["mean_low"])
    assert ratio.max() < 1.6


def test_a_ramp_does_not_widen_the_band():
    flat, ramp = (
        sd.profile(measured(runs((3000, 1500), mean, repeat=5)), window=201)
        for mean in (12, np.geomspace(6, 24, 600))
    )
    flat, ramp = (np.log(p["mean_high"] / p["mean_low"]).median() for p in (flat, ramp))
    assert ramp < 1.4 * flat


def test_few_chords_are_flagged_and_none_give_no_mean():
    mask = runs((900, 400), 6)
    mask[300:600], mask[450, 100:300] = False, True
    moving = sd.profile(measured(mask), window=11)
    assert moving["mean_length"][450] == 200
    assert np.isnan(moving["mean_length"][400])
    assert moving["few_chords"][310:590].all()
    assert not moving["few_chords"][:300].any()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_exactly_periodic_lines_give_a_profile_without_warnings():
    found = sd.profile(measured(lines_of([[n] * 20 for n in [4, 6, 8] * 100])), window="31px")
    assert found["mean_length"].values[15:-15] == pytest.approx(6, abs=0.07)
    assert (found["n_independent"] <= found["n_chords"]).all()
