"""Coarser tasks give the same outcomes."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster

import srcld_dask as sd
from srcld_dask.compute import coarse_tasks, workers
from srcld_dask.compute.graphs import map_tasks

MASK = (np.random.default_rng(0).random((30, 20)) < 0.5).repeat(3, 0).repeat(3, 1)


@pytest.fixture
def task_counts(monkeypatch):
    """Work goes to a cluster of one thread. This lists the number of tasks in each graph."""
    counts, run = [], workers.run_on_cluster

    def counted(client, graph, keys, bar):
        counts.append(len(graph))
        return run(client, graph, keys, bar)

    monkeypatch.setattr(workers, "run_on_cluster", counted)
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": 0}
    with LocalCluster(processes=False, **where, **size) as local, Client(local):
        yield counts


@pytest.mark.parametrize(
    ("n_items", "n_threads", "n_tasks"), [(60, 2, 60), (150, 200, 150), (12_000, 200, 400)]
)
def test_items_share_a_task_only_if_every_thread_still_has_one(n_items, n_threads, n_tasks):
    assert -(-n_items // coarse_tasks.items_per_task(n_items, n_threads)) == n_tasks


def test_many_items_come_back_in_order_from_few_tasks(task_counts):
    assert map_tasks(str, range(2500), label="text") == list(map(str, range(2500)))
    assert task_counts[0] <= 101


@pytest.mark.parametrize("direction", [0, 30])
@pytest.mark.parametrize("wrap", [zarr.array, da.from_array])
def test_coarse_tasks_count_the_same_chords(wrap, direction, task_counts, monkeypatch, tmp_path):
    options = {"direction": direction, "border": "correct"}
    monkeypatch.setattr("srcld_dask.chords.scan_lines.Lines.stretch", 16)
    expected = sd.measure(MASK, **options).compute(scheduler="synchronous")
    monkeypatch.setattr("srcld_dask.chords.chord_sources.block_pixels", lambda: 400)
    monkeypatch.setattr(coarse_tasks, "_FEWEST_TASKS", 1)
    source = wrap(MASK, chunks=(10, 15))
    xr.testing.assert_allclose(sd.measure(source, **options).compute(), expected)
    xr.testing.assert_allclose(sd.measure(source, **options, output=tmp_path / "s.zarr"), expected)
