"""Running Dask graphs on the current scheduler, with a progress bar on every kind."""

import operator
import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import dask
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.local import get_sync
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
# A worker with every library loaded and every cache full, before it holds a block.
_WORKER_BYTES = 400_000_000
# Dask pauses a worker that uses more than this share of its limit.
_USABLE_SHARE = 0.8


class _Bar(tqdm):
    """Short work shows no bar, and a log file gets whole lines, ever further apart."""

    # tqdm's own lock is a system semaphore, which a killed run would leak.
    _lock = threading.RLock()
    monitor_interval = 0

    def __init__(self, label: str) -> None:
        self._is_live = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        super().__init__(
            desc=label,
            unit="task",
            delay=1.0,
            mininterval=0.1 if self._is_live else 2.0,
            miniters=0,
            leave=False,
            disable=sys.stderr is None,
        )

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if self._is_live:
            return super().display(msg, pos)
        if msg is None:
            print(self, file=self.fp, flush=True)
            self.mininterval *= 1.3
        return False


def block_pixels() -> int:
    """How many pixels one task should hold, given the memory budget of a thread.

    The budget is Dask's config key ``srcld.thread-memory``, or else what the tightest worker of
    a cluster can spare. Results never depend on it.
    """
    budget = dask.config.get("srcld.thread-memory", None) or _spare_worker_memory()
    if budget is None:
        return _LARGEST_BLOCK
    return min(_LARGEST_BLOCK, max(_SMALLEST_BLOCK, parse_bytes(budget) // _BYTES_PER_PIXEL))


def check_workers_reach(path: Path, *, write: bool = False) -> None:
    """Before long work on a cluster, refuse a path that some worker cannot read or `write`."""
    if client := active_client():
        from srcld_dask.workers import check_access

        check_access(client, path, write=write)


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
    with _Bar(label) as bar:
        if client := active_client():
            from srcld_dask.workers import run_on_cluster

            return run_on_cluster(client, graph, keys, bar)
        return _run_here(_scheduler(), graph, keys, bar)


def compute_in_task(collection: Any) -> Any:
    """Compute a Dask collection from code that may itself be running in a task."""
    distributed = sys.modules.get("distributed")
    if distributed is None or not distributed.futures_of(collection):
        # Waiting on the pool that runs this task would deadlock.
        return collection.compute(scheduler=get_sync)
    if not _on_worker():
        return collection.compute(scheduler=distributed.get_client())
    # Its blocks were persisted on the cluster. This frees the thread while it waits for them.
    with distributed.worker_client() as client:
        return client.compute(collection).result()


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


def _scheduler() -> Callable[..., Any]:
    if uses_threads_by_default():
        return threaded_get
    return get_sync if _on_worker() else get_scheduler() or threaded_get


def _on_worker() -> bool:
    worker = sys.modules.get("distributed.worker")
    return hasattr(getattr(worker, "thread_state", None), "execution_state")


def _spare_worker_memory() -> int | None:
    if not (client := active_client()):
        return None
    from srcld_dask.workers import ready_workers

    shares = [
        max(limit * _USABLE_SHARE - _WORKER_BYTES, limit / 8) / worker["nthreads"]
        for worker in ready_workers(client).values()
        if (limit := worker["memory_limit"])
    ]
    return int(min(shares)) if shares else None


def _run_here(get: Callable[..., Any], graph: Any, keys: Sequence[Any], bar: tqdm) -> list[Any]:
    def count_tasks(graph: Any, state: dict[str, Any]) -> None:
        bar.total = len(state["ready"]) + len(state["waiting"])

    # Passed in, not registered: Dask's registry is global, and a task may run a graph of its own.
    progress = (None, count_tasks, None, lambda *details: bar.update(), None)
    with ThreadPoolExecutor(thread_count()) as pool:
        threads = {"pool": pool} if get is threaded_get else {}
        return list(get(graph, list(keys), callbacks=[progress, *Callback.active], **threads))
