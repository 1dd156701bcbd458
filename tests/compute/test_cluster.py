"""Every scheduler gives the same store, and a cluster's failures end in one sentence."""

import os
import pickle
import socket
import sys
import threading
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import srcld_dask as sd
from pipelines import cluster_run
from srcld_dask.api.config import load_config
from srcld_dask.compute import clusters, graphs, memory, workers
from srcld_dask.compute.cluster_options import ClusterOptions
from srcld_dask.compute.clusters import use_cluster
from srcld_dask.compute.job_queues import job_queue
from srcld_dask.synthetic.laths import LathSpecimen
from srcld_dask.synthetic.tiles import specimen_shape, write_tiles
from tests.dask_processes import dask_processes
from tests.small_job import digests, make_tiles, run_job

SAMPLES = ("probe seams", "sample", "edges")
CONFIGS = Path(__file__).parents[2] / "configs"
MASK = np.random.default_rng(0).random((90, 70)) < 0.5
SLURM = {"kind": "slurm", "memory": "1GB", "interface": "lo"}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the loopback interface is 'lo'")


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    with dask_processes(tmp_path_factory.mktemp("dask")) as started:
        for _ in range(2):
            started.add_worker("--no-nanny", "--memory-limit", "4GB")
        with Client(started.address) as client:
            client.wait_for_workers(2, timeout=120)
        yield started


@pytest.fixture
def client():
    """A cluster within this process, which is quick to start and to break."""
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": 0}
    with LocalCluster(processes=False, **where, **size) as local, Client(local, timeout=2) as made:
        yield made


def on(**options):
    return use_cluster(ClusterOptions.parse(options))


