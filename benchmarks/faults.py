"""Do harm to a small job, and check that it never ends in wrong numbers.

    python -m benchmarks.faults [--kills 50] [--seed 0]

After each fault every stage must read as a clean run's, or be refused; and once the cause is
gone, repeating the job must give the clean run's result, bit for bit. The full disk is a small
tmpfs, which takes root to mount.
"""

import argparse
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import tempfile
import threading
import time
import warnings
from collections import Counter
from contextlib import contextmanager
from itertools import pairwise, takewhile
from pathlib import Path
from unittest import mock

import numpy as np
import tifffile
import zarr
from distributed import Client

import srcld_dask as sd
from srcld_dask.api import stitch
from srcld_dask.api.verify import verify
from srcld_dask.core.errors import SrcldError
from srcld_dask.io.store.reading import Store
from tests.dask_processes import dask_processes
from tests.small_job import STAGES, digests, make_tiles, run_job

# What follows the retouching of a mask: each step writes in a way of its own.
_ROUND_TRIP = {
    "export": lambda store, tiff: sd.export(store, tiff, layer="mask"),
    "new pyramid": lambda store, tiff: sd.measure(store, output=store),
    "set aside": lambda store, tiff: sd.segment(store, foreground="bright"),
    "attach": lambda store, tiff: sd.attach(store, mask=tiff),
}


