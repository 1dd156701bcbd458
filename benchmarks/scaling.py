"""How a job grows: the whole strip on small workers, and measuring at ten times its length.

    python -m benchmarks.scaling [cluster] [scheduler] [length] [--rows 310]

`scheduler` measures the CPU time of workers and scheduler, and from it estimates how many cores
one job of 100 Gpx can use.
"""

import argparse
import pickle
import shutil
import tempfile
import time
import zlib
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import srcld_dask as sd
from benchmarks.harness import best_in_turns, best_of, digest, in_child, in_turns, machine, srcld
from benchmarks.strip import FULL_ROWS, SCRATCH, make_tiles, strip_shape

DIRECTIONS = ("horizontal", "vertical")
_LARGE_IMAGE, _CORES = 1e11, 200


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

    def peak_mb():
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6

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
        before, start = client.run(peak_mb), time.perf_counter()
        whole_job(tiles, folder / "s.zarr")
        seconds, after = time.perf_counter() - start, client.run(peak_mb)
    if before.keys() != after.keys():
        raise SystemExit("A worker was restarted.")
    cached = len(list(folder.rglob("*.nbc")))
    peaks = " and ".join(f"{peak:.0f}" for peak in after.values())
    print(f"\n{cache} cache ({cached} files saved): {seconds:.0f} s, no restart, peaks {peaks} MB")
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


def scheduler(rows):
    """Two jobs, of a tenth of the strip and of all of it, tell how each graph grows."""
    from distributed import Client

    from srcld_dask.compute.coarse_tasks import items_per_task
    from tests.dask_processes import dask_processes

    def clocks():
        workers = sum(client.run(time.process_time).values())
        return np.array(
            [
                workers,
                client.run_on_scheduler(time.process_time),
                time.process_time(),
                time.perf_counter(),
            ]
        )

    sizes = rows // 10, rows
    tiles = [make_tiles(rows=size)[0] for size in sizes]
    with (
        tempfile.TemporaryDirectory(dir=SCRATCH) as scratch,
        dask_processes(Path(scratch)) as cluster,
        Client(cluster.address) as client,
    ):
        for _ in range(2):
            cluster.add_worker("--no-nanny", "--memory-limit", "4GB")
        client.wait_for_workers(2)
        # The smaller job also loads the libraries and the kernels, which is not to count as work.
        with _graphs_seen() as small:
            whole_job(tiles[0], Path(scratch, "small.zarr"))
        start = clocks()
        with _graphs_seen() as large:
            whole_job(tiles[1], Path(scratch, "large.zarr"))
        end = clocks()
        time.sleep(5)
        idle = clocks() - end
    busy = end - start
    work, scheduling, own, _ = busy - idle * busy[-1] / idle[-1]
    few, many = (np.prod(strip_shape(size)) for size in sizes)
    print("\ngraph             items  tasks  back MB   at 100 Gpx: items  tasks")
    n_tasks = n_later = 0
    for (label, number), (items, tasks, passes, back) in large.items():
        growth = max(items - small.get((label, number), [0])[0], 0) / (many - few)
        later = items + growth * (_LARGE_IMAGE - many)
        coarse = passes * np.ceil(later / passes / items_per_task(later / passes, _CORES))
        n_tasks, n_later = n_tasks + tasks, n_later + coarse
        print(f"{label:<16}{items:>7}{tasks:>7}{back / 1e6:>9.1f}{later:>20.0f}{coarse:>7.0f}")
    print(
        f"Measured: {n_tasks} tasks in {busy[-1]:.0f} s. CPU s beyond idling: workers {work:.1f}, "
        f"scheduler {scheduling:.2f} ({busy[1]:.2f} with it), client {own:.1f}. "
        f"Ratio {work / scheduling:.0f}; {1e3 * scheduling / n_tasks:.1f} ms a task."
    )
    work, scheduling = work * _LARGE_IMAGE / many, scheduling * n_later / n_tasks
    print(
        f"Estimated for 100 Gpx on {_CORES} cores: {n_later:.0f} tasks. CPU s: workers {work:.0f}, "
        f"scheduler {scheduling:.1f}. Ratio {work / scheduling:.0f}; the aim is {_CORES}."
    )


@contextmanager
def _graphs_seen():
    """By label and turn, each graph's items, tasks, passes over its items and bytes returned.

    Tracks that are scanned and folded in tasks of their own take two passes.
    """
    from srcld_dask.compute import graphs, workers

    found, fine, run, coarsen = {}, [], workers.run_on_cluster, graphs.coarsened

    def seen(graph, *others):
        fine.append(graph)
        return coarsen(graph, *others)

    def weighed(client, graph, keys, bar):
        outcomes, given = run(client, graph, keys, bar), fine.pop()
        is_folded = any(key[0].startswith("fold") for key in given)
        turn = sum(label == bar.desc for label, _ in found)
        found[bar.desc, turn] = len(given), len(graph), 1 + is_folded, len(pickle.dumps(outcomes))
        return outcomes

    with (
        patch.object(workers, "run_on_cluster", weighed),
        patch.object(graphs, "coarsened", seen),
        patch("srcld_dask.chords.graph.task_size", lambda n_items: 1),
    ):
        yield found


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


def main():
    parts = {"cluster": cluster, "scheduler": scheduler, "length": length}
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
