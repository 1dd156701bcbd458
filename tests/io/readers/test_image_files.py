import json
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image, ImageOps

from srcld_dask.core.errors import SrcldError, SrcldWarning
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.formats import is_image
from srcld_dask.io.readers.image_files import describe_image, read_image

VOLUME = np.arange(5 * 20 * 30, dtype=np.uint16).reshape(5, 20, 30)


def save_npy(path, array):
    with path.open("wb") as handle:
        np.save(handle, array)


STACKS = {
    "tiff": lambda path: tifffile.imwrite(path, VOLUME, compression="zlib"),
    "imagej with one header": lambda p: tifffile.imwrite(p, VOLUME, imagej=True, truncate=True),
    "tiff channels": lambda path: tifffile.imwrite(
        path, VOLUME, photometric="minisblack", planarconfig="separate"
    ),
    "npy": lambda path: save_npy(path, VOLUME),
    "npy fortran": lambda path: save_npy(path, np.asfortranarray(VOLUME)),
    "zarr": lambda path: zarr.create_array(path, data=VOLUME),
}


@pytest.mark.parametrize("form", STACKS)
def test_a_stack_needs_a_page_except_to_be_described(tmp_path, form):
    path = tmp_path / "stack"
    STACKS[form](path)
    np.testing.assert_array_equal(read_image(path, page=3), VOLUME[3])
    assert json.loads(json.dumps(describe_image(path)))["pages"] == 5
    with pytest.raises(SrcldError, match=r"stack of 5.*--page"):
        read_image(path)
    with pytest.raises(SrcldError, match="no page 5"):
        read_image(path, page=5)


def test_a_folder_of_slices(tmp_path):
    for number, pixels in zip((8, 9, 10, 11, 13), VOLUME, strict=True):
        tifffile.imwrite(tmp_path / f"slice {number}.tif", pixels)
    tifffile.imwrite(tmp_path / "overview.tif", VOLUME[0])
    with pytest.warns(SrcldWarning) as doubts:
        np.testing.assert_array_equal([read_image(tmp_path, page=n) for n in range(5)], VOLUME)
    assert "such as overview.tif" in str(doubts[0].message)
    assert "unevenly after slice 11.tif" in str(doubts[1].message)
    with pytest.raises(SrcldError, match="5 slices with --page"):
        read_image(tmp_path)


def test_a_thumbnail_is_not_a_page(tmp_path, micrograph):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(micrograph[::4, ::4])
        writer.write(micrograph)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), micrograph)


