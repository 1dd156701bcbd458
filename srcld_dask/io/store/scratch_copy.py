"""A Dask array computed once into a store's work folder, for a verb that reads it several times."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task

from srcld_dask.compute.graphs import run_graph, unique_name
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.dask_collections import window_task
from srcld_dask.core.image import Image
from srcld_dask.io.store.arrays import BlockIndex, StoredArray
from srcld_dask.io.store.manifest import WORK

_CHUNK_ROWS = 256


@contextmanager
def scratch_copy(image: Image, store: Path) -> Iterator[Image]:
    """`image`, whose pixels are a Dask array, with those pixels on disk for the time being."""
    folder, name, lazy = store / WORK / "input", unique_name("compute"), image.pixels
    (height, width), (rows, columns) = image.shape, image.chunks
    columns = min(max(block_pixels() // rows // columns, 1) * columns, width)
    rows = min(max(block_pixels() // rows // columns, 1) * rows, height)
    chunk_rows = min(rows, _CHUNK_ROWS)
    block = -(-rows // chunk_rows) * chunk_rows, columns
    array = StoredArray(folder, image.shape, image.dtype, block, chunk_rows, name)
    tasks: dict[Any, Any] = {}
    for index in array.blocks():
        pixels = window_task(lazy, array.window_of(index))
        tasks[name, *index] = Task((name, *index), _write, array, DataNode(None, index), pixels)
    try:
        array.create("yx")
        graph = HighLevelGraph.from_collections(name, tasks, [lazy])  # type: ignore[list-item]
        run_graph(graph, list(tasks), label="compute")
        yield replace(image, pixels=array)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _write(array: StoredArray, index: BlockIndex, pixels: np.ndarray) -> None:
    array.write_block(index, np.asarray(pixels, array.dtype))
