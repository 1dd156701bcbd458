"""The workers of a dask.distributed cluster: checking them, and watching a graph run on them."""

import logging
import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import dask
from dask.utils import format_time
from distributed import Client, KilledWorker
from distributed.comm import CommClosedError
from tqdm import tqdm

from srcld_dask import __version__
from srcld_dask.core.errors import SrcldError

log = logging.getLogger(__name__)

_CONTINUE = "repeat the command, which continues from the finished blocks."
_checked: WeakKeyDictionary[Client, set[str]] = WeakKeyDictionary()


def ready_workers(client: Client, at_least: int = 1) -> dict[str, dict[str, Any]]:
    """The workers by address, once there are enough and all have this version of the package.

    Dask's config key ``srcld.worker-wait`` limits the wait, in seconds.
    """
    limit = dask.config.get("srcld.worker-wait", None)
    start, announced = time.monotonic(), False
    with _explained(client):
        while len(workers := _workers(client)) < at_least:
            waited = time.monotonic() - start
            count = f"{len(workers)} of {at_least} workers" if workers else "no worker"
            if limit is not None and waited > limit:
                raise SrcldError(
                    f"The scheduler at {_address(client)} has had {count} for "
                    f"{format_time(limit)}. Start workers, or see their logs, and {_CONTINUE}"
                )
            if waited > 2 and not announced:
                log.info("Waiting: the scheduler at %s has %s.", _address(client), count)
                announced = True
            time.sleep(min(0.05 + waited / 10, 2))
        _check_versions(client, workers)
    return workers


def check_access(client: Client, path: Path, *, write: bool) -> None:
    """Refuse a file or folder that some worker cannot read, or cannot `write`."""
    workers = ready_workers(client)
    mode = os.R_OK | (os.W_OK if write else 0)
    with _explained(client):
        answers = client.run(os.access, os.path.abspath(path), mode, on_error="ignore")
    if barred := [address for address, allowed in answers.items() if not allowed]:
        raise SrcldError(
            f"{len(barred)} of the {len(workers)} workers, such as {barred[0]}, cannot "
            f"{'write' if write else 'read'} {path}. Use a folder that every worker has at "
            "the same path, with the same permissions."
        )


def run_on_cluster(client: Client, graph: Any, keys: Sequence[Any], bar: tqdm) -> list[Any]:
    """Compute `keys`, stopping at the first failure."""
    workers = ready_workers(client)
    groups = {key[0] if isinstance(key, tuple) else key for key in graph}
    bar.total = len(graph)
    with _explained(client):
        futures = client.get(graph, list(keys), sync=False)
        try:
            start = watched = time.monotonic()
            while waiting := [future for future in futures if future.status != "finished"]:
                for future in waiting:
                    if future.status in ("error", "cancelled"):
                        future.result()
                time.sleep(min(0.002 + (time.monotonic() - start) / 50, 0.5))
                if time.monotonic() > watched + 1:
                    workers, before = ready_workers(client), workers
                    for address in before.keys() - workers.keys():
                        log.info("The worker %s has left; others redo its tasks.", address)
                    _show_progress(client, groups, bar)
                    watched = time.monotonic()
            ready_workers(client)
            return client.gather(futures)
        finally:
            for future in futures:
                future.release()


def _show_progress(client: Client, groups: set[str], bar: tqdm) -> None:
    left = client.run_on_scheduler(_tasks_left, groups)
    bar.update(max(bar.total - left - bar.n, 0) if left else 0)  # 0 until the graph arrives.


def _tasks_left(groups: set[str], dask_scheduler: Any) -> int:
    known = dask_scheduler.task_groups
    states = ("waiting", "queued", "no-worker", "processing")
    return sum(known[name].states[state] for name in groups & known.keys() for state in states)


def _workers(client: Client) -> dict[str, dict[str, Any]]:
    if client.status != "running":
        raise ConnectionError
    return client.scheduler_info(n_workers=-1)["workers"]


def _check_versions(client: Client, workers: dict[str, Any]) -> None:
    # Nested, so that it is sent by value and also runs where the package is absent.
    def version():  # type: ignore[no-untyped-def]
        try:
            return __import__("srcld_dask").__version__
        except ImportError:
            return None

    checked = _checked.setdefault(client, set())
    found = {} if checked else {_address(client): client.run_on_scheduler(version)}
    if new := [address for address in workers if address not in checked]:
        found |= client.run(version, workers=new, on_error="ignore")
    for address, theirs in found.items():
        if theirs != __version__:
            raise SrcldError(
                f"The {'worker' if address in workers else 'scheduler'} at {address} has "
                f"{f'srcld-dask {theirs}' if theirs else 'no srcld-dask'}, but this is version "
                f"{__version__}. Start the cluster from the same environment."
            )
    checked.update(found)


def _address(client: Client) -> str:
    return client.scheduler.address if client.scheduler else "its address"


@contextmanager
def _explained(client: Client) -> Iterator[None]:
    """Turn the ways in which a cluster fails into one sentence."""
    address = _address(client)
    try:
        yield
    except KilledWorker as error:
        raise SrcldError(
            f"{error.allowed_failures + 1} workers died while running the same task, the last at "
            f"{error.last_worker.address}; most often their memory ran out. Give each more "
            f"memory or fewer threads, and {_CONTINUE}"
        ) from None
    except (CancelledError, OSError) as error:
        is_lost = isinstance(error, CancelledError | CommClosedError | ConnectionError)
        if not is_lost and client.status == "running":
            raise
        raise SrcldError(
            f"The scheduler at {address} has stopped, or has cancelled the work. Start it again "
            f"and {_CONTINUE}"
        ) from None
