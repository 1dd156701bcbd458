"""How a job grows: the whole strip on small workers, and measuring at ten times its length.

    python -m benchmarks.scaling [cluster] [overhead] [length] [--rows 310]

`cluster` and `overhead` also print what is asked of the scheduler and the client, from which
docs/clusters.md estimates the limits of one job.
"""

import argparse
import pickle
import shutil
import tempfile
import time
import zlib
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

import srcld_dask as sd
from benchmarks.harness import best_in_turns, best_of, digest, in_child, in_turns, machine, srcld
from benchmarks.strip import FULL_ROWS, SCRATCH, make_tiles, strip_shape

DIRECTIONS = ("horizontal", "vertical")


def whole_job(tiles, store):
    sd.stitch(tiles, store)
    sd.segment(store, foreground="dark")
    for direction in DIRECTIONS:
        sd.measure(store, direction=direction, output=store)


def answer_in(store):
    """Equal for equal masks and counts."""
    from srcld_dask.io.store.reading import Store

    results = [sd.open_result(store, direction) for direction in DIRECTIONS]
    mask = Store(store).mask()
    bands = (mask[top : top + 8192] for top in range(0, mask.shape[0], 8192))
    return [*(digest(result.counts.values) for result in results), *map(zlib.crc32, bands)]


def on_small_workers(tiles, folder, cache):
    from distributed import Client

    from tests.dask_processes import dask_processes

    def usage():
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        return {"peak_mb": peak, "cpu": time.process_time()}

    environment = {"NUMBA_CACHE_DIR": str(folder / "numba")}
    if cache == "read-only":
        # A file where the folder should be stops root too, and Numba may look nowhere else.
        folder.mkdir()
        (folder / "numba").touch()
        environment["NUMBA_CACHE_LOCATOR_CLASSES"] = "UserProvidedCacheLocator"
    with dask_processes(folder) as cluster, Client(cluster.address) as client:
        for _ in range(2):
            cluster.add_worker("--memory-limit", "1GB", **environment)
        client.wait_for_workers(2)
        before, graphs = client.run(usage), _weigh_graphs()
        scheduler, own = client.run_on_scheduler(time.process_time), time.process_time()
        start = time.perf_counter()
        whole_job(tiles, folder / "s.zarr")
        seconds, after = time.perf_counter() - start, client.run(usage)
        scheduler = client.run_on_scheduler(time.process_time) - scheduler
        own = time.process_time() - own
    if before.keys() != after.keys():
        raise SystemExit("A worker was restarted.")
    cached = len(list(folder.rglob("*.nbc")))
    peaks = " and ".join(f"{used['peak_mb']:.0f}" for used in after.values())
    print(f"\n{cache} cache ({cached} files saved): {seconds:.0f} s, no restart, peaks {peaks} MB")
    print(f"{'graph':<16}{'tasks':>7}{'sent kB':>9}{'back kB':>9}")
    for label, (tasks, sent, back) in graphs.items():
        print(f"{label:<16}{tasks:>7}{sent / 1e3:>9.0f}{back / 1e3:>9.0f}")
    tasks = sum(row[0] for row in graphs.values())
    work = sum(after[worker]["cpu"] - before[worker]["cpu"] for worker in after)
    print(f"{tasks} tasks; CPU s: workers {work:.1f}, scheduler {scheduler:.1f}, client {own:.1f}")
    return answer_in(folder / "s.zarr")


def cluster(rows):
    tiles, _ = make_tiles(rows=rows)
    with tempfile.TemporaryDirectory(dir=SCRATCH) as scratch:
        store = Path(scratch) / "threads.zarr"
        in_child(whole_job, tiles, store)
        expected = in_child(answer_in, store)
        sizes = [file.stat().st_size for file in store.rglob("*") if file.is_file()]
        print(f"{3 * rows} tiles: the store has {len(sizes):,} files, {sum(sizes) / 1e6:,.0f} MB")
        print(f"verify: {srcld('verify', store).seconds:.1f} s")
        shutil.rmtree(store)
        for cache in ("cold", "read-only"):
            if in_child(on_small_workers, tiles, Path(scratch) / cache, cache) != expected:
                raise SystemExit("The workers' mask or counts differ from the threads'.")
            shutil.rmtree(Path(scratch) / cache)
    print("The workers' masks and counts equal the threads'.")


