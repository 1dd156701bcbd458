import pickle

import numpy as np
import pytest
from scipy import ndimage

import srcld_dask as sd
from tests.segmentation.planted_images import blobs, in_blocks, noisy

PIXELS = noisy(70 + 110 * blobs(6, (700, 150)), 30)
# The network averages 5 rows by 3 columns, so that swapped axes would show.
MEAN = ndimage.uniform_filter(PIXELS / 255, (5, 3))
LEVEL = 0.4801
INNER = np.s_[2:-2, 1:-1]


def network(path, shape, *, last=False, outputs=2):
    onnx = pytest.importorskip("onnx")
    pytest.importorskip("onnxruntime")
    make, signs = onnx.helper, np.array([-1, 1][-outputs:], np.float32)
    channels = shape[3 if last else 1]
    weights = np.ones((outputs, channels, 5, 3), np.float32) * signs[:, None, None, None]
    arrays = {"w": weights / (15 * channels), "b": -signs * np.float32(LEVEL)}
    there, back = ([0, 3, 1, 2], [0, 2, 3, 1]) if last else ([0, 1, 2, 3],) * 2
    nodes = [
        make.make_node("Transpose", ["x"], ["first"], perm=there),
        make.make_node("Conv", ["first", "w", "b"], ["scores"], pads=[2, 1, 2, 1]),
        make.make_node("Transpose", ["scores"], ["y"], perm=back),
    ]
    ends = [[make.make_tensor_value_info(n, 1, s)] for n, s in (("x", shape), ("y", None))]
    constants = [onnx.numpy_helper.from_array(array, name) for name, array in arrays.items()]
    graph = make.make_graph(nodes, "mean", *ends, constants)
    onnx.save(make.make_model(graph, opset_imports=[make.make_opsetid("", 13)], ir_version=8), path)
    return path


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1, 1, "rows", "columns"), {}),
        (("batch", 3, 96, 64), {}),
        ((1, "rows", "columns", 1), {"last": True}),
        ((1, 1, "rows", "columns"), {"outputs": 1}),
    ],
)
def test_an_onnx_network_in_tiles_equals_one_pass(tmp_path, shape, options):
    mask = sd.segment(PIXELS, model=network(tmp_path / "net.onnx", shape, **options))
    expected = (MEAN > LEVEL) + int("outputs" not in options)
    assert np.array_equal(
        in_blocks(pickle.loads(pickle.dumps(mask)), (99, 70))[INNER], expected[INNER]
    )


def bright(block):
    return ndimage.uniform_filter(block / 255, (5, 3)) - LEVEL


@pytest.mark.parametrize(
    ("function", "first"),
    [
        (lambda block: bright(block) > 0, 0),
        (lambda block: 1 + (bright(block) > 0), 1),
        (lambda block: 1 / (1 + np.exp(-bright(block))), 0),
        (lambda block: np.dstack([-bright(block), bright(block)]), 1),
        (lambda block: np.stack([-bright(block), bright(block)]), 1),
    ],
)
def test_a_function_may_give_classes_or_scores(function, first):
    mask = sd.segment(PIXELS, model=function, halo=2)
    assert np.array_equal(mask, (MEAN > LEVEL) + first)
    assert ("classes" in mask.metadata) == bool(first)


def test_a_function_is_shown_no_empty_tile():
    pixels = np.where(np.arange(700)[:, None] < 300, PIXELS, np.nan)
    mask = sd.segment(pixels, model=lambda block: (block - 125.5) / block.std())
    assert np.array_equal(mask, np.where(np.isnan(pixels), 255, pixels > 125.5))


def test_a_changed_function_is_run_again(tmp_path):
    for level in (100, 140):
        mask = sd.segment(PIXELS, tmp_path / "s.zarr", model=lambda block, at=level: block > at)
        assert np.array_equal(mask, level < PIXELS)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda block: block[::2] > 9, "of shape"),
        (lambda block: block * np.nan, "NaN"),
        (lambda block: (block > 99) * 255, "255 means no data"),
        (lambda block: block.astype(int) - 99, "class numbers are whole"),
        (lambda block: block.nothing, "failed on uint8 pixels"),
        ("absent.onnx", "does not exist"),
        (3, "is no model"),
    ],
)
def test_a_faulty_model_is_named(model, cause):
    with pytest.raises(sd.SrcldError, match=cause):
        sd.segment(PIXELS, model=model)
