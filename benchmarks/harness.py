"""Timing work in a process of its own, so that its peak memory is its own too."""

import hashlib
import multiprocessing
import os
import platform
import subprocess
import sys
import time
import venv
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

MEMORY_LIMIT_MB = 1000


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float
    answer: object = None
    # The seconds of each part of the work, if it has any.
    parts: dict | None = None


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


def python(*arguments):
    """Run Python to its end, start-up included."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"Failed: python {' '.join(map(str, arguments))}")
    return Run(time.perf_counter() - start, megabytes(usage.ru_maxrss))


def python_with(name, versions):
    """The Python of the environment .venv-NAME, which has other tools at these `versions`."""
    folder = Path(__file__).resolve().parents[1] / f".venv-{name}"
    program, stamp = folder / "bin" / "python", folder / ".installed"
    packages = [f"{package}=={version}" for package, version in versions.items()]
    if not stamp.exists() or stamp.read_text().split() != packages:
        venv.create(folder, with_pip=True)
        subprocess.run([program, "-m", "pip", "install", "--quiet", *packages], check=True)
        stamp.write_text(" ".join(packages))
    return program


def srcld(*arguments):
    return python("-m", "srcld_dask", *arguments)


def digest(counts):
    """Equal for equal counts, whatever their integer type."""
    return hashlib.sha256(counts.astype("<i4", order="C", copy=False)).hexdigest()


def _child():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def megabytes(max_rss):
    return max_rss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
