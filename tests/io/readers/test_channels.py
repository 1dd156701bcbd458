"""ilastik's exports, whose channels are classes."""

import json

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

import srcld_dask as sd
from srcld_dask.core.errors import SrcldWarning
from srcld_dask.io.readers.image_files import describe_image, read_image

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.core.errors.SrcldWarning")


def export(path, yxc, order):
    missing = [axis for axis in order if axis not in "yxc"]
    stored = yxc.reshape(yxc.shape + (1,) * len(missing))
    stored = stored.transpose([[*"yxc", *missing].index(axis) for axis in order])
    with h5py.File(path, "w") as root:
        tags = json.dumps({"axes": [{"key": axis} for axis in order]})
        root.create_dataset("exported_data", data=stored).attrs["axistags"] = tags


def save_npy(path, array):
    with path.open("wb") as handle:
        np.save(handle, array)


EXPORTS = {
    **{
        order: lambda path, classes, order=order: export(path, classes, order)
        for order in ("yxc", "xyc", "cyx", "tzyxc")
    },
    "8-bit hdf5": lambda path, classes: export(path, np.uint8(255 * classes), "yxc"),
    "npy": save_npy,
    "tiff": lambda path, classes: tifffile.imwrite(
        path,
        classes,
        photometric="rgb" if classes.shape[2] > 2 else "minisblack",
        extrasamples=["unassalpha"] * (classes.shape[2] != 3),
    ),
}


def probabilities(field, count):
    first = np.float32(0.5 + 0.49 * np.sign(field - 0.3) * (0.1 + 0.9 * np.tanh(abs(field - 0.3))))
    return np.dstack([first] + [(1 - first) / (count - 1)] * (count - 1))


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("form", EXPORTS)
def test_each_class_is_a_page(tmp_path, field, form, count):
    classes, path = probabilities(field, count), tmp_path / "a"
    EXPORTS[form](path, classes)
    scale = 255 if "8-bit" in form else 1
    with pytest.warns(SrcldWarning, match=f"probabilities of {count} classes"):
        first = read_image(path)
    np.testing.assert_allclose(first[:] / scale, classes[..., 0], atol=0.004)
    last = read_image(path, page=count - 1)
    np.testing.assert_allclose(last[:] / scale, classes[..., -1], atol=0.004)


def test_probabilities_and_labels_measure_as_their_mask(tmp_path, field, mask):
    expected = sd.measure(mask).counts.values
    export(tmp_path / "labels.h5", np.uint8(2 - mask)[..., None], "xyc")
    np.testing.assert_array_equal(sd.measure(tmp_path / "labels.h5", phase=1).counts, expected)
    export(tmp_path / "classes.h5", probabilities(field, 3), "yxc")
    Image.fromarray(np.uint8(255 * probabilities(field, 2))).save(tmp_path / "classes.png")
    for name in "classes.h5", "classes.png":
        with pytest.warns(SrcldWarning, match="over a half"):
            np.testing.assert_array_equal(sd.measure(tmp_path / name).counts, expected)


def test_a_mask_painted_in_primaries_stays_a_colour_image(tmp_path, mask):
    np.save(tmp_path / "a.npy", np.float32(np.dstack([mask, 0 * mask, ~mask])))
    assert read_image(tmp_path / "a.npy").colour


def test_a_real_export(shared_data):
    path = next((shared_data / "ilastik").glob("*.tif"))
    np.testing.assert_array_equal(read_image(path, page=1), tifffile.imread(path)[..., 1])
    assert "transparen" not in str(describe_image(path)["warnings"])
