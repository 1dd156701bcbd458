import numpy as np

from srcld_dask.stitching.layout import grid_pairs, overlapping_pairs
from srcld_dask.stitching.least_squares import Graph, contradicted, whole_pixels


def grid_of(rows, columns, rng):
    cells = np.argwhere(np.ones((rows, columns)))
    graph = Graph(len(cells), np.concatenate([grid_pairs(cells, axis) for axis in (0, 1)]))
    return graph, cells * 900 + rng.integers(-9, 9, cells.shape)


def test_least_squares_equal_a_dense_solve():
    rng = np.random.default_rng(0)
    graph, _ = grid_of(3, 4, rng)
    differences, weights = rng.normal(size=17), rng.uniform(0.1, 2, 17)
    design = graph.differences(np.eye(12))[:, 1:] * np.sqrt(weights)[:, None]
    dense = np.linalg.lstsq(design, differences * np.sqrt(weights))[0]
    np.testing.assert_allclose(graph.solve(differences, weights), [0, *dense], atol=1e-9)


def test_false_matches_among_10000_tiles_are_found_and_no_others():
    rng = np.random.default_rng(1)
    graph, truth = grid_of(100, 100, rng)
    offsets = graph.differences(truth)
    false = np.zeros(len(offsets), bool)
    false[7::211] = True
    offsets[false] += rng.choice([-400, -17, 4, 17], (false.sum(), 2))
    ones = np.ones(len(offsets))
    assert (contradicted(graph, offsets, 0 * ones, ones, limit=5) == false).all()
    kept = Graph(graph.count, graph.pairs[~false])
    solved = kept.solve_points(offsets[~false], np.tile(np.eye(2), (len(kept.pairs), 1, 1)))
    assert (whole_pixels(solved, kept.groups()) == truth - truth.min(axis=0)).all()


def test_a_single_loop_blames_its_least_trusted_seam():
    graph, truth = grid_of(2, 2, np.random.default_rng(2))
    for false in np.eye(4, dtype=bool):
        offsets = graph.differences(truth) + 20 * false[:, None]
        assert (contradicted(graph, offsets, np.zeros(4), 1 - 0.3 * false, limit=5) == false).all()


def test_two_seams_that_each_fix_one_direction_fix_a_tile():
    covariances = np.array([np.diag([1e4, 1e-2]), np.diag([1e-2, 1e4])])
    solved = Graph(2, np.array([[0, 1], [0, 1]])).solve_points(
        np.array([[9, 2], [1, 9]]), covariances
    )
    np.testing.assert_allclose(solved[1], [1, 2], atol=1e-3)


def test_overlapping_pairs_equal_a_check_of_every_pair():
    rng = np.random.default_rng(3)
    origins, shapes = rng.integers(0, 200, (60, 2)), rng.integers(1, 50, (60, 2))
    ends = origins + shapes
    expected = [
        [a, b]
        for a in range(60)
        for b in range(a + 1, 60)
        if (np.minimum(ends[a], ends[b]) > np.maximum(origins[a], origins[b])).all()
    ]
    assert overlapping_pairs(origins, shapes).tolist() == expected
