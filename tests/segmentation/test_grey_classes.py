import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import threshold_multiotsu

import srcld_dask as sd
from srcld_dask.core.image import Image
from srcld_dask.segmentation.specks import without_specks
from srcld_dask.segmentation.windows import Halo
from tests.segmentation.planted_images import blobs, in_blocks, noisy

TRUTH = np.where(blobs(9, seed=1), 2, np.where(blobs(9), 3, 1))
PIXELS = noisy(np.array([0, 50, 120, 200])[TRUTH])


@pytest.mark.parametrize("threshold", ["110:134", (110, 134), "110,0 : 134"])
def test_a_range_holds_both_its_ends(threshold):
    mask = sd.segment(PIXELS, threshold=threshold, sigma=0, opening=0)
    assert np.array_equal(mask, (PIXELS >= 110) & (PIXELS <= 134))


@pytest.mark.parametrize("count", [2, 3, 4])
def test_levels_are_those_of_scikit_image(count):
    mask = sd.segment(PIXELS, classes=count, sigma=0, opening=0)
    expected = 1 + np.digitize(PIXELS, threshold_multiotsu(PIXELS, count), right=True)
    assert np.mean(mask[:, :] == expected) > 0.999


def test_the_blur_between_dark_and_bright_is_no_middle_class():
    far = ndimage.distance_transform_edt(TRUTH != 2) > 3
    assert np.mean(sd.segment(PIXELS, classes=3, opening=0)[:, :][far] == 2) > 0.02
    mask = sd.segment(PIXELS, classes="pore, alpha, beta")
    assert np.mean(mask[:, :][far] == 2) < 0.001
    assert np.mean(mask[:, :] == TRUTH) > 0.98
    assert mask.metadata["classes"] == {"1": "pore", "2": "alpha", "3": "beta"}
    assert mask.metadata["class_fractions"]["2"] == np.mean(mask[:, :] == 2)
    by_name, plain = sd.measure(mask, phase="alpha"), sd.measure(mask[:, :] == 2)
    np.testing.assert_array_equal(by_name.mean_length, plain.mean_length)


@pytest.mark.parametrize("options", [{"classes": 3}, {"threshold": "85:160"}])
def test_blocks_and_what_lies_under_no_data_change_nothing(options):
    coverage = np.array([[0, 30, 100, 260], [100, 0, 200, 190]])
    covered = Image(TRUTH, coverage=coverage).valid(np.s_[:, :], TRUTH)
    black, white = (
        sd.segment(Image(np.where(covered, PIXELS, np.uint8(fill)), coverage=coverage), **options)
        for fill in (0, 255)
    )
    assert np.array_equal(black, in_blocks(white, (23, 71)))
    assert np.array_equal(black[:, :] != 255, covered)


def test_a_speck_joins_its_largest_neighbour_and_no_data_takes_none():
    classes = np.ones((30, 40), np.uint8)
    classes[:, 25:] = 2
    expected = classes.copy()
    classes[5:8, 23:26], expected[5:8, 25] = 3, 1
    classes[15:19, 5:9], classes[16, 6] = 2, 3
    classes[22:27, 30:35] = expected[22:27, 30:35] = 255
    classes[24, 32] = expected[24, 32] = 3
    classes[0:4, 10:15] = expected[0:4, 10:15] = 3
    whole = np.s_[0:30, 0:40]
    assert np.array_equal(without_specks(classes, 20, Halo(whole, whole), (30, 40)), expected)


def test_specks_are_those_that_scipy_finds():
    classes, whole = blobs(1, (60, 90)).astype(np.uint8), np.s_[0:60, 0:90]
    cleaned = without_specks(classes, 12, Halo(whole, whole), (60, 90))
    for value in (0, 1):
        regions = ndimage.label(classes == value)[0]
        large = (np.bincount(regions.ravel()) >= 12)[regions] & (classes == value)
        assert (cleaned[large] == value).all()
        assert np.bincount(ndimage.label(cleaned == value)[0].ravel()).min() >= 12
