"""Computing a user's Dask array from code that may itself be running in a task."""

import sys
from typing import Any

from dask.local import get_sync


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
