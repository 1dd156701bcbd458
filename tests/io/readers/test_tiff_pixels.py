import numpy as np
import pytest
import tifffile

import srcld_dask as sd


@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", ">i4", "f4"])
@pytest.mark.parametrize("predictor", [False, True])
def test_lzw_strips_give_back_what_was_written(tmp_path, dtype, predictor):
    pixels = np.random.default_rng(0).integers(0, 60_000, (45, 67)).astype(dtype)
    tifffile.imwrite(
        tmp_path / "a.tif", pixels, compression="lzw", predictor=predictor, rowsperstrip=22
    )
    image = sd.read_image(tmp_path / "a.tif", data_bar="none")
    assert np.array_equal(image, pixels)
    assert np.array_equal(image[20:45, 5:9], pixels[20:, 5:9])


def test_lzw_colours_are_undone_channel_by_channel(tmp_path):
    colours = np.random.default_rng(0).integers(0, 256, (30, 41, 3), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", colours, compression="lzw", predictor=True, rowsperstrip=8)
    packed = np.asarray(sd.read_image(tmp_path / "a.tif", data_bar="none"))
    assert np.array_equal(packed, colours @ [65536, 256, 1])


@pytest.mark.parametrize("filling", [b"\0", b"\xff"])
def test_an_lzw_strip_that_ends_early_is_an_error(tmp_path, capfd, filling):
    path = tmp_path / "a.tif"
    pixels = np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8)
    tifffile.imwrite(path, pixels, compression="lzw")
    with tifffile.TiffFile(path, mode="r+") as tiff:
        start = tiff.pages.first.dataoffsets[0]
        tiff.pages.first.tags["StripByteCounts"].overwrite(2000)
        tiff.filehandle.seek(start + 1900)
        tiff.filehandle.write(filling * 100)
    with pytest.raises(sd.SrcldError, match="damaged"):
        np.asarray(sd.read_image(path, data_bar="none"))
    assert not capfd.readouterr().err


def test_files_of_one_size_keep_their_own_pixels_and_scale(tmp_path):
    for number, per_um in enumerate([4, 4, 8, 8, 4]):
        path, pixels = tmp_path / f"{number}.tif", np.full((20, 30), number, np.uint8)
        tifffile.imwrite(
            path, pixels, imagej=True, resolution=(per_um,) * 2, metadata={"unit": "um"}
        )
        image = sd.read_image(path, data_bar="none")
        assert np.array_equal(image, pixels)
        assert image.pixel_size.x == 1 / per_um
    with pytest.raises(sd.SrcldError, match="no page 1"):
        sd.read_image(path, page=1)
