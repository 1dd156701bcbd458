"""Timing work in a process of its own, so that its peak memory is its own too."""

import hashlib
import io
import multiprocessing
import os
import platform
import subprocess
import sys
import tarfile
import tempfile
import time
import venv
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from benchmarks.strip import SCRATCH

MEMORY_LIMIT_MB = 1000
PROJECT = Path(__file__).resolve().parents[1]
RELEASE_COMMIT = "74d3c76"


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float
    answer: object = None
    # The seconds of each part of the work, if it has any.
    parts: dict | None = None


@dataclass(frozen=True)
class Row:
    """One line of the table: `ours` beside `theirs`, and the same two runs by the `release`.

    The target is to be so many times `faster`, or to take `at_most` so many times as long, within
    `most_mb`. With `agree`, the answers of `ours` and `theirs` have to be equal.
    """

    work: str
    ours: Run
    beside: str
    theirs: Run
    faster: float | None = None
    at_most: float | None = None
    most_mb: float | None = None
    agree: bool = False
    release: tuple[Run, Run] | None = None


def machine():
    cpu = platform.processor() or platform.machine()
    if Path("/proc/cpuinfo").exists():
        models = [
            line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line
        ]
        cpu = models[0].partition(": ")[2] if models else cpu
    return f"{cpu}, {os.cpu_count()} logical cores, Python {platform.python_version()}"


def in_child(function, *arguments):
    """Call `function` in a fresh process. This one stays small: a child inherits its peak."""
    with _child() as pool:
        return pool.submit(function, *arguments).result()


def release():
    """The folder with the released package, which is taken from this repository's history."""
    folder = SCRATCH / f"release-{RELEASE_COMMIT}"
    if not folder.exists():
        command = ["git", "-C", PROJECT, "archive", RELEASE_COMMIT, "srcld_dask"]
        archive = subprocess.run(command, stdout=subprocess.PIPE)
        if archive.returncode:
            raise SystemExit("The release is taken from git, so this needs a full clone.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder.with_suffix(".partial"), filter="data")
        folder.with_suffix(".partial").rename(folder)
    return folder


def on_release(function, *arguments):
    """Call `function` with the release as `srcld_dask`. For `in_child` and `in_turns`."""
    sys.path.insert(0, str(release()))
    import srcld_dask

    assert Path(srcld_dask.__file__).is_relative_to(release()), "This process has today's package."
    return function(*arguments)


def in_turns(rounds, *calls):
    """The best `Run` of each call, made again and again in a process that is its own.

    They take turns, so that a machine whose speed drifts favours none.
    """
    with ExitStack() as stack:
        pools = [stack.enter_context(_child()) for _ in calls]
        turns = list(zip(pools, calls, strict=True))
        return best_in_turns(rounds, *(lambda p=p, c=c: p.submit(c).result() for p, c in turns))


def best_in_turns(rounds, *calls):
    """For each call that gives a `Run`, its quickest, with its highest peak."""
    return [
        replace(min(runs, key=lambda run: run.seconds), peak_mb=max(run.peak_mb for run in runs))
        for runs in zip(*([call() for call in calls] for _ in range(rounds)), strict=True)
    ]


def best_of(repeats, work, *, before=None, answer=lambda outcome: None):
    """The quickest of several runs of `work`, with this process's peak memory so far."""
    import resource

    times = []
    for _ in range(repeats):
        outcome = None
        if before:
            before()
        start = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - start)
    peak = megabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return Run(min(times), peak, answer(outcome))


def python(*arguments, package=PROJECT, cores=None, kernels=None):
    """Run Python to its end, start-up included, with the `srcld_dask` of the folder `package`.

    Linux holds it to `cores`, as OpenCV and BLAS have threads of their own. `kernels` is a
    folder for compiled code, in place of the usual one.
    """
    command = [sys.executable, "-P", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (package, PROJECT)))}
    environment |= {"NUMBA_CACHE_DIR": str(kernels)} if kernels else {}
    pin = None
    if cores:
        environment["DASK_NUM_WORKERS"] = str(cores)
        if hasattr(os, "sched_setaffinity"):
            pin = partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:cores])
    with tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        child = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=messages, env=environment, preexec_fn=pin
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            messages.seek(0)
            raise SystemExit(f"{messages.read()}Failed: {' '.join(command)}")
    return Run(seconds, megabytes(usage.ru_maxrss))


def python_with(name, versions):
    """The Python of the environment .venv-NAME, which has other tools at these `versions`."""
    folder = PROJECT / f".venv-{name}"
    program, stamp = folder / "bin" / "python", folder / ".installed"
    packages = [f"{package}=={version}" for package, version in versions.items()]
    if not stamp.exists() or stamp.read_text().split() != packages:
        venv.create(folder, with_pip=True)
        subprocess.run([program, "-m", "pip", "install", "--quiet", *packages], check=True)
        stamp.write_text(" ".join(packages))
    return program


def srcld(*arguments, **where):
    return python("-m", "srcld_dask", *arguments, **where)


def digest(counts):
    """Equal for equal counts, whatever their integer type."""
    return hashlib.sha256(counts.astype("<i4", order="C", copy=False)).hexdigest()


def _child():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def megabytes(max_rss):
    return max_rss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
