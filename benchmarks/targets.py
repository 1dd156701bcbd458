"""Every speed target beside its baseline, on the same data in one run.

    python -m benchmarks.targets [--rows 310] [--only kernel zarr ...]

The exit status is 1 if two answers disagree or our work takes 1 GB. A missed speed is printed.
"""

import argparse
import shutil
import sys
from functools import partial

from benchmarks import counting, stages
from benchmarks.harness import (
    MEMORY_LIMIT_MB,
    best_in_turns,
    in_child,
    in_turns,
    machine,
    python,
    srcld,
)
from benchmarks.strip import FULL_ROWS, SCRATCH, make_tiles

WORK = SCRATCH / "targets"
STORE = WORK / "strip.zarr"
faults = []


def row(work, ours, beside, theirs, *, faster=None, at_most=None, agree=False):
    """Print one comparison. With `agree`, the two answers have to be equal."""
    if at_most:
        ratio = ours.seconds / theirs.seconds
        outcome, target, met = f"{ratio:.2f}× its time", f"≤ {at_most}×", ratio <= at_most
    else:
        ratio = theirs.seconds / ours.seconds
        outcome, target = f"{ratio:.2f}× as fast", f"≥ {faster}×" if faster else ""
        met = ratio >= (faster or 0)
    if agree and (ours.answer is None or ours.answer != theirs.answer):
        faults.append(f"{work} disagrees with {beside}")
    if ours.peak_mb >= MEMORY_LIMIT_MB:
        faults.append(f"{work} took {ours.peak_mb:.0f} MB")
    print(
        f"| {work} | {ours.seconds:.2f} s, {ours.peak_mb:.0f} MB "
        f"| {beside} | {theirs.seconds:.2f} s, {theirs.peak_mb:.0f} MB "
        f"| {outcome} | {target}{'' if met else ', **missed**'} |",
        flush=True,
    )


def kernel(tiles):
    runs = in_child(counting.in_memory, STORE)
    ours, whole, loop = runs["kernel"], runs["sd.measure"], runs["pixel loop"]
    row("kernel, one thread", ours, "plain Numba pixel loop", loop, faster=5, agree=True)
    row("the same", ours, "NumPy reading each pixel once", runs["reading"])
    row("`sd.measure` in memory, one thread", whole, "the pixel loop", loop, faster=3, agree=True)
    row("the same", whole, "NumPy run lengths", runs["NumPy"], agree=True)


def porespy(tiles):
    ours, theirs = in_child(counting.beside_porespy, STORE, WORK / "sample.npy")
    row("`sd.measure`, 4096 rows", ours, "PoreSpy, every second row", theirs, agree=True)


def zarr(tiles):
    plain = in_child(stages.plain_copy_of_mask, STORE, WORK / "plain.zarr")
    ids = in_child(stages.write_grains, STORE, WORK / "grains.zarr")
    across, decoding, foreign, foreign_decoding, down, grains = in_turns(
        6,
        partial(counting.measure, STORE, {}),
        partial(counting.decode, STORE),
        partial(counting.measure, plain, {"nodata": 255}),
        partial(counting.decode, plain),
        partial(counting.measure, STORE, {"direction": "vertical"}),
        partial(counting.measure, ids, {"grains": True}),
    )
    row("`sd.measure` from the store", across, "decoding each chunk once", decoding, at_most=2)
    row("from a plain Zarr array", foreign, "zarr-python decoding it", foreign_decoding, at_most=2)
    row("vertical", down, "horizontal", across, at_most=2)
    row("grain IDs, int32", grains, "horizontal", across, at_most=3)
    paper = in_child(counting.papers_way, STORE)
    row("horizontal", across, "Numba lists, `np.histogram` a row", paper, faster=15, agree=True)


def segment(tiles):
    output = WORK / "scipy.zarr"
    ours, theirs = in_turns(
        3, partial(stages.segment, STORE), partial(stages.segment_with_scipy, STORE, output)
    )
    row("`sd.segment`", ours, "SciPy under `map_overlap`", theirs, faster=6)
    agreement = in_child(stages.masks_agreement, STORE, output)
    print(f"| the two masks agree on {agreement:.3%} of pixels | | | | | |")
    if agreement < 0.999:
        faults.append("the masks differ by more than rounding and no-data explain")


def job(tiles):
    two, one, copying = in_turns(
        5,
        *(partial(stages.tiles_to_figure, tiles, WORK / "job", cores) for cores in (2, 1)),
        partial(stages.copy_tiles, tiles, WORK / "copy.zarr"),
    )
    row("raw tiles to figure", two, "reading the tiles into Zarr", copying, at_most=5)
    row("the same on two cores", two, "one core", one, faster=1.7, agree=True)
    for stage, seconds in two.parts.items():
        alone = one.parts[stage]
        ratio = f"{alone / seconds:.2f}× as fast"
        print(f"| its {stage} | {seconds:.2f} s | one core | {alone:.2f} s | {ratio} | |")


def startup(tiles):
    mask = in_child(stages.write_micrograph_mask, STORE, WORK / "mask.tif")
    imports, usage, warm = best_in_turns(
        7,
        partial(python, "-c", "import numba, dask.array, zarr, xarray"),
        partial(srcld, "--help"),
        partial(srcld, "measure", mask, "-o", WORK / "one.zarr", "--force"),
    )
    row("`srcld --help`", usage, "importing numba, dask.array, zarr, xarray", imports, at_most=0.3)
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
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
