import re

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw, ImageFont

import srcld_dask as sd
from srcld_dask.core.errors import collect_warnings
from srcld_dask.io.readers.image_files import read_image

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.core.errors.SrcldWarning")

TEXT = "HV 15.0 kV  WD 10.2 mm  x500"


def drawn_on(pixels, box, paper=None, ink=255, text=TEXT, outline=None):
    """With `text` in a `box` of (top, left, bottom, right); a short text gets a scale bar."""
    picture, (top, left, bottom, right) = Image.fromarray(pixels), box
    pen = ImageDraw.Draw(picture)
    if paper is not None:
        pen.rectangle((left, top, right - 1, bottom - 1), paper, outline)
    pen.text((left + 8, top + 1), text, ink, ImageFont.load_default(14))
    if len(text) < 8:
        pen.rectangle((left + 8, top + 22, right - 9, top + 25), ink)
    return np.asarray(picture)


def inside(box, shape=(300, 400)):
    found = np.zeros(shape, bool)
    found[box[0] : box[2], box[1] : box[3]] = True
    return found


def outcome(path, **options):
    """Which pixels were cropped or are no-data, and which a warning offers to exclude."""
    with Image.open(path) as picture:
        lost, offered = np.ones(picture.size[::-1], bool), np.zeros(picture.size[::-1], bool)
    with collect_warnings() as warnings:
        image = read_image(path, **options)
    valid = image.valid(np.s_[:, :], image[:])
    lost[: image.shape[0]] = False if valid is None else ~valid
    for area in re.findall(r"--exclude (\d+):(\d+),(\d+):(\d+)", " ".join(warnings)):
        top, bottom, left, right = map(int, area)
        offered[top:bottom, left:right] = True
    assert warnings or not lost.any()
    return lost, offered


BOXES = {
    "inset": ((250, 30, 280, 350), {"paper": 0}),
    "on top": ((0, 0, 24, 400), {"paper": 0}),
    "thin, at the foot": ((282, 0, 300, 400), {"paper": 0}),
    "scale in a corner": ((266, 300, 300, 400), {"paper": 0, "text": "20 um"}),
    "framed": ((240, 290, 275, 390), {"paper": 255, "ink": 0, "text": "5 um", "outline": 0}),
    "grey": ((10, 10, 36, 260), {"paper": 120}),
}


@pytest.mark.parametrize("suffix", ["png", "jpg"])
@pytest.mark.parametrize("kind", BOXES)
def test_exactly_a_box_becomes_nodata(tmp_path, micrograph, kind, suffix):
    box, style = BOXES[kind]
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(drawn_on(micrograph, box, **style)).save(path, quality=85)
    np.testing.assert_array_equal(outcome(path)[0], inside(box))
    assert not outcome(path, data_bar="none")[0].any()
    assert read_image(path).identity != read_image(path, data_bar="none").identity


