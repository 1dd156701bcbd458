"""The round trip to another tool, and work that a store must never lose."""

import os
import shutil

import numpy as np
import pytest
import tifffile
import zarr
from scipy.ndimage import gaussian_filter

import srcld_dask as sd
from srcld_dask.api.verify import verify
from srcld_dask.io.store.reading import Store
from tests.small_job import make_tiles

PHASE = gaussian_filter(np.random.default_rng(0).normal(size=(1100, 300)), 3) > 0
GREY = (70 + 100 * PHASE).astype("u1")
RECIPE = {"foreground": "bright", "threshold": 120, "sigma": 0, "opening": 0}


@pytest.fixture
def store(tmp_path):
    (tmp_path / "project").mkdir()
    tifffile.imwrite(tmp_path / "project/sem.tif", GREY)
    sd.segment(tmp_path / "project/sem.tif", tmp_path / "project/s.zarr", **RECIPE)
    sd.set_pixel_size(tmp_path / "project/s.zarr", "20nm")
    return tmp_path / "project/s.zarr"


@pytest.fixture(scope="module")
def stitched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stitched")
    sd.segment(sd.stitch(make_tiles(folder / "tiles"), folder / "s.zarr"), foreground="dark")
    return folder


def retouch(store):
    zarr.open_array(store / "labels/phase/0")[:600] = 0


def mask_of(store):
    return np.asarray(Store(store).mask())


def test_layers_go_out_as_pyramids_with_their_scale(store, tmp_path):
    for layer, pixels in (("image", GREY), ("mask", PHASE)):
        path = sd.export(store, tmp_path / f"{layer}.tif", layer=layer)
        with tifffile.TiffFile(path) as tiff:
            assert tiff.is_ome
            assert [level.shape for level in tiff.series[0].levels] == [(1100, 300), (550, 150)]
            np.testing.assert_array_equal(tiff.asarray(), pixels)
            coarse = tiff.series[0].levels[1].asarray()
        assert sd.read_image(path).pixel_size == sd.PixelSize(0.02, 0.02)
    np.testing.assert_array_equal(coarse, PHASE[::2, ::2])


def test_a_window_goes_out_and_comes_back_edited(store, tmp_path, srcld):
    window = ["--start", "2um", "--span", 200, "--left", 50, "--width", 70]
    said = srcld("export", store, "-o", tmp_path / "w.tif", "--layer", "mask", *window).output
    assert "--at 100,50" in said
    assert "--span 200 is 200 px" in said
    tifffile.imwrite(tmp_path / "edited.tif", 255 - 255 * tifffile.imread(tmp_path / "w.tif"))
    srcld("attach", store, "--mask", tmp_path / "edited.tif", "--at", "100,50")
    expected = PHASE.copy()
    expected[100:300, 50:120] ^= True
    np.testing.assert_array_equal(mask_of(store), expected)


def test_a_mosaics_mask_comes_back_with_its_no_data(stitched, tmp_path, recwarn):
    store = shutil.copytree(stitched / "s.zarr", tmp_path / "s.zarr")
    before, counts = mask_of(store), sd.measure(store).counts.values
    assert 255 in before
    exported = sd.export(store, tmp_path / "mask.tif", layer="mask")
    tifffile.imwrite(tmp_path / "binary.tif", (before == 1) * np.uint8(255))
    for file in (exported, tmp_path / "binary.tif"):
        np.testing.assert_array_equal(sd.measure(file, output=store).counts, counts)
        np.testing.assert_array_equal(mask_of(store), before)
    assert not [each for each in recwarn if "255 is taken" in str(each.message)]


