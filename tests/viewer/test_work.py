"""From an image to its results, by the requests that the page makes."""

import shutil
import threading

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import srcld_dask as sd
from srcld_dask.compute.graphs import map_tasks
from srcld_dask.io.store.reading import Store
from srcld_dask.synthetic.tiles import write_tiles
from srcld_dask.viewer.jobs import Jobs
from tests.viewer.requests import Requests

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")

SHAPE = (300, 1100)
WHOLE = {"view": [0, 0, *SHAPE], "level": 0}
METHODS = {
    "threshold": {"foreground": "bright", "threshold": 120.5, "min_size": 9},
    "range": {"threshold": [120, 255]},
    "classes": {"classes": 3},
    "lines": {"boundaries": "dark", "threshold": 3},
    "grains": {"boundaries": "shade", "grains": True},
}
SHARP = {"foreground": "bright", "threshold": 120, "sigma": 0, "opening": 0}


def chosen(method, options=None, **others):
    return {"method": method, "tried": {method: options or METHODS.get(method, {})}, **others}


def rectangle(top, left, bottom, right):
    return [[left, top], [right, top], [right, bottom], [left, bottom]]


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def truth():
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 5) > 0


@pytest.fixture
def file(truth, tmp_path):
    pixels = 70 + 100 * truth + np.random.default_rng(1).normal(0, 8, SHAPE)
    tifffile.imwrite(tmp_path / "a & b.tif", pixels.astype(np.uint8))
    return tmp_path / "a & b.tif"


def counts_by_config(page, settings, srcld, store):
    """Those that the saved config gives from nothing, in place of the page's store."""
    page.finish("save_config", settings=settings, for_batch=False)
    shutil.rmtree(store)
    srcld("run", store.with_name(f"{store.stem}-outputs") / "run.toml")
    return sd.open_result(store).counts.compute()


@pytest.mark.parametrize("method", METHODS)
def test_a_live_mask_is_the_one_that_segment_gives(file, method):
    expected = np.asarray(sd.segment(file, **METHODS[method]))
    page, settings = Requests(file), chosen(method)
    part = page.picture("live", settings=settings, view=[40, 700, 250, 1090], level=0)
    np.testing.assert_array_equal(part, expected[40:250, 700:1090])
    coarse = page.picture("live", settings=settings, view=[41, 3, 300, 1100], level=2)
    np.testing.assert_array_equal(coarse, expected[40::4, ::4])


def test_the_live_mean_chord_is_that_of_planted_stripes():
    stripes = np.tile(np.arange(1000) % 10 < 3, (50, 1)) * np.uint8(200)
    found = Requests(stripes).ask("live", settings=chosen("threshold", SHARP), **WHOLE)
    (phase,) = found["classes"]
    assert (phase["fraction"], phase["chord"]) == pytest.approx((0.3, 3), rel=0.01)


def test_looking_writes_nothing_and_needs_no_writable_store(file, stitched, tmp_path, monkeypatch):
    shutil.copytree(stitched, tmp_path / "s.zarr")
    before = files_in(tmp_path)
    for page in (Requests(file), Requests(tmp_path / "s.zarr")):
        for layer in page.state["layers"]:
            page.ask("tile", layer=layer, level=1, row=0, column=0)
        page.ask("live", settings=chosen("threshold"), **WHOLE)
        page.ask("check", settings=chosen("threshold"))
        page.ask("config", settings=chosen("threshold"), for_batch=False)
    page.ask("pick", window=[3, 4])
    page.finish("map_sizes")
    assert page.picture("sizes").shape[1] == 8

    monkeypatch.setattr("os.access", lambda *_: False)
    for change in (lambda: page.draw("settings"), lambda: page.ask("run", settings={})):
        with pytest.raises(sd.SrcldError, match="read-only"):
            change()
    assert files_in(tmp_path) == before


def test_a_tile_shows_the_images_own_pixels(file):
    pixels = tifffile.imread(file)[:, 512:1024]
    tile = Requests(file).picture("tile", layer="image", level=0, row=0, column=1)
    assert np.corrcoef(tile.ravel(), pixels.ravel())[0, 1] > 0.9995