def test_threads_one_thread_and_worker_processes_agree(processes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tiles = make_tiles(Path("tiles"))
    with on(workers=3):
        threads = digests(run_job(tiles, "threads.zarr"))
    assert all(isinstance(digest, str) for digest in threads.values())
    with dask.config.set(scheduler="synchronous"):
        assert digests(run_job(tiles, "one.zarr")) == threads
        whole = run_job(tiles, "one-block.zarr", thread_memory="200MB")
    # Only the sums of logarithms along columns are rounded differently in other blocks.
    assert digests(whole) | {"vertical": threads["vertical"]} == threads
    vertical = [sd.open_result(store, "vertical") for store in (whole, "one.zarr")]
    xr.testing.assert_equal(
        *(ds.drop_vars(["geometric_mean_length", "std_log_length"]) for ds in vertical)
    )

    # Neither the graphs nor their outcomes are anywhere near the size of the pixels.
    sizes, run = [], workers.run_on_cluster

    def weighed(client, graph, keys, bar):
        outcomes = run(client, graph, keys, bar)
        # Histograms and samples have a limit, which only so small an image does not dwarf.
        is_limited = bar.desc in ("histogram", *SAMPLES)
        sizes.append(len(pickle.dumps((dict(graph), not is_limited and outcomes))))
        return outcomes

    monkeypatch.setattr(workers, "run_on_cluster", weighed)
    with on(scheduler=processes.file, workers=2):
        run_job(tiles, "cluster.zarr")
    assert digests("cluster.zarr") == threads
    assert max(sizes) < sum(tile.stat().st_size for tile in tiles.iterdir()) / 2


@pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")
def test_the_samples_that_come_back_do_not_grow_with_the_image(tmp_path, monkeypatch):
    sizes, run = {}, graphs._run_here

    def weighed(get, graph, keys, bar):
        outcomes = run(get, graph, keys, bar)
        size = len(pickle.dumps(outcomes))
        sizes[bar.desc, rows] = max(size, sizes.get((bar.desc, rows), 0))
        return outcomes

    monkeypatch.setattr(graphs, "_run_here", weighed)
    for rows in (24, 72):
        layout = {"grid": (rows, 3), "tile_shape": (256, 320), "overlap": 0.2}
        specimen = LathSpecimen(specimen_shape(**layout), spacing=20)
        write_tiles(specimen.micrograph, tmp_path / str(rows), noise=8, **layout)
        sd.segment(sd.stitch(tmp_path / str(rows), tmp_path / f"{rows}.zarr"), foreground="dark")
    for label in SAMPLES:
        assert sizes[label, 72] < 1.3 * sizes[label, 24], label


def test_the_cluster_pipeline_draws_its_figure(processes, tmp_path):
    cluster_run.main(["--scheduler", processes.address, "-o", str(tmp_path)])
    assert (tmp_path / "figure.png").is_file()
    assert sd.open_result(tmp_path / "store.zarr", "vertical").n_chords.sum() > 1000


def test_the_command_line_takes_an_address(processes, tmp_path, srcld):
    np.save(tmp_path / "mask.npy", MASK)
    store = tmp_path / "s.zarr"
    srcld("measure", tmp_path / "mask.npy", "-o", store, "--scheduler", processes.address)
    np.testing.assert_array_equal(sd.open_result(store).counts, sd.measure(MASK).counts)


def test_an_array_persisted_on_the_workers_is_measured_and_stored(processes, tmp_path):
    with Client(processes.address):
        persisted = (da.from_array(MASK, chunks=40) ^ False).persist()
        counts = sd.measure(persisted, output=tmp_path / "s.zarr").counts.values
    np.testing.assert_array_equal(sd.read_image(tmp_path / "s.zarr"), MASK)
    np.testing.assert_array_equal(counts, sd.measure(MASK).counts)


def test_a_local_cluster_listens_on_loopback_and_names_the_cause_when_workers_die():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        on(kind="local", workers=1, memory="600MB"),
    ):
        assert memory.block_pixels() == 80_000_000 // 24
        (worker,) = graphs.map_tasks(lambda _: os.getpid(), [0], label="pid")
        for process in (psutil.Process(), psutil.Process(worker)):
            listening = [c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"]
            assert set(listening) == {"127.0.0.1"}
        with pytest.raises(sd.SrcldError, match=r"died while running the same task.*memory"):
            graphs.map_tasks(os._exit, [1], label="die")


def test_the_memory_budget_is_shared_among_threads():
    with on(workers=4, memory="96MB"):
        assert memory.block_pixels() == 1_000_000


def test_a_worker_of_another_version_is_refused(processes):
    def claim(version):
        __import__("srcld_dask").__version__ = version

    with Client(processes.address) as client:
        odd = min(client.nthreads())
        client.run(claim, "0.0.1", workers=[odd])
        try:
            with pytest.raises(sd.SrcldError, match=f"worker at {odd} has srcld-dask 0.0.1"):
                graphs.map_tasks(abs, [1], label="work")
        finally:
            client.run(claim, sd.__version__)


def test_a_path_that_workers_lack_is_refused_before_any_work(processes, tmp_path):
    def hide(path):
        # The check is sent by reference to the system's own module, posix or nt.
        __import__(os.name).access = lambda asked, mode: asked != path

    np.save(tmp_path / "mask.npy", MASK)
    with Client(processes.address) as client:
        for name, verb in (("s.zarr", "write"), ("mask.npy", "read")):
            client.run(hide, str(tmp_path / name), workers=[min(client.nthreads())])
            with pytest.raises(sd.SrcldError, match=f"1 of the 2 workers.*cannot {verb} .*{name}"):
                sd.measure(tmp_path / "mask.npy", output=tmp_path / "s.zarr")
            assert not (tmp_path / "s.zarr").exists()


def test_progress_shows_on_threads_and_on_a_cluster(client, capsys):
    for scheduler in ("threads", "distributed"):
        with dask.config.set(scheduler=scheduler, num_workers=1):
            graphs.map_tasks(time.sleep, [0.3] * 12, label="nap")
        assert "task/s" in capsys.readouterr().err.partition("nap:")[2].replace("s/task", "task/s")


def test_a_failed_task_stops_the_rest(client):
    def fail(_):
        time.sleep(0.05)
        raise sd.SrcldError("Tile_1.tif is damaged.")

    with pytest.raises(sd.SrcldError, match=r"Tile_1\.tif is damaged"):
        graphs.map_tasks(fail, range(2000), label="fail")
    assert graphs.map_tasks(abs, [-1], label="next") == [1]
    assert client.cluster.scheduler.task_prefixes["fail"].state_counts["erred"] < 2000


def test_a_job_inside_a_task_does_not_wait_for_its_own_thread(client):
    assert client.submit(graphs.map_tasks, abs, [-1, -2], label="inner").result(60) == [1, 2]


def test_losing_every_worker_ends_the_wait(client):
    threading.Timer(0.3, client.cluster.scale, [0]).start()
    with (
        dask.config.set({"srcld.worker-wait": 0.2}),
        pytest.raises(sd.SrcldError, match="has had no worker for"),
    ):
        graphs.map_tasks(time.sleep, [0.1] * 2000, label="nap")


def test_a_scheduler_that_dies_is_named(tmp_path):
    with dask_processes(tmp_path) as doomed:
        doomed.add_worker("--no-nanny")
        with (
            pytest.raises(sd.SrcldError, match=f"scheduler at {doomed.address} has stopped"),
            on(scheduler=doomed.address),
        ):
            graphs.map_tasks(
                lambda pid: psutil.Process(pid).kill(), [doomed.scheduler.pid], label="x"
            )


def test_a_scheduler_that_is_not_there_is_named(srcld, tmp_path, monkeypatch):
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*unused.getsockname())
        output = srcld("verify", tmp_path, "--scheduler", address, status=2).output
    assert f"No Dask scheduler answers at {address}" in output
    output = srcld("verify", tmp_path, "--scheduler", tmp_path / "s.json", status=2).output
    assert "s.json does not exist" in output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "slrum"}, "Did you mean 'slurm'"),
        ({"memory": 2}, "with its unit"),
        ({"wait": "soon"}, "not a duration"),
        ({"threads": 2}, "workers is the number of threads"),
        ({"queue": "short"}, "queue is for a job queue"),
        ({"kind": "local", "scheduler": "s.json"}, "Leave out kind"),
        ({"kind": "pbs", "interface": "lo"}, "ask for memory"),
        ({"kind": "slurm", "memory": "1GB"}, "name the network interface"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sd.SrcldError, match=message):
        ClusterOptions.parse(options)


