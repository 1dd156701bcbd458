"""Fewer and larger tasks as an image grows, so that one scheduler can keep many cores busy.

A cluster's scheduler spends about a millisecond on each task, and a block of an image is only some
tens of milliseconds of work.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from dask.task_spec import DataNode, List, Task, TaskRef

# Enough to share out, also among workers that have yet to join.
_FEWEST_TASKS = 64


def items_per_task(n_items: int, n_threads: int) -> int:
    """So many that there are about 2√n tasks, in rounds that occupy every thread."""
    rounds = math.ceil(max(2 * math.sqrt(n_items), _FEWEST_TASKS) / n_threads)
    return max(math.ceil(n_items / (rounds * n_threads)), 1)


def coarsened(
    graph: Mapping[Any, Any], keys: Sequence[Any], name: str, n_threads: int
) -> tuple[Mapping[Any, Any], list[Any]] | None:
    """A graph in which neighbouring `keys`, with all that only they need, are one task.

    The keys that come with it give lists, which joined are the outcomes of `keys`. None if
    nothing is gained, or if the keys share work, as they do in a user's Dask array.
    """
    size = items_per_task(len(graph), n_threads)
    if size == 1 or len(getattr(graph, "layers", ())) > 1:
        return None
    needs = [_tasks_behind(graph, key) for key in keys]
    if sum(map(len, needs)) > len(set().union(*needs)):
        return None
    groups: list[tuple[list[Any], list[Task]]] = []
    for key, tasks in zip(keys, needs, strict=True):
        if not groups or len(groups[-1][1]) + len(tasks) > size:
            groups.append(([], []))
        groups[-1][0].append(key)
        groups[-1][1].extend(tasks.values())
    coarse: dict[Any, Any] = {
        key: node for key, node in graph.items() if isinstance(node, DataNode)
    }
    for number, (members, own) in enumerate(groups):
        outcomes = Task((name, number), list, List(*map(TaskRef, members)))
        if len(own) > 2 * size:  # One key with so much behind it is worth running side by side.
            coarse |= {task.key: task for task in (*own, outcomes)}
        else:
            coarse[name, number] = Task.fuse(*own, outcomes, key=(name, number))
    coarse_keys = [(name, number) for number in range(len(groups))]
    return (coarse, coarse_keys) if len(coarse) < len(graph) else None


def _tasks_behind(graph: Mapping[Any, Any], key: Hashable) -> dict[Hashable, Task]:
    found, waiting = {}, [key]
    while waiting:
        if (key := waiting.pop()) not in found and not isinstance(graph[key], DataNode):
            found[key] = graph[key]
            waiting += graph[key].dependencies
    return found
