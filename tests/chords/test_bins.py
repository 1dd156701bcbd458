import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import srcld_dask as sd
from srcld_dask.chords.bins import Histogram, number_of_bins
from srcld_dask.chords.measure_options import BIN_RULES
from tests.oracle import edges_of


def row_of(lengths):
    """A one-row mask with exactly these chords, none of them cut."""
    return np.array([[0, *(pixel for n in lengths for pixel in [1] * n + [0])]], np.uint8)


@pytest.mark.parametrize("rule", BIN_RULES)
@given(st.integers(0, 2**32), st.integers(1, 3000), st.floats(0, 5), st.floats(0, 1.5))
def test_a_rule_gives_the_number_of_bins_that_numpy_gives(rule, seed, size, mean, sigma):
    lengths = np.ceil(np.random.default_rng(seed).lognormal(mean, sigma, size))
    expected = min(len(np.histogram_bin_edges(lengths, rule)) - 1, lengths.max())
    assert number_of_bins(rule, Histogram.of(np.bincount(lengths.astype(int)))) == expected


def test_bins_have_a_whole_width_and_half_pixel_edges():
    result = sd.measure(row_of([1, 4, 5, 10]), bins=3)
    assert edges_of(result).tolist() == [0.5, 4.5, 8.5, 12.5]
    assert result.counts.values.tolist() == [[2, 1, 1]]


def test_log_bins_have_whole_pixel_edges_and_a_steady_ratio():
    result = sd.measure(row_of([1, 2, 30, 1000]), bins=12, log_bins=True)
    edges = edges_of(result)
    assert (len(edges), edges[0], edges[-1]) == (13, 0.5, 1000.5)
    assert (edges % 1 == 0.5).all()
    ratios = edges[-6:] / edges[-7:-1]
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=0.03)


def test_edges_are_in_the_results_unit_and_survive_rounding():
    # 3 × 0.1 is a hair over 0.3, and 0.6 ÷ 0.1 a hair under 6.
    result = sd.measure(row_of([1, 2, 3, 5, 6, 7]), bins=[0.2, 0.3, 0.6], pixel_size="0.1um")
    assert result.counts.values.tolist() == [[1, 3]]
    assert (result.n_short.values, result.n_long.values) == (1, 1)
    np.testing.assert_allclose(result.density, [[1 / 0.4, 3 / 1.2]])


def test_limits_are_inclusive_and_long_chords_are_reported():
    with pytest.warns(sd.SrcldWarning, match="1 of the 4 chords"):
        result = sd.measure(
            row_of([2, 3, 6, 7]), min_length=3, max_length="0,6 µm", pixel_size="100nm"
        ).compute()
    assert (result.n_short, result.n_chords, result.n_long) == (1, 2, 1)
    assert result.mean_length.item() == pytest.approx(0.45)


def test_edges_that_would_draw_a_comb_are_pointed_out():
    with pytest.warns(sd.SrcldWarning, match="false comb"):
        sd.measure(row_of([3]), bins=np.arange(0, 10, 1.5))
