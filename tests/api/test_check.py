import numpy as np
import pytest
import tifffile
from PIL import Image as Picture

import srcld_dask as sd
from benchmarks.labelled_sets import chord_error, intercept_error, iou
from srcld_dask.core.image import Image
from srcld_dask.io.store.reading import Store
from srcld_dask.segmentation import marked_lines, training
from srcld_dask.segmentation.statements import check_statement
from tests.segmentation.planted_images import blobs, etched, grain_ids, noisy

TRUTH, WIDE = blobs(4, (600, 700)), blobs(4, (600, 700), level=0.1)
PIXELS = noisy(170 - 90 * TRUTH)


def test_rectangles_of_known_size():
    y, x = np.ogrid[:300, :400]
    reference, mask = ((y % 30 >= 10) & (x % 20 >= 5) & (x % 20 < stop) for stop in (15, 16))
    found = sd.check(mask, reference[60:180, 100:340], at=(60, 100))
    assert (found.mean_length, found.reference_mean_length, found.n_chords) == (11, 10, 80 * 12)
    assert (found.mean_error, found.iou) == pytest.approx((0.1, 10 / 11))
    assert found.fraction_error == pytest.approx(1 / 30)
    assert sd.check(mask, reference, direction="vertical").mean_error == 0


def test_a_whole_reference_gives_the_error_of_what_measure_counts():
    found = sd.check(WIDE, TRUTH)
    assert found.mean_error == pytest.approx(chord_error(WIDE, TRUTH), abs=1e-9)
    assert found.iou == pytest.approx(iou(WIDE, TRUTH))


def test_the_limits_hold_a_planted_error_about_95_times_in_100():
    truth = blobs(3, (1500, 1500))
    mask = truth & ~blobs(6, truth.shape, seed=1, level=1.2)
    error, held, widths = chord_error(mask, truth), [], []
    for y, x in np.ndindex(10, 10):
        crop = truth[150 * y : 150 * y + 150, 150 * x : 150 * x + 150]
        low, high = sd.check(mask, crop, at=(150 * y, 150 * x), phase=1).mean_error_limits
        held.append(low <= error <= high)
        widths.append(high - low)
    assert 88 <= sum(held) <= 99
    assert np.mean(widths) < 0.15


def test_no_data_and_unlabelled_pixels_are_not_compared():
    mask = np.where(np.arange(700) < 300, TRUTH, 255).astype(np.uint8)
    labels = np.where(np.arange(600)[:, None] < 250, TRUTH + 1, 0)
    found = sd.check(Image(mask, nodata=255), labels)
    assert (found.mean_error, found.iou) == (0, 1)
    assert found.mean_error_limits[0] < 0 < found.mean_error_limits[1]


def test_a_class_or_a_union_is_checked_against_class_numbers_or_paint():
    truth = np.where(blobs(9, seed=1), 2, np.where(blobs(9), 3, 1))
    mask = sd.segment(noisy(truth * 60), classes=["pore", "alpha", "beta"])
    found = sd.check(mask, truth, phase=["alpha", 3])
    assert found.iou == pytest.approx(iou(mask[:, :] > 1, truth > 1))
    paint = np.eye(4, 3, dtype=np.uint8)[truth] * np.uint8(255)
    blue = sd.check(mask, paint, phase=2, reference_phase="blue")
    assert blue.iou == pytest.approx(iou(mask[:, :] == 2, truth == 2))
    with pytest.raises(sd.SrcldError, match="several classes"):
        sd.check(mask, truth)


def test_pixels_that_were_trained_on_do_not_count(monkeypatch):
    monkeypatch.setattr(training, "_SAMPLES", 5000)
    crop = np.s_[101:229, 203:331]
    mask = sd.segment(PIXELS, model=sd.train(PIXELS[crop], TRUTH[crop]))
    with pytest.raises(sd.SrcldError, match="was trained on"):
        sd.check(mask, TRUTH[110:220, 210:320], at=(110, 210))
    with pytest.warns(sd.SrcldWarning, match="trained on 50%"):
        half = sd.check(mask, TRUTH[101:229, 203:459], at=(101, 203))
    assert half.iou == sd.check(mask, TRUTH[101:229, 331:459], at=(101, 331)).iou


