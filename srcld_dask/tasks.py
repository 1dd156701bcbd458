"""Running Dask graphs on the current scheduler, with a progress bar on every kind."""

import operator
import sys
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import dask
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from dask.threaded import get as threaded_get
from dask.utils import parse_bytes
from tqdm import tqdm

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_LARGEST_BLOCK = 2**23
_SMALLEST_BLOCK = 2**16
# What the hungriest task holds for each pixel of its block, with room for its neighbours' output.
_BYTES_PER_PIXEL = 24


def block_pixels() -> int:
    """How many pixels one task should hold, given the memory budget of a thread.

    The budget is Dask's config key ``srcld.thread-memory``. Results never depend on it.
    """
    budget = dask.config.get("srcld.thread-memory", None)
    if budget is None:
        return _LARGEST_BLOCK
    return min(_LARGEST_BLOCK, max(_SMALLEST_BLOCK, parse_bytes(budget) // _BYTES_PER_PIXEL))


def map_tasks(
    function: Callable[[Item], Outcome], items: Sequence[Item], *, label: str
) -> list[Outcome]:
    """Run `function` on each item, one Dask task each, and give the outcomes in order.

    `function` is sent to each worker once, so a `functools.partial` may carry shared data.
    Outcomes come back to the caller: keep them small.
    """
    name = unique_name(label)
    shared = f"shared-{name}"
    graph: dict[Any, Any] = {shared: DataNode(shared, function)}
    keys = [(name, index) for index in range(len(items))]
    for key, item in zip(keys, items, strict=True):
        graph[key] = Task(key, operator.call, TaskRef(shared), DataNode(None, item))
    return run_graph(graph, keys, label=label)


def run_graph(graph: Any, keys: Sequence[Any], *, label: str) -> list[Any]:
    """Compute `keys` of a Dask graph. If one fails, no other task is left running."""
    if not keys:
        return []
    get = get_scheduler() or threaded_get
    client = getattr(get, "__self__", None)
    # Short work shows no bar, and a log file gets few lines.
    pause = 0.1 if sys.stderr is not None and sys.stderr.isatty() else 2.0
    with tqdm(desc=label, unit="task", delay=1.0, mininterval=pause, leave=False) as bar:
        if hasattr(client, "futures_of"):
            return _run_on_cluster(client, graph, keys, bar)
        return _run_here(get, graph, keys, bar)


def thread_count() -> int:
    """The threads that the local scheduler uses."""
    return dask.config.get("num_workers", None) or CPU_COUNT


def unique_name(label: str) -> str:
    """A graph name that no other computation has."""
    return f"{label.replace(' ', '_')}-{uuid.uuid4().hex}"


def _run_on_cluster(client: Any, graph: Any, keys: Sequence[Any], bar: tqdm) -> list[Any]:
    from distributed import as_completed

    futures = client.get(graph, list(keys), sync=False)
    bar.total = len(futures)
    try:
        for future in as_completed(futures):
            if future.status != "finished":
                future.result()
            bar.update()
        return client.gather(futures)
    finally:
        client.cancel(futures)


def _run_here(get: Callable[..., Any], graph: Any, keys: Sequence[Any], bar: tqdm) -> list[Any]:
    def count_tasks(graph: Any, state: dict[str, Any]) -> None:
        bar.total = len(state["ready"]) + len(state["waiting"])

    # Passed in, not registered: Dask's registry is global, and a task may run a graph of its own.
    progress = (None, count_tasks, None, lambda *details: bar.update(), None)
    with ThreadPoolExecutor(thread_count()) as pool:
        threads = {"pool": pool} if get is threaded_get else {}
        return list(get(graph, list(keys), callbacks=[progress, *Callback.active], **threads))
