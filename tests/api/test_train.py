import json
import pickle
import warnings

import numpy as np
import pytest
import tifffile
from PIL import Image as Picture
from scipy import ndimage

import srcld_dask as sd
from benchmarks.labelled_sets import chord_error, iou, load, paint
from srcld_dask.core.image import Image
from srcld_dask.io.store.reading import Store
from srcld_dask.segmentation import training
from srcld_dask.segmentation.features import feature_pyramid, features_at, level_sizes
from srcld_dask.segmentation.perceptron import UNITS, Perceptron
from srcld_dask.segmentation.statements import methods_sentences
from srcld_dask.segmentation.tiles import read_filled
from tests.segmentation.planted_images import blobs, etched, grain_ids, in_blocks, noisy

pytestmark = pytest.mark.filterwarnings("error::srcld_dask.core.errors.SrcldWarning")


def textured(seed, shape=(200, 260)):
    """Two phases of one mean grey, which no threshold can part."""
    truth = blobs(12, shape, seed)
    return noisy(np.full(shape, 120), np.where(truth, 25, 6), seed), truth


PIXELS, TRUTH = textured(0)


@pytest.fixture(scope="module")
def model():
    return sd.train(PIXELS, TRUTH + 1, classes=["smooth", "rough"], pixel_size="10nm")


@pytest.fixture
def quickly(monkeypatch):
    monkeypatch.setattr(training, "_SAMPLES", 10_000)


@pytest.mark.parametrize("window", [np.s_[0:77, 0:131], np.s_[33:76, 7:64], np.s_[76:77, 130:131]])
def test_the_kernel_equals_a_plain_perceptron_on_enlarged_features(window):
    random = np.random.default_rng(0)
    count = sum(level_sizes(colour=True))
    shapes = (count, UNITS), (UNITS,), (3, UNITS), (3,), (3, 77, 131)
    first, bias, second, offset, planes = (random.normal(size=s).astype("f4") for s in shapes)
    y, x = np.mgrid[window].reshape(2, -1)
    features = features_at(feature_pyramid(list(planes), np.s_[0:77, 0:131]), y, x)
    expected = np.maximum(features @ first + bias, 0) @ second.T + offset
    found = Perceptron(first, bias, second, offset).scores(
        feature_pyramid(list(planes), window), window
    )
    np.testing.assert_allclose(found.reshape(3, -1).T, expected, atol=1e-3)


def test_a_texture_is_learnt_and_found_in_another_image(model):
    pixels, truth = textured(1)
    mask = sd.segment(pixels, model=model)
    assert mask.metadata["classes"] == {"1": "smooth", "2": "rough"}
    assert iou(mask[:, :] == 2, truth) > 0.9
    assert abs(chord_error(mask[:, :] == 2, truth)) < 0.1


def test_small_particles_are_not_cleaned_away(quickly):
    truth = ndimage.binary_dilation(np.random.default_rng(0).random((200, 200)) < 0.006)
    pixels = noisy(100 + 70 * truth)
    for labels in (truth, np.where(np.arange(200) % 8 < 2, truth + 1, 0)):
        assert iou(sd.segment(pixels, model=sd.train(pixels, labels))[:, :] == 2, truth) > 0.85


def test_a_thin_class_that_is_hard_to_place_is_not_broken_up():
    ids = grain_ids(150)
    truth = np.diff(ids, axis=0, prepend=ids[:1]) | np.diff(ids, axis=1, prepend=ids[:, :1]) == 0
    pixels = noisy(etched(ids, width=1.5), 40)
    with warnings.catch_warnings(action="ignore"):
        mask = sd.segment(pixels[150:], model=sd.train(pixels[:150], truth[:150]))
    assert abs(chord_error(mask[:, :] == 2, truth[150:])) < 0.1


def test_strokes_in_colour_on_two_images_give_three_classes(quickly):
    truth = np.where(blobs(12, seed=1), 2, np.where(blobs(12), 5, 1))
    colours = np.zeros((6, 3))
    colours[[1, 2, 5]] = (150, 110, 110), (110, 122, 110), (110, 115, 180)
    pixels = noisy(colours[truth])
    labels = np.where(np.arange(260) % 20 < 2, truth, 0)
    model = sd.train([pixels[:100], pixels[100:]], [labels[:100], labels[100:]])
    assert np.mean(sd.segment(pixels, model=model)[:, :] == truth) > 0.96
    with pytest.raises(sd.SrcldError, match="trained on colours"):
        sd.segment(PIXELS, model=model)


def test_tiles_leave_no_seam_and_blocks_change_nothing(model):
    pixels, _ = textured(2, (1300, 150))
    mask = sd.segment(pixels, model=model)
    assert np.array_equal(in_blocks(pickle.loads(pickle.dumps(mask)), (300, 97)), mask)
    assert np.mean(sd.segment(pixels[512:], model=model)[400:, :] != mask[912:, :]) < 1e-3


