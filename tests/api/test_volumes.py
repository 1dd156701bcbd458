from itertools import groupby, permutations

import dask
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from PIL import Image
from scipy import ndimage

import srcld_dask as sd

pytestmark = pytest.mark.filterwarnings("ignore:.*touch an edge")

FIELD = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(17, 23, 31)), (0.7, 1, 1.5))
MASK = (FIELD > 0).astype(np.uint8)
EDGES = np.arange(33) + 0.5
PAIRS = list(permutations("zyx", 2))


def slow_counts(volume, direction, along, skipped=(0,), missing=None):
    lines = np.moveaxis(volume, ["zyx".index(along), "zyx".index(direction)], [0, 2])
    counts = np.zeros((len(lines), 32), int)
    for position, section in enumerate(lines):
        for line in section:
            runs = [(value, len(list(run))) for value, run in groupby(line)]
            for before, (value, length), after in zip(runs, runs[1:], runs[2:], strict=False):
                if value not in (*skipped, missing) and missing not in (before[0], after[0]):
                    counts[position, length - 1] += 1
    return counts


@pytest.mark.parametrize(("direction", "along"), PAIRS)
def test_counts_equal_a_slow_scan(direction, along):
    axes = {"direction": direction, "along": along, "bins": EDGES}
    assert np.array_equal(sd.measure(MASK, **axes)["counts"], slow_counts(MASK, direction, along))
    labels = np.digitize(FIELD, [-0.1, 0, 0.1])
    found = sd.measure(labels, grains=True, exclude="5:9,10:14", **axes)
    labels[:, 5:9, 10:14] = 9
    expected = slow_counts(labels, direction, along, skipped=(), missing=9)
    assert np.array_equal(found["counts"], expected)
    assert found["n_valid"].sum() == (labels != 9).sum()


@pytest.mark.parametrize("form", ["tif", "npy", "zarr", "folder"])
def test_files_in_small_pieces(form, tmp_path):
    volume, path = np.tile(MASK, (3, 3, 1)), tmp_path / f"v.{form}"
    if form == "tif":
        tifffile.imwrite(path, volume, compression="zlib", photometric="minisblack")
    elif form == "npy":
        np.save(path, volume)
    elif form == "zarr":
        zarr.create_array(path, data=volume, chunks=(8, 16, 16))
    else:
        path.mkdir()
        for number, section in enumerate(volume):
            Image.fromarray(section * 255).save(path / f"s{number}.png")
    for direction, along in PAIRS[::2]:
        axes = {"direction": direction, "along": along, "bins": EDGES}
        with dask.config.set({"srcld.thread-memory": "1kB"}):
            assert sd.measure(path, **axes).equals(sd.measure(volume, **axes))


def test_each_axis_has_its_own_scale_in_a_store(tmp_path, srcld):
    file, store = tmp_path / "v.npy", tmp_path / "s.zarr"
    np.save(file, MASK)
    scale = ["--pixel-size", "1um x 2um", "--slice-spacing", "5um", "-o", store]
    for direction, along in (("x", "z"), ("z", "y")):
        srcld("measure", file, "--direction", direction, "--along", along, *scale)
    for direction, sides in {"x": (1, 5), "z-along-y": (5, 2)}.items():
        attrs = sd.open_result(store, direction).attrs
        assert (attrs["step_length"], attrs["line_spacing"]) == sides
    again = sd.measure(store, direction="x", along="z", bins=EDGES)
    assert np.array_equal(again["counts"], slow_counts(MASK, "x", "z"))
    assert "17 slices" in sd.report(store, tmp_path / "r.html").read_text("utf-8")
    with pytest.raises(sd.SrcldError, match="volume itself"):
        sd.measure(store)
    changed = MASK.copy()
    changed[0] = 0
    assert sd.measure(changed, along="z", output=store)["n_chords"][0] == 0
    with pytest.raises(sd.SrcldError, match="stale"):
        sd.open_result(store, "z-along-y")


def test_named_axes_and_their_coordinates_are_used():
    steps = zip("zyx", MASK.shape, (3, 2, 1), strict=True)
    coordinates = {axis: (axis, step * np.arange(n), {"units": "um"}) for axis, n, step in steps}
    named = xr.DataArray(MASK, coordinates, tuple("zyx")).transpose("x", "z", "y")
    result = sd.measure(named, direction="z", along="y", bins=3 * EDGES)
    assert np.array_equal(result["counts"], slow_counts(MASK, "z", "y"))
    assert result.attrs["line_spacing"] == 2


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (MASK, {}, "Choose one slice"),
        (MASK, {"direction": "z"}, "needs along"),
        (MASK, {"direction": "z", "along": "z"}, "must be x or y"),
        (MASK, {"direction": 30, "along": "z"}, "must be x or y"),
        (MASK, {"along": "z", "slice_spacing": "1um"}, "pixel size too"),
        (MASK[0], {"along": "z"}, "for a volume"),
    ],
)
def test_mistakes_are_named(image, options, message):
    with pytest.raises(sd.SrcldError, match=message):
        sd.measure(image, **options)


def test_public_volumes(shared_data):
    ball = sd.measure(shared_data / "nrrd/BallBinary30x30x30.nrrd", along="z", border="keep")
    assert float(sd.overall(ball)["mean_length"]) == pytest.approx(2 / 3 * 30, rel=0.05)
    file = shared_data / "grains-neper/3d_binary8.tesr"
    found = sd.measure(file, grains=True, direction="y", along="z", border="keep")
    page = sd.measure(file, grains=True, direction="vertical", page=1, border="keep")
    assert found["n_chords"][1] == page["n_chords"].sum()
