import numpy as np
import pytest
from scipy import stats

import srcld_dask as sd
from tests.analysis.specimens import lines_of, measured


def test_twenty_microns_is_g_8_and_half_of_it_g_10():
    grain_size = sd.astm_grain_size(sd.measure(lines_of([[30, 50], [], [20]]), pixel_size="0.5um"))
    assert grain_size.dims == ("position",)
    assert grain_size.values == pytest.approx([8, np.nan, 10], abs=0.001, nan_ok=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({}, "needs a pixel size"), ({"pixel_size": "1um", "weighting": "length"}, "weighted")],
)
def test_grain_size_is_refused_where_it_would_be_wrong(options, cause):
    ds = measured(lines_of([[30, 50]]), **options)
    with pytest.raises(sd.SrcldError, match=cause):
        sd.astm_grain_size(ds)
    assert "astm_grain_size" not in sd.find_zones(ds)


def test_the_fit_and_its_misfit_are_scipys():
    random = np.random.default_rng(0)
    lengths = [
        np.rint(random.lognormal(4, 0.4, 3000)),
        np.rint(random.normal(random.choice([30, 120], 3000), 5)),
    ]
    ds = sd.measure(lines_of([*lengths, [7, 7], []]), bins=1000, pixel_size="2um")
    fit = sd.fit_lognormal(ds).compute()
    for row, chords in enumerate(lengths):
        sigma, _, median = stats.lognorm.fit(2 * chords, floc=0)
        model, at = stats.lognorm(sigma, scale=median), fit.isel(position=row)
        assert (at["lognormal_median"], at["lognormal_sigma"]) == pytest.approx((median, sigma))
        distance = stats.kstest(2 * chords, model.cdf).statistic
        assert at["lognormal_distance"].item() == pytest.approx(distance, abs=0.012)
        assert at["fitted_density"].values == pytest.approx(model.pdf(ds["length"]), abs=2e-5)
    assert fit["lognormal_distance"][0] < 0.02 < 0.2 < fit["lognormal_distance"][1]
    assert fit["lognormal_distance"][2:].isnull().all()
