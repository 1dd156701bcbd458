"""The rows of `benchmarks.targets` that count chords. Each timed call has a process of its own."""

import json
import os
import shutil
import subprocess
import tracemalloc
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

from benchmarks import stages
from benchmarks.harness import (
    Row,
    Run,
    best_in_turns,
    best_of,
    digest,
    in_child,
    in_turns,
    megabytes,
    on_release,
    python_with,
)
from benchmarks.strip import strip_shape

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


def from_store(inputs):
    for work, beside, at_most, calls in (
        ("SR-CLD from the store", "decoding it", 1.5, (measure, decode)),
        ("SR-CLD of a Dask array", "computing as many blocks", 2, (measure_lazy, compute_lazy)),
    ):
        ours, theirs, *released = in_turns(
            5,
            *(partial(call, inputs.store) for call in calls),
            *(partial(on_release, call, inputs.release_store) for call in calls),
        )
        agree = measure_lazy in calls
        yield Row(work, ours, beside, theirs, at_most=at_most, agree=agree, release=released)

    # Links, not the shared stores themselves: a kept chord list would spare other rows the scan.
    own, released = (
        shutil.copytree(store, inputs.work / store.name, copy_function=os.link)
        for store in (inputs.store, inputs.release_store)
    )
    ours, theirs = in_turns(
        5, partial(measure_into, own), partial(on_release, measure_into, released)
    )
    yield Row("`measure` into the store", ours, "the release", theirs, at_most=1.2)


def directions(inputs):
    """The release's slow runs are made once, and its rose on a tenth of the strip."""
    oblique = {
        f"{angle}°{note}": {"direction": angle, "border": border}
        for angle in (30, 80)
        for border, note in (("drop", ""), ("correct", ", border corrected"))
    }
    level, *runs = in_turns(
        3, *(partial(measure, inputs.store, o) for o in ({}, *oblique.values()))
    )
    tenth = strip_shape(inputs.rows)[0] // 10
    was_level, *were, rose = in_child(
        on_release, in_all_directions, inputs.release_store, list(oblique.values()), tenth
    )
    for work, run, was in zip(oblique, runs, were, strict=True):
        yield Row(work, run, "horizontal", level, at_most=4, release=(was, was_level))
    released = replace(rose, seconds=10 * rose.seconds), was_level
    work = "thickness (the release: 10 × its rose of a tenth)"
    yield Row(
        work,
        in_child(sizes, inputs.store, "thickness"),
        "horizontal",
        level,
        at_most=20,
        release=released,
    )
    yield Row(
        "size map", in_child(sizes, inputs.store, "size_map"), "horizontal", level, at_most=20
    )


def kernel(inputs):
    runs = in_child(in_memory, inputs.store)
    ours, whole, loop = runs["kernel"], runs["sd.measure"], runs["pixel loop"]
    yield Row("kernel, one thread", ours, "plain Numba pixel loop", loop, faster=5, agree=True)
    yield Row("the same", ours, "NumPy reading each pixel once", runs["reading"])
    work = "`sd.measure` in memory, one thread"
    yield Row(work, whole, "the pixel loop", loop, faster=3, agree=True)
    yield Row("the same", whole, "NumPy run lengths", runs["NumPy"], agree=True)


def porespy(inputs):
    ours, theirs = in_child(beside_porespy, inputs.store, inputs.work / "sample.npy")
    yield Row("`sd.measure`, 4096 rows", ours, "PoreSpy, every second row", theirs, agree=True)


def zarr(inputs):
    store = inputs.store
    plain = in_child(stages.plain_copy_of_mask, store, inputs.work / "plain.zarr")
    ids = in_child(stages.write_grains, store, inputs.work / "grains.zarr")
    across, foreign, decoding, down, grains = in_turns(
        4,
        partial(measure, store),
        partial(measure, plain, {"nodata": 255}),
        partial(decode, plain),
        partial(measure, store, {"direction": "vertical"}),
        partial(measure, ids, {"grains": True}),
    )
    yield Row("from a plain Zarr array", foreign, "zarr-python decoding it", decoding, at_most=2)
    yield Row("vertical", down, "horizontal", across, at_most=2)
    yield Row("grain IDs, int32", grains, "horizontal", across, at_most=3)
    beside = "Numba lists, `np.histogram` a row"
    yield Row("horizontal", across, beside, in_child(papers_way, store), faster=15, agree=True)


TARGETS = (from_store, directions)
BASELINES = (kernel, porespy, zarr)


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


def _is_release():
    """Its modules have other names."""
    return find_spec("srcld_dask.api") is None


def _forget_last_scan():
    if _is_release():
        from srcld_dask.chords.cache import clear
    else:
        from srcld_dask.chords.chord_cache import clear
    clear()


def measure(source, options=None):
    """`sd.measure` with Doane's bins, from disk to the counts in memory."""
    import srcld_dask as sd

    def work():
        return sd.measure(source, **options or {}).counts.values

    return best_of(1, work, before=_forget_last_scan, answer=digest)


def measure_into(store):
    import srcld_dask as sd

    return best_of(1, lambda: sd.measure(store, output=store, force=True), before=_forget_last_scan)


def decode(source):
    """Every chunk decoded once on Dask's threads, by the reader that `measure` uses."""
    if _is_release():
        from srcld_dask.image import block_windows
        from srcld_dask.store.reading import Store
        from srcld_dask.tasks import map_tasks

        image = Store(source).mask()
    else:
        from srcld_dask.api.sources import Source
        from srcld_dask.compute.graphs import map_tasks
        from srcld_dask.core.image import block_windows

        image = Source.of(source).measurable()
    windows = block_windows(image.shape, image.chunks)
    return best_of(1, lambda: map_tasks(lambda w: image[w].shape, windows, label="decode"))


def _with_lazy_mask(store, work):
    """Time `work` on the store's mask as a Dask array. The answer is how many blocks it took."""
    import dask.array as da

    computed = []

    def is_phase(block):
        computed.append(block.shape)
        return block == 1

    stored = da.from_zarr(store / "labels/phase/0", chunks=(_BAND, -1))
    mask = stored.map_blocks(is_phase, dtype=bool)
    return best_of(1, partial(work, mask), before=computed.clear, answer=lambda _: len(computed))


def measure_lazy(store):
    import srcld_dask as sd

    return _with_lazy_mask(store, lambda mask: sd.measure(mask).counts.values)


def compute_lazy(store):
    """Each block is computed and dropped."""

    def work(mask):
        return mask.map_blocks(lambda block: block[:1, :1].copy(), chunks=(1, 1)).compute()

    return _with_lazy_mask(store, work)


def _small_mask():
    """Enough to load the compiled code before a run that is made only once."""
    import numpy as np

    return (np.indices((300, 300)).sum(axis=0) % 20 < 12).astype(np.uint8)


def sizes(store, verb):
    import srcld_dask as sd

    options = {"thickness": {"lines": 200}, "size_map": {"cell": 400}}[verb]
    run = partial(getattr(sd, verb), **options)
    run(_small_mask())
    return best_of(1, partial(run, store))


def in_all_directions(store, oblique, rose_rows):
    """Horizontal chords, those of each set of `oblique` options, and a rose of so many rows."""
    import srcld_dask as sd

    for options in oblique:
        measure(_small_mask(), options | {"nodata": 255})
    (level,) = best_in_turns(3, partial(measure, store))
    runs = [measure(store, options) for options in oblique]
    return level, *runs, best_of(1, lambda: sd.rose(store, angles=12, span=rose_rows))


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
