import numpy as np
import pytest

import srcld_dask as sd
from tests.analysis.specimens import lines_of, measured, runs


def test_samples_share_bins_and_the_outer_ones_are_open():
    results = {
        "a": measured(lines_of([[1, 4], [4, 9]]), bins=9),
        "b": measured(lines_of([[5, 30]]), bins=30),
    }
    vectors = sd.feature_vectors(results, edges=[1.5, 3.5, 6.5, 10.5])
    assert vectors["sample"].values.tolist() == ["a", "b"]
    assert vectors["share"].values.tolist() == [[0.25, 0.5, 0.25], [0, 0.5, 0.5]]


def test_edges_that_cut_bins_are_a_doubt_and_mixed_units_a_mistake():
    ds = measured(lines_of([[2, 3]]), bins=[0, 10])
    with pytest.warns(sd.SrcldWarning, match="interpolated"):
        assert sd.feature_vectors(ds, edges=[0, 2.5, 10])["share"].values.tolist() == [[0.25, 0.75]]
    with pytest.raises(sd.SrcldError, match="different units"):
        sd.feature_vectors({"a": ds, "b": measured(lines_of([[2]]), pixel_size="1um")})
    with pytest.raises(sd.SrcldError, match="rising order"):
        sd.feature_vectors(ds, edges=[3, 1])


def test_components_are_those_of_a_singular_value_decomposition():
    mask = runs((200, 2000), np.linspace(4, 20, 200))
    mask[50] = False
    vectors = sd.feature_vectors(sd.measure(mask).chunk(position=64))
    components = sd.principal_components(vectors, n=2).compute()
    shares = np.delete(vectors["share"].values, 50, axis=0)
    left, values, _ = np.linalg.svd(shares - shares.mean(axis=0), full_matrices=False)
    scores = np.delete(components["score"].values, 50, axis=0)
    assert abs(scores) == pytest.approx(abs(left * values)[:, :2], abs=1e-9)
    assert components["explained"].values == pytest.approx((values**2 / (values**2).sum())[:2])
    assert components["score"][50].isnull().all()
    assert abs(np.corrcoef(scores[:, 0], np.arange(199))[0, 1]) > 0.9
