"""How much of an image one task may hold."""

import dask
from dask.utils import parse_bytes

from srcld_dask.compute.graphs import active_client

_LARGEST_BLOCK = 2**23
_SMALLEST_BLOCK = 2**16
# What the hungriest task holds for each pixel of its block, with room for its neighbours' output.
_BYTES_PER_PIXEL = 24
# A worker with every library loaded and every cache full, before it holds a block.
_WORKER_BYTES = 400_000_000
# Dask pauses a worker that uses more than this share of its limit.
_USABLE_SHARE = 0.8


def block_pixels() -> int:
    """How many pixels one task should hold, given the memory budget of a thread.

    The budget is Dask's config key ``srcld.thread-memory``, or else what the tightest worker of
    a cluster can spare. Results never depend on it.
    """
    budget = dask.config.get("srcld.thread-memory", None) or _spare_worker_memory()
    if budget is None:
        return _LARGEST_BLOCK
    return min(_LARGEST_BLOCK, max(_SMALLEST_BLOCK, parse_bytes(budget) // _BYTES_PER_PIXEL))


def _spare_worker_memory() -> int | None:
    if not (client := active_client()):
        return None
    from srcld_dask.compute.workers import ready_workers

    shares = [
        max(limit * _USABLE_SHARE - _WORKER_BYTES, limit / 8) / worker["nthreads"]
        for worker in ready_workers(client).values()
        if (limit := worker["memory_limit"])
    ]
    return int(min(shares)) if shares else None
