"""Counting chords, ours beside the baselines. Each function runs in a process of its own."""

import json
import subprocess
import tracemalloc
from dataclasses import replace
from functools import partial

from benchmarks.harness import Run, best_in_turns, best_of, digest, megabytes, python_with

_BAND = 4096
# Run in an environment of its own. It leaves a row out between the rows that it measures.
_PORESPY = """
import json, resource, sys, time
import numpy as np, porespy
mask = np.load(sys.argv[1])
def lengths(rows):
    return porespy.metrics.chord_counts(porespy.filters.apply_chords(rows, spacing=1, axis=1))
lengths(mask[:8])
start = time.perf_counter()
found = np.bincount(lengths(mask))
seconds = time.perf_counter() - start
print(json.dumps([seconds, resource.getrusage(0).ru_maxrss, int(found.sum())]))
"""


def in_memory(store):
    """Each way to count the store's mask, held in memory, on one thread.

    They share the mask, so a peak is only what a way allocates beside it.
    """
    import dask
    import numpy as np

    import srcld_dask as sd
    from benchmarks import baselines
    from srcld_dask.chords import chord_cache
    from srcld_dask.chords.bins import Bins
    from srcld_dask.io.store.reading import Store

    stored = Store(store).mask()
    mask = np.empty(stored.shape, np.uint8)
    for top in range(0, len(mask), _BAND):
        mask[top : top + _BAND] = stored[top : top + _BAND] == 1
    width = sd.measure(mask, 1, bins=55).bin_width.values[0]
    edges = 0.5 + np.arange(56) * width
    bins = Bins.within(edges, 0, np.inf)
    bin_of = bins.index_of(np.arange(mask.shape[1] + 1))

    def zeros(rows):
        return np.zeros((len(rows), len(bins)), np.int32)

    ways = {
        "reading": lambda rows: rows.max(axis=1),
        "pixel loop": lambda rows: baselines.pixel_loop(rows, bin_of, zeros(rows)),
        "NumPy": lambda rows: baselines.numpy_run_lengths(rows, bin_of, len(bins)),
        "kernel": lambda rows: _kernel(rows, bins),
        "sd.measure": lambda rows: sd.measure(rows, 1, bins=edges).counts.values,
    }

    counts = [partial(way, mask) for way in ways.values()]
    calls = [
        partial(best_of, 1, count, before=chord_cache.clear, answer=digest) for count in counts
    ]
    with dask.config.set(num_workers=1):
        runs = zip(ways, best_in_turns(9, *calls), counts, strict=True)
        return {name: replace(run, peak_mb=_allocated_mb(count)) for name, run, count in runs}


def _allocated_mb(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _kernel(mask, bins):
    """All that a task does, the exact moments included, without Dask."""
    import numpy as np

    from srcld_dask.chords.open_runs import carry
    from srcld_dask.chords.pixel_classes import Sorting
    from srcld_dask.chords.run_lengths import find_runs
    from srcld_dask.chords.tally import Tally

    phase, none = np.array([1]), np.array([])
    tally = Tally.empty(len(mask), len(bins), np.dtype(np.int32))
    for top in range(0, len(mask), _BAND):
        sorting = Sorting.of(mask[top : top + _BAND], phase, nodata=none)
        runs = find_runs(sorting, mask.shape[1])
        positions = top + np.arange(len(sorting.pixels))
        tally.add_chords(carry(None, runs, last=True)[0], positions, bins)
    return tally.counts


def beside_porespy(store, file):
    """Ours on every row and PoreSpy on every second. The answers are the chords of its rows."""
    import dask
    import numpy as np

    import srcld_dask as sd
    from srcld_dask.io.store.reading import Store

    mask = Store(store).mask()[:4096] == 1
    mask[[0, -2]] = False  # PoreSpy drops the first and last of its rows.
    np.save(file, mask)
    with dask.config.set(num_workers=1):
        ours = best_of(
            3, lambda: sd.measure(mask).n_chords.values, answer=lambda n: int(n[::2].sum())
        )
    command = [python_with("porespy", {"porespy": "3.2.0"}), "-c", _PORESPY, file]
    seconds, peak, n_chords = json.loads(subprocess.check_output(command).splitlines()[-1])
    return ours, Run(seconds, megabytes(peak), n_chords)


def measure(source, options):
    """`sd.measure` with Doane's bins, from disk to the counts in memory."""
    import srcld_dask as sd
    from srcld_dask.chords import chord_cache

    def work():
        return sd.measure(source, **options).counts.values

    return best_of(1, work, before=chord_cache.clear, answer=digest)


def decode(source):
    """Every chunk decoded once on Dask's threads, by the reader that `measure` uses."""
    from srcld_dask.api.sources import Source
    from srcld_dask.compute.graphs import map_tasks
    from srcld_dask.core.image import block_windows

    image = Source.of(source).measurable()
    windows = block_windows(image.shape, image.chunks)
    return best_of(1, lambda: map_tasks(lambda w: image[w].shape, windows, label="decode"))


def papers_way(store):
    import numpy as np

    from benchmarks.baselines import lists_and_histograms
    from srcld_dask.io.store.reading import Store

    def choose_edges(lengths):
        count = len(np.histogram_bin_edges(lengths, "doane")) - 1
        return 0.5 + np.arange(count + 1) * -(-lengths.max() // count)

    mask = Store(store).mask()
    lists_and_histograms([mask[:100]], choose_edges)
    bands = (mask[top : top + _BAND] for top in range(0, mask.shape[0], _BAND))
    return best_of(1, lambda: lists_and_histograms(bands, choose_edges), answer=digest)
