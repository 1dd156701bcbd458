import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology

from srcld_dask.core.image import Image, block_windows
from srcld_dask.segmentation.lazy_masks import Opened, Sieved


class Copies(Image):
    def __getitem__(self, window):
        return super().__getitem__(window).copy()


def blobs(sigma, shape=(90, 130)):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), sigma)
    return (field > 0).view(np.uint8)


def in_blocks(raster, block):
    whole = np.empty(raster.shape, np.uint8)
    for window in block_windows(raster.shape, block):
        whole[window] = raster[window]
    return whole


@pytest.mark.parametrize("radius", [1, 2, 3])
@pytest.mark.parametrize("block", [(90, 130), (7, 33), (1, 130)])
def test_opening_equals_scikit_image(radius, block):
    mask = blobs(2)
    expected = morphology.opening(mask, np.ones((2 * radius + 1,) * 2), mode="ignore")
    assert np.array_equal(in_blocks(Opened(mask.shape, Copies(mask), radius), block), expected)
    assert 0 < expected.sum() < mask.sum()


def test_opening_treats_no_data_as_an_edge():
    mask = blobs(2)
    mask[:, 60] = 255
    opened = in_blocks(Opened(mask.shape, Copies(mask), 2), (40, 40))
    assert (opened[:, 60] == 255).all()
    for side in (np.s_[:, :60], np.s_[:, 61:]):
        expected = morphology.opening(mask[side], np.ones((5, 5)), mode="ignore")
        assert np.array_equal(opened[side], expected)


@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.parametrize("area", [2, 9, 150])
@pytest.mark.parametrize("block", [(90, 130), (11, 17)])
def test_small_regions_flip(value, area, block):
    mask = blobs(0.8)
    mask[30:40, 20:90] = 255
    regions, _ = ndimage.label(mask == value)
    small = (np.bincount(regions.ravel()) < area)[regions] & (mask == value)
    assert small.any()
    assert np.array_equal(in_blocks(Sieved(mask.shape, mask, value, area), block), mask ^ small)


@pytest.mark.parametrize(("length", "kept"), [(299, 0), (300, 300)])
@pytest.mark.parametrize("upright", [False, True])
def test_a_thread_is_followed_to_its_end(length, kept, upright):
    mask = np.zeros((5, 700), np.uint8)
    mask[2, 200 : 200 + length] = 1
    mask = mask.T if upright else mask
    assert in_blocks(Sieved(mask.shape, mask, 1, 300), (5, 5)).sum() == kept