class Trials:
    """Each method plants one fault, checks what follows, and says what happened."""

    def __init__(self, folder, seed):
        self.folder, self.random = folder, random.Random(seed)
        self.tiles = make_tiles(folder / "tiles")
        self.finished = run_job(self.tiles, folder / "clean.zarr")
        self.earlier = run_job(make_tiles(folder / "others", seed=1), folder / "earlier.zarr")
        self.clean, self.before = digests(self.finished), digests(self.earlier)
        assert all(self.clean[name] != self.before[name] for name in STAGES)
        # Children of this server start with the imports done, so kills land in the work.
        self._processes = multiprocessing.get_context("forkserver")
        verbs = [f"srcld_dask.api.{verb}" for verb in ("stitch", "segment", "measure")]
        self._processes.set_forkserver_preload(["tests.small_job", "dask.array", *verbs])
        self._seconds = {}

    def kill(self, stage, *, replacing):
        """Kill a run at a random moment of `stage`, in a new store or over an earlier result."""
        self._seconds = self._seconds or self._time_stages()
        while True:
            store = self._store(self.earlier if replacing else None)
            with self._child(store) as (process, messages):
                while messages.recv() != stage:
                    pass
                # A run that gets through the stage first is not counted, and is tried again.
                if messages.poll(self.random.uniform(0, self._seconds[stage])):
                    continue
                process.kill()
                process.join()
            if process.exitcode:
                break
        state = self._check_never_wrong(store, replacing=replacing)
        self._check_recovers(store)
        return f"{stage}: {state[stage]}"

    def kill_round_trip(self, step):
        """Kill at a random rename of one step of `_ROUND_TRIP`. The edit must never be lost."""
        store, tiff = self._before_round_trip(step)
        renames = []
        with mock.patch("os.replace", lambda *paths, to=os.replace: renames.append(to(*paths))):
            _ROUND_TRIP[step](store, tiff)
        expected = _state(store, tiff)
        store, tiff = self._before_round_trip(step)
        count = self.random.randrange(len(renames))
        process = self._processes.Process(target=_die_at_rename, args=(step, store, tiff, count))
        process.start()
        process.join()
        assert process.exitcode == -signal.SIGKILL, process.exitcode
        assert tiff.exists() == (step != "export")
        self._check_edit_survives(store)
        _ROUND_TRIP[step](store, tiff)
        assert _state(store, tiff) == expected
        self._check_edit_survives(store)
        return f"{step}: the edit survived, and a repeat finished"

    def fill_disk_in_round_trip(self, step):
        store, tiff = self._before_round_trip(step)
        size = sum(_allocated(file) for file in store.rglob("*") if file.is_file())
        with _small_disk(self.folder / "disk", 4 * size) as disk:
            store, plenty = shutil.copytree(store, disk / "s.zarr"), shutil.disk_usage(disk)
            tiff = disk / "mask.tif" if step == "export" else tiff
            (disk / "filler").write_bytes(bytes(plenty.free - self.random.randrange(2**13)))
            with mock.patch("shutil.disk_usage", return_value=plenty):
                assert "Free some room" in _refusal(lambda: _ROUND_TRIP[step](store, tiff))
            assert tiff.exists() == (step != "export")
            self._check_edit_survives(store)
            (disk / "filler").unlink()
            _ROUND_TRIP[step](store, tiff)
            self._check_edit_survives(store)
        return f"{step}: stopped, and the edit survived"

    def _before_round_trip(self, step):
        """A store with a retouched mask, and the TIFF, after the steps that come before `step`."""
        store, tiff = self._store(self.finished), self.folder / "mask.tif"
        tiff.unlink(missing_ok=True)
        zarr.open_array(store / "labels/phase/0")[:300] = 0
        self._edited = np.asarray(Store(store).mask())
        for earlier in takewhile(step.__ne__, _ROUND_TRIP):
            _ROUND_TRIP[earlier](store, tiff)
        return store, tiff

    def _check_edit_survives(self, store):
        masks = (np.asarray(Store(each).mask()) for each in (store, *store.glob("set-aside/*/")))
        assert any(np.array_equal(mask, self._edited) for mask in masks)

    def kill_worker(self):
        store = self._store()
        with (
            dask_processes(self.folder / "dask") as cluster,
            Client(cluster.address) as client,
        ):
            victim, _ = (cluster.add_worker("--no-nanny", "--name", name) for name in "ab")
            client.wait_for_workers(2)
            workers = client.scheduler_info()["workers"]
            address = next(address for address in workers if workers[address]["name"] == "a")
            done = threading.Event()

            def kill_at_work():
                while not done.wait(0.002):
                    tasks = client.processing([address])[address]
                    if any("fuse" in str(key) for key in tasks):
                        return victim.kill()

            killer = threading.Thread(target=kill_at_work)
            killer.start()
            try:
                run_job(self.tiles, store)
            finally:
                done.set()
                killer.join()
            assert victim.poll() is not None, "the worker was never killed"
        assert digests(store) == self.clean
        return "the other worker finished the run"

    def fill_disk(self, stage, *, hidden):
        """Leave `stage` too little room. A `hidden` lack, as of a quota, is met only in writing."""
        size = sum(_allocated(file) for file in self.earlier.rglob("*") if file.is_file())
        with _small_disk(self.folder / "disk", 4 * size) as disk:
            store = shutil.copytree(self.earlier, disk / "s.zarr")
            plenty, usage = shutil.disk_usage(disk), shutil.disk_usage

            def fill(name):
                if name == stage:
                    room = self.random.randrange(2**16)
                    (disk / "filler").write_bytes(bytes(usage(disk).free - room))

            with mock.patch("shutil.disk_usage", (lambda path: plenty) if hidden else usage):
                message = _refusal(lambda: run_job(self.tiles, store, on_stage=fill))
            assert "Free some room" in message, message
            self._check_never_wrong(store, replacing=True)
            (disk / "filler").unlink()
            self._check_recovers(store)
        return "refused beforehand" if "needs about" in message else "stopped: the disk is full"

    def remove_tile(self):
        """Take a tile away once the run has opened it."""
        store, tile = self._store(self.earlier), self.random.choice(sorted(self.tiles.iterdir()))
        hidden = self.folder / tile.name
        step = self.random.choice(["register", "fuse"])
        original = getattr(stitch, step)

        def without_tile(*arguments, **options):
            tile.rename(hidden)
            return original(*arguments, **options)

        with mock.patch.object(stitch, step, without_tile):
            message = _refusal(lambda: run_job(self.tiles, store))
        hidden.rename(tile)
        assert tile.name in message, message
        assert digests(store) == self.before
        self._check_recovers(store)
        return "the error names the tile, and the earlier result stands"

    def flip_byte(self):
        store = self._store(self.finished)
        blocks = sorted(file for file in store.glob("**/c/**/*") if file.is_file())
        part = self.random.choice(sorted({file.relative_to(store).parts[0] for file in blocks}))
        file = self.random.choice([file for file in blocks if file.is_relative_to(store / part)])
        content = bytearray(file.read_bytes())
        content[self.random.randrange(len(content))] ^= 1 << self.random.randrange(8)
        file.write_bytes(content)
        (fault,) = verify(store).faults
        assert file.relative_to(store).as_posix() in fault, fault
        self._check_never_wrong(store, replacing=False)
        self._check_recovers(store)
        return "verify names the file, and a rerun repairs it"

    def _check_never_wrong(self, store, *, replacing):
        """What can be read belongs to one run: never a new image with an old result."""
        found = digests(store)
        readable = {name: value for name, value in found.items() if isinstance(value, str)}
        is_earlier = replacing and found["image"] == self.before["image"]
        assert found == self.before if is_earlier else readable.items() <= self.clean.items(), found
        if is_earlier:
            return dict.fromkeys(STAGES, "the earlier result stood")
        assert not replacing or "image" in readable, found
        return {name: "it was finished" if name in readable else "it was refused" for name in found}

    def _check_recovers(self, store):
        assert digests(run_job(self.tiles, store)) == self.clean
        verdict = verify(store)
        assert not verdict.faults, verdict
        assert all(note.startswith("set-aside/") for note in verdict.notes), verdict
        for kept in store.glob("set-aside/*/"):
            assert digests(kept)["image"] == self.before["image"]
        assert not list(store.rglob("*.partial"))

    def _store(self, copy_of=None):
        store = self.folder / "trial.zarr"
        shutil.rmtree(store, ignore_errors=True)
        return shutil.copytree(copy_of, store) if copy_of else store

    def _time_stages(self):
        with self._child(self._store()) as (_, messages):
            times = [(messages.recv(), time.monotonic()) for _ in range(len(STAGES) + 1)]
        return {name: end - start for (name, start), (_, end) in pairwise(times)}

    @contextmanager
    def _child(self, store):
        messages, sender = self._processes.Pipe(duplex=False)
        process = self._processes.Process(target=_report_job, args=(self.tiles, store, sender))
        process.start()
        sender.close()
        try:
            yield process, messages
        finally:
            process.kill()
            process.join()