def test_a_scheduler_file_is_found_from_the_config(tmp_path):
    for given, found in (("s.json", str(tmp_path / "s.json")), ("node:8786", "node:8786")):
        assert ClusterOptions.parse({"scheduler": given}, folder=tmp_path).scheduler == found


@on_linux
@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=4", "#SBATCH --mem=4G", "#SBATCH -t 00:30:00"]),
        ("pbs", ["#PBS -l select=1:ncpus=4:mem=3815MB", "#PBS -l walltime=00:30:00"]),
    ],
)
def test_the_job_script_asks_for_what_the_config_says(kind, lines, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = load_config(CONFIGS / "cluster_slurm.toml").cluster
    with job_queue(options.model_copy(update={"kind": kind, "interface": "lo"})) as queue:
        script = queue.job_script()
    assert set(lines) <= set(script.splitlines())
    assert " tcp://127.0.0.1:" in script
    assert "--dashboard-address 127.0.0.1:0" in script
    assert "--nthreads 4 --memory-limit 3.73GiB" in script


@on_linux
def test_a_queue_that_is_missing_or_refuses_the_job_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(sd.SrcldError, match="`sbatch` is not on the PATH"), on(**SLURM):
        pass
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho invalid partition >&2\nexit 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    with pytest.raises(sd.SrcldError, match="refused the job: invalid partition"), on(**SLURM):
        pass
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(sd.SrcldError, match=r"srcld-dask\[jobqueue\]"), on(**SLURM):
        pass
