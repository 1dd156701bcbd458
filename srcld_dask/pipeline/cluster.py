"""Choosing where work runs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask
from dask.utils import parse_bytes

from srcld_dask.tasks import thread_count


@contextmanager
def use_scheduler(
    *, workers: int | None = None, scheduler: str | None = None, memory: str | None = None
) -> Iterator[None]:
    """Run the enclosed work on `workers` threads, or on the scheduler at an address."""
    with ExitStack() as stack:
        if workers is not None:
            stack.enter_context(dask.config.set(num_workers=workers))
        if memory is not None:
            share = parse_bytes(memory) // thread_count()
            stack.enter_context(dask.config.set({"srcld.thread-memory": share}))
        if scheduler is not None:
            from distributed import Client

            stack.enter_context(Client(scheduler))
        yield
