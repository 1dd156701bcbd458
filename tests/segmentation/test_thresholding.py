import pickle

import dask
import numpy as np
import pytest
from PIL import Image as Picture
from scipy import ndimage
from skimage import filters, morphology

import srcld_dask as sd
from srcld_dask.core.image import Image, block_windows, pack_colours, unpack_colours
from srcld_dask.segmentation.histogram import stream_histogram
from srcld_dask.segmentation.smoothing import Smoothed
from srcld_dask.synthetic.laths import LathSpecimen

pytestmark = pytest.mark.filterwarnings("error::srcld_dask.core.errors.SrcldWarning")

SPECIMEN = LathSpecimen((600, 700), spacing=40, colony_size=150)
TRUTH = np.asarray(SPECIMEN.mask)


def photograph(dtype="uint8", gain=1, offset=0, clean=None):
    clean = np.asarray(SPECIMEN.micrograph) if clean is None else clean
    noisy = np.clip(clean + np.random.default_rng(0).normal(0, 10, clean.shape), 1, 254)
    return (noisy * gain + offset).astype(dtype)


def coloured_grains(width=1):
    """Grains of random colours, some of them dark, and the pixels inside them."""
    random = np.random.default_rng(0)
    seeds = random.random((300, 400)) < 0.001
    nearest = ndimage.distance_transform_edt(~seeds, return_distances=False, return_indices=True)
    ids = ndimage.label(seeds)[0][tuple(nearest)]
    inside = ndimage.maximum_filter(ids, width + 1) == ndimage.minimum_filter(ids, width + 1)
    palette = random.integers(0, 256, (ids.max() + 1, 3))
    palette[palette.max(axis=1) < 70] = (0, 0, 128)
    rgb = np.where(inside[..., None], palette[ids], 10).astype(np.uint8)
    return Image(pack_colours(rgb), colour=True), inside


@pytest.mark.parametrize("rule", ["yen", "otsu"])
@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("uint8", 1, 0),
        (">u2", 200, 900),
        ("int16", 100, -9000),
        ("uint32", 1e7, 0),
        ("float32", 1e-9, 0),
        ("float64", 1, 1e9),
    ],
)
def test_equals_scikit_image(rule, dtype, gain, offset):
    pixels = photograph(dtype, gain, offset)
    smooth = filters.gaussian(pixels.astype(float), 1.25)
    level = getattr(filters, f"threshold_{rule}")(smooth)
    mask = sd.segment(pixels, foreground="bright", threshold=rule)
    found = mask.metadata["threshold"]
    # Fixed-point rounding can move a pixel to the next bin, and so the threshold too.
    assert found == pytest.approx(level, abs=(0.6 if dtype == "uint8" else 1e-3) * gain)
    expected = morphology.opening(smooth > found, np.ones((3, 3)), mode="ignore")
    assert np.mean(mask[:, :] != expected) < (3e-4 if dtype == "uint8" else 1e-5)
    assert mask.metadata["phase_fraction"] == pytest.approx(np.mean(smooth > found), abs=3e-4)


@pytest.mark.parametrize("rule", ["yen", "otsu"])
@pytest.mark.parametrize(("dtype", "gain"), [("uint8", 1), ("uint16", 16)])
def test_unfiltered_integers_split_exactly_as_in_scikit_image(rule, dtype, gain):
    pixels = photograph(dtype, gain)
    mask = sd.segment(pixels, foreground="dark", threshold=rule, sigma=0, opening=0)
    assert np.array_equal(mask, pixels <= getattr(filters, f"threshold_{rule}")(pixels))


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_a_pixel_at_the_threshold_is_dark(dtype):
    pixels = np.tile(np.arange(100, dtype=dtype), (5, 1))
    mask = sd.segment(pixels, foreground="dark", threshold=40, sigma=0, opening=0)
    assert np.array_equal(mask, pixels <= 40)


@pytest.mark.parametrize("levels", [(False, True), (0, 255), (0.1, 0.7)])
def test_two_levels_are_kept_apart(levels):
    pixels = np.where(TRUTH, *levels)
    assert np.array_equal(sd.segment(pixels, foreground="dark", sigma=0, opening=0), TRUTH)


def test_the_default_recipe_finds_the_laths_without_a_doubt():
    specimen = LathSpecimen((1500, 1500))
    mask = sd.segment(photograph(clean=np.asarray(specimen.micrograph)), foreground="dark")
    assert np.mean(mask[:, :] == specimen.mask[:, :]) > 0.99


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize(
    "options", [{}, {"local": 100, "sigma": 0.7, "min_size": 90, "fill_holes": 40}]
)
def test_blocks_change_nothing(dtype, options):
    image = Image(photograph(dtype), coverage=np.array([[0, 9, 300, 650], [300, 70, 600, 700]]))
    whole = sd.segment(image, foreground="dark", **options)
    with dask.config.set({"srcld.thread-memory": "1kB"}):
        small = sd.segment(image, foreground="dark", **options)
    assert small.metadata == whole.metadata
    expected, small = np.asarray(whole), pickle.loads(pickle.dumps(small))
    for window in block_windows(image.shape, (97, 171)):
        assert np.array_equal(small[window], expected[window])


@pytest.mark.parametrize("options", [{}, {"local": 200, "fill_holes": 30}])
def test_what_lies_under_no_data_is_never_seen(options):
    coverage = np.array([[0, 200, 300, 700], [300, 0, 600, 450]])
    covered = Image(TRUTH, coverage=coverage).valid(np.s_[:, :], TRUTH)
    black, white = (
        sd.segment(Image(pixels, coverage=coverage), foreground="dark", **options)
        for pixels in (np.where(covered, photograph(), np.uint8(fill)) for fill in (0, 255))
    )
    assert np.array_equal(black, white)
    assert np.array_equal(black[:, :] != 255, covered)
    rim = covered & ndimage.binary_dilation(~covered, iterations=2)
    assert np.mean(black[:, :][rim] == TRUTH[rim]) > 0.97


