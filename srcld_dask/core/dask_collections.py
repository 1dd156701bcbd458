"""Reading a user's Dask array: as part of a graph, or from code that may be running in a task."""

import operator
import sys
from typing import Any

import numpy as np
from dask.local import get_sync
from dask.task_spec import List, Task, TaskRef


def compute_in_task(collection: Any) -> Any:
    """Compute a Dask collection without waiting on the pool that runs the caller."""
    distributed = sys.modules.get("distributed")
    if distributed is None or not distributed.futures_of(collection):
        return collection.compute(scheduler=get_sync)
    if not on_worker():
        return collection.compute(scheduler=distributed.get_client())
    # Its blocks were persisted on the cluster. This frees the thread while it waits for them.
    with distributed.worker_client() as client:
        return client.compute(collection).result()


def on_worker() -> bool:
    worker = sys.modules.get("distributed.worker")
    return hasattr(getattr(worker, "thread_state", None), "execution_state")


def window_task(array: Any, window: tuple[slice, ...]) -> Task:
    """Joins the parts of the array's own blocks that lie in `window`; nothing is rechunked."""
    parts = []
    for sizes, wanted in zip(array.chunks, window, strict=True):
        stops = np.cumsum(sizes)
        starts = stops - sizes
        overlapping = np.flatnonzero((starts < wanted.stop) & (stops > wanted.start))
        parts.append(
            [
                (int(i), slice(int(max(wanted.start - starts[i], 0)), int(wanted.stop - starts[i])))
                for i in overlapping
            ]
        )
    grid = [
        List(
            *(
                Task(None, operator.getitem, TaskRef((array.name, i, j)), (rows, columns))
                for j, columns in parts[1]
            )
        )
        for i, rows in parts[0]
    ]
    return Task(None, _join_blocks, List(*grid))


def _join_blocks(grid: list[list[np.ndarray]]) -> np.ndarray:
    return grid[0][0] if len(grid) == len(grid[0]) == 1 else np.block(grid)
