from collections import Counter

import dask
import numpy as np
import pandas as pd
import pytest
import zarr
from matplotlib.backend_bases import KeyEvent, MouseEvent, ResizeEvent

import srcld_dask as sd
from srcld_dask.chords.scan_lines import Lines
from srcld_dask.core.geometry import Geometry
from srcld_dask.io.store.shards import ShardReader
from srcld_dask.viewer.tracing import trace_chords
from tests.oracle import edges_of, scan
from tests.plotting.specimens import bars, panel, texts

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
    assert "No earlier zone boundary" in texts(viewer.figure)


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
        viewer = sd.view(path, span=4096, length_limit=30)
        read.clear()
        viewer.go_to(8192)
        assert read["counts"] == 4096 / lines_per_chunk
        costs.append(read.copy())
    assert costs[0] == costs[1]
    # 4096 x 128 px on about 330 x 150 of the screen: 2048 rows of level 1, and of no other.
    level = zarr.open_array(path / "1")
    assert {name: read[name] for name in read if name.isdigit()} == {"1": 2048 / level.chunks[0]}


def test_a_pick_shows_the_lines_own_distribution_and_chords(store, mask):
    viewer = sd.view(store, start="100um")
    viewer.pick("120um")
    found = scan(mask, bool)
    lengths = [chord.length for chord in found[1200] if not chord.cut]
    chords = panel(viewer.figure, "image").collections[0].get_segments()
    assert [round(x1 - x0) for (x0, _), (x1, _) in chords] == [
        chord.length for chord in found[1200]
    ]
    for (x0, y0), (x1, y1) in chords:
        assert y0 == y1 == 1200
        assert mask[1200, int(x0 + 0.5) : int(x1 + 0.5)].all()
    assert f"Picked: line 1,200 {len(lengths)} chords" in texts(viewer.figure)

    viewer.pick("110um", "160um")
    lengths = [chord.length / 10 for line in found[1100:1600] for chord in line if not chord.cut]
    expected = np.histogram(lengths, edges_of(sd.open_result(store)), density=True)[0]
    np.testing.assert_allclose(panel(viewer.figure, "cld").patches[-1].get_data().values, expected)
    viewer.pick()
    assert not panel(viewer.figure, "image").collections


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


def test_with_no_display_the_command_says_what_to_use(srcld, store):
    message = srcld("view", store, status=2).stderr
    assert all(way in message for way in ("JupyterLab", "srcld report", "srcld plot"))


def test_the_desktop_controls_drive_the_viewer(stitched, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.setattr("srcld_dask.api.view.has_display", lambda: True)
    viewer = sd.view(stitched, span="8um")
    bar, canvas = viewer.controls, viewer.figure.canvas
    monkeypatch.setattr(canvas, "draw_idle", lambda: None)

    def drag(ax, start, stop):
        start, stop = ax.transData.transform([start, stop])
        for name, point in (
            ("button_press", start),
            ("motion_notify", stop),
            ("button_release", stop),
        ):
            canvas.callbacks.process(
                f"{name}_event", MouseEvent(f"{name}_event", canvas, *point, 1)
            )

    def press(key):
        canvas.callbacks.process("key_press_event", KeyEvent("key_press_event", canvas, key))

    drag(bar.buttons["Next"].ax, (0.5, 0.5), (0.5, 0.5))
    assert (shown(viewer), bar.fields["start"].text) == ((4, 12), "4")
    press("left")
    assert shown(viewer) == (0, 8)
    bar.fields["start"].set_val("10")
    assert shown(viewer) == (10, 18)
    bar.fields["span"].set_val("$^$")
    assert (shown(viewer), bar.fields["span"].text) == ((10, 18), "8")
    assert "is not a length" in texts(viewer.figure)

    drag(panel(viewer.figure, "density"), (0.2, 12), (0.2, 14))
    assert (viewer.picked.lines[0], viewer.picked.lines[-1]) == pytest.approx((600, 700), abs=2)
    drag(panel(viewer.figure, "image"), (7, 15), (7, 13))
    assert viewer.window.start == pytest.approx(12, abs=0.05)
    drag(panel(viewer.figure, "overview"), (20, 0.2), (6, 0.2))
    assert viewer.window.centre == pytest.approx(6, abs=0.05)

    before = panel(viewer.figure, "image").images[0].get_array()
    press("m")
    assert (panel(viewer.figure, "image").images[0].get_array() != before).any()
    axes = len(viewer.figure.axes)
    press("d")
    assert panel(viewer.figure, "mean").get_xlabel() == "Position x (µm)"
    viewer.figure.set_size_inches(13, 9)
    canvas.callbacks.process("resize_event", ResizeEvent("resize_event", canvas))
    assert panel(viewer.figure, "overview").bbox.x0 == pytest.approx(75)
    assert len(viewer.figure.axes) == axes
    pyplot.close(viewer.figure)
