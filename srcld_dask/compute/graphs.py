"""Running Dask graphs on the current scheduler, with a progress bar on every kind."""

import operator
import sys
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import dask
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.local import get_sync
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from dask.threaded import get as threaded_get
from tqdm import tqdm

from srcld_dask.compute.coarse_tasks import coarsened, items_per_task
from srcld_dask.compute.progress import Bar
from srcld_dask.core.dask_collections import on_worker

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def check_workers_reach(path: Path, *, write: bool = False) -> None:
    """Before long work on a cluster, refuse a path that some worker cannot read or `write`."""
    if client := active_client():
        from srcld_dask.compute.workers import check_access

        check_access(client, path, write=write)


def map_tasks(
    function: Callable[[Item], Outcome], items: Sequence[Item], *, label: str
) -> list[Outcome]:
    """Run `function` on each item through Dask, and give the outcomes in order.

    `function` is sent to each worker once, so a `functools.partial` may carry shared data.
    Outcomes come back to the caller: keep them small. On a cluster, neighbouring items share a
    task if there are many.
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
    with Bar(label) as bar:
        if client := active_client():
            from srcld_dask.compute.workers import run_on_cluster

            if coarse := coarsened(graph, keys, unique_name(label), _cluster_threads(client)):
                return list(chain.from_iterable(run_on_cluster(client, *coarse, bar)))
            return run_on_cluster(client, graph, keys, bar)
        return _run_here(_scheduler(), graph, keys, bar)


def task_size(n_items: int) -> int:
    """How many of so many items one task should take. A task on threads costs next to nothing."""
    client = active_client()
    return items_per_task(n_items, _cluster_threads(client)) if client else 1


def active_client() -> Any:
    """The dask.distributed client that work goes to, or None."""
    client = getattr(_scheduler(), "__self__", None)
    return client if hasattr(client, "futures_of") else None


def thread_count() -> int:
    """The threads that the local scheduler uses."""
    return dask.config.get("num_workers", None) or CPU_COUNT


def unique_name(label: str) -> str:
    """A graph name that no other computation has."""
    return f"{label.replace(' ', '_')}-{uuid.uuid4().hex}"


def uses_threads_by_default() -> bool:
    """Whether no scheduler can have been chosen. Dask itself imports distributed to tell."""
    return "distributed" not in sys.modules and not dask.config.get("scheduler", None)


def _cluster_threads(client: Any) -> int:
    from srcld_dask.compute.workers import ready_workers

    return sum(worker["nthreads"] for worker in ready_workers(client).values())


def _scheduler() -> Callable[..., Any]:
    if uses_threads_by_default():
        return threaded_get
    return get_sync if on_worker() else get_scheduler() or threaded_get


def _run_here(get: Callable[..., Any], graph: Any, keys: Sequence[Any], bar: tqdm) -> list[Any]:
    def count_tasks(graph: Any, state: dict[str, Any]) -> None:
        bar.total = len(state["ready"]) + len(state["waiting"])

    # Passed in, not registered: Dask's registry is global, and a task may run a graph of its own.
    progress = (None, count_tasks, None, lambda *details: bar.update(), None)
    with ThreadPoolExecutor(thread_count()) as pool:
        threads = {"pool": pool} if get is threaded_get else {}
        return list(get(graph, list(keys), callbacks=[progress, *Callback.active], **threads))
