import time

import nbformat
import pytest

import srcld_dask as sd
from tests.plotting.specimens import stitched_store

CANVAS = ".jupyter-matplotlib-canvas-div"
IDLE = ".jp-Notebook-ExecutionIndicator[data-status=idle]"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return stitched_store(tmp_path_factory.mktemp("browser") / '<b>&"', rows=16, side=512)


def picture(page):
    canvas = page.locator(f"{CANVAS} canvas").first
    return canvas.evaluate("canvas => canvas.toDataURL()")


def settled(page, unlike=None):
    """The picture, once it differs from `unlike` and has stopped changing."""
    deadline, last = time.monotonic() + 60, None
    while (now := picture(page)) != last or now == unlike or len(now) < 100_000:
        assert time.monotonic() < deadline, "the picture did not change"
        last = now
        page.wait_for_timeout(700)
        page.locator(IDLE).wait_for()
    return now


def test_each_control_changes_the_picture_in_jupyterlab(
    jupyterlab, page, store, tmp_path, screenshots
):
    code = f"import srcld_dask as sd\nsd.view({str(store)!r}, span='40um')"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, tmp_path / "view.ipynb")
    page.goto(jupyterlab("view.ipynb"))
    page.get_by_text("Python 3 (ipykernel)").first.wait_for()
    page.locator(IDLE).wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()
    page.locator(CANVAS).wait_for()
    settled(page)
    page.screenshot(path=screenshots / "viewer-opened.png")
    start, span = page.get_by_label("Start (µm)"), page.get_by_label("Span (µm)")

    def changes(action, *arguments):
        before = picture(page)
        action(*arguments)
        settled(page, unlike=before)

    def press(label):
        page.get_by_role("button", name=label, exact=True).click()

    def enter(box, text):
        box.fill(text)
        box.press("Enter")

    def drag(x, y, to_x, to_y):
        corner = page.locator(CANVAS).bounding_box()
        page.mouse.move(corner["x"] + x, corner["y"] + y)
        page.mouse.down()
        page.mouse.move(corner["x"] + to_x, corner["y"] + to_y, steps=3)
        page.mouse.up()

    def shown():
        return float(start.input_value()), float(span.input_value())

    changes(press, "Next")
    assert shown() == (20, 40)
    changes(press, "Zoom in")
    assert shown() == (30, 20)
    changes(enter, start, "0.06 mm")
    assert shown() == (60, 20)
    changes(enter, start, "far")
    assert shown() == (60, 20)
    changes(press, "Zone »")
    assert shown()[0] + 10 in map(pytest.approx, sd.find_zones(sd.open_result(store)).start.values)
    changes(page.get_by_label("Mask").check)
    changes(drag, 430, 330, 430, 400)
    page.screenshot(path=screenshots / "viewer-picked.png")

    before = shown()
    changes(page.mouse.wheel, 0, -100)
    assert shown()[1] < before[1]
    before = shown()
    changes(page.keyboard.press, "ArrowLeft")
    assert shown()[0] < before[0]
    changes(drag, 500, 60, 76, 60)
    assert shown()[0] == 0
    changes(page.locator(".noUi-base").click)
    assert shown()[0] > 40

    changes(press, "Save figure")
    changes(press, "Save numbers")
    assert sorted(file.suffix for file in tmp_path.glob("*_horizontal_*")) == [".csv", ".png"]
    changes(press, "All")
    page.screenshot(path=screenshots / "viewer-all.png")
    changes(page.get_by_label("Chords").select_option, "vertical")
    page.screenshot(path=screenshots / "viewer-vertical.png")
    assert page.locator(".jp-OutputArea-output").count() == 1


def test_the_report_loads_nothing_and_shows_every_figure(page, store, tmp_path, screenshots):
    address = sd.report(store, tmp_path / "report.html").as_uri()
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(address)
    page.screenshot(path=screenshots / "report.png", full_page=True)

    assert [url for url in requested if not url.startswith("data:")] == [address]
    widths = page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")
    assert len(widths) >= 5
    assert min(widths) > 500
    assert '<b>&"' in page.locator("#source").inner_text()
    assert page.locator("b").count() == 0
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
