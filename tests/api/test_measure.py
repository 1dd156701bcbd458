import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import srcld_dask as sd
from srcld_dask.io.store.reading import Store

MASK = (np.random.default_rng(0).random((30, 25)) < 0.5).repeat(3, 0).repeat(5, 1).astype("u1")


@pytest.fixture
def mask_file(tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", MASK * 255)
    return tmp_path / "mask.tif"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"direction": "vertical", "pixel_size": "5.8nm", "lines": 4},
        {"direction": 22.5, "pixel_size": "1um x 2um", "border": "correct"},
        {"bins": [0, 10, 40], "weighting": "length"},
    ],
)
def test_a_stored_result_is_the_same_for_us_and_for_xarray(mask_file, tmp_path, options):
    direct = sd.measure(MASK, **options).compute()
    stored = sd.measure(mask_file, output=tmp_path / "s.zarr", **options)
    group = f"srcld/{direct.direction}"
    foreign = xr.open_zarr(tmp_path / "s.zarr", group=group, consolidated=False)
    xr.testing.assert_equal(stored, direct)
    xr.testing.assert_equal(foreign, direct)
    assert foreign.length.units == direct.length.units


def test_xarray_opens_a_result_without_this_package(mask_file, tmp_path):
    result = sd.measure(mask_file, output=tmp_path / "s.zarr")
    script = (
        "import sys; sys.modules['srcld_dask'] = None; import xarray;"
        "print(int(xarray.open_zarr('s.zarr', group='srcld/horizontal').counts.sum()))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert int(printed) == result.n_chords.sum()


def test_the_command_takes_every_option_as_text(srcld, mask_file, tmp_path):
    flags = "--phase 0 --direction 90 --bins 0,1.5,9 --min-length 0.4um --pixel-size 0,1um"
    output = srcld("measure", mask_file, "-o", tmp_path / "s.zarr", *flags.split()).output
    expected = sd.measure(
        MASK, 0, direction="vertical", bins=[0, 1.5, 9], min_length=4, pixel_size="100nm"
    )
    xr.testing.assert_equal(sd.open_result(tmp_path / "s.zarr"), expected)
    assert f"{int(expected.n_chords.sum()):,} chords" in output


def test_a_zarr_array_is_referred_to_and_a_change_in_it_is_noticed(tmp_path):
    array = zarr.create_array(tmp_path / "theirs.zarr", data=MASK, chunks=(30, 50))
    sd.measure(tmp_path / "theirs.zarr", output=tmp_path / "s.zarr")
    assert not (tmp_path / "s.zarr" / "0").exists()
    np.testing.assert_array_equal(Store(tmp_path / "s.zarr").image(), MASK)
    array[:40] = 0
    with pytest.warns(sd.SrcldWarning, match="has changed since"):
        sd.open_result(tmp_path / "s.zarr")
    again = sd.measure(tmp_path / "theirs.zarr", output=tmp_path / "s.zarr")
    assert again.n_chords[:40].sum() == 0


@pytest.mark.filterwarnings("error::srcld_dask.core.errors.SrcldWarning")
def test_an_open_zarr_array_is_referred_to_as_well(tmp_path):
    array = zarr.open_group(tmp_path / "theirs.zarr").create_array("a/b", data=MASK)
    sd.measure(array, output=tmp_path / "s.zarr")
    assert not (tmp_path / "s.zarr" / "0").exists()
    xr.testing.assert_equal(sd.measure(tmp_path / "s.zarr"), sd.open_result(tmp_path / "s.zarr"))


def test_a_file_given_again_with_another_scale_is_the_same_image(mask_file, tmp_path):
    store = tmp_path / "s.zarr"
    sd.measure(mask_file, output=store, pixel_size="1um")
    assert sd.measure(mask_file, output=store, direction="vertical").units == "µm"
    sd.measure(mask_file, output=store, direction="vertical", pixel_size="2um")
    assert sd.open_result(store, "horizontal").position[1] == 2


def test_an_array_is_known_by_its_pixels(tmp_path):
    store = tmp_path / "s.zarr"
    sd.measure(MASK, output=store)
    sd.measure(MASK.copy(), output=store, direction="vertical")
    assert Store(store).directions() == ["horizontal", "vertical"]
    sd.measure(1 - MASK, output=store, direction="vertical")
    with pytest.raises(sd.SrcldError, match="stale, as the image changed"):
        sd.open_result(store, "horizontal")


def test_a_pixel_size_is_corrected_without_recomputing(srcld, mask_file, tmp_path):
    store = tmp_path / "s.zarr"
    sd.measure(mask_file, output=store, pixel_size="1um")
    sd.measure(store, output=store, direction=30)
    chunks = {path: path.stat().st_mtime_ns for path in store.rglob("c/**/*")}
    srcld("set-pixel-size", store, "250 nm")
    assert chunks == {path: path.stat().st_mtime_ns for path in store.rglob("c/**/*")}
    for direction in ("horizontal", "30deg"):
        expected = sd.measure(MASK, direction=direction, pixel_size="0.25um")
        # The sums of logarithms are added up in pieces of other sizes.
        xr.testing.assert_allclose(sd.open_result(store, direction), expected, rtol=1e-12)
        foreign = xr.open_zarr(store, group=f"srcld/{direction}", consolidated=False)
        xr.testing.assert_equal(foreign, sd.open_result(store, direction))
    assert json.loads(srcld("info", store, "--json").stdout)["pixel_size_um"] == 0.25

    srcld("set-pixel-size", store, "1um x 2um")
    with pytest.raises(sd.SrcldError, match="stale, as the pixels' aspect ratio changed"):
        sd.open_result(store, 30)


def test_a_store_keeps_its_scale_for_the_same_image_and_through_a_mistake(srcld, tmp_path):
    store = tmp_path / "s.zarr"
    sd.measure(MASK, output=store, pixel_size="2um")
    again = sd.measure(MASK, output=store, direction="vertical", min_length="8um")
    xr.testing.assert_equal(
        again, sd.measure(MASK, direction="vertical", min_length=4, pixel_size="2um")
    )
    srcld("measure", store, "--pixel-size", "9um", "--phase", "7", status=2)
    assert "Leave out --pixel-size" in srcld("info", store, "--pixel-size", "9um", status=2).stderr
    assert sd.segment(MASK, store, foreground="bright", threshold=0.5).pixel_size.x == 2
    assert sd.measure(1 - MASK, output=store).units == "px"


def test_a_wrong_input_costs_no_earlier_result(srcld, mask_file, tmp_path):
    before = sd.measure(mask_file, output=tmp_path / "s.zarr").compute()
    np.save(tmp_path / "grey.npy", np.arange(400, dtype="u1").reshape(20, 20))
    result = srcld("measure", tmp_path / "grey.npy", "-o", tmp_path / "s.zarr", status=2)
    assert "grey.npy has more than two values" in result.stderr
    xr.testing.assert_equal(sd.open_result(tmp_path / "s.zarr"), before)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--phase 1", "No pixel of"),
        ("--phase 300", "holds uint8 values"),
        ("--phase blue", "is grey"),
        ("--phase 255 --nodata 255", "means no-data"),
        ("--bins doan", "Did you mean 'doane'?"),
        ("--bins 0", "number of bins"),
        ("--bins 3,2", "rising order"),
        ("--direction vertikal", "Did you mean 'vertical'?"),
        ("--border kep", "Did you mean 'keep'?"),
        ("--min-length 1um", "pixel size is unknown"),
        ("--min-length 5 --max-length 4", "over max_length"),
        ("--pixel-size 5.8", "needs a unit"),
        ("--background 0", "only applies with grains"),
        ("--lines 0", "greater than or equal to 1"),
    ],
)
def test_a_mistake_is_one_sentence_and_leaves_no_store(srcld, mask_file, tmp_path, flags, message):
    result = srcld("measure", mask_file, "-o", tmp_path / "s.zarr", *flags.split(), status=2)
    assert message in result.stderr
    assert not (tmp_path / "s.zarr").exists()


def test_an_input_inside_the_output_is_refused(mask_file, tmp_path):
    sd.measure(mask_file, output=tmp_path / "s.zarr")
    with pytest.raises(sd.SrcldError, match="inputs are never changed"):
        sd.measure(tmp_path / "s.zarr" / "0", output=tmp_path / "s.zarr")


def test_a_phase_is_chosen_by_colour():
    colours = np.array([[255, 0, 0], [0, 0, 255]], np.uint8)[MASK]
    for phase in ("blue", "#0000ff", (0, 0, 255)):
        xr.testing.assert_equal(sd.measure(colours, phase), sd.measure(MASK))
    with pytest.warns(sd.SrcldWarning, match="the brighter, #ff0000"):
        xr.testing.assert_equal(sd.measure(colours), sd.measure(MASK, 0))


def test_a_mask_with_no_chords_keeps_its_lines():
    with pytest.warns(sd.SrcldWarning, match="No pixel"):
        result = sd.measure(np.zeros((4, 9), int), 1)
    assert result.counts.values.tolist() == [[0]] * 4
    assert result.density.isnull().all()
