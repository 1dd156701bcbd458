"""Real `dask scheduler` and `dask worker` processes, on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil


class DaskProcesses:
    def __init__(self, folder):
        self.folder, self.file = folder, folder / "scheduler.json"
        self._started = []
        self.scheduler = self._start("scheduler", "--port", "0")

    @property
    def address(self):
        deadline = time.monotonic() + 120
        while True:
            try:
                return json.loads(self.file.read_text())["address"]
            except (OSError, ValueError):
                if time.monotonic() > deadline or self.scheduler.poll() is not None:
                    raise RuntimeError(self.log()) from None
                time.sleep(0.05)

    def add_worker(self, *flags, **environment):
        flags = ("--nthreads", "1", "--local-directory", self.folder, *flags)
        return self._start("worker", *flags, **environment)

    def log(self):
        return (self.folder / "dask.log").read_text()

    def stop(self):
        for process in self._started:
            if process.poll() is None:
                for member in [process, *psutil.Process(process.pid).children(recursive=True)]:
                    member.kill()
            process.wait()

    def _start(self, role, *flags, **environment):
        command = [sys.executable, "-m", "dask", role, "--scheduler-file", self.file, *flags]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (self.folder / "dask.log").open("a") as log:
            # Not in the client's folder, so that a relative path that reaches a worker fails.
            process = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=self.folder, env=os.environ | environment
            )
        self._started.append(process)
        return process


@contextmanager
def dask_processes(folder):
    folder.mkdir(parents=True, exist_ok=True)
    processes = DaskProcesses(folder)
    try:
        yield processes
    finally:
        processes.stop()