def test_painting_within_a_region_gives_the_planted_mask_and_a_config_repeats_it(
    file, truth, srcld
):
    page, store = Requests(file), file.with_suffix(".zarr")
    page.draw("region", points=rectangle(10, 20, 290, 1080))
    page.draw("exclude", points=rectangle(100, 300, 150, 400))
    # A wrong stroke, and the eraser over it.
    for label in (1, 0):
        page.draw("stroke", label=label, radius=30 - label, points=[[50, 200], [900, 220]])
    for label, inside in ((1, ~truth), (2, truth)):
        deep = np.argwhere(ndimage.distance_transform_edt(inside) > 4)
        for y, x in deep[:: len(deep) // 25].tolist():
            page.draw("stroke", label=label, radius=3, points=[[x + 0.5, y + 0.5]])
    page.ask("set_scale", pixel_size="10um/30px")
    settings = chosen("paint", classes=["a", 'b "<i>'], phase=2)
    live = page.picture("live", settings=settings, **WHOLE)
    page.finish("run", settings=settings)

    inside = np.zeros(SHAPE, bool)
    inside[10:290, 20:1080], inside[100:150, 300:400] = True, False
    mask = np.asarray(Store(store).mask())
    np.testing.assert_array_equal(mask, live)
    np.testing.assert_array_equal(mask != 255, inside)
    assert np.mean((mask == 2)[inside] == truth[inside]) > 0.93
    counts = page.viewer.scene.result.counts.compute()
    assert counts.position[3] == pytest.approx(1)
    assert counts_by_config(page, settings, srcld, store).equals(counts)


def test_tiles_are_stitched_and_the_configs_repeat_it_here_and_on_other_samples(
    truth, tmp_path, srcld
):
    pixels = (70 + 100 * truth).astype(np.uint8)
    tiles = tmp_path / "samples" / "one.v2"
    write_tiles(sd.Image(pixels), tiles, grid=(1, 3), tile_shape=(280, 450), noise=5)
    page, store = Requests(tiles, tmp_path / "s.zarr"), tmp_path / "s.zarr"
    with pytest.raises(sd.SrcldError, match="Stitch the tiles first"):
        page.draw("settings")
    page.finish("stitch", grid=None, pattern=None, colour=False)
    assert len(page.ask("seams")["seams"]) == 2
    settings = chosen("threshold", direction="vertical", border="keep")
    page.finish("run", settings=settings)
    counts = page.viewer.scene.result.counts.compute()
    assert page.viewer.direction == "vertical"

    page.finish("save_config", settings=settings, for_batch=True)
    sd.batch(tiles.parent, tmp_path / "all", config=tmp_path / "s-outputs" / "batch.toml")
    assert sd.open_result(next((tmp_path / "all").glob("*.zarr"))).counts.equals(counts)
    # Opened as a store, with the mask as it is, the config still starts from the tiles.
    assert counts_by_config(Requests(store), {}, srcld, store).equals(counts)


def test_a_run_keeps_the_options_that_the_result_was_measured_with(file, tmp_path):
    store = tmp_path / "s.zarr"
    sd.segment(file, store, **SHARP)
    before = sd.measure(store, output=store, bins=7, min_length=3, lines=2).counts.compute()
    Requests(store).finish("run", settings=chosen("threshold", SHARP | {"sigma": 1}))
    after = sd.open_result(store).counts.compute()
    assert (after.shape, sd.open_result(store).shortest_steps) == (before.shape, 3)
    assert not after.equals(before)


def test_marks_on_the_true_boundaries_show_the_masks_error(file, truth):
    page = Requests(file)
    right, wrong = (
        chosen("threshold", SHARP),
        chosen("threshold", SHARP | {"sigma": 3, "threshold": 150}),
    )
    for line in page.ask("check", settings=right)["lines"][:12]:
        top, left, _, stop = line
        for at in [*(np.flatnonzero(np.diff(truth[top, left:stop])) + 1).tolist(), None]:
            page.draw("mark", line=line, thin=False, at=at)
    errors = page.ask("check", settings=right)["errors"]
    assert [each["mean_error"] for each in errors] == [0] * 10
    assert np.ptp(errors[-1]["mean_error_limits"]) < np.ptp(errors[0]["mean_error_limits"]) / 3

    means = [
        float(sd.overall(sd.measure(m)).mean_length)
        for m in (sd.segment(file, **wrong["tried"]["threshold"]), truth)
    ]
    low, high = (found := page.ask("check", settings=wrong))["errors"][-1]["mean_error_limits"]
    assert low < means[0] / means[1] - 1 < high < 0
    page.finish("run", settings=wrong)
    assert found["statement"] in page.state["result"]["remarks"]


def test_drawings_are_found_again_by_their_image_alone(file, truth, tmp_path):
    store = file.with_suffix(".zarr")
    first, second = Requests(file), Requests(file)
    first.draw("stroke", label=1, radius=3, points=[[5, 5]])
    for page in (second, Requests(file), Requests(store)):
        assert page.state["work"]["drawn"]
        assert list(page.ask("drawings")) == ["00001"]

    next(store.glob("drawings/*-00001.json")).write_text("{")
    assert "cannot be read" in first.state["work"]["warnings"][0]
    # Another image of the same name gets a store of its own, and none of the strokes.
    tifffile.imwrite(file, tifffile.imread(file)[::-1])
    assert Requests(file).state["work"]["store"] == str(tmp_path / "a & b-2.zarr")
    key = first.state["work"]["key"]
    sd.segment(file, store, foreground="dark")
    assert "earlier image" in first.state["work"]["warnings"][-1]
    with pytest.raises(sd.SrcldError, match="no longer holds"):
        first.ask("keep", key=key, name="a", drawing={"kind": "settings"})


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("fetch", {"name": "../a & b.tif"}),
        ("keep", {"key": "", "name": "../../a", "drawing": {"kind": "settings"}}),
        ("live", {"settings": chosen("threshold", {"model": "other.onnx"}), **WHOLE}),
        ("run", {"settings": chosen("threshold", SHARP | {"region": "other.tif"})}),
        ("save", {"path": "other.png"}),
    ],
)
def test_no_request_can_name_a_file(file, tmp_path, name, arguments):
    with pytest.raises(sd.SrcldError, match=r"no file of that name|pattern|not permitted|not know"):
        Requests(file).ask(name, **arguments)
    assert list(tmp_path.iterdir()) == [file]


