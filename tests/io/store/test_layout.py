"""The store as other tools see it."""

import dask
import numpy as np
import pytest
import zarr
from ome_zarr_models.v05 import Image as OmeImage
from ome_zarr_models.v05 import ImageLabel
from skimage.transform import downscale_local_mean

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image
from srcld_dask.core.units import PixelSize
from srcld_dask.io.store.reading import Store
from srcld_dask.io.store.writing import open_for_writing


def store_image(path, pixels, **details):
    image, mask = Image(pixels, **details), Image((pixels > 99).astype(np.uint8))
    with open_for_writing(path) as store:
        same = {"inputs": None, "parameters": {}}
        store.run_stage("image", lambda draft: draft.write_image(image), parent=None, **same)
        store.run_stage("mask", lambda draft: draft.write_mask(mask), parent="image", **same)
    return zarr.open_group(path, mode="r")


@pytest.mark.parametrize(
    ("shape", "dtype", "size"),
    [((9001, 67), "u1", PixelSize(0.2, 0.1)), ((35, 9001), "u2", None), ((1, 1), "f8", None)],
)
def test_the_pyramids_are_valid_ome_zarr(tmp_path, shape, dtype, size):
    pixels = np.random.default_rng(0).integers(0, 200, shape).astype(dtype)
    with dask.config.set({"srcld.thread-memory": "1MB"}):
        root = store_image(tmp_path / "s.zarr", pixels, pixel_size=size)
    ome = OmeImage.from_zarr(root)
    assert ome.labels.attributes.ome.labels == ["phase"]
    ImageLabel.from_zarr(root["labels/phase"])
    levels = ome.attributes.ome.multiscales[0].datasets
    assert levels[0].coordinateTransformations[0].scale == ([0.2, 0.1] if size else [1, 1])
    assert root["0"].dtype == dtype
    np.testing.assert_array_equal(root["0"], pixels)
    for level in range(1, len(levels)):
        finer = root[str(level - 1)][:]
        even = np.pad(finer, [(0, n % 2) for n in finer.shape], mode="edge")
        np.testing.assert_allclose(root[str(level)], downscale_local_mean(even, 2), atol=0.5)
        mask = (pixels > 99)[:: 2**level, :: 2**level]
        np.testing.assert_array_equal(root[f"labels/phase/{level}"], mask)


def test_a_smaller_image_leaves_no_level_of_the_old_one(tmp_path):
    store_image(tmp_path / "s.zarr", np.zeros((5000, 3), np.uint8))
    root = store_image(tmp_path / "s.zarr", np.zeros((5, 3), np.uint8))
    assert list(root.array_keys()) == list(root["labels/phase"].array_keys()) == ["0"]


def test_coverage_is_kept_as_no_data(tmp_path):
    store_image(tmp_path / "s.zarr", np.ones((3, 4), np.uint8), coverage=np.array([[1, 0, 3, 2]]))
    image = Store(tmp_path / "s.zarr").image()
    valid = image.valid(np.s_[:, :], image[:, :])
    assert valid.astype(int).tolist() == [[0, 0, 0, 0], [1, 1, 0, 0], [1, 1, 0, 0]]


@pytest.mark.parametrize("make", [zarr.open_group, lambda path: (path / "notes.txt").touch()])
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, make):
    make(tmp_path)
    before = list(tmp_path.rglob("*"))
    with pytest.raises(SrcldError, match="not a srcld store"):
        store_image(tmp_path, np.zeros((2, 2), np.uint8))
    assert list(tmp_path.rglob("*")) == before


def test_a_later_format_is_refused(tmp_path):
    store_image(tmp_path / "s.zarr", np.zeros((2, 2), np.uint8))
    zarr.open_group(tmp_path / "s.zarr").attrs["srcld"] = {"format_version": 3}
    with pytest.raises(SrcldError, match="Upgrade srcld-dask"):
        Store(tmp_path / "s.zarr")
