import numpy as np
import pytest
from scipy import ndimage

from srcld_dask.core.image import Image
from srcld_dask.segmentation.smoothing import Smoothed

CASES = [
    ("uint8", 1.25),
    ("uint8", 0.2),
    ("uint8", 2),
    ("uint8", 3),
    ("uint16", 1.25),
    ("int16", 0),
    ("float32", 1.25),
    ("int32", 1.25),
    ("float64", 4),
]


def noise(dtype, shape=(70, 420)):
    return np.random.default_rng(0).uniform(1, 256, shape).astype(dtype)


def read(smoothed, window=None):
    window = window or tuple(slice(0, size) for size in smoothed.image.shape)
    values = np.vstack([band.values.copy() for band in smoothed.bands(window)])
    return np.where(values == smoothed.missing, np.nan, values / smoothed.scale)


def with_gaps(pixels):
    pixels = pixels.copy()
    pixels[:, 330:] = pixels[20:30, 40:70] = pixels[50, 150] = 0
    pixels[10, 400] = 77
    return pixels


@pytest.mark.parametrize(("dtype", "sigma"), CASES)
@pytest.mark.parametrize("shape", [(70, 420), (1, 90), (90, 1), (3, 4)])
def test_equals_scipy(dtype, sigma, shape):
    pixels = noise(dtype, shape)
    smoothed = Smoothed(Image(pixels), sigma)
    expected = ndimage.gaussian_filter(pixels.astype(float), sigma, mode="nearest")
    tolerance = 0.13 if smoothed.is_fixed else 1e-3
    np.testing.assert_allclose(read(smoothed), expected, atol=tolerance)


@pytest.mark.parametrize(("dtype", "sigma"), CASES)
def test_no_data_has_no_weight(dtype, sigma):
    pixels = with_gaps(noise(dtype))
    total, weight = (
        ndimage.gaussian_filter(part.astype(float), sigma, mode="nearest")
        for part in (pixels, pixels > 0)
    )
    expected = total / np.where(pixels > 0, weight, np.nan)
    smoothed = Smoothed(Image(pixels, nodata=0), sigma)
    # Rounding counts for more at a lone pixel, which has little of the weight.
    tolerance = np.where(weight > 0.2, 0.3, 2) if smoothed.is_fixed else 1e-3
    found = read(smoothed)
    assert np.array_equal(np.isnan(found), pixels == 0)
    assert not (np.abs(found - expected) > tolerance).any()


@pytest.mark.parametrize(("dtype", "sigma"), CASES)
def test_a_pixel_is_the_same_to_the_bit_in_any_window(dtype, sigma):
    smoothed = Smoothed(Image(with_gaps(noise(dtype)), nodata=0), sigma)
    whole = read(smoothed)
    random = np.random.default_rng(1)
    for _ in range(60):
        window = tuple(slice(*sorted(random.choice(n + 1, 2, replace=False))) for n in whole.shape)
        np.testing.assert_array_equal(read(smoothed, window), whole[window])