def _report_job(tiles, store, sender):
    run_job(tiles, store, on_stage=sender.send)
    sender.send("done")


def _state(store, tiff):
    return repr(digests(store)), tifffile.imread(tiff).tobytes()


def _die_at_rename(step, store, tiff, count):
    renames, rename = itertools.count(), os.replace

    def rename_or_die(*paths):
        if next(renames) == count:
            os.kill(os.getpid(), signal.SIGKILL)
        rename(*paths)

    warnings.simplefilter("ignore", sd.SrcldWarning)
    with mock.patch("os.replace", rename_or_die):
        _ROUND_TRIP[step](store, tiff)


def _refusal(action):
    try:
        action()
    except SrcldError as error:
        return str(error)
    raise AssertionError("the fault went unnoticed")


def _allocated(file):
    return -(-file.stat().st_size // 4096) * 4096


@contextmanager
def _small_disk(folder, size):
    folder.mkdir(exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", folder], check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    warnings.simplefilter("ignore", sd.SrcldWarning)

    def report(fault, outcomes):
        for outcome, count in sorted(Counter(outcomes).items()):
            print(f"{fault:<14}{count:>3}×  {outcome}", flush=True)

    with tempfile.TemporaryDirectory() as folder:
        trials = Trials(Path(folder), arguments.seed)
        kills = [(STAGES[n % 4], bool(n // 4 % 2)) for n in range(arguments.kills)]
        report("SIGKILL", (trials.kill(stage, replacing=over) for stage, over in kills))
        report("SIGKILL", (trials.kill_round_trip(step) for step in [*_ROUND_TRIP] * 6))
        report("killed worker", [trials.kill_worker()])
        report("vanished tile", (trials.remove_tile() for _ in range(4)))
        report("flipped byte", (trials.flip_byte() for _ in range(20)))
        try:
            report(
                "full disk",
                (
                    trials.fill_disk(stage, hidden=hidden)
                    for stage in STAGES
                    for hidden in (False, True)
                ),
            )
            report("full disk", map(trials.fill_disk_in_round_trip, _ROUND_TRIP))
        except (subprocess.CalledProcessError, FileNotFoundError):
            print("full disk: NOT RUN, as a tmpfs cannot be mounted here")
    print("No fault gave wrong numbers, and every rerun gave the clean run's result.")


if __name__ == "__main__":
    main()
