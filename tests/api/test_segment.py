import numpy as np
import pytest
import tifffile
import zarr

import srcld_dask as sd
from srcld_dask.io.store.reading import Store
from srcld_dask.segmentation.statements import methods_sentences, one_class_caution
from srcld_dask.synthetic.laths import LathSpecimen

SPECIMEN = LathSpecimen((1100, 400), spacing=30, colony_size=120)
PIXELS = np.asarray(SPECIMEN.micrograph)


@pytest.fixture
def file(tmp_path):
    tifffile.imwrite(tmp_path / "laths.tif", PIXELS)
    return tmp_path / "laths.tif"


def test_without_an_output_nothing_is_written_and_the_mask_can_be_measured(file):
    mask = sd.segment(file, foreground="dark", threshold="otsu", pixel_size="20nm")
    assert list(file.parent.iterdir()) == [file]
    assert (mask.dtype, mask.nodata) == (np.uint8, 255)
    found, expected = sd.measure(mask), sd.measure(mask[:, :] == 1, pixel_size="20nm")
    np.testing.assert_array_equal(found.mean_length, expected.mean_length)


def test_the_store_holds_the_image_the_mask_and_how_it_was_made(file, tmp_path, srcld):
    store = tmp_path / "s.zarr"
    said = srcld("segment", file, "-o", store, "--foreground", "dark", "--threshold", "120,5")
    mask = zarr.open_array(store / "labels/phase/0")[:]
    assert np.array_equal(mask, sd.segment(PIXELS, foreground="dark", threshold=120.5))
    assert np.array_equal(zarr.open_array(store / "0")[:], PIXELS)
    summary = Store(store).stage("mask").summary
    rough = sd.segment(PIXELS, foreground="dark", threshold=120.5, opening=0)[:, :].mean()
    assert (summary["threshold"], summary["phase_fraction"]) == (120.5, rough)
    assert f"threshold 120.5 makes {rough:.1%} of it dark" in said.stderr


def test_a_store_is_segmented_in_place_and_only_when_needed(file, tmp_path):
    store = tmp_path / "s.zarr"
    first = sd.segment(file, store, foreground="dark", pixel_size="20nm")
    again = sd.segment(store, foreground="dark", pixel_size="30nm")
    assert (again.identity, again.metadata) == (first.identity, first.metadata)
    assert again.pixel_size.x == 0.03
    bright = sd.segment(store, foreground="bright")
    assert np.mean(bright[:, :] != SPECIMEN.mask[:, :]) > 0.95
    assert bright.pixel_size.x == 0.03


def test_a_referred_image_is_copied_first(tmp_path):
    source, store = tmp_path / "theirs.zarr", tmp_path / "s.zarr"
    zarr.create_array(source, data=PIXELS)
    sd.measure(source, grains=True, output=store)
    assert Store(store).manifest.image.reference
    mask = sd.segment(store, foreground="dark")
    assert np.array_equal(zarr.open_array(store / "0")[:], PIXELS)
    assert np.array_equal(mask, sd.segment(PIXELS, foreground="dark"))


@pytest.mark.parametrize(
    ("pixels", "options", "cause"),
    [
        (PIXELS, {"threshold": "otsuu"}, "Did you mean 'otsu'"),
        (PIXELS, {"threshold": np.nan}, "neither a rule"),
        (PIXELS, {"foreground": "drak"}, "Did you mean 'dark'"),
        (PIXELS, {"sigma": -1}, "sigma"),
        (PIXELS, {"local": 100, "threshold": 3}, "needs a rule"),
        (PIXELS, {"foreground": None}, "Say what to find"),
        (PIXELS, {"threshold": "134:110"}, "runs backwards"),
        (PIXELS, {"classes": 3}, "foreground does not go with classes"),
        (PIXELS, {"foreground": None, "classes": 4, "threshold": "9:99"}, "3 levels"),
        (PIXELS, {"foreground": None, "classes": "a,a"}, "name of its own"),
        (PIXELS, {"boundaries": "dark"}, "between the boundaries"),
        (PIXELS, {"foreground": None, "boundaries": "shade"}, "need grains"),
        (PIXELS, {"halo": 9}, "halo does not go"),
        (np.full((40, 40), 7), {}, "every pixel is 7"),
        (np.full((40, 40), np.nan), {}, "no pixel holds data"),
        ("absent.tif", {}, "absent.tif"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, pixels, options, cause):
    with pytest.raises(sd.SrcldError, match=cause):
        sd.segment(pixels, tmp_path / "s.zarr", **{"foreground": "dark", **options})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threshold": "60:110"}, "the grey levels 60 to 110"),
        ({"classes": "a,b,c"}, "from dark to bright: a, b, c"),
        ({"boundaries": "bright", "local": 256}, "Hessian"),
        ({"grains": True}, "watershed"),
        ({"model": np.isfinite}, "the model isfinite"),
    ],
)
def test_each_method_is_stored_and_described(tmp_path, options, words):
    store = tmp_path / "s.zarr"
    assert np.array_equal(sd.segment(PIXELS, store, **options), sd.segment(PIXELS, **options))
    stage = Store(store).stage("mask")
    assert words in " ".join(methods_sentences(stage.parameters, stage.summary))
    assert bool(one_class_caution(stage.summary)) == ("model" in options)


@pytest.mark.parametrize("options", [{"foreground": "dark"}, {"grains": True}, {"classes": 3}])
def test_what_lies_outside_the_region_changes_nothing(tmp_path, options):
    spoilt, store = PIXELS.copy(), tmp_path / "s.zarr"
    spoilt[700:] = 0
    mask = sd.segment(spoilt, store, region="0:700,0:400", **options)
    assert np.array_equal(mask, sd.segment(PIXELS, exclude="700:,:", **options))
    assert (mask[700:] == 255).all()
    assert (sd.segment(store, **options)[700:] != 255).all()


def test_the_command_needs_somewhere_to_write(file, srcld):
    assert "Give -o" in srcld("segment", file, "--foreground", "dark", status=2).stderr


@pytest.mark.parametrize(
    "options",
    [
        {"foreground": "dark", "local": 128, "min_size": 20},
        {"grains": True},
        {"model": lambda block: block < 125},
    ],
)
def test_a_cluster_gives_the_same_mask(file, tmp_path, options):
    from distributed import Client

    expected = np.asarray(sd.segment(file, **options))
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **loopback):
        assert np.array_equal(sd.segment(file, tmp_path / "s.zarr", **options), expected)
