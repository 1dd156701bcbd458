import numpy as np
import pytest

import srcld_dask as sd
from tests.analysis.specimens import blobs, lines_of, measured, runs


@pytest.fixture(scope="module")
def alike():
    return [measured(blobs((900, 300), 4, seed), bins=[0, 300]) for seed in range(30)]


def test_like_samples_seldom_differ_though_their_lines_are_correlated(alike):
    chances = [sd.compare(*alike[i : i + 2])["p_value"].item() for i in range(29)]
    assert np.mean(np.less(chances, 0.05)) <= 0.11
    assert min(chances) < 0.5


def test_a_planted_ratio_lies_within_narrow_limits():
    first, second = (
        measured(runs((2000, 1000), mean, repeat=10, seed=mean), border="correct")
        for mean in (10, 12)
    )
    outcome = sd.compare(first, second)
    assert 1.14 < outcome["mean_ratio_low"] < 1.2 < outcome["mean_ratio_high"] < 1.26
    assert outcome["p_value"] < 1e-6


def test_the_distance_is_the_largest_gap_between_cumulative_shares():
    first, second = (measured(lines_of([row] * 9), bins=9) for row in ([1, 2, 3, 4], [3, 5, 7, 9]))
    assert sd.compare(first, second)["distance"] == 0.75


def test_a_trend_is_recovered_and_uniform_specimens_have_none(alike):
    trend = sd.fit_trend(
        measured(runs((3000, 1500), np.linspace(10, 14.5, 3000)), border="correct")
    )
    assert (trend.mean_at_start, trend.mean_at_stop) == pytest.approx((10, 14.5), rel=0.02)
    assert 0.41 < trend.growth_low < 0.45 < trend.growth_high < 0.49
    trends = [sd.fit_trend(ds) for ds in alike]
    assert np.mean([trend.growth_low < 0 < trend.growth_high for trend in trends]) >= 0.86
