"""The viewer's page in Chromium, on synthetic specimens."""

import re
import socket
import sys
from urllib.parse import urlsplit

import numpy as np
import pytest
import tifffile

import srcld_dask as sd
from tests.browser.driving import Screen, served
from tests.plotting.specimens import stitched_store

MARKUP = "<b>&'" if sys.platform != "win32" else "&amp;'"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    made = stitched_store(tmp_path_factory.mktemp("browser"), rows=12, side=400)
    return made.rename(made.with_name(f"{MARKUP}.zarr"))


def explore(screen, store):
    page = screen.page

    def enter(label, text):
        screen.field(label).fill(text)
        screen.field(label).press("Enter")
        screen.rest()

    def press_key(key):
        page.keyboard.press(key)
        screen.rest()

    assert screen.text("header strong") == MARKUP
    enter("Span", "20")
    enter("Start", "0.03 mm")
    assert screen.window() == (30, 20)
    enter("Start", "far")
    assert screen.window() == (30, 20)
    assert "is not a length" in screen.text("footer")
    press_key("ArrowRight")
    assert screen.window() == (40, 20)
    window = sd.overall(sd.open_result(store), "40um", "60um")
    assert f"{int(window.n_chords):,} chords" in screen.text(".numbers").splitlines()[1]

    # The position under the pointer stays there.
    page.mouse.move(*screen.within("Micrograph", (0.5, 0.25))[0])
    page.mouse.wheel(0, -240)
    screen.rest()
    assert screen.window() == pytest.approx((42.5, 10), abs=0.03)
    screen.drag(screen.within("Micrograph", (0.5, 0.7), (0.5, 0.2)))
    assert screen.window() == pytest.approx((47.5, 10), abs=0.05)
    screen.drag(screen.within("SR-CLD", (0.4, 0.25), (0.4, 0.75)))
    lines = re.search(r"Lines (\d+) to (\d+)", screen.text(".numbers")).groups()
    assert [int(line) for line in lines] == pytest.approx([2500, 2750], abs=4)
    press_key("w")
    assert screen.window()[1] == 70


def test_the_map_and_the_charts_move_together_and_the_address_holds_them(page, store, screenshot):
    requested = []
    page.on("request", lambda request: requested.append(urlsplit(request.url).netloc))
    with served(store) as server:
        page.goto(server.address)
        screen = Screen(page)
        room = screen.map.bounding_box()
        assert room["width"] * room["height"] > 0.55 * 1400 * 900
        explore(screen, store)
        for layer in ("Mask", "Seams", "Size map"):
            screen.field(layer).check()
        screen.field("Chords").select_option("vertical")
        screen.rest()
        screen.press("+")
        screenshot("explored")
        before = screen.window()
        page.reload()
        screen = Screen(page)
        assert screen.window() == pytest.approx(before, abs=0.02)
        assert screen.field("Seams").is_checked()
        assert page.locator("b").count() == 0
    assert set(requested) == {urlsplit(server.address).netloc}