def test_keys(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, grains=VOLUME[0], phases=VOLUME[1], step=0.1)
    np.testing.assert_array_equal(read_image(path, key="phases"), VOLUME[1])
    assert describe_image(path)["keys"] == ["grains", "phases"]
    with pytest.raises(SrcldError, match="--key: grains, phases"):
        read_image(path)
    with pytest.raises(SrcldError, match="Did you mean 'grains'"):
        read_image(path, key="grain")
    np.save(tmp_path / "a.npy", VOLUME[0])
    with pytest.raises(SrcldError, match="no named arrays"):
        read_image(tmp_path / "a.npy", key="grains")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_matches_pillow(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    colours = np.random.default_rng(0).integers(256, size=(20, 30, 3), dtype=np.uint8)
    Image.fromarray(colours).save(tmp_path / "a.png", exif=exif)
    with Image.open(tmp_path / "a.png") as picture:
        expected = np.asarray(ImageOps.exif_transpose(picture)) @ [65536, 256, 1]
    np.testing.assert_array_equal(read_image(tmp_path / "a.png")[3:11, 2:17], expected[3:11, 2:17])


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "zlib", "rowsperstrip": 1}, {"compression": "zlib", "rowsperstrip": 900}],
)
def test_threads_share_an_image_that_pickles_small(tmp_path, options):
    pixels = np.random.default_rng(0).integers(9, size=(1000, 1300), dtype=np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", pixels, **options)
    image = read_image(tmp_path / "a.tif")
    assert len(pickle.dumps(image)) < 2000
    assert image.chunks[0] == options.get("rowsperstrip", 1)
    with ThreadPoolExecutor(4) as pool:
        bands = list(pool.map(lambda top: image[top : top + 50, 7:], range(0, 1000, 50)))
    np.testing.assert_array_equal(np.vstack(bands), pixels[:, 7:])


def test_a_narrow_window_of_a_wide_file(tmp_path):
    pixels = np.random.default_rng(0).integers(999, size=(6, 40000), dtype=np.uint16)
    np.save(tmp_path / "a.npy", pixels)
    np.testing.assert_array_equal(read_image(tmp_path / "a.npy")[2:, 39990:], pixels[2:, 39990:])


@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_a_changed_or_lost_file_is_noticed(tmp_path, micrograph, suffix):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(micrograph).save(path)
    image = read_image(path)
    assert read_image(path).identity == image.identity
    assert read_image(path, data_bar=3).identity != image.identity
    os.utime(path, (1, 1))
    assert read_image(path).identity != image.identity
    with pytest.raises(SrcldError, match="has changed"):
        image[:5]
    path.unlink()
    with pytest.raises(SrcldError, match="has gone"):
        image[:5]


def test_zarr_identity_follows_its_chunks(tmp_path):
    array = zarr.create_array(tmp_path / "a", data=VOLUME[0], chunks=(5, 5))
    before = read_image(tmp_path / "a").identity
    for litter in (".DS_Store", "c/Thumbs.db", "c/0/._0", "desktop.ini"):
        (tmp_path / "a" / litter).write_text("left by a file manager")
    assert read_image(tmp_path / "a").identity == before
    array[:5, :5] = 7
    assert read_image(tmp_path / "a").identity != before


def test_ome_zarr_scale_and_labels(tmp_path):
    root = zarr.create_group(tmp_path / "a.zarr")
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    levels = [
        {"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        for n, scale in enumerate([[5, 6], [10, 12]])
    ]
    for group, pixels in (root, VOLUME[0]), (root.create_group("labels/phase"), VOLUME[1]):
        group.create_array("0", data=pixels)
        group.create_array("1", data=pixels[::2, ::2])
        group.attrs["ome"] = {"multiscales": [{"axes": axes, "datasets": levels}]}
    image = read_image(tmp_path / "a.zarr")
    assert (image.metadata["format"], image.pixel_size) == ("ome-zarr", PixelSize(0.005, 0.006))
    assert read_image(tmp_path / "a.zarr/1").pixel_size == PixelSize(0.01, 0.012)
    np.testing.assert_array_equal(read_image(tmp_path / "a.zarr", key="phase"), VOLUME[1])


@pytest.mark.parametrize("names", ["cyx", "tczyx", "yxc"])
def test_three_8_bit_channels_of_an_ome_zarr_are_colour(tmp_path, names):
    channels = VOLUME[:3].astype(np.uint8)
    stored = np.moveaxis(channels, 0, -1) if names == "yxc" else channels
    root = zarr.create_group(tmp_path / "a.zarr")
    root.create_array("0", data=stored[None, :, None] if "t" in names else stored)
    image = {"axes": [{"name": name} for name in names], "datasets": [{"path": "0"}]}
    root.attrs["ome"] = {"multiscales": [image]}
    packed = np.tensordot([65536, 256, 1], channels, 1)
    np.testing.assert_array_equal(read_image(tmp_path / "a.zarr"), packed)
    with pytest.warns(SrcldWarning, match="One channel"):
        np.testing.assert_array_equal(read_image(tmp_path / "a.zarr", page=2), channels[2])


def test_transparency_is_reported(tmp_path):
    pixels = np.random.default_rng(0).integers(256, size=(9, 9, 2), dtype=np.uint8)
    Image.fromarray(pixels).save(tmp_path / "a.png")
    with pytest.warns(SrcldWarning, match="transparent"):
        np.testing.assert_array_equal(read_image(tmp_path / "a.png"), pixels[..., 0])


def test_one_coloured_pixel_far_down_makes_a_colour_image(tmp_path):
    pixels = np.full((1500, 1000, 3), 9, np.uint8)
    pixels[-1, -1] = 0, 0, 255
    tifffile.imwrite(tmp_path / "a.tif", pixels)
    assert read_image(tmp_path / "a.tif")[-1:, -2:].tolist() == [[0x090909, 0x0000FF]]


def test_is_image(tmp_path, micrograph):
    Image.fromarray(micrograph).save(tmp_path / "tile.001", "PNG")
    for name in ("cut.TIF", "._cut.TIF", "Thumbs.db"):
        (tmp_path / name).write_bytes(b"\0\5\26\7")
    (tmp_path / "notes.txt").write_text("BM 1,2\n3,4")
    (tmp_path / "folder").mkdir()
    assert {path.name for path in tmp_path.iterdir() if is_image(path)} == {"tile.001", "cut.TIF"}
