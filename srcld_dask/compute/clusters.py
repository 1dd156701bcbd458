"""Choosing where work runs: threads, a running scheduler, or a cluster started for the run."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from dask.threaded import get as threaded_get
from dask.utils import parse_bytes, parse_timedelta

from srcld_dask.compute.cluster_options import NO_DASHBOARD, QUEUES, ClusterOptions, is_address
from srcld_dask.compute.graphs import thread_count, uses_threads_by_default
from srcld_dask.compute.job_queues import job_queue, submit
from srcld_dask.core.errors import SrcldError

_CONNECT_SECONDS = 10


def cluster(
    *, workers: int | None = None, scheduler: str | None = None, memory: str | None = None
) -> AbstractContextManager[None]:
    """Say where the work in a ``with`` block runs, as the flags of the same names do.

    Parameters
    ----------
    workers
        Threads, by default one for each core; or how many of a `scheduler`'s workers to wait for.
    scheduler
        The address of a running Dask scheduler, or its scheduler file.
    memory
        For the blocks in work, such as ``"500MB"``.

    Examples
    --------
    >>> with sd.cluster(workers=2, memory="500MB"):
    ...     ds = sd.measure("srcld-demo/demo.zarr", bins=55).compute()
    >>> ds.sizes["length"]
    55
    """
    return use_cluster(ClusterOptions.parse(locals()))


@contextmanager
def use_cluster(options: ClusterOptions) -> Iterator[None]:
    """Run the enclosed work where `options` say. A client that is already active beats threads."""
    with ExitStack() as stack:
        if options.scheduler or options.kind != "threads":
            threads = _enter_cluster(options, stack)
        else:
            threads = options.workers or thread_count()
            stack.enter_context(dask.config.set(num_workers=threads))
            if uses_threads_by_default():
                stack.enter_context(dask.config.set(scheduler=threaded_get))
        # Workers started here have the memory as their limit, from which blocks are sized.
        if options.memory and options.kind == "threads":
            share = max(parse_bytes(options.memory) // threads, 1)
            stack.enter_context(dask.config.set({"srcld.thread-memory": share}))
        yield


def _enter_cluster(options: ClusterOptions, stack: ExitStack) -> int:
    """Make a client the active one until `stack` closes. Gives its workers' most threads."""
    from distributed import Client

    from srcld_dask.compute.workers import ready_workers

    wait = options.wait or ("2h" if options.kind in QUEUES else "60s")
    # An enclosing `use_cluster` may have named the threads as the scheduler.
    settings = {"scheduler": None, "srcld.worker-wait": parse_timedelta(wait)}
    stack.enter_context(dask.config.set(settings))
    stack.enter_context(_without_dask_logs())
    if options.scheduler:
        client = stack.enter_context(_connect(options.scheduler))
    elif options.kind == "local":
        client = stack.enter_context(Client(stack.enter_context(_local_cluster(options))))
    else:
        queue = stack.enter_context(job_queue(options))
        submit(queue, options.workers or 1)
        client = stack.enter_context(Client(queue))
    # Queued jobs join as they start.
    workers = ready_workers(client, (options.scheduler and options.workers) or 1)
    return max(worker["nthreads"] for worker in workers.values())


def _local_cluster(options: ClusterOptions) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=options.workers or max(1, thread_count() // options.threads),
        threads_per_worker=options.threads,
        memory_limit=options.memory or "auto",
        host="127.0.0.1",
        silence_logs=logging.CRITICAL,
        # Ctrl-C reaches the workers too. They are to be closed from here, without a traceback.
        preload=["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"],
        scheduler_kwargs=dict(NO_DASHBOARD),
    )


def _connect(scheduler: str) -> Any:
    from distributed import Client

    address = scheduler if is_address(scheduler) else _address_in(Path(scheduler))
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        cause = "" if isinstance(error, OSError) else f" ({error})"
        raise SrcldError(
            f"No Dask scheduler answers at {address}{cause}. Start one with `dask scheduler`, or "
            "correct the address."
        ) from None


def _address_in(file: Path) -> str:
    # A job script starts the scheduler and the run together, so the file may be on its way.
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            return json.loads(file.read_bytes())["address"]
        except (OSError, ValueError, LookupError, TypeError):
            if time.monotonic() > deadline:
                raise SrcldError(
                    f"{file} {'is not a scheduler file' if file.exists() else 'does not exist'}. "
                    "Give the file of `dask scheduler --scheduler-file`, or tcp://HOST:PORT."
                ) from None
            time.sleep(0.1)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs tracebacks for failures that are reported here in a sentence."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