def overhead(rows):
    """What a task that does nothing costs the scheduler and the client."""
    from distributed import Client

    from srcld_dask.compute.graphs import map_tasks
    from tests.dask_processes import dask_processes

    def seconds():
        return np.array([client.run_on_scheduler(time.process_time), time.process_time()])

    with (
        tempfile.TemporaryDirectory() as scratch,
        dask_processes(Path(scratch)) as cluster,
        Client(cluster.address) as client,
    ):
        for _ in range(2):
            cluster.add_worker("--no-nanny")
        client.wait_for_workers(2)
        map_tasks(abs, range(10), label="warm up")
        before, count = seconds(), 5000
        map_tasks(abs, range(count), label="nothing")
        scheduler, own = (seconds() - before) / count * 1e3
    print(f"\nCPU ms for an empty task: scheduler {scheduler:.2f}, client {own:.2f}")


class Repeated:
    """One band of a mask, over and over."""

    def __init__(self, band, height):
        self.band, self.shape, self.dtype = band, (height, band.shape[1]), band.dtype

    def __getitem__(self, window):
        rows, columns = window
        return self.band[np.arange(rows.start, rows.stop) % len(self.band), columns]


def write_mask(store, height, width):
    from srcld_dask.api.importing import import_image
    from srcld_dask.core.image import Image
    from srcld_dask.io.store.writing import open_for_writing
    from srcld_dask.synthetic.laths import LathSpecimen

    band = np.asarray(LathSpecimen((5000, width)).mask).astype(np.uint8)
    with open_for_writing(store) as writable:
        import_image(writable, Image(Repeated(band, height)), categorical=True)


def time_measuring(store, direction):
    from srcld_dask.chords import chord_cache

    def work():
        return sd.measure(store, phase=1, direction=direction, output=store, force=True)

    return best_of(1, work, before=chord_cache.clear)


def length(rows):
    height, width = strip_shape(rows)
    runs = {}
    with tempfile.TemporaryDirectory(dir=SCRATCH) as scratch:
        stores = {factor: Path(scratch, f"{factor}.zarr") for factor in (1, 10)}
        for factor, store in stores.items():
            in_child(write_mask, store, height * factor, width)
        for direction in DIRECTIONS:
            flags = ("--phase", 1, "--direction", direction, "--force")
            calls = [partial(time_measuring, store, direction) for store in stores.values()]
            commands = [partial(srcld, "measure", store, *flags) for store in stores.values()]
            runs[f"sd.measure, {direction}"] = in_turns(4, *calls)
            runs[f"srcld measure, {direction}"] = best_in_turns(2, *commands)
    print(f"\n{height:,} and {10 * height:,} rows of {width:,} pixels")
    for name, (short, long) in runs.items():
        print(
            f"{name:<26}{short.seconds:5.2f} s → {long.seconds:5.2f} s "
            f"({long.seconds / short.seconds:.1f}×, at most 11)   {short.peak_mb:.0f} MB → "
            f"{long.peak_mb:.0f} MB ({long.peak_mb / short.peak_mb:.2f}×, at most 1.3)"
        )


def _weigh_graphs():
    """From now on, add up the tasks, the bytes sent and the bytes returned under each label."""
    from srcld_dask.compute import workers

    totals, run = defaultdict(lambda: np.zeros(3, int)), workers.run_on_cluster

    def weighed(client, graph, keys, bar):
        outcomes = run(client, graph, keys, bar)
        totals[bar.desc] += len(graph), len(pickle.dumps(dict(graph))), len(pickle.dumps(outcomes))
        return outcomes

    workers.run_on_cluster = weighed
    return totals


def main():
    parts = {"cluster": cluster, "overhead": overhead, "length": length}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--rows", type=int, default=FULL_ROWS, help="rows of three tiles")
    arguments = parser.parse_args()
    print(machine())
    SCRATCH.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts:
        parts[part](arguments.rows)


if __name__ == "__main__":
    main()
