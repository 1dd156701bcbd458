"""Stitching, segmenting and start-up as users meet them: each command in a new process.

Each function gives rows of the table in `targets`. The release runs once, as it is slow.
"""

import hashlib
import os
import shutil
from dataclasses import replace
from functools import partial

from benchmarks import stages
from benchmarks.harness import PROJECT, Row, best_in_turns, in_child, python, release, srcld
from benchmarks.strip import FULL_ROWS, make_shaded_tiles, make_small_tiles

_CONFIG = """\
output = "job.zarr"
[stitch]
tiles = '{tiles}'
[segment]
foreground = "dark"
[[measure]]
[plot]
output = "figure.png"
"""


def run(inputs):
    """`srcld run` of the strip, beside a copy of its tiles and beside one core."""
    job, copy = _job_and_copy(inputs.tiles, inputs.work)
    two, copying, one = best_in_turns(inputs.rounds, job, copy, partial(job, cores=1))
    old_two, old_one = job(package=release()), job(package=release(), cores=1)
    yield Row(
        "`srcld run`, 8-bit tiles",
        two,
        "copying them to Zarr",
        copying,
        at_most=3,
        release=(old_two, copying),
    )
    yield Row(
        "the same on two cores",
        two,
        "one core",
        one,
        faster=1.7,
        agree=True,
        release=(old_two, old_one),
    )


def shaded(inputs):
    """The same of a third of the strip, in tiles that need decoding and correcting."""
    tiles, _ = in_child(make_shaded_tiles, max(inputs.rows // 3, 2))
    job, copy = _job_and_copy(tiles, inputs.work)
    ours, copying = best_in_turns(inputs.rounds, job, copy)
    released = job(package=release()), copying
    yield Row(
        "`srcld run`, shaded 16-bit LZW tiles",
        ours,
        "copying them to Zarr",
        copying,
        at_most=3,
        release=released,
    )


def clean_up(inputs):
    """`srcld segment` with the options that cost the most."""
    options = [], ["--min-size=50"], ["--local=256"]
    runs = []
    for original, package, rounds in (
        (inputs.store, PROJECT, inputs.rounds),
        (inputs.release_store, release(), 1),
    ):
        # Links cost nothing, and no file of a store is ever changed in place.
        store = shutil.copytree(original, inputs.work / "linked.zarr", copy_function=os.link)
        segment = partial(srcld, "segment", store, "--foreground=dark", "--force", package=package)
        _read(store / "0")
        runs.append(best_in_turns(rounds, *(partial(segment, *flags) for flags in options)))
        shutil.rmtree(store)
    (plain, *others), (old_plain, *old_others) = runs
    for (flag,), ours, old in zip(options[1:], others, old_others, strict=True):
        yield Row(
            f"`srcld segment {flag}`", ours, "without", plain, at_most=1.4, release=(old, old_plain)
        )


def small_tiles(inputs):
    tiles, truth = in_child(make_small_tiles, round(100 * (inputs.rows / FULL_ROWS) ** 0.5))
    runs = []
    for package in PROJECT, release():
        _read(tiles)
        store = inputs.work / "small.zarr"
        took = srcld("stitch", tiles, "-o", store, package=package)
        runs.append(replace(took, answer=in_child(stages.tile_origins, store)))
        shutil.rmtree(store)
    work = f"`srcld stitch`, {len(truth):,} tiles of 256×256"
    yield Row(work, runs[0], "the release", runs[1], faster=2.5, most_mb=400, agree=True)


def first_demo(inputs):
    """A first demo finds no compiled kernels. Each demo has a folder of its own."""
    runs = []
    for number, package in enumerate((PROJECT, release())):
        folder = inputs.work / f"demos-{number}"
        demo = partial(srcld, "demo", package=package, kernels=folder / "kernels")
        runs.append((demo(folder / "first"), demo(folder / "second")))
    (first, second), released = runs
    yield Row("the first `srcld demo`", first, "the second", second, at_most=2, release=released)


def segment_beside_scipy(inputs):
    store, output = inputs.store, inputs.work / "scipy.zarr"
    ours = in_child(stages.segment, store)
    theirs = in_child(stages.segment_with_scipy, store, output)
    # They differ by rounding, and beside no-data.
    alike = in_child(stages.masks_agreement, store, output) >= 0.999
    ours, theirs = replace(ours, answer=True), replace(theirs, answer=alike)
    yield Row("`sd.segment`", ours, "SciPy under `map_overlap`", theirs, faster=6, agree=True)


def start_up(inputs):
    mask = in_child(stages.write_micrograph_mask, inputs.store, inputs.work / "mask.tif")
    imports, usage, warm = best_in_turns(
        3,
        partial(python, "-c", "import numba, dask.array, zarr, xarray"),
        partial(srcld, "--help"),
        partial(srcld, "measure", mask, "-o", inputs.work / "one.zarr", "--force"),
    )
    yield Row(
        "`srcld --help`", usage, "importing numba, dask.array, zarr, xarray", imports, at_most=0.3
    )
    yield Row("`srcld measure` of one micrograph", warm, "the same", imports, at_most=1.5)


TARGETS = (run, shaded, clean_up, small_tiles, first_demo)
BASELINES = (segment_beside_scipy, start_up)


def compile_kernels(work, package):
    """Run every command above on a few tiles, so that no timed run compiles."""
    done = package / ".compiled"
    if done.exists():
        return
    for make, size in (make_shaded_tiles, 14), (make_small_tiles, 7):
        job, _ = _job_and_copy(in_child(make, size)[0], work, keep=True)
        job(package=package)
    flags = "--foreground=dark", "--min-size=50", "--local=256"
    srcld("segment", work / "job.zarr", *flags, package=package)
    shutil.rmtree(work / "job.zarr")
    if package != PROJECT:  # The release never changes.
        done.touch()


def _job_and_copy(tiles, work, *, keep=False):
    """Two calls that each give a `Run`, from tiles in the page cache to a new output."""
    config, store = work / "job.toml", work / "job.zarr"
    config.write_text(_CONFIG.format(tiles=tiles))

    def job(package=PROJECT, cores=2):
        shutil.rmtree(store, ignore_errors=True)
        _read(tiles)
        took = srcld("run", config, package=package, cores=cores)
        counts = b"".join(map(_contents, sorted(store.glob("srcld/*/counts/c/**/*"))))
        if not keep:
            shutil.rmtree(store)
        return replace(took, answer=hashlib.sha256(counts).hexdigest() if counts else None)

    def copy():
        _read(tiles)
        took = python("-m", "benchmarks.copy_tiles", tiles, store, cores=2)
        # At once, which spares the disk most of it. Syncing each output takes longer than the runs.
        shutil.rmtree(store)
        return took

    return job, copy


def _read(folder):
    for path in folder.rglob("*"):
        _contents(path)


def _contents(path):
    return path.read_bytes() if path.is_file() else b""
