import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from srcld_dask.core.errors import SrcldWarning
from srcld_dask.io.readers.blurred_masks import clean_mask
from srcld_dask.io.readers.image_files import read_image

BLURS = {
    "jpeg 50": lambda picture, path: picture.save(path, "JPEG", quality=50),
    "jpeg 95": lambda picture, path: picture.save(path, "JPEG", quality=95),
    "rgb jpeg": lambda picture, path: picture.convert("RGB").save(path, "JPEG"),
    "anti-aliased": lambda picture, path: Image.fromarray(
        ndimage.gaussian_filter(np.asarray(picture), 0.7, axes=(0, 1), output=float)
        .round()
        .astype(np.uint8)
    ).save(path, "PNG"),
}


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("colours", [(0, 255), ((0, 0, 255), (255, 255, 255))])
def test_a_blurred_mask_is_cleaned(tmp_path, mask, blur, colours):
    BLURS[blur](Image.fromarray(np.uint8(colours)[mask.astype(int)]), tmp_path / "a")
    image = read_image(tmp_path / "a")
    with pytest.warns(SrcldWarning, match="cleaned"):
        cleaned = clean_mask(image)
    low, high = (0x0000FF, 0xFFFFFF) if image.colour else colours
    assert np.unique(cleaned).tolist() == [low, high]
    assert np.mean((np.asarray(cleaned) == high) != mask) < 0.003
    assert cleaned.identity != image.identity


@pytest.mark.parametrize("blur", [*BLURS, None])
@pytest.mark.parametrize("kind", ["micrograph", "three phases", "a dark third phase", "grain IDs"])
def test_other_images_are_left_alone(tmp_path, field, micrograph, kind, blur):
    thirds = np.digitize(field, [-0.5, 0.5])
    pixels = {
        "micrograph": micrograph,
        "three phases": thirds.choose([0, 128, 255]),
        "a dark third phase": thirds.choose([0, 30, 255]),
        "grain IDs": ndimage.label(field > 0.5)[0] * 5,
    }[kind]
    save = BLURS.get(blur, lambda picture, path: picture.save(path, "PNG"))
    save(Image.fromarray(pixels.astype(np.uint8)), tmp_path / "a")
    image = read_image(tmp_path / "a")
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        assert clean_mask(image) is image
    assert len(notices) == ("jpeg" in str(blur))


def test_a_third_phase_between_the_samples_is_seen(tmp_path, mask):
    pixels = np.tile(ndimage.gaussian_filter(mask * 255.0, 0.7).round(), (12, 1)).astype(np.uint8)
    pixels[500:540, 50:90] = 128
    Image.fromarray(pixels).save(tmp_path / "a.png")
    image = read_image(tmp_path / "a.png")
    assert clean_mask(image) is image


def test_real_micrographs_are_left_alone(shared_data):
    for name in (
        "ti64-nist/sem_alpha_beta_ti_6al_4v.tif",
        "masks-superalloy/spot2_0d_0_mask.tif",
        "tiles-mist/ImageName_t01_p01.tif",
    ):
        image = read_image(shared_data / name)
        assert clean_mask(image) is image
