import pickle

import numpy as np
import pytest
from scipy import ndimage

import srcld_dask as sd
from benchmarks.labelled_sets import intercept_error, load
from srcld_dask.core.image import Image
from srcld_dask.segmentation import smoothing
from srcld_dask.segmentation.boundaries import Boundaries
from srcld_dask.segmentation.boundary_strength import BoundaryStrength
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.segmentation.watershed import interiors
from tests.segmentation.planted_images import blobs, crossings, etched, grain_ids, in_blocks, noisy

pytestmark = pytest.mark.filterwarnings("error::srcld_dask.core.errors.SrcldWarning")

IDS = grain_ids(70)
CROSSINGS = np.count_nonzero(np.diff(IDS))


@pytest.mark.parametrize(("kind", "sign"), [("dark", 1), ("bright", -1)])
def test_strength_is_the_hessians_larger_eigenvalue_in_bands_of_any_height(kind, sign, monkeypatch):
    pixels = etched(IDS)[:50, :70]
    smooth = sign * ndimage.gaussian_filter(pixels.astype(float), 1.25, mode="nearest")
    yy, xx = (ndimage.correlate1d(smooth, [1, -2, 1], axis) for axis in (0, 1))
    xy = np.gradient(np.gradient(smooth, axis=0), axis=1)
    larger = np.linalg.eigvalsh(np.moveaxis([[yy, xy], [xy, xx]], (0, 1), (2, 3)))[..., 1]
    strength = BoundaryStrength(Image(pixels), kind, 1.25)
    whole = strength.greys(np.s_[0:50, 0:70])
    np.testing.assert_allclose(whole[1:-1, 1:-1], larger.clip(0)[1:-1, 1:-1], atol=0.15)
    for rows in (1, 2, 7):
        monkeypatch.setattr(smoothing, "_BAND_PIXELS", 256 * rows)
        for window in np.s_[0:50, 0:70], np.s_[0:1, 3:9], np.s_[20:49, 60:70], np.s_[49:50, 0:1]:
            assert np.array_equal(strength.greys(window), whole[window])


@pytest.mark.parametrize("zoom", [1, 3])
def test_lines_are_found_at_their_own_scale_and_through_shading(zoom):
    ids = grain_ids(70 // zoom**2 * 2, (400, 500))
    pixels = etched(ids, width=zoom) - np.linspace(0, 60, 500)
    mask = sd.segment(pixels, boundaries="dark")
    assert crossings(mask[:, :]) == pytest.approx(np.count_nonzero(np.diff(ids)), rel=0.07)
    assert (mask.metadata["sigma"] > 1.25) == (zoom > 1)
    assert np.mean(sd.segment(-pixels, boundaries="bright")[:, :] == mask[:, :]) == 1


def test_gaps_are_closed_and_measured_from_middle_to_middle():
    pixels = etched(IDS, gaps=0.25)
    assert crossings(sd.segment(pixels, boundaries="dark")[:, :]) < 0.9 * CROSSINGS
    mask = sd.segment(pixels, boundaries="dark", grains=True)
    found, true = sd.measure(mask), sd.measure(IDS, grains=True)
    assert float(sd.overall(found).mean_length / sd.overall(true).mean_length) == pytest.approx(
        1, abs=0.05
    )
    assert ndimage.label(mask[:, :], np.ones((3, 3)))[1] == pytest.approx(IDS.max(), rel=0.1)


@pytest.mark.parametrize("colour", [False, True])
def test_grains_are_told_apart_by_shade_or_by_hue_alone(colour):
    shades = np.random.default_rng(0).uniform(-60, 60, (IDS.max() + 1, 3))
    shades[:, 1] = -(0.2125 * shades[:, 0] + 0.0721 * shades[:, 2]) / 0.7154
    pixels = noisy(128 + (shades if colour else shades[:, 0])[IDS], 3)
    assert crossings(sd.segment(pixels, grains=True)[:, :]) == pytest.approx(CROSSINGS, rel=0.12)


def test_no_line_in_any_direction_slips_between_grains():
    grains = np.random.default_rng(0).integers(-1, 3, (40, 40)).repeat(2, 0)[1:].repeat(2, 1)
    grains[::3, ::5] = -1
    inside = np.where(interiors(grains), grains, -1)
    highest = ndimage.maximum_filter(inside, 3)
    assert np.array_equal(highest[inside >= 0], inside[inside >= 0])


@pytest.mark.parametrize("options", [{}, {"grains": True}, {"local": 128, "min_size": 9}])
def test_blocks_and_what_lies_under_no_data_change_nothing(options):
    coverage = np.array([[0, 30, 150, 400], [150, 0, 300, 310]])
    covered = Image(IDS, coverage=coverage).valid(np.s_[:, :], IDS)
    black, white = (
        sd.segment(Image(pixels, coverage=coverage), boundaries="dark", **options)
        for pixels in (np.where(covered, etched(IDS), np.uint8(fill)) for fill in (0, 255))
    )
    assert np.array_equal(black, in_blocks(pickle.loads(pickle.dumps(white)), (37, 151)))
    assert np.array_equal(black[:, :] != 255, covered)
    rim = covered & ndimage.binary_dilation(~covered)
    assert np.mean(black[:, :][rim] == 0) < 0.15


def test_tiles_give_nearly_the_grains_of_one_piece():
    image = Image(etched(grain_ids(250, (1400, 300)), gaps=0.2))
    options = SegmentOptions.parse({"boundaries": "dark", "grains": True})
    found = Boundaries.find(image, options)
    assert np.mean(found.pixels[0:1400, 0:300] != found.close(np.s_[0:1400, 0:300])) < 1e-3


@pytest.mark.parametrize(
    ("pixels", "options", "doubt"),
    [
        (etched(IDS), {"boundaries": "bright"}, "try --boundaries dark"),
        (etched(IDS), {"grains": True}, "try --boundaries dark"),
        (noisy(80 + 90 * blobs(15, level=0)), {"boundaries": "dark"}, "hardly stand out"),
    ],
)
def test_the_wrong_kind_of_boundary_is_doubted(pixels, options, doubt):
    with pytest.warns(sd.SrcldWarning, match=doubt):
        sd.segment(pixels, **options)


@pytest.mark.parametrize(
    ("name", "options", "most"),
    [
        ("ti64-nist", {"boundaries": "bright"}, 0.04),
        ("steel", {"boundaries": "dark"}, 0.04),
        ("steel", {"boundaries": "dark", "grains": True}, 0.067),  # 0.2 in G.
    ],
)
def test_real_micrographs(shared_data, name, options, most):
    (case,) = load(name, data=shared_data)
    assert abs(intercept_error(sd.segment(case.file, **options)[:, :] == 1, case.truth)) < most