def test_outputs_replace_nothing_and_can_be_fetched(file, tmp_path):
    page = Requests(file)
    page.finish("run", settings=chosen("threshold"))
    for what in ("workbook", "workbook", "numbers"):
        page.finish("write", what=what)
    names = ["workbook.xlsx", "workbook_2.xlsx", "a___b_horizontal_0-300px.csv"]
    assert page.state["outputs"]["names"] == names
    content = (tmp_path / "a & b-outputs" / names[2]).read_bytes()
    assert page.answer("fetch", name=names[2])[1] == content


def test_a_cancelled_job_starts_no_more_tasks():
    done, ended = [], threading.Event()
    jobs = Jobs(lambda: jobs.is_running or ended.set())

    def task(number):
        done.append(number)
        jobs.cancel()

    jobs.start("Counting", lambda: map_tasks(task, range(5000), label="count"))
    ended.wait()
    assert jobs.state["cancelled"]
    assert len(done) < 500


def test_marks_for_one_class_say_nothing_of_another(file):
    page, dark = Requests(file), chosen("classes", phase=1)
    offered = page.ask("check", settings=dark)
    for line in offered["lines"][:4]:
        for at in [*range(20, 900, 30), None]:
            page.draw("mark", line=line, at=at, **offered["kind"])
    assert page.ask("check", settings=dark)["errors"]
    assert not page.ask("check", settings=chosen("classes", phase=3))["errors"]


@pytest.mark.parametrize("verb", ["segment", "measure"])
def test_a_region_from_elsewhere_is_not_lost_unasked(file, tmp_path, verb):
    store, regions = tmp_path / "s.zarr", {"segment": None, "measure": None, verb: "0:99,0:500"}
    sd.segment(file, store, region=regions["segment"], **SHARP)
    sd.measure(store, output=store, region=regions["measure"], direction="both")
    page, settings = Requests(store), chosen("threshold")
    assert (
        "region outside this page" in page.ask("config", settings=settings, for_batch=False)["text"]
    )
    with pytest.raises(sd.SrcldError, match="region outside this page"):
        page.ask("run", settings=settings)
    page.finish("run", settings=settings | {"replace_region": True})
    for direction in ("horizontal", "vertical"):
        assert sd.open_result(store, direction).n_valid.sum() == np.prod(SHAPE)


def test_a_file_that_is_a_mask_or_grains_is_measured_as_it_is(truth, tmp_path):
    labels = truth * np.uint8(200) + np.roll(truth, 9, axis=1) * np.uint8(7)
    tifffile.imwrite(tmp_path / "m.tif", labels)
    page = Requests(tmp_path / "m.tif")
    assert page.state["work"]["values"] == [0, 7, 200, 207]
    for options in ({"phase": 7}, {"grains": True}, {"grains": False, "phase": 0}):
        page.finish("run", settings=options)
        assert page.viewer.scene.result.counts.equals(sd.measure(labels, **options).counts)


def test_a_pixel_size_that_the_store_contradicts_is_refused(file):
    Requests(file).ask("set_scale", pixel_size="2um")
    with pytest.raises(sd.SrcldError, match="has 2 µm"):
        sd.view(file, pixel_size="7um")
