from collections import Counter

import dask
import matplotlib
import numpy as np
import pandas as pd
import pytest
import zarr

import srcld_dask as sd
from srcld_dask.chords.scan_lines import Lines
from srcld_dask.core.geometry import Geometry
from srcld_dask.io.store.shards import ShardReader
from srcld_dask.viewer.tracing import trace_chords
from tests.oracle import edges_of, scan
from tests.plotting.specimens import bars, panel
from tests.viewer.requests import Requests

pytestmark = pytest.mark.filterwarnings(
    "ignore:No window can be opened", "ignore:.*non-interactive"
)


def stepped_mask(rows, width=256):
    """Random chords, four times as long from a third to a half of the way down."""
    flips = np.full((rows, 1), 0.25)
    flips[rows // 3 : rows // 2] /= 4
    return np.logical_xor.accumulate(np.random.default_rng(0).random((rows, width)) < flips, axis=1)


@pytest.fixture(scope="module")
def mask():
    return stepped_mask(3000)


@pytest.fixture(scope="module")
def store(mask, tmp_path_factory):
    path = tmp_path_factory.mktemp("viewer") / "a b.zarr"
    sd.measure(mask, pixel_size="0.1um", output=path)
    return path


def shown(viewer):
    return pytest.approx((viewer.window.start, viewer.window.stop), abs=1e-6)


def test_the_window_moves_within_the_data_on_fixed_scales(store):
    viewer = sd.view(store)

    def scales():
        density, mean = (panel(viewer.figure, label) for label in ("density", "mean"))
        return density.collections[0].get_clim(), density.get_xlim(), mean.get_xlim()

    fixed = scales()
    assert shown(viewer) == (0, 70)
    for action, window in [
        (viewer.step, (35, 105)),
        (lambda: viewer.go_to("110um", "20um"), (110, 130)),
        (viewer.zoom, (115, 125)),
        (lambda: viewer.step(100), (290, 300)),
        (lambda: viewer.zoom(1e9), (294.6, 295.4)),
        (lambda: viewer.go_to(0), (0, 0.8)),
        (viewer.show_all, (0, 300)),
    ]:
        action()
        assert shown(viewer) == window
        assert panel(viewer.figure, "image").get_ylim() == pytest.approx(
            np.subtract(window[::-1], 0.05)
        )
        assert scales() == fixed
    with pytest.raises(sd.SrcldError, match="outside"):
        viewer.go_to("1mm")


def test_zone_jumps_centre_each_planted_step(store):
    viewer = sd.view(store, span="20um")
    for way, step in ((1, 100), (1, 150), (-1, 100)):
        viewer.next_zone(way)
        assert viewer.window.centre == pytest.approx(step, abs=0.5)
    viewer.next_zone(-1)
    assert viewer.window.centre == pytest.approx(100, abs=0.5)


def test_zoomed_out_it_pools_counts_and_skips_no_line():
    result = sd.measure(bars([2, 7, 7, 7] * 800, width=58))
    viewer = sd.view(result, span=100)
    two, seven = 14, 3 * 4
    for span in (1600, 3200):
        viewer.go_to(0, span)
        density = panel(viewer.figure, "density").collections[0].get_array()
        assert len(density) == 400
        np.testing.assert_allclose(density[:, 1], two / (two + seven))


def test_a_move_reads_only_its_window_however_long_the_strip(tmp_path, monkeypatch):
    read, read_into = Counter(), ShardReader.read_into

    def counting(shard, number, out, fill_value):
        parts = shard._path.parts
        read[parts[parts.index("c") - 1]] += 1
        read_into(shard, number, out, fill_value)

    monkeypatch.setattr(ShardReader, "read_into", counting)
    costs = []
    for rows in (2**14, 2**16):
        path = tmp_path / f"{rows}.zarr"
        with dask.config.set({"srcld.thread-memory": "2MB"}):
            mask = stepped_mask(rows, 128) * np.uint8(200)
            sd.segment(mask, output=path, foreground="bright", sigma=0, threshold=100, opening=0)
            lines_per_chunk = sd.measure(path, output=path, bins=150).counts.chunks[0][0]
        page = Requests(path, span=4096, length_limit=30)
        page.picture("tile", layer="result image", level=1, row=0, column=0)
        read.clear()
        page.ask("chart", start=8192, stop=8192 + 4096)
        page.picture("tile", layer="result image", level=1, row=8, column=0)
        assert read["counts"] == 4096 / lines_per_chunk
        costs.append(read.copy())
    assert costs[0] == costs[1]
    level = zarr.open_array(path / "1")
    assert {name: read[name] for name in read if name.isdigit()} == {
        "1": -(-512 // level.chunks[0])
    }


def test_a_pick_shows_the_lines_own_distribution_and_chords(store, mask):
    page, found = Requests(store, start="100um"), scan(mask, bool)
    in_view = {"start": 100, "stop": 170, "visible": [1000, 0, 1700, 256]}
    page.ask("pick", window=[120.09, 120.09])
    assert page.viewer.picked.lines == range(1200, 1201)
    picked = page.ask("picked", **in_view)
    assert [x1 - x0 for (x0, _), (x1, _) in picked["ends"]] == [c.length for c in found[1200]]
    assert picked["counted"] == [not chord.cut for chord in found[1200]]
    for (x0, y0), (x1, y1) in picked["ends"]:
        assert y0 == y1 == 1200.5
        assert mask[1200, int(x0) : int(x1)].all()

    page.viewer.pick("110um", "160um")
    lengths = [chord.length / 10 for line in found[1100:1600] for chord in line if not chord.cut]
    expected = np.histogram(lengths, edges_of(sd.open_result(store)), density=True)[0]
    np.testing.assert_allclose(page.ask("picked", **in_view)["cld"]["density"], expected)
    page.viewer.pick()
    assert page.ask("picked", **in_view) is None


def test_a_chart_has_the_exact_mean_of_each_of_its_rows(store, mask):
    chart, found = Requests(store).ask("chart", start=90, stop=170), scan(mask, bool)
    np.testing.assert_allclose(chart["edges"], np.arange(900, 1701, 2) / 10)
    rows = [found[n] + found[n + 1] for n in range(900, 1700, 2)]
    means = [np.mean([chord.length / 10 for chord in row if not chord.cut]) for row in rows]
    np.testing.assert_allclose(chart["means"], means, rtol=1e-6)


@pytest.mark.parametrize("angle", [0, 90, 20, 125])
def test_the_page_puts_a_pixel_at_the_position_that_counted_it(angle):
    dot = np.zeros((60, 90), bool)
    dot[17, 52] = True
    result = sd.measure(dot, direction=angle, pixel_size="2um x 3um")
    space = Requests(result, image=dot).state["result"]["space"]
    position = np.array([52.5, 17.5, 1]) @ np.reshape(space["matrix"], (3, 2))[:, space["axis"]]
    assert int(position / result.line_spacing) == result.n_chords.values.argmax()


@pytest.mark.parametrize("angle", [0, 90, 20, 125])
@pytest.mark.parametrize(
    "options",
    [
        {"phase": 1, "min_length": 4, "max_length": 12},
        {"grains": True, "background": 0, "border": "keep"},
    ],
)
@pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")
def test_the_chords_drawn_as_counted_are_those_that_were_counted(angle, options):
    labels = np.kron(np.random.default_rng(2).integers(0, 4, (14, 200)), np.ones((3, 3), int))
    result = sd.measure(labels, direction=angle, nodata=3, **options).compute()
    lines = Lines(labels.shape, Geometry(angle))
    for line in range(0, len(lines), len(lines) // 10):
        traced = trace_chords(lines, result, [line], np.s_[0:42, 0:600])
        lengths = np.linalg.norm(np.diff(traced.ends[traced.counted], axis=1), axis=-1)
        assert len(lengths) == result.n_chords[line]
        assert lengths.sum() == pytest.approx(
            (result.n_chords * result.mean_length.fillna(0))[line].item()
        )


def test_saved_numbers_are_those_of_each_line_of_the_window(store, mask, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    viewer = sd.view(store, start="20um", span="50um")
    first, second = (viewer.save(viewer.free_name(".csv")) for _ in range(2))
    assert (first.name, second.name) == (
        "a_b_horizontal_20-70um.csv",
        "a_b_horizontal_20-70um_2.csv",
    )
    table = pd.read_csv(first)
    np.testing.assert_allclose(table["position (µm)"], np.arange(200, 700) / 10)
    counted = [sum(not chord.cut for chord in line) for line in scan(mask[200:700], bool)]
    assert table["n_chords"].tolist() == counted
    assert table["moving_mean_length (µm)"].between(0.3, 0.5).all()
    assert viewer.save("window.pdf").read_bytes().startswith(b"%PDF")


def test_a_script_that_chose_no_windows_gets_a_viewer_at_once(store, monkeypatch):
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr("webbrowser.get", lambda: True)
    with matplotlib.rc_context():
        matplotlib.use("agg")
        with pytest.warns(sd.SrcldWarning, match="JupyterLab"):
            assert sd.view(store).controls is None
