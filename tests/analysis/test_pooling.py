import dask
import numpy as np
import pytest
import xarray as xr

import srcld_dask as sd
from tests.analysis.specimens import lines_of, measured, runs


@pytest.fixture(scope="module")
def mask():
    mask = runs((103, 200), np.linspace(4, 25, 103)).astype(np.uint8)
    mask[20:34], mask[50:58], mask[70:90, :60] = 0, 2, 2
    return mask


@pytest.mark.filterwarnings("ignore:.*over the longest length")
@pytest.mark.parametrize("options", [{}, {"weighting": "length"}, {"border": "correct"}])
@pytest.mark.parametrize(("n", "chunk"), [(7, None), (2, 5), (40, 9)])
def test_pooling_gives_what_measuring_pooled_lines_does(mask, options, n, chunk):
    options = {"nodata": 2, "pixel_size": "0.3um", "max_length": 50, **options}
    ds = measured(mask, **options)
    pooled = sd.pool(ds.chunk(position=chunk) if chunk else ds, n)
    xr.testing.assert_allclose(pooled, measured(mask, lines=n, **options), rtol=1e-9)
    assert pooled.attrs["lines"] == n


def test_pooling_twice_keeps_the_place_of_a_short_last_position(mask):
    ds = measured(mask, nodata=2)
    xr.testing.assert_allclose(sd.pool(sd.pool(ds, 5), 4), sd.pool(ds, 20))


def test_pooling_computes_nothing(mask):
    def refuse(*arguments, **more):
        raise AssertionError("computed")

    ds = sd.measure(mask, nodata=2)
    with dask.config.set(scheduler=refuse):
        assert sd.pool(ds, 10).sizes["position"] == 11


def test_the_overall_distribution_weighs_lines_by_their_chords():
    whole = sd.overall(measured(lines_of([[2] * 9, [], [12]]), bins=[0, 10, 20]))
    assert whole["density"].values == pytest.approx([0.09, 0.01])
    assert (whole["mean_length"], whole["std_length"]) == pytest.approx((3, 3))


@pytest.mark.parametrize(
    ("start", "stop"), [(0.9, 2.1), ("900nm", "2.1um"), ("3px", "7px"), (0.61, 1.81)]
)
def test_a_range_is_half_open_in_any_unit(mask, start, stop):
    chosen = sd.select(measured(mask, nodata=2, pixel_size="0.3um"), start, stop)
    assert chosen["position"].values == pytest.approx([0.9, 1.2, 1.5, 1.8])


def test_positions_that_are_masked_out_count_for_nothing(mask):
    ds = measured(mask, nodata=2)
    masked, chosen = sd.overall(ds.where(ds.position >= 40)), sd.overall(ds, 40)
    xr.testing.assert_allclose(masked.drop_vars("position"), chosen.drop_vars("position"))
    medians = [sd.profile(x, window=5).median_length[60:] for x in (ds.where(ds.position > 9), ds)]
    xr.testing.assert_allclose(*medians)


@pytest.mark.parametrize(
    ("lines", "kept", "start"), [(500, [0], 0), (40, [2], 80), (40, [0, 2], 0)]
)
def test_a_short_last_position_ends_with_the_image(mask, lines, kept, start):
    zones = sd.find_zones(measured(mask, nodata=2, lines=lines).isel(position=kept))
    assert (zones["start"].item(), zones["stop"].item()) == (start, 103)


def test_mistakes_are_named(mask, tmp_path):
    ds = measured(mask, nodata=2)
    for call, cause in [
        (lambda: sd.select(ds, 500), "within 0 to 102 px"),
        (lambda: sd.select(ds, "5um"), "pixel size is unknown"),
        (lambda: sd.pool(ds, 2.5), "whole numbers"),
        (lambda: sd.overall(mask), "not a whole SR-CLD result"),
        (lambda: sd.profile(ds.isel(position=3)), "no `position` axis"),
        (lambda: sd.overall(ds.isel(length=slice(3))), "lost some of its length bins"),
        (lambda: sd.overall(ds.isel(length=slice(1, None))), "lost some of its length bins"),
        (lambda: sd.find_zones(ds.isel(length=[0, -1])), "lost some of its length bins"),
        (lambda: sd.fit_lognormal(ds.isel(length=slice(2, None))), "lost some of its length bins"),
        (lambda: sd.export(ds.isel(length=[0, 3]), tmp_path / "t.csv"), "lost some of its length"),
        (lambda: sd.export(mask, tmp_path / "t.csv"), "is not a store"),
        (lambda: sd.measure(ds), "is not an image"),
        (lambda: sd.feature_vectors([ds, ds]), "results by name"),
        (lambda: sd.find_zones(ds, min_effect="large"), "zero or more"),
        (lambda: sd.find_zones(ds.isel(length=0)), "counts lie on"),
        (lambda: sd.pool(ds.transpose(), 2), "counts lie on"),
    ]:
        with pytest.raises(sd.SrcldError, match=cause):
            call()
