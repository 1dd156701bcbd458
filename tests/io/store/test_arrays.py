"""Our reading and writing of shards against zarr-python's."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.store.arrays import StoredArray


def write(folder, values, block=(8, 6), chunk_rows=4, content="a"):
    array = StoredArray(folder, values.shape, values.dtype, block, chunk_rows, content)
    array.create("yx")
    for index in array.blocks():
        array.write_block(index, values[array.window_of(index)])
    return array


@settings(max_examples=30)
@given(st.data(), st.sampled_from(["u1", "u2", "i4", "f4", "f8"]))
def test_any_window_reads_as_in_zarr_python(data, dtype):
    sizes = st.integers(1, 20)
    shape, (chunk_rows, columns) = (
        data.draw(st.tuples(sizes, sizes)),
        data.draw(st.tuples(sizes, sizes)),
    )
    values = np.random.default_rng(0).integers(0, 200, shape).astype(dtype)
    window = tuple(slice(*data.draw(st.tuples(*[st.integers(0, n)] * 2))) for n in shape)
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), values, (chunk_rows * 2, columns), chunk_rows)
        np.testing.assert_array_equal(zarr.open_array(folder, mode="r")[:], values)
        np.testing.assert_array_equal(StoredArray.open(Path(folder))[window], values[window])


def test_an_edit_made_with_zarr_python_is_read(tmp_path):
    values = np.ones((16, 6), np.uint8)
    array = write(tmp_path, values)
    values[4:10] = zarr.open_array(tmp_path)[4:10] = 0
    np.testing.assert_array_equal(array[:], values)


def test_part_of_a_block_cannot_be_written(tmp_path):
    array = write(tmp_path, np.ones((16, 6), np.uint8))
    with pytest.raises(ValueError, match=r"is \(8, 6\), not \(4, 6\)"):
        array.write_block((0, 0), np.zeros((4, 6), np.uint8))


def test_every_flipped_byte_and_every_truncation_is_caught(tmp_path):
    array = write(tmp_path, np.arange(48, dtype=np.uint8).reshape(8, 6))
    file = array.file_of((0, 0))
    whole = file.read_bytes()
    for place in range(len(whole)):
        flipped = whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place]):
            file.write_bytes(damaged)
            with pytest.raises(SrcldError, match=r"checksum|cut short"):
                array[:]


def test_a_missing_block_is_not_background(tmp_path):
    array = write(tmp_path, np.zeros((16, 6), np.uint8))
    array.file_of((1, 0)).unlink()
    assert not array[:8, :].any()
    with pytest.raises(SrcldError, match="is missing"):
        array[:]


def test_an_array_replaced_under_a_reader_is_not_mixed_in(tmp_path):
    opened = write(tmp_path, np.zeros((16, 6), np.uint8))
    write(tmp_path, np.ones((16, 6), np.uint8), content="b")
    with pytest.raises(SrcldError, match="was replaced"):
        opened[:]