def test_the_store_keeps_the_check_until_the_mask_changes(tmp_path, srcld):
    store, file = tmp_path / "s.zarr", tmp_path / "crop.tif"
    sd.segment(PIXELS, store, foreground="dark", threshold=140)
    tifffile.imwrite(file, TRUTH[50:300, 80:400] * np.uint8(255))
    said = srcld("check", store, file, "--at", "50,80").stdout
    summary = Store(store).stage("check").summary
    expected = chord_error(Store(store).mask()[:, :] == 1, TRUTH)
    assert summary["directions"]["horizontal"]["mean_error"] == pytest.approx(expected, abs=0.03)
    assert check_statement(summary) in said
    assert "vertical" in check_statement(summary, "vertical")
    sd.segment(store, foreground="dark", threshold=125)
    assert "check" not in Store(store).stages


@pytest.mark.parametrize("direction", ["horizontal", "vertical"])
@pytest.mark.parametrize("grains", [False, True])
def test_marked_test_lines(tmp_path, direction, grains):
    regions = grain_ids(150, (500, 600)) if grains else TRUTH
    options = {"foreground": "dark", "threshold": 145}
    pixels = etched(regions, gaps=0.3) if grains else PIXELS
    mask = sd.segment(pixels, **({"boundaries": "dark"} if grains else options))
    file = tmp_path / "lines.png"
    sd.check(mask, lines=30, output=file, direction=direction)
    sheet = np.array(Picture.open(file))
    with pytest.raises(sd.SrcldError, match="no red marks"):
        sd.check(mask, marks=file, direction=direction)
    lines = marked_lines.choose_lines(Image(pixels), 30, direction)
    ours, theirs = (np.array([each[line].ravel() for line in lines]) for each in (mask, regions))
    # Dots a pixel apart would run together.
    theirs = theirs[:, ::2].repeat(2, axis=1)
    for number, x in np.argwhere(np.diff(theirs)):
        y = number * len(sheet) // 30 + 40
        sheet[y - 1 : y + 2, x + 1] = 237, 28, 36
    Picture.fromarray(sheet).save(file)

    between = np.diff(theirs, prepend=theirs[:, :1]) == 0
    error = intercept_error(ours == 1, between) if grains else chord_error(ours == 1, theirs)
    assert error > 0.1
    assert sd.check(mask, marks=file, direction=direction).mean_error == pytest.approx(
        error, abs=1e-6
    )
    with pytest.raises(sd.SrcldError, match="may hold your marks"):
        sd.check(mask, lines=30, output=file)
    with pytest.raises(sd.SrcldError, match="not a sheet"):
        sd.check(mask, marks=np.roll(sheet, 50, axis=1), direction=direction)


@pytest.mark.parametrize(
    ("reference", "options", "cause"),
    [
        (TRUTH[:200, :200], {}, "give the row and column"),
        (TRUTH[:200, :200], {"at": (450, 0)}, "the row is first"),
        (TRUTH[:200, :200], {"at": (-1, 0)}, "not a row and a column"),
        (TRUTH[:6, :6], {"at": (0, 0)}, "larger crop"),
        (PIXELS, {}, "reference_phase"),
        (None, {}, "Give one of"),
    ],
)
def test_mistakes(reference, options, cause):
    with pytest.raises(sd.SrcldError, match=cause):
        sd.check(WIDE, reference, **options)


def test_an_inverted_reference_is_doubted():
    with pytest.warns(sd.SrcldWarning, match="hardly overlap"):
        sd.check(WIDE, ~TRUTH)