def test_a_reload_a_second_tab_and_a_killed_server_lose_no_stroke(page, tmp_path, screenshot):
    # Dark on the left and bright on the right.
    pixels = np.random.default_rng(0).normal(80, 10, (400, 600)) + 80 * (np.arange(600) >= 300)
    tifffile.imwrite(tmp_path / "m.tif", pixels.astype(np.uint8))

    def paint(screen, brush, y, rest=True):
        screen.press(f"Brush {brush}", rest=False)
        x = 300 * brush - 200
        screen.drag(screen.fitted((0, 0, 400, 600))([(x, y), (x + 100, y)]), rest=rest)

    def shown(screen):
        """At which heights there is a stroke, whose colour is unmixed."""
        heights = np.arange(50, 400, 50)
        points = screen.fitted((0, 0, 400, 600))([(x, y) for x in (150, 450) for y in heights])
        colours = screen.colours(points).reshape(2, -1, 4)[..., :3]
        return heights[
            (colours == [[[230, 159, 0]], [[86, 180, 233]]]).all(axis=2).any(axis=0)
        ].tolist()

    # Not the usual port, which another test could take while this server is down.
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with served(tmp_path / "m.tif", "--port", port) as server:
        page.goto(server.address)
        first = Screen(page)
        first.open("Mask")
        first.press("Paint")
        paint(first, 1, 50)
        paint(first, 2, 100, rest=False)
        page.reload()
        first = Screen(page)
        assert shown(first) == [50, 100]
        share = re.search(r"phase: ([\d.]+)%", first.text())[1]
        assert float(share) == pytest.approx(50, abs=3)

        other = page.context.new_page()
        other.goto(page.url)
        second = Screen(other)
        paint(second, 1, 150)
        paint(second, 1, 350)
        second.press("Undo")
        paint(first, 2, 200)
        second.rest()
        assert shown(first) == shown(second) == [50, 100, 150, 200]
        other.close()
        server.kill()
        server.wait()
        paint(first, 1, 250)
        assert "This browser holds 1 change" in first.text("footer")
        screenshot("cut-off")
    with served(tmp_path / "m.tif", "--port", port) as server:
        page.goto(server.address)
        assert shown(Screen(page)) == [50, 100, 150, 200, 250]
    assert sum('"stroke"' in path.read_text() for path in tmp_path.glob("m.zarr/drawings/*")) == 5


def test_in_jupyterlab_the_page_and_the_program_follow_each_other(in_jupyterlab, store, screenshot):
    slow = "import time\nfrom srcld_dask.compute.graphs import map_tasks\n"
    screen = in_jupyterlab(
        f"import srcld_dask as sd\nviewer = sd.view({str(store)!r})\nviewer",
        "print('span', round(viewer.window.size))\nviewer.go_to('10um', '5um')\nviewer.show_mask()",
        f"{slow}map_tasks(time.sleep, [0.3] * 16, label='slow');",
    )
    explore(screen, store)
    screenshot("explored-in-jupyterlab")
    page = screen.page
    page.wait_for_timeout(500)
    assert page.locator(".jp-Cell").count() == 3  # No key has reached JupyterLab.

    def run_next():
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.get_by_text("Run Selected Cell", exact=True).click()

    page.locator(".jp-Cell").nth(1).locator(".jp-InputPrompt").click()
    run_next()
    page.get_by_text("span 70", exact=True).wait_for()
    page.locator(".srcld").evaluate("root => root.scrollIntoView()")
    screen.rest()
    assert screen.window() == (10, 5)
    assert screen.field("Mask").is_checked()

    run_next()
    bar = page.locator(".jp-OutputArea-output", has_text="slow:")
    bar.wait_for()
    bar.wait_for(state="detached")
    screenshot("after-a-progress-bar")
    assert page.locator('[data-mime-type="application/vnd.jupyter.stderr"]').count() == 0


def test_the_report_loads_nothing_and_shows_every_figure(page, store, tmp_path, screenshot):
    address = sd.report(store, tmp_path / "report.html", windows=1).as_uri()
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(address)
    screenshot("report")

    assert [url for url in requested if not url.startswith("data:")] == [address]
    widths = page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")
    assert len(widths) >= 5
    assert min(widths) > 500
    assert page.locator("h1").inner_text() == f"{MARKUP}.zarr"
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_the_scale_is_dragged_along_a_bar_that_the_reader_crops(page, tmp_path):
    pixels = np.random.default_rng(0).integers(40, 200, (460, 600), np.uint8)
    pixels[400:], pixels[428:434, 50:250] = 0, 255
    tifffile.imwrite(tmp_path / "m.tif", pixels)
    with served(tmp_path / "m.tif", "--data-bar", 60) as server:
        page.goto(server.address)
        screen = Screen(page)
        ends = screen.fitted((0, 0, 460, 600))([(50, 430), (250, 433)])
        assert screen.colours([ends.mean(axis=0)])[0, 0] == 255
        screen.drag(ends)
        screen.field("Length").fill("50")
        screen.press("Set the scale")
    image = sd.read_image(tmp_path / "m.zarr")
    assert (image.shape, image.pixel_size.x) == ((400, 600), pytest.approx(0.25, rel=0.005))