@pytest.mark.parametrize("suffix", ["png", "jpg"])
@pytest.mark.parametrize("top", [0, 264])
def test_a_bar_ruled_into_cells_goes_whole(tmp_path, micrograph, top, suffix):
    pixels, path = micrograph, tmp_path / f"a.{suffix}"
    for row, left, right in [(0, 0, 231), (17, 0, 231), (0, 230, 400), (17, 230, 400)]:
        cell = (top + row, left, top + row + 18 + bool(row), right)
        pixels = drawn_on(pixels, cell, paper=0, text=TEXT[: 28 - left // 20], outline=255)
    Image.fromarray(pixels).save(path, quality=60)
    np.testing.assert_array_equal(outcome(path)[0], inside((top, 0, top + 36, 400)))


@pytest.mark.parametrize("ink", [0, 255])
@pytest.mark.parametrize("text", [TEXT, "20 um"])
def test_bare_lettering_is_kept_with_the_flag_that_removes_it(tmp_path, micrograph, text, ink):
    pixels = drawn_on(micrograph, (250, 100, 280, 200), ink=ink, text=text)
    Image.fromarray(pixels).save(tmp_path / "a.png")
    lost, offered = outcome(tmp_path / "a.png")
    assert not lost.any()
    assert offered[pixels != micrograph].all()
    assert offered.mean() < 0.06


@pytest.mark.parametrize("suffix", ["png", "jpg"])
@pytest.mark.parametrize(
    ("widths", "level"), [([(30, 21), (45, 9)], 255), ([(0, 0), (45, 9)], 255), ([(9, 9)] * 2, 0)]
)
def test_a_margin_becomes_nodata(tmp_path, micrograph, widths, level, suffix):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(np.pad(micrograph, widths, constant_values=level)).save(path, quality=85)
    margin = np.pad(np.zeros(micrograph.shape, bool), widths, constant_values=True)
    np.testing.assert_array_equal(outcome(path)[0], margin)


def test_the_margin_of_a_mask_is_only_a_doubt(tmp_path, mask):
    Image.fromarray(np.pad(mask, 20, constant_values=True)).save(tmp_path / "a.png")
    lost, offered = outcome(tmp_path / "a.png")
    assert not lost.any()
    np.testing.assert_array_equal(offered, np.pad(0 * mask, 20, constant_values=1))


def test_the_offered_flags_work_as_they_are_printed(tmp_path, mask, srcld):
    path, store = tmp_path / "a.png", tmp_path / "a.zarr"
    Image.fromarray(np.pad(mask, 20, constant_values=True)).save(path)
    with collect_warnings() as warnings:
        read_image(path)
    srcld("measure", path, "-o", store, *warnings[0].partition("give ")[2].split())
    np.testing.assert_array_equal(sd.open_result(store).n_chords[20:-20], sd.measure(mask).n_chords)


def test_a_margin_changes_no_chord(tmp_path, micrograph):
    Image.fromarray(np.pad(micrograph, 25, constant_values=255)).save(tmp_path / "a.png")
    found, expected = (
        sd.measure(sd.segment(image, threshold=120, sigma=0, foreground="bright"), bins=range(400))
        for image in (tmp_path / "a.png", micrograph)
    )
    np.testing.assert_array_equal(found.counts[25:-25], expected.counts)


def test_flat_specimen_is_no_overlay(tmp_path, micrograph):
    y, x = np.ogrid[:300, :400]
    blank_box, pores = micrograph.copy(), micrograph.copy()
    blank_box[100:140, 50:200] = 0
    pores[np.hypot(y % 40 - 20, x % 25 - 12) < 8] = 0
    in_resin = np.where(np.hypot(y - 150, x - 200) < 130, micrograph, 255).astype(np.uint8)
    for pixels in blank_box, pores, in_resin, np.uint8(255) * (pores == 0):
        Image.fromarray(pixels).save(tmp_path / "a.png")
        assert not np.any(outcome(tmp_path / "a.png"))


def test_a_large_image_is_searched_at_its_ends(tmp_path, micrograph):
    box = (3200, 2900, 3230, 3150)
    pixels = drawn_on(np.tile(micrograph, (11, 8)), box, paper=0)
    tifffile.imwrite(tmp_path / "a.tif", pixels * np.uint16(200))
    np.testing.assert_array_equal(outcome(tmp_path / "a.tif")[0], inside(box, pixels.shape))


def test_real_overlays(shared_data):
    lost, _ = outcome(next((shared_data / "overlays").glob("*.TIF")))
    np.testing.assert_array_equal(lost, inside((423, 43, 463, 619), lost.shape))
    for path in (shared_data / "tiles-zircon").glob("*.jpg"):
        assert read_image(path).shape == (960, 1280)


@pytest.mark.parametrize("folder", ["labelled", "masks-superalloy", "tiles-rock", "ti64-nist"])
def test_ordinary_micrographs_and_masks_are_left_alone(shared_data, folder):
    paths = [p for p in (shared_data / folder).rglob("*") if p.suffix in (".tif", ".png", ".jpg")]
    assert paths
    assert [path.name for path in paths if np.any(outcome(path))] == []