def test_nan_and_infinity_are_no_data():
    pixels = photograph("float32")
    pixels[100:200, 100:300], pixels[400, 5], pixels[9, 9] = np.nan, np.inf, -np.inf
    mask = np.asarray(sd.segment(pixels, foreground="dark", threshold="otsu"))
    assert np.array_equal(mask == 255, ~np.isfinite(pixels))
    assert np.mean((mask == TRUTH)[mask != 255]) > 0.98


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_every_valid_pixel_is_counted_once(dtype):
    image = Image(photograph(dtype)[:599, :697], coverage=np.array([[3, 5, 590, 402]]))
    histogram = stream_histogram(Smoothed(image, 1.25), block_windows(image.shape, (31, 61)))
    assert histogram.counts.sum() == histogram.fine_counts.sum() == 587 * 397


def test_a_local_threshold_follows_shading_and_spares_a_region_of_one_phase():
    clean, truth = np.asarray(SPECIMEN.micrograph), TRUTH.copy()
    clean[180:420, 180:420], truth[180:420, 180:420] = 80, True
    pixels = photograph(clean=clean * np.linspace(0.7, 1.1, 700) + np.linspace(-30, 50, 700))
    local = sd.segment(pixels, foreground="dark", local=100)
    assert np.mean(local[:, :] == truth) > 0.985
    assert local[190:410, 190:410].all()
    fixed = sd.segment(pixels, foreground="dark", threshold=local.metadata["threshold"])
    assert np.mean(fixed[:, :] == truth) < 0.92


def test_a_local_threshold_keeps_a_gradient_in_phase_fraction():
    truth = np.arange(700) % 50 < np.linspace(8, 42, 600)[:, None]
    pixels = photograph(clean=np.where(truth, 80, 170))
    mask = sd.segment(pixels, foreground="dark", local=100)[:, :]
    np.testing.assert_allclose(mask.mean(axis=1), truth.mean(axis=1), atol=0.015)


@pytest.mark.parametrize("width", [1, 2, 4])
def test_coloured_grains_become_interiors_and_boundaries(width):
    image, inside = coloured_grains(width)
    mask = sd.segment(image, foreground="bright")
    assert mask.metadata["picture"] == "grains"
    whole = np.asarray(mask)
    assert not whole[~inside].any()
    # A dark sliver of a grain among bright ones passes for a boundary.
    assert whole[inside].mean() > 0.9995
    for window in block_windows(image.shape, (70, 90)):
        assert np.array_equal(mask[window], whole[window])
    assert np.array_equal(sd.segment(image, foreground="dark", threshold=40), ~inside)


def test_coloured_grains_survive_jpeg(tmp_path):
    image, inside = coloured_grains(2)
    Picture.fromarray(unpack_colours(image[:, :])).save(tmp_path / "weld.jpg", quality=90)
    mask = sd.segment(tmp_path / "weld.jpg", foreground="bright", fill_holes=10)
    assert np.mean(mask[:, :] == inside) > 0.98


def test_a_tinted_micrograph_is_two_phases():
    tinted = (photograph()[..., None] * [1, 0.7, 0.3]).astype(np.uint8)
    mask = sd.segment(Image(pack_colours(tinted), colour=True), foreground="dark", threshold="otsu")
    assert mask.metadata["picture"] == "phases"
    assert np.mean(mask[:, :] == TRUTH) > 0.98


def test_grains_without_boundaries_are_doubted(shared_data):
    with (
        pytest.warns(sd.SrcldWarning, match="margin"),
        pytest.warns(sd.SrcldWarning, match="no dark boundary"),
    ):
        sd.segment(shared_data / "grains-spparks/cubic_potts_step_06.png", foreground="bright")


def test_the_real_titanium_is_doubted_until_the_user_acts(shared_data):
    file = shared_data / "ti64-nist/sem_alpha_beta_ti_6al_4v.tif"
    with pytest.warns(sd.SrcldWarning, match="Yen's threshold.*but Otsu's.*--boundaries bright"):
        mask = sd.segment(file, foreground="dark")
    assert int(mask.metadata["threshold"]) == 146
    assert mask.pixel_size.x == pytest.approx(0.11165, rel=1e-3)
    assert int(sd.segment(file, foreground="dark", threshold="otsu").metadata["threshold"]) == 114
    sd.segment(file, boundaries="bright")


@pytest.mark.parametrize(
    ("clean", "options", "doubt"),
    [
        (np.full((300, 300), 100), {"threshold": "otsu"}, "makes of noise"),
        (np.asarray(SPECIMEN.micrograph) + np.linspace(-80, 80, 700), {}, "Grey level alone"),
        (None, {"threshold": 0.5}, "covers 0.00%"),
        (None, {"threshold": -3}, "covers 0.00%"),
        (None, {"threshold": 30000}, "covers 100.00%"),
        (None, {"opening": 9}, "clean-up"),
        (
            np.pad(SPECIMEN.micrograph[:200, :200], 200, constant_values=80),
            {"local": 64},
            "squares",
        ),
    ],
)
def test_doubts(clean, options, doubt):
    with pytest.warns(sd.SrcldWarning, match=doubt):
        sd.segment(photograph(clean=clean), foreground="dark", **options)
