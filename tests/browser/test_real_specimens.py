"""From real files to results by the mouse alone, in a tab of its own and in JupyterLab."""

import re
import shutil

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import srcld_dask as sd
from srcld_dask.io.store.reading import Store

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")


def assert_the_config_repeats(screen, store, srcld):
    screen.open("Run")
    screen.press("Save the config")
    counts = sd.open_result(store).counts.compute()
    config = store.with_name(f"{store.stem}-outputs") / "run.toml"
    afresh = config.with_name("afresh.toml")
    afresh.write_text(config.read_text("utf-8").replace(store.name, "afresh.zarr"), "utf-8")
    srcld("run", afresh)
    assert sd.open_result(store.with_name("afresh.zarr")).counts.equals(counts)


def test_titanium_from_its_file_to_a_report(shared_data, open_viewer, tmp_path, srcld, screenshot):
    source = shared_data / "ti64-nist" / "sem_alpha_beta_ti_6al_4v"
    screen = open_viewer(shutil.copy(f"{source}.tif", tmp_path / "ti64.tif"))
    screen.press("Threshold")
    screen.drag(screen.within("Histogram", (0.5, 0.5), (0.3, 0.5)))
    screenshot("ti64-threshold")
    screen.press("Thin lines")
    screenshot("ti64-lines")

    # NIST's mask stands in for the user's eye.
    boundaries = tifffile.imread(f"{source}_segmented.tif") > 0
    screen.press("Next: check")
    widths = []
    for _ in range(6):
        row = int(re.search(r"from row (\d+)", screen.text())[1])
        crossed, count = ndimage.label(boundaries[row])
        middles = np.ravel(ndimage.center_of_mass(crossed > 0, crossed, range(1, count + 1)))
        to_screen = screen.fitted((row - 20, -20, row + 21, 1044))
        for point in to_screen([(x + 0.5, row + 0.5) for x in middles]).tolist():
            screen.page.mouse.click(*point)
        screenshot("ti64-check")
        screen.press("Line done")
        if limits := re.search(r"limits (\S+)% to (\S+)%", screen.text()):
            widths.append(float(limits[2]) - float(limits[1]))
    assert widths[-1] < widths[0]
    assert float(limits[1]) < -2.2 < float(limits[2])  # The error against all of NIST's mask.

    screen.press("Next: run")
    screen.press("Run on the whole image")
    for output in ("Figure of this view", "Workbook", "Report"):
        screen.press(output)
    screenshot("ti64-results")
    with screen.page.context.expect_page() as opened:
        screen.press("report.html", rest=False)
    report = opened.value
    assert "The mean horizontal chord is 3.1" in report.locator("#finding").inner_text()
    assert "6 marked test lines" in report.locator("#mask-error").inner_text()
    screenshot("ti64-report", report)
    report.close()
    assert_the_config_repeats(screen, tmp_path / "ti64.zarr", srcld)


def test_dendrites_from_their_tiles_by_painting(
    shared_data, open_viewer, tmp_path, srcld, screenshot
):
    screen = open_viewer(shutil.copytree(shared_data / "tiles-dendrite", tmp_path / "dendrite"))
    screen.press("Stitch")
    screenshot("dendrite-stitched")
    screen.field("Seams").uncheck()
    screen.open("Mask")
    for control in ("+", "+", "+", "Paint"):
        screen.press(control)

    # The dendrites' range of grey stands in for the user's eye.
    store = tmp_path / "dendrite.zarr"
    image = sd.read_image(store)
    seen = np.asarray(sd.segment(image, threshold="110:134", min_size=60))
    (height, width), reach = image.shape, 300
    to_screen, random = screen.fitted((0, 0, height, width), closer=8), np.random.default_rng(0)
    top, left = height // 2 - reach, width // 2 - reach
    middle = seen[top : top + 2 * reach, left : left + 2 * reach]
    for brush in (1, 2):
        screen.press(f"Brush {brush}")
        deep = np.argwhere(ndimage.distance_transform_edt(middle == brush - 1) > 7)
        for y, x in random.choice(deep, 30) + np.array([top, left]):
            screen.drag(to_screen([(x, y), (x + 1, y + 1)]), rest=False)
    screen.rest()
    screenshot("dendrite-painted")
    screen.open("Run")
    screenshot("dendrite-config")
    screen.press("Run on the whole image")
    screenshot("dendrite-results")

    ours, theirs = np.asarray(Store(store).mask()) == 2, seen == 1
    assert (ours & theirs).sum() / (ours | theirs).sum() > 0.7
    assert sd.open_result(store).phase_name == "phase"
    assert_the_config_repeats(screen, store, srcld)
