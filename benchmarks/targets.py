"""Every speed target beside its baseline, on the same data in one run.

    python -m benchmarks.targets [--rows 310] [--only kernel zarr ...]

The exit status is 1 if two answers disagree. A missed target is printed, and is not an error.
"""

import argparse
import shutil
import sys
from functools import partial

from benchmarks import counting, stages
from benchmarks.harness import in_child, machine, python, srcld
from benchmarks.strip import FULL_ROWS, SCRATCH, make_tiles

WORK = SCRATCH / "targets"
STORE = WORK / "strip.zarr"
disagreements = []


def row(work, ours, beside, theirs, *, faster=None, at_most=None, agree=False):
    """Print one comparison. With `agree`, the two answers have to be equal."""
    if at_most:
        ratio = ours.seconds / theirs.seconds
        outcome, target, met = f"{ratio:.2f}× its time", f"≤ {at_most}×", ratio <= at_most
    else:
        ratio = theirs.seconds / ours.seconds
        outcome, target = f"{ratio:.1f}× as fast", f"≥ {faster}×" if faster else ""
        met = ratio >= (faster or 0)
    if agree and (ours.answer is None or ours.answer != theirs.answer):
        disagreements.append(f"{work} disagrees with {beside}")
    print(
        f"| {work} | {ours.seconds:.2f} s, {ours.peak_mb:.0f} MB "
        f"| {beside} | {theirs.seconds:.2f} s, {theirs.peak_mb:.0f} MB "
        f"| {outcome} | {target}{'' if met else ', **missed**'} |",
        flush=True,
    )


def kernel(tiles):
    names = ["pixel loop", "kernel", "sd.measure", "NumPy"]
    loop, ours, whole, numpy = in_child(counting.in_memory, STORE, names)
    row("kernel, one thread", ours, "plain Numba pixel loop", loop, faster=5, agree=True)
    row("`sd.measure` in memory, one thread", whole, "the same loop", loop, faster=3, agree=True)
    row("the same", whole, "NumPy run lengths", numpy, agree=True)


def porespy(tiles):
    ours, theirs = in_child(counting.beside_porespy, STORE, WORK / "sample.npy")
    row("`sd.measure`, 4096 rows", ours, "PoreSpy, every second row", theirs, agree=True)


def zarr(tiles):
    measure = partial(in_child, counting.measure)
    across = measure(STORE, {})
    decoding = in_child(counting.decode, STORE)
    row("`sd.measure` from the store", across, "decoding each chunk once", decoding, at_most=2)
    plain = in_child(stages.plain_copy_of_mask, STORE, WORK / "plain.zarr")
    foreign, decoding = measure(plain, {"nodata": 255}), in_child(counting.decode, plain)
    row("the same from a plain Zarr array", foreign, "zarr-python decoding it", decoding, at_most=2)
    row("vertical", measure(STORE, {"direction": "vertical"}), "horizontal", across, at_most=2)
    grains = in_child(stages.write_grains, STORE, WORK / "grains.zarr")
    row("grain IDs, int32", measure(grains, {"grains": True}), "horizontal", across, at_most=3)
    paper = in_child(counting.papers_way, STORE)
    row("horizontal", across, "Numba lists, `np.histogram` a row", paper, faster=15, agree=True)


def segment(tiles):
    ours = in_child(stages.segment, STORE, WORK / "segmented.zarr")
    theirs = in_child(stages.segment_with_scipy, WORK / "segmented.zarr", WORK / "scipy.zarr")
    row("`sd.segment`", ours, "SciPy under `map_overlap`", theirs, faster=6)
    print(f"| the two masks agree on {theirs.answer:.3%} of pixels | | | | | |")
    if theirs.answer < 0.999:
        disagreements.append("the masks differ by more than rounding and no-data explain")


def job(tiles):
    two, one = (in_child(stages.tiles_to_figure, tiles, WORK / "job", n) for n in (2, 1))
    copying = in_child(stages.copy_tiles, tiles, WORK / "copy.zarr")
    row("raw tiles to figure", two, "reading the tiles into Zarr", copying, at_most=5)
    row("the same on two threads", two, "one thread", one, faster=1.7, agree=True)


def startup(tiles):
    def quickest(run, *arguments):
        return min((run(*arguments) for _ in range(5)), key=lambda each: each.seconds)

    mask = in_child(stages.write_micrograph_mask, STORE, WORK / "mask.tif")
    imports = quickest(python, "-c", "import numba, dask.array, zarr, xarray")
    beside = "importing numba, dask.array, zarr, xarray"
    row("`srcld --help`", quickest(srcld, "--help"), beside, imports, at_most=0.3)
    warm = quickest(srcld, "measure", mask, "-o", WORK / "one.zarr", "--force")
    row("`srcld measure` of one micrograph", warm, "the same", imports, at_most=1.5)


def main():
    groups = {group.__name__: group for group in (kernel, porespy, zarr, segment, job, startup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=FULL_ROWS, help="rows of three tiles")
    parser.add_argument("--only", nargs="+", choices=groups, default=groups)
    options = parser.parse_args()
    tiles, _ = in_child(make_tiles, None, options.rows)
    shutil.rmtree(WORK, ignore_errors=True)
    srcld("stitch", tiles, "-o", STORE)
    srcld("segment", STORE, "--foreground", "dark")
    print(f"{machine()}\n\n| work | takes | beside | which takes | ratio | target |")
    print("| --- " * 6 + "|")
    for name in options.only:
        groups[name](tiles)
    shutil.rmtree(WORK)
    sys.exit("\n".join(disagreements) or None)


if __name__ == "__main__":
    main()
