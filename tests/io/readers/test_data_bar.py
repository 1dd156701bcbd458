import numpy as np
import pytest
import tifffile
from PIL import Image

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.image_files import describe_image

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.core.errors.SrcldWarning")


@pytest.fixture
def describe(tmp_path):
    def save_and_describe(pixels, tescan_rows=None, **options):
        tag = f"PixelSizeX=1e-8\nImageStripSize={tescan_rows}\n"
        tags = [] if tescan_rows is None else [(50431, "s", 0, tag)]
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.tif"
        tifffile.imwrite(path, pixels, extratags=tags)
        return describe_image(path, **options)

    return save_and_describe


@pytest.mark.parametrize("stated", [None, 0, 25, 36, 40, 44, 60, 9999])
@pytest.mark.parametrize("paper", [0, 255])
def test_a_lettered_bar_is_found_whatever_is_stated(describe, micrograph, with_bar, stated, paper):
    found = describe(with_bar(micrograph, paper=paper), stated)
    assert found["shape"] == [300, 400]
    assert "40 rows was cropped" in found["warnings"][0]


def test_a_bar_drawn_over_the_image(describe, micrograph, with_bar):
    drawn = micrograph.copy()
    drawn[256:296, 3:-3] = with_bar(micrograph, paper=255)[300:, 3:-3]
    assert describe(drawn)["shape"] == [256, 400]


def test_a_bar_in_a_jpeg(tmp_path, micrograph, with_bar):
    Image.fromarray(with_bar(micrograph)).save(tmp_path / "a.jpg", quality=90)
    assert describe_image(tmp_path / "a.jpg")["shape"] == [300, 400]


@pytest.mark.parametrize("rows", [24, 32])
def test_a_flat_line_within_a_rippled_bar_is_not_its_top(describe, micrograph, with_bar, rows):
    pixels = with_bar(with_bar(micrograph, rows=rows))
    pixels[300:-40] |= np.random.default_rng(0).integers(0, 4, (rows, 400), np.uint8)
    assert describe(pixels)["shape"] == [300, 400]


@pytest.mark.parametrize("quality", [50, 75, 90])
def test_a_real_bar_saved_again_without_its_metadata(tmp_path, shared_data, quality):
    original = Image.open(shared_data / "sem-jeol/image001_1280_all.tif")
    original.convert("L").save(tmp_path / "a.jpg", quality=quality)
    assert describe_image(tmp_path / "a.jpg")["shape"] == [960, 1280]


@pytest.mark.parametrize("segmented", [False, True])
def test_a_bar_that_is_already_gone(describe, micrograph, segmented):
    found = describe((micrograph > 120).view(np.uint8) if segmented else micrograph, 40)
    assert found["shape"] == [300, 400]
    assert "shows none" in found["warnings"][0]


def test_blank_specimen_above_the_bar_is_kept(describe, micrograph, with_bar):
    picture = micrograph.copy()
    picture[260:] = 0
    assert describe(with_bar(picture), 40)["shape"] == [300, 400]


@pytest.mark.parametrize("stated", [None, 0])
@pytest.mark.parametrize("level", [0, 90, 255])
def test_a_blank_lower_part_is_specimen(describe, micrograph, level, stated):
    picture = micrograph.copy()
    picture[250:] = level
    found = describe(picture, stated)
    assert (found["shape"], found["warnings"]) == ([300, 400], [])


def test_particles_in_a_flat_lower_part_only_raise_a_doubt(describe, micrograph):
    picture = micrograph.copy()
    picture[250:] = 0
    y, x = np.ogrid[:300, :400]
    for number in range(20):
        radius = 3 + number % 5
        picture[np.hypot(y - 280 + radius, x - 20 - 16 * number) <= radius] = 255
    found = describe(picture)
    assert found["shape"] == [300, 400]
    assert "--data-bar 50" in found["warnings"][0]


@pytest.mark.parametrize("phases", [2, 3])
def test_a_mask_is_never_cropped(describe, micrograph, with_bar, phases):
    labels = (micrograph // (256 // phases + 1) * (255 // (phases - 1))).astype(np.uint8)
    found = describe(np.vstack([labels, (with_bar(micrograph)[300:] > 99) * np.uint8(255)]))
    assert (found["shape"], found["warnings"]) == ([340, 400], [])


def test_the_option_overrides(describe, micrograph, with_bar):
    picture = with_bar(micrograph)
    assert describe(picture, 40, data_bar="none")["shape"] == [340, 400]
    assert describe(picture, 40, data_bar="55")["shape"] == [285, 400]
    with pytest.raises(SrcldError, match="has 340 rows"):
        describe(picture, data_bar=340)
    with pytest.raises(SrcldError, match="Did you mean 'auto'"):
        describe(picture, data_bar="atuo")
