import numpy as np
import pytest
from scipy import ndimage

import srcld_dask as sd
from srcld_dask.api.plot import open_scene
from srcld_dask.api.sources import Source
from srcld_dask.synthetic.polycrystals import Polycrystal, even_seeds

pytestmark = pytest.mark.filterwarnings("ignore:.*touch an edge")


def grains(shape, size, seed):
    random = np.random.default_rng(seed)
    seeds = random.random((round(np.prod(shape) / size**2), 2)) * shape
    return np.asarray(Polycrystal(shape, seeds).labels).astype(np.int32)


def mean_between(result, start, stop):
    return float(sd.overall(result, start, stop)["mean_length"])


def level_mean(image, **options):
    both = [sd.measure(x, border="correct", **options) for x in (image, image.T)]
    return np.mean([mean_between(each, None, None) for each in both])


@pytest.mark.parametrize("turns", range(4))
def test_below_a_straight_edge_the_lines_are_rows(turns):
    labels = grains((120, 200), 12, 0)
    inside = np.indices(labels.shape)[0] >= 30
    options = {"grains": True, "bins": [0, 5, 10, 20, 300], "border": "keep"}
    turned = {"region": np.rot90(inside, turns), "direction": "surface"}
    found = sd.measure(np.rot90(labels, turns), **turned, **options)
    assert found.equals(sd.measure(labels[30:], **options))


@pytest.mark.parametrize("is_hole", [False, True])
def test_lengths_are_arcs_around_a_bar_and_a_hole(is_hole):
    y, x = np.indices((500, 520)) - np.array([250.3, 260.6])[:, None, None]
    sectors = np.floor(np.arctan2(y, x) / (np.pi / 12)).astype(int)
    inside = np.hypot(y, x) > 80 if is_hole else np.hypot(y, x) < 230
    result = sd.measure(sectors, grains=True, region=inside, direction="surface").compute()
    depth = np.arange(5, 160) + 0.5
    arcs = (80 + depth if is_hole else 230 - depth) * np.pi / 12
    assert result["mean_length"][5:160].values == pytest.approx(arcs, rel=0.02)
    assert result["n_valid"].sum() == pytest.approx(inside.sum(), rel=0.01)
    assert is_hole or result.sizes["position"] == pytest.approx(230, abs=1)


@pytest.mark.parametrize("size", ["1um", "1um x 2um"])
def test_a_layer_below_a_wavy_tilted_edge_lies_at_its_depth(size):
    high = 2 if "x" in size else 1
    y, x = np.indices((400 // high, 900))
    inside = y * high > 70 + 0.1 * x + 25 * np.sin(x / 50)
    depth = ndimage.distance_transform_edt(inside, (high, 1))
    layer = (depth > 60.5) & (depth < 100.5)
    result = sd.measure(layer, region=inside, direction="surface", border="keep", pixel_size=size)
    assert np.flatnonzero(result["phase_fraction"] > 0.5)[[0, -1]] == pytest.approx([60, 99], abs=1)
    assert result["phase_fraction"][63:97].min() == 1
    assert result["n_valid"].sum() == pytest.approx(high * inside.sum(), rel=0.01)


def test_a_bar_with_a_fine_rim_gives_both_sizes_and_the_depth(tmp_path):
    shape = (1100, 1100)
    radius = np.hypot(*(np.indices(shape) - 549.5))
    fine, coarse = grains(shape, 10, 1), grains(shape, 24, 2)
    labels = np.where(radius > 400, fine + coarse.max(), coarse)
    options = {"grains": True, "region": radius < 520, "direction": "surface"}
    result = sd.measure(labels, output=tmp_path / "s.zarr", **options)
    assert mean_between(result, 0, 115) == pytest.approx(level_mean(fine, grains=True), rel=0.04)
    assert mean_between(result, 125, 500) == pytest.approx(
        level_mean(coarse, grains=True), rel=0.04
    )
    assert sd.find_zones(result)["start"].values == pytest.approx([0, 120], abs=10)
    assert result.equals(sd.measure(labels, **options))
    page = sd.report(tmp_path / "s.zarr", tmp_path / "r.html", windows=1).read_text("utf-8")
    assert "parallel to the surface" in page


@pytest.mark.parametrize("closed", [False, True])
def test_a_uniform_disc_is_flat_even_between_boundaries_of_one_pixel(closed):
    shape = (900, 900)
    mask = np.asarray(Polycrystal(shape, even_seeds(shape, 16, np.random.default_rng(0))).mask)
    image = sd.Image(mask.astype(np.uint8), metadata={"grains": closed})
    disc = np.hypot(*(np.indices(shape) - 449.5)) < 430
    result = sd.measure(image, region=disc, direction="surface")
    means = [mean_between(result, start, start + 80) for start in range(0, 320, 80)]
    level = sd.overall(sd.measure(image))
    assert means == pytest.approx([float(level["mean_length"])] * 4, rel=0.04)
    assert sd.find_zones(result).sizes["zone"] == 1


def test_the_figure_shows_the_specimen_unrolled():
    radius = np.hypot(*(np.indices((300, 300)) - 149.5))
    ring = (radius > 80) & (radius < 100)
    result = sd.measure(ring, region=radius < 140, direction="surface", border="keep")
    shown = np.asarray(open_scene(Source.of(result), None, Source.of(ring)).backdrop.full_image)
    assert shown.shape == pytest.approx((140, 2 * np.pi * 140), rel=0.01)
    assert (shown[42:58] == 1).mean() > 0.98
    assert not (shown[3:38] == 1).any()
    assert "Depth" in sd.plot(result, image=ring).axes[0].get_ylabel()


@pytest.mark.parametrize("region", [None, ":,:", "1:99,1:99"])
def test_the_edge_of_the_image_is_no_surface(region):
    with pytest.raises(sd.SrcldError, match="no surface"):
        sd.measure(np.eye(100, dtype=bool), region=region, direction="surface")
