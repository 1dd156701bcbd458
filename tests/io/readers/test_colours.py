import numpy as np
import pytest
from PIL import Image as Picture

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image
from srcld_dask.io.readers.arrays import from_array
from srcld_dask.io.readers.colours import parse_colour, to_grey
from srcld_dask.io.readers.image_files import read_image


@pytest.mark.parametrize(
    "blue",
    ["blue", " Blue", "#0000FF", "#00f", "0,0,255", "(0, 0, 255)", "rgb(0 0 255)", (0, 0, 255, 9)],
)
def test_ways_to_write_a_colour(blue):
    assert parse_colour(blue) == 0x0000FF


def test_green_is_the_primary():
    assert parse_colour("green") == parse_colour(0x00FF00) == 0x00FF00


@pytest.mark.parametrize("given", ["", "0,0,256", (1, 2), (0.0, 0.0, 1.0), 255, "#00g", None])
def test_what_is_not_a_colour(given):
    with pytest.raises(SrcldError, match="not a colour"):
        parse_colour(given)


def test_a_misspelt_colour_names_the_nearest():
    with pytest.raises(SrcldError, match="Did you mean 'yellow'"):
        parse_colour("yelow")


def test_luminance_matches_pillow():
    colours = np.random.default_rng(0).integers(256, size=(20, 30, 3), dtype=np.uint8)
    expected = np.asarray(Picture.fromarray(colours).convert("L"), int)
    image = from_array(colours)
    for source in (image, Image(np.asarray(image), colour=True)):
        grey = to_grey(source)
        assert abs(np.asarray(grey) - expected).max() <= 1
        assert to_grey(grey) is grey


def test_a_real_painted_mask(shared_data):
    pixels = np.asarray(read_image(shared_data / "masks-superalloy/spot2_0d_0_mask.tif"))
    shares = [np.mean(pixels == parse_colour(name)) for name in ("blue", "red")]
    assert shares == pytest.approx([0.4998, 0.0298], abs=5e-5)
