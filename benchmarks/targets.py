"""Every speed target beside its baseline and the release, on the same data in one run.

    python -m benchmarks.targets [--rows 310] [--rounds 1] [--baselines | --only run shaded ...]

The exit status is 1 if two answers disagree or our work takes 1 GB. A missed speed is printed.
"""

import argparse
import shutil
import sys
import time
from dataclasses import dataclass
from functools import cached_property

from benchmarks import commands, counting
from benchmarks.harness import MEMORY_LIMIT_MB, PROJECT, in_child, machine, release, srcld
from benchmarks.strip import FULL_ROWS, SCRATCH, make_tiles


@dataclass
class Inputs:
    """What the rows share. Tiles and stores are made when first needed, and kept for next time."""

    rows: int
    rounds: int
    work = SCRATCH / "targets"

    @cached_property
    def tiles(self):
        return in_child(make_tiles, None, self.rows)[0]

    @cached_property
    def store(self):
        return self._segmented(f"strip-{self.rows}.zarr", PROJECT)

    @cached_property
    def release_store(self):
        return self._segmented(f"released-strip-{self.rows}.zarr", release())

    def _segmented(self, name, package):
        srcld("stitch", self.tiles, "-o", SCRATCH / name, package=package)
        srcld("segment", SCRATCH / name, "--foreground=dark", package=package)
        return SCRATCH / name


def line_of(row):
    def took(run):
        return f"{run.seconds:.2f} s, {run.peak_mb:.0f} MB"

    def ratio(ours, theirs):
        if row.at_most:
            return f"{ours.seconds / theirs.seconds:.2f}× its time"
        return f"{theirs.seconds / ours.seconds:.2f}× as fast"

    share = row.ours.seconds / row.theirs.seconds
    targets = [
        (f"≤ {row.at_most}×", row.at_most and share <= row.at_most, row.at_most),
        (f"≥ {row.faster}×", row.faster and share * row.faster <= 1, row.faster),
        (f"≤ {row.most_mb} MB", row.most_mb and row.ours.peak_mb <= row.most_mb, row.most_mb),
    ]
    target = "; ".join(text + ", **missed**" * (not met) for text, met, is_set in targets if is_set)
    released = f"{took(row.release[0])}: {ratio(*row.release)}" if row.release else ""
    cells = row.work, took(row.ours), row.beside, took(row.theirs), ratio(row.ours, row.theirs)
    return f"| {' | '.join(cells)} | {target} | {released} |"


def faults_of(row):
    if row.agree and (row.ours.answer is None or row.ours.answer != row.theirs.answer):
        yield f"{row.work} disagrees with {row.beside}"
    if row.ours.peak_mb >= MEMORY_LIMIT_MB:
        yield f"{row.work} took {row.ours.peak_mb:.0f} MB"


def main():
    targets = (*counting.TARGETS, *commands.TARGETS)
    baselines = (*counting.BASELINES, *commands.BASELINES)
    groups = {group.__name__: group for group in (*targets, *baselines)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=FULL_ROWS, help="rows of three tiles")
    parser.add_argument("--rounds", type=int, default=1, help="runs of a command, for the best")
    parser.add_argument("--baselines", action="store_true", help="the rows beside other tools")
    parser.add_argument("--only", nargs="+", choices=groups, default=())
    options = parser.parse_args()
    chosen = [groups[name] for name in options.only] or (
        baselines if options.baselines else targets
    )
    inputs, faults, start = Inputs(options.rows, options.rounds), [], time.monotonic()
    shutil.rmtree(inputs.work, ignore_errors=True)
    inputs.work.mkdir(parents=True)
    if set(chosen) & set(commands.TARGETS):
        for package in PROJECT, release():
            commands.compile_kernels(inputs.work, package)
    print(f"{machine()}\n\n| work | takes | beside | which takes | ratio | target | the release |")
    print("| --- " * 7 + "|")
    for group in chosen:
        for row in group(inputs):
            print(line_of(row), flush=True)
            faults += faults_of(row)
    shutil.rmtree(inputs.work)
    print(f"\n{time.monotonic() - start:.0f} s in all")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
