import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

from srcld_dask.core.errors import SrcldError, SrcldWarning
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.arrays import from_array

PIXELS = np.arange(12, dtype=np.uint8).reshape(3, 4)


def test_a_plane_is_not_copied_or_computed():
    lazy = da.from_array(PIXELS).map_blocks(lambda block: 1 / 0, meta=PIXELS)
    for array in (PIXELS, lazy, zarr.array(PIXELS)):
        assert from_array(array).pixels is array
        assert from_array(array).identity is None
    assert from_array(xr.DataArray(lazy)).pixels is lazy


def test_other_containers(tmp_path):
    xr.Dataset({"a": (("y", "x"), PIXELS)}).to_zarr(tmp_path / "a", consolidated=False)
    on_disk = xr.open_zarr(tmp_path / "a", chunks=None, consolidated=False).a
    for array in (PIXELS.tolist(), xr.DataArray(PIXELS), on_disk, PIXELS[None], PIXELS[..., None]):
        np.testing.assert_array_equal(from_array(array)[1:, 1:], PIXELS[1:, 1:])


def with_coordinates(y, x, y_unit, x_unit):
    coords = {"y": ("y", y, {"units": y_unit}), "x": ("x", x, {"units": x_unit})}
    return xr.DataArray(PIXELS, coords, ("y", "x"))


@pytest.mark.filterwarnings("error")
def test_coordinates_give_the_pixel_size():
    array = with_coordinates([9, 8.5, 8], np.float32([100, 200, 300, 400]), "µm", "nm")
    assert from_array(array).pixel_size == PixelSize(y=0.5, x=0.1)
    colours = from_array(xr.concat([array, array, 0 * array], "band"))
    assert (colours.colour, colours.shape, colours.pixel_size.x) == (True, (3, 4), 0.1)
    assert from_array(xr.DataArray(PIXELS, [range(3), np.arange(4.0)])).pixel_size is None
    assert from_array(with_coordinates(range(3), range(4), "px", "px")).pixel_size is None


@pytest.mark.parametrize(
    ("x", "unit", "cause"),
    [
        ([0, 1, 2, 4], "um", "not evenly spaced"),
        ([0, 1, 2, 3], "s", "'s', which is not a known length"),
        ([0, 0.5, 1, 1.5], "", "no units attribute"),
        ([0, 1, 2, 3], "", "only one axis"),
    ],
)
def test_coordinates_that_cannot_be_used(x, unit, cause):
    with pytest.warns(SrcldWarning, match=cause):
        assert from_array(with_coordinates([0, 1, 2], x, "um", unit)).pixel_size is None


@pytest.mark.parametrize("white", [np.uint8(255), np.uint16(65535), 255, 1.0])
@pytest.mark.parametrize("container", [np.asarray, da.from_array])
def test_colours_of_any_depth(white, container):
    image = from_array(container(np.array([[[0, 0, 1], [1, 1, 1]]] * 2, bool) * white))
    assert image.colour
    assert image[:1].tolist() == [[0x0000FF, 0xFFFFFF]]


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float32])
@pytest.mark.parametrize("container", [np.ma.asarray, da.from_array])
def test_masked_pixels_are_nodata(dtype, container):
    array = np.ma.array((PIXELS + 244).astype(dtype), mask=PIXELS % 5 == 0)
    image, window = from_array(container(array)), np.s_[0:3, 0:4]
    np.testing.assert_array_equal(image.valid(window, image[window]), ~array.mask)
    np.testing.assert_array_equal(image[window][~array.mask], array.compressed())


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros(5), "rows and columns"),
        (np.zeros((0, 5)), "rows and columns"),
        (np.zeros((5, 6, 7)), "one slice"),
        (np.zeros((5, 6), complex), "complex"),
        ([[1, 2], [3]], "differ in length"),
        (None, "NoneType is not an image"),
    ],
)
def test_what_is_not_an_image(array, cause):
    with pytest.raises(SrcldError, match=cause):
        from_array(array)