@pytest.mark.parametrize(
    ("pixels", "options"),
    [
        (PHASE, {}),
        (PHASE * np.uint8(255), {"phase": 0}),
        (np.where(PHASE, 1, 300).astype("u2"), {"phase": 1}),
        (np.where(PHASE, 0.7, -1).astype("f4"), {}),
        (PHASE * 2 + (np.arange(300) < 9), {"phase": 2, "nodata": (1, 3)}),
        (np.array([[255, 0, 0], [0, 0, 255]], "u1")[PHASE * 1], {"phase": "blue"}),
        (PHASE * np.arange(1100)[:, None] // 9, {"grains": True, "background": 0, "nodata": 7}),
    ],
)
def test_a_mask_of_the_images_size_becomes_its_mask(store, tmp_path, pixels, options):
    tifffile.imwrite(tmp_path / "edited.tif", pixels)
    expected = sd.measure(tmp_path / "edited.tif", **options, pixel_size="20nm")
    assert sd.measure(tmp_path / "edited.tif", **options, output=store).equals(expected)
    np.testing.assert_array_equal(sd.read_image(store), GREY)
    assert not verify(store).faults
    sd.plot(store, show="overlay")


def test_classes_stand_side_by_side_under_their_names(store, tmp_path, srcld):
    labels = (1 + PHASE + (GREY[::-1] > 99) * ~PHASE * 2).astype("u1")
    sd.attach(store, mask=labels, names="matrix,alpha,beta")
    said = srcld("measure", store, "--phase", "beta", "--name", "β 1", "--direction", "both").output
    assert f"phase 3 (beta), {(labels == 3).mean():.1%} of the pixels" in said
    assert "vertical: " in said
    sd.measure(store, 2, name="alpha", output=store)
    for name, phase in (("β 1", 3), ("alpha", 2)):
        assert sd.open_result(store, name=name).equals(sd.measure(labels, phase, pixel_size="20nm"))
    assert sd.overall(store, name="β 1", direction="vertical").attrs["phase"] == 3
    with pytest.raises(sd.SrcldError, match=r"without a name\. Choose from: --name alpha"):
        sd.open_result(store)
    for verb, file in (
        ("plot", "f.png"),
        ("export", "t.csv"),
        ("zones", "z.csv"),
        ("report", "r.html"),
    ):
        srcld(verb, store, "--name", "β 1", "-o", tmp_path / file)
    assert "the class beta" in (tmp_path / "r.html").read_text("utf-8")
    assert "ratio" in srcld("compare", store, "--name", "alpha", "--second-name", "β 1").output


@pytest.mark.parametrize(
    ("mask", "options", "message"),
    [
        (PHASE[:50], {}, "50 rows × 300 columns, and the image 1100"),
        (PHASE[:50], {"at": (1080, 0)}, "does not fit"),
        (PHASE[:50] * 3, {"at": (0, 0)}, "must keep the values"),
        (np.arange(330_000).reshape(PHASE.shape), {}, "too many values"),
        (PHASE, {"names": "a,b,c"}, "Give each a name"),
    ],
)
def test_a_wrong_mask_is_refused_and_changes_nothing(store, mask, options, message):
    with pytest.raises(sd.SrcldError, match=message):
        sd.attach(store, mask=mask, **options)
    np.testing.assert_array_equal(mask_of(store), PHASE)
    assert verify(store).faults == []


def test_a_retouched_mask_is_drawn_as_counted_and_said_to_be_edited(store, tmp_path):
    retouch(store)
    exported = tifffile.imread(sd.export(store, tmp_path / "m.tif", layer="mask"), level=1)
    assert not exported[:300].any()
    assert not sd.measure(store, output=store).n_chords[:600].any()
    np.testing.assert_array_equal(zarr.open_array(store / "labels/phase/1"), exported)
    assert "mask was edited" in sd.report(store, tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize("change", [{"force": True}, {"threshold": 100}])
def test_an_edit_is_set_aside_and_brought_back_as_the_warning_says(store, change):
    retouch(store)
    edited = mask_of(store)
    with pytest.warns(sd.SrcldWarning, match=r'attach .* --mask ".*set-aside.1"'):
        sd.segment(store, **RECIPE | change)
    np.testing.assert_array_equal(mask_of(store), PHASE)
    sd.attach(store, mask=store / "set-aside/1")
    np.testing.assert_array_equal(mask_of(store), edited)
    assert not verify(store).faults + verify(store / "set-aside/1").faults


def test_a_mosaic_is_set_aside_before_other_input_replaces_it(stitched, tmp_path):
    store = shutil.copytree(stitched / "s.zarr", tmp_path / "s.zarr")
    with pytest.warns(sd.SrcldWarning, match="replaced the mosaic"):
        result = sd.measure(PHASE, output=store)
    assert result.equals(sd.measure(PHASE))
    kept = sd.read_image(shutil.move(store / "set-aside/1", tmp_path / "back.zarr"))
    np.testing.assert_array_equal(kept, sd.read_image(stitched / "s.zarr"))
    assert kept.pixel_size == sd.PixelSize(0.02, 0.02)


def copied(folder, target):
    """With new times, and the first gone."""
    shutil.copytree(folder, target, copy_function=shutil.copyfile)
    for file in target.rglob("*"):
        os.utime(file, (1e9, 1e9))
    shutil.rmtree(folder)
    return target


@pytest.mark.filterwarnings("ignore:The mask of .* was edited")
@pytest.mark.parametrize("digests", [True, False], ids=["format 2", "format 1"])
def test_a_moved_project_stays_up_to_date(store, tmp_path, digests, monkeypatch):
    with monkeypatch.context() as patch:
        if not digests:
            patch.setattr("srcld_dask.api.importing.contents_of", lambda image: None)
        tifffile.imwrite(store.parent / "sem.tif", GREY[::-1])
        sd.segment(store.parent / "sem.tif", store, **RECIPE, pixel_size="20nm")
    retouch(store)
    sd.measure(store, output=store)
    before = {name: stage.key for name, stage in Store(store).stages.items()}
    moved = copied(store.parent, tmp_path / "elsewhere")
    sd.segment(moved / "sem.tif", moved / "s.zarr", **RECIPE)
    assert not sd.measure(moved / "s.zarr", output=moved / "s.zarr").n_chords[:600].any()
    assert {name: stage.key for name, stage in Store(moved / "s.zarr").stages.items()} == before
    assert Store(moved / "s.zarr").pixel_size.x == 0.02
    tifffile.imwrite(moved / "sem.tif", GREY)
    with pytest.warns(sd.SrcldWarning, match="replaced the edited mask"):
        sd.segment(moved / "sem.tif", moved / "s.zarr", **RECIPE)


def test_a_moved_store_finds_the_array_that_it_refers_to(tmp_path, recwarn):
    zarr.create_array(tmp_path / "a/mask.zarr", data=PHASE.astype("u1"))
    sd.measure(tmp_path / "a/mask.zarr", output=tmp_path / "a/s.zarr")
    before = Store(tmp_path / "a/s.zarr").results
    moved = copied(tmp_path / "a", tmp_path / "b")
    sd.plot(moved / "s.zarr")
    sd.measure(moved / "mask.zarr", output=moved / "s.zarr")
    assert Store(moved / "s.zarr").results == before
    assert not recwarn
    zarr.open_array(moved / "mask.zarr")[:600] = 0
    with pytest.warns(sd.SrcldWarning, match="has changed"):
        sd.open_result(moved / "s.zarr")
    assert not sd.measure(moved / "mask.zarr", output=moved / "s.zarr").n_chords[:600].any()


def test_colour_has_a_channel_axis_in_the_store_and_in_a_tiff(tmp_path):
    models = pytest.importorskip("ome_zarr_models.v05.image")
    rgb = np.stack([GREY, GREY[::-1], 255 - GREY], axis=-1)
    tifffile.imwrite(tmp_path / "rgb.tif", rgb)
    sd.segment(tmp_path / "rgb.tif", tmp_path / "s.zarr", foreground="dark", picture="phases")
    root = zarr.open_group(tmp_path / "s.zarr", mode="r")
    axes = models.Image.from_zarr(root).ome_attributes.multiscales[0].axes
    assert [axis.type for axis in axes] == ["channel", "space", "space"]
    np.testing.assert_array_equal(root["1"], np.moveaxis(rgb[::2, ::2], -1, 0))
    exported = sd.export(tmp_path / "s.zarr", tmp_path / "out.tif", layer="image")
    np.testing.assert_array_equal(tifffile.imread(exported), rgb)


@pytest.mark.parametrize(
    ("recipe", "phase"), [({"boundaries": "dark", "grains": True}, None), ({"classes": "a,b"}, "a")]
)
@pytest.mark.filterwarnings("ignore:Check the mask")
def test_a_mask_means_the_same_after_its_round_trip(store, tmp_path, recipe, phase):
    sd.segment(store, **recipe)
    before = sd.measure(store, phase).compute()
    sd.attach(store, mask=sd.export(store, tmp_path / "mask.tif", layer="mask"))
    assert sd.measure(store, phase).equals(before)


def test_a_window_takes_the_classes_of_the_mask_around_it(store, tmp_path):
    colours, labels = np.array([[0, 0, 0], [255, 0, 0], [0, 255, 0]], "u1"), PHASE * 1
    labels[:9] = 2
    for name, pixels in (("all", labels), ("part", 2 * PHASE[:50, :50])):
        tifffile.imwrite(tmp_path / f"{name}.tif", colours[pixels])
    sd.attach(store, mask=tmp_path / "all.tif")
    sd.attach(store, mask=tmp_path / "part.tif", at=(100, 0))
    labels[100:150, :50] = 2 * PHASE[:50, :50]
    np.testing.assert_array_equal(mask_of(store), labels)
    with pytest.raises(sd.SrcldError, match="must keep the values"):
        sd.attach(store, mask=PHASE[:50] * np.uint8(255), at=(0, 0))


def test_a_reversed_mask_is_warned_of_and_outlives_a_repeated_recipe(store):
    with pytest.warns(sd.SrcldWarning, match="nearly the reverse"):
        sd.attach(store, mask=~PHASE)
    with pytest.warns(sd.SrcldWarning, match="was attached in place of this one"):
        sd.segment(store, **RECIPE)
    np.testing.assert_array_equal(mask_of(store), ~PHASE)
    with pytest.warns(sd.SrcldWarning, match="replaced the attached mask"):
        sd.segment(store, **RECIPE | {"threshold": 100})


def test_attached_grains_remember_their_background(store):
    ids = PHASE * (1 + np.arange(300) // 7)
    first = sd.measure(ids, grains=True, background=0, output=store).compute()
    assert sd.measure(store).equals(first)
