import base64
import os
import re
from io import BytesIO

import numpy as np
import PIL.Image
import pytest
from bs4 import BeautifulSoup

import srcld_dask as sd
from srcld_dask.io.store.reading import Store
from srcld_dask.plotting.seam_map import plot_seams
from tests.oracle import scan
from tests.plotting.specimens import bars, texts


def read_page(path):
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


def rows_after(page, heading):
    table = page.find(id=heading).find_next("table")
    return [[cell.text for cell in row("td")] for row in table("tr")[1:]]


def test_the_report_holds_every_part_and_needs_no_other_file(srcld, stitched, tmp_path):
    srcld("report", stitched, "-o", tmp_path / "r.html", "--span", "10um", "--windows", 1)
    page, store = read_page(tmp_path / "r.html"), Store(stitched)

    for section in ("overview", "windows", "overall", "seams", "segmentation"):
        heading = page.find(id=section)
        assert heading.find_next("img").find_previous("h2") is heading
    assert not page(["script", "a"])
    for image in page("img"):
        data = base64.b64decode(image["src"].removeprefix("data:image/png;base64,"))
        assert np.ptp(np.asarray(PIL.Image.open(BytesIO(data)))) > 0
    assert "Tile_002_001" in page.find(class_="warnings").text

    chords = [
        c.length
        for line in scan(store.mask()[:, :], lambda v: v == 1, nodata=255)
        for c in line
        if not c.cut and c.length <= 120
    ]
    assert rows_after(page, "overall")[0][:3] == [
        "horizontal",
        f"{len(chords):,}",
        f"{np.mean(chords) * 0.02:.5g}",
    ]
    assert sum(int(row[-1].replace(",", "")) for row in rows_after(page, "zones")) == len(chords)

    methods = page.find(id="paragraph").text
    threshold = f"{store.stage('mask').summary['threshold']:.5g} (Yen"
    for fact in (
        "17 tiles",
        "0.02 µm",
        "σ = 1.25 px",
        threshold,
        "longer than 120 px",
        "brightness",
    ):
        assert fact in methods
    assert "10.1007/s11661-025-07963-6" in page.text
    listed = {cell.text for cell in page("th", scope="row")}
    for stage in store.main_stages.values():
        given = {name for name, value in stage.parameters.items() if value not in (None, [])}
        assert {name.partition(":")[0] for name in listed} >= given


@pytest.mark.skipif(os.name == "nt", reason="Windows forbids these characters in names")
def test_names_stay_text(tmp_path):
    name = '<b>&"$^$.tif'
    PIL.Image.fromarray(bars([3, 5, 40] * 10)).save(tmp_path / name)
    with pytest.warns(sd.SrcldWarning):
        sd.measure(tmp_path / name, max_length=9, output=tmp_path / "<i>.zarr")
    page = read_page(sd.report(tmp_path / "<i>.zarr", tmp_path / "r.html", windows=1))
    assert not page(["b", "i"])
    assert page.h1.text == "<i>.zarr"
    assert page.find(id="source").text.endswith(name)
    assert name in page.find(class_="warnings").text
    assert not page.find(id="seams")


def test_a_report_is_not_written_over_another_kind_of_file(srcld, stitched, tmp_path):
    (tmp_path / "tile.tif").write_bytes(b"pixels")
    assert ".html" in srcld("report", stitched, "-o", tmp_path / "tile.tif", status=2).stderr
    assert (tmp_path / "tile.tif").read_bytes() == b"pixels"


def test_the_seam_map_marks_and_names_the_blank_tile(stitched):
    figure = plot_seams(Store(stitched))
    ax = figure.axes[0]
    placed, doubted, accepted = ax.collections
    assert (len(placed.get_paths()), len(doubted.get_paths())) == (16, 1)
    blank = doubted.get_paths()[0].get_extents()
    assert (blank.x0, blank.y0) == pytest.approx((0, 0.9 * 256 * 0.02), abs=0.3)
    # Of the 27 seams of a 6 x 3 grid, three are the missing tile's and three the blank one's.
    assert len(accepted.get_segments()) == 21
    assert [blank.padded(0.1).contains(*point) for point in ax.lines[0].get_xydata()] == [True] * 3
    assert "Tile_002_001-000_0.tif (blank)" in texts(figure)


def test_a_long_strip_is_folded_so_that_its_tiles_can_be_seen(stitched, monkeypatch):
    tile = {"height": 1024, "width": 1400, "placed_by": "seams", "blank": False}
    tiles = [
        {"name": f"${n}^$", "y": n // 3 * 931, "x": n % 3 * 1250 + 2 * n, **tile}
        for n in range(930)
    ]
    seam = {"score": None, "residual": None, "accepted": False, "reason": "low score"}
    tables = {"tiles": tiles, "seams": [{"a": n, "b": n + 3, **seam} for n in range(0, 900, 30)]}
    monkeypatch.setattr(Store, "attachment", lambda store, stage, name: tables[name])
    figure = plot_seams(Store(stitched))
    figure.draw_without_rendering()
    lanes = [ax for ax in figure.axes if ax.get_label() == "tiles"]
    for each in tiles:
        centre = (each["x"] + 700) * 0.02, (each["y"] + 512) * 0.02
        assert any(
            ax.viewLim.containsx(centre[0]) and ax.viewLim.containsy(centre[1]) for ax in lanes
        )
    assert lanes[0].bbox.height / abs(lanes[0].viewLim.height) * 1024 * 0.02 > 0.1 * figure.dpi
    assert "and 20 more" in texts(figure)


def test_the_report_opens_with_its_finding_and_prints_no_raw_value(tmp_path):
    flips = np.repeat([[0.25], [0.0625]], 1500, axis=0)
    mask = np.logical_xor.accumulate(np.random.default_rng(0).random((3000, 2000)) < flips, axis=1)
    sd.segment(mask * np.uint8(99), tmp_path / "s.zarr", classes="a,b", sigma=0, opening=0)
    sd.measure(tmp_path / "s.zarr", phase=2, output=tmp_path / "s.zarr")
    page = read_page(sd.report(tmp_path / "s.zarr", tmp_path / "r.html", windows=1))
    finding = page.h1.find_next("p").text
    numbers = re.search(
        r"2 zones, the mean runs from (\S+) px \(at 0 to (\d+) px\) to (\S+)", finding
    )
    assert [float(n) for n in numbers.groups()] == pytest.approx([4, 1500, 16], rel=0.02)
    assert not re.search(r'not set|[{}\[\]"]|null|None', page.find(class_="stages").text)