def test_what_lies_under_no_data_is_never_seen(model):
    coverage = np.array([[0, 30, 100, 260], [100, 0, 200, 190]])
    covered = Image(TRUTH, coverage=coverage).valid(np.s_[:, :], TRUTH)
    black, white = (
        sd.segment(Image(np.where(covered, PIXELS, np.uint8(fill)), coverage=coverage), model=model)
        for fill in (0, 255)
    )
    assert np.array_equal(black, white)
    assert np.array_equal(black[:, :] != 255, covered)
    assert np.mean((black[:, :] == TRUTH + 1)[covered]) > 0.95


def test_no_data_is_filled_from_data_nearby():
    valid = blobs(3, (40, 50))
    places = np.where(valid, np.arange(2000.0).reshape(40, 50), np.nan)
    y, x = np.divmod(read_filled(Image(places), np.s_[0:40, 0:50])[0].astype(int), 50)
    assert valid[y, x].all()
    steps = abs(y - np.arange(40)[:, None]) + abs(x - np.arange(50))
    assert np.array_equal(steps, ndimage.distance_transform_cdt(~valid, "taxicab"))


def test_another_scale_or_exposure_is_warned_of(model):
    with pytest.warns(sd.SrcldWarning, match="pixel size is 0.02 µm.*trained at 0.01"):
        sd.segment(PIXELS, model=model, pixel_size="20nm")
    with pytest.warns(sd.SrcldWarning, match="histogram is unlike"):
        sd.segment(PIXELS * np.uint16(256), model=model)
    with pytest.warns(sd.SrcldWarning, match="-500 is added"):
        brighter = sd.segment(PIXELS + 500.0, model=model)
    assert np.mean(brighter[:, :] == sd.segment(PIXELS, model=model)[:, :]) > 0.999


def test_the_commands_train_on_paint_and_the_store_keeps_the_model(tmp_path, srcld, quickly):
    image, painting, saved, store = (tmp_path / n for n in ("a.tif", "b.png", "m.json", "s.zarr"))
    tifffile.imwrite(image, PIXELS)
    strokes, picture = paint(TRUTH, np.random.default_rng(0), 0.05), np.dstack([PIXELS] * 3)
    picture[strokes == 1], picture[strokes == 2] = (0, 0, 255), (255, 0, 0)
    Picture.fromarray(picture).save(painting)
    assert "2 is #ff0000" in srcld("train", image, painting, "-o", saved).stderr
    srcld("segment", image, "-o", store, "--model", saved)
    mask = Store(store).mask()[:, :]
    assert iou(mask == 2, TRUTH) > 0.85
    assert Store(store).attachment("mask", "model") == json.loads(saved.read_text())
    moved = saved.rename(tmp_path / "moved.json")
    assert "up to date" in srcld("segment", store, "--model", moved).stderr
    assert np.array_equal(sd.segment(PIXELS, model=store), mask)
    stage = Store(store).stage("mask")
    assert "perceptron" in methods_sentences(stage.parameters, stage.summary)[0]
    assert "is an input" in srcld("train", image, painting, "-o", painting, status=2).stderr


def test_a_file_that_is_no_whole_model_is_refused(model, tmp_path):
    record = model.model_dump(mode="json")
    for content, cause in [
        (pickle.dumps(record), "Pickles are never opened"),
        (json.dumps(record).encode()[:-9], "not a whole model"),
        (json.dumps(record | {"hidden_bias": [0]}).encode(), "wrong size"),
        (json.dumps(record | {"format": "srcld-classifier-2"}).encode(), "later release"),
    ]:
        (tmp_path / "m.json").write_bytes(content)
        with pytest.raises(sd.SrcldError, match=cause):
            sd.segment(PIXELS, model=tmp_path / "m.json")


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (np.zeros_like(PIXELS), "nothing painted"),
        (np.ones_like(PIXELS), "one class"),
        (PIXELS, "Labels are 0 where unpainted"),
        (TRUTH[1:], "have the shape"),
        ([TRUTH, TRUTH], "in pairs"),
    ],
)
def test_unusable_labels_are_refused(labels, cause):
    with pytest.raises(sd.SrcldError, match=cause):
        sd.train(PIXELS, labels)


def test_the_real_superalloy(shared_data):
    (case,) = load("super1", "train", shared_data)
    model = sd.train(case.file, case.truth)
    tests = load("super1", data=shared_data)
    with pytest.warns(sd.SrcldWarning, match="spot2_180d_3.*histogram"):
        pairs = [(sd.segment(test.file, model=model)[:, :] == 2, test.truth) for test in tests]
    assert np.mean([iou(*pair) for pair in pairs]) > 0.86
    assert np.mean([abs(chord_error(*pair)) for pair in pairs]) < 0.1
