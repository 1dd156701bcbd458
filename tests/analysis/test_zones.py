import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.special import ndtri

import srcld_dask as sd
from srcld_dask.synthetic.laths import Gradient, LathSpecimen
from tests.analysis.specimens import blobs, lines_of, measured, runs


@pytest.fixture(scope="module")
def layered():
    """A coarse band from row 1500 to 1900, and a smaller step at 3500."""
    parts = [(1500, 3), (400, 7), (1600, 3), (1500, 4.5)]
    return np.vstack([blobs((rows, 500), sigma, i) for i, (rows, sigma) in enumerate(parts)])


@pytest.mark.parametrize(
    "options", [{}, {"lines": 16}, {"weighting": "length"}, {"border": "correct"}]
)
def test_planted_boundaries_are_found(layered, options):
    zones = sd.find_zones(measured(layered, pixel_size="0.5um", **options))
    assert zones["start"].values == pytest.approx([0, 750, 950, 1750], abs=25)
    assert zones["stop"].values.tolist() == [*zones["start"].values[1:], 2500]


def test_a_zones_statistics_are_those_of_its_rows(layered):
    ds = sd.measure(layered)
    zone = sd.find_zones(ds).sel(zone=2)
    own = sd.overall(measured(layered[int(zone["start"]) : int(zone["stop"])]))
    for name in ("n_chords", "mean_length", "std_length", "phase_fraction"):
        assert zone[name].item() == pytest.approx(own[name].item())
    assert zone["mean_low"] < zone["mean_length"] < zone["mean_high"]


def test_uniform_specimens_give_one_zone():
    masks = [
        mask
        for seed in range(10)
        for mask in (
            blobs((1000, 300), 2, seed),
            blobs((1000, 400), 10, seed),
            runs((1500, 400), 12, repeat=30, seed=seed),
            LathSpecimen((3000, 800), spacing=30, colony_size=150, seed=seed).mask,
        )
    ]
    counts = [sd.find_zones(measured(mask, bins=[0, 800])).sizes["zone"] for mask in masks]
    assert np.mean(np.equal(counts, 1)) >= 0.95


@pytest.mark.parametrize("seed", [0, 3])
def test_the_short_lines_of_an_oblique_direction_are_no_zone(seed):
    assert sd.find_zones(measured(blobs((1200, 1200), 4, seed), direction=40)).sizes["zone"] == 1


def test_a_band_in_a_short_gradient_of_colonies_is_found():
    zones = sd.find_zones(measured(LathSpecimen((7500, 2900), spacing=Gradient(7500), seed=1).mask))
    for planted in (4125, 4875):
        assert abs(zones["start"] - planted).min() <= 200


def test_a_change_of_shape_alone_is_found():
    random = np.random.default_rng(0)
    lengths = [*random.integers(8, 13, (300, 25)), *random.choice([4, 16], (300, 25))]
    assert sd.find_zones(measured(lines_of(lengths)))["start"].values == pytest.approx(
        [0, 300], abs=5
    )


def test_a_gradient_gives_a_staircase_that_min_effect_coarsens():
    ds = measured(runs((3000, 600), np.linspace(6, 18, 3000)))
    zones = sd.find_zones(ds)
    assert (np.diff(zones["mean_length"]) > 0).all()
    assert 1 < sd.find_zones(ds, min_effect=0.4).sizes["zone"] < zones.sizes["zone"]


def test_gaps_split_nothing_and_a_boundary_lies_midway_across_one():
    mask = np.vstack([blobs((1500, 400), 3), blobs((1000, 400), 7)]).astype(np.uint8)
    mask[:100], mask[500:800], mask[1400:1600] = 2, 0, 2
    assert sd.find_zones(measured(mask, nodata=2))["start"].values == pytest.approx(
        [0, 1500], abs=5
    )


@pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "lengths",
    [[[]] * 50, [[3]], [[3, 4], [9]], [[5, 5]] * 400, [[]] * 30 + [[4]], [[2, 7]] * 9, [[1]] * 40],
    ids=["no chords", "one chord", "two lines", "stripes", "one late chord", "nine lines", "dots"],
)
def test_degenerate_results_give_one_zone_and_a_profile(lengths):
    ds = measured(lines_of(lengths), phase=1)
    zones = sd.find_zones(ds)
    assert (zones["start"].item(), zones["stop"].item()) == (0, len(lengths))
    assert sd.rank_windows(ds)["score"].max() == 0
    assert (sd.profile(ds, window=1)["n_chords"] == ds["n_chords"]).all()


def test_windows_show_the_band_first_then_the_step(layered):
    windows = sd.rank_windows(measured(layered, pixel_size="0.1um"))
    assert (windows["stop"] - windows["start"]).values == pytest.approx([70] * 4)
    assert windows["start"].values[:2] + 35 == pytest.approx([170, 350], abs=5)
    assert windows["reason"].values[0].startswith("coarse band")
    assert np.diff(np.sort(windows["start"])).min() >= 0.75 * 70


@pytest.mark.parametrize("seed", range(6))
def test_a_coarse_rim_that_fades_into_a_short_specimen_is_a_zone(seed):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(600, 1800)), 5)
    share = 0.47 + 0.5 * np.exp(-(((np.arange(600)[:, None] - 45) / 90) ** 2))
    zones = sd.find_zones(measured(field / field.std() < ndtri(share)))
    assert 60 < zones.stop[0] < 200
    assert zones.mean_length[0] > 2 * zones.mean_length[-1]
