"""The border correction and thin boundaries, against planted truth."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

import srcld_dask as sd

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")
MEAN = 20.5


@pytest.fixture(scope="module")
def lines():
    """Grain IDs whose chords along the rows were drawn from a gamma distribution."""
    lengths = np.ceil(np.random.default_rng(0).gamma(4, 5, 90_000)).astype(int)
    assert lengths.mean() == pytest.approx(MEAN, rel=0.003)
    return np.repeat(np.arange(1, len(lengths) + 1), lengths)[: 1600 * 900].reshape(1600, 900)


@pytest.fixture(scope="module")
def polycrystal():
    seeds = np.random.default_rng(0).random((5200, 2)) * 1300 - 50
    return cKDTree(seeds).query(np.indices((1200, 1200)).reshape(2, -1).T)[1].reshape(1200, -1) + 1


def corrected(ids, **options):
    return sd.measure(ids, grains=True, nodata=0, **{"border": "correct"} | options)


def scattered(shape):
    return np.random.default_rng(1).random(shape) < 0.05


def pores(shape):
    rng, holes = np.random.default_rng(2), np.zeros(shape, bool)
    disc = np.hypot(*np.mgrid[-25:26, -25:26])
    for y, x in (rng.random((500, 2)) * np.subtract(shape, 51)).astype(int):
        holes[y : y + 51, x : x + 51] |= disc < rng.uniform(4, 25)
    return holes


def taper(shape):
    y, x = np.indices(shape)
    return x > shape[1] * (1 - y / shape[0])


@pytest.mark.parametrize("holes", [scattered, pores, taper])
def test_the_corrected_mean_is_the_planted_one(lines, holes):
    ids = np.where(holes(lines.shape), 0, lines)
    assert sd.overall(corrected(ids)).mean_length == pytest.approx(MEAN, rel=0.02)
    assert sd.overall(corrected(ids, border="drop")).mean_length < 0.995 * MEAN


def test_holes_in_one_half_make_no_zone(polycrystal):
    ids = np.where(scattered(polycrystal.shape) & (np.arange(1200) > 600)[:, None], 0, polycrystal)
    result = corrected(ids).compute()
    assert sd.find_zones(result).sizes["zone"] == 1
    with pytest.warns(sd.SrcldWarning, match="differ in their share of cut chords"):
        halves = sd.compare(sd.select(result, stop=600), sd.select(result, 600))
    assert halves.p_value > 0.05
    with pytest.warns(sd.SrcldWarning, match="zones differ in their share of cut chords"):
        sd.find_zones(corrected(ids, border="drop"))


def test_an_unbroken_line_is_corrected_by_its_own_width():
    row = np.array([[0, 1, 1, 0, 1, 1, 1, 0, 0, 0]])
    counts = sd.measure(row, border="correct", bins=3).counts.values[0]
    np.testing.assert_array_equal(counts, [0, 10 / 7, 10 / 6])


def test_many_cut_chords_are_warned_of(lines, recwarn):
    corrected(lines, border="drop")
    assert not recwarn
    with pytest.warns(sd.SrcldWarning, match=r"\d\d% of the chords .* --border correct"):
        corrected(lines[:, :100], border="drop")


def test_the_rose_of_boundaries_one_pixel_thick_is_flat(polycrystal):
    inside = np.ones(polycrystal.shape, bool)
    inside[:, 1:] &= polycrystal[:, 1:] == polycrystal[:, :-1]
    inside[1:] &= polycrystal[1:] == polycrystal[:-1]
    means = sd.rose(inside, angles=12, border="correct").mean_length.values
    np.testing.assert_allclose(means, means.mean(), rtol=0.02)


@pytest.mark.parametrize("angle", [25, 45, 60])
def test_no_line_slips_through_a_diagonal_boundary(angle):
    y, x = np.indices((200, 1100))
    result = sd.measure((x - y) % 20 > 0, direction=angle)
    across = 20 / (np.cos(np.radians(angle)) + np.sin(np.radians(angle)))
    found = sd.overall(result)
    assert found.mean_length / found.phase_fraction == pytest.approx(across, rel=0.01)
