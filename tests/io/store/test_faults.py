"""A seeded slice of `make faults`, and Ctrl-C."""

import signal
import subprocess
import sys

import pytest

from benchmarks.faults import Trials

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    return Trials(tmp_path_factory.mktemp("faults"), seed=0)


@pytest.mark.parametrize(
    ("stage", "replacing"), [("image", True), ("mask", False), ("vertical", True)]
)
def test_a_killed_run(trials, stage, replacing):
    assert trials.kill(stage, replacing=replacing).startswith(stage)


@pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")
def test_a_kill_while_an_edit_is_set_aside(trials):
    assert "survived" in trials.kill_round_trip("set aside")


def test_a_tile_that_vanishes(trials):
    assert "names the tile" in trials.remove_tile()


def test_a_flipped_byte(trials):
    assert "repairs" in trials.flip_byte()


def test_ctrl_c_stops_an_hour_of_tasks():
    script = """
import signal, time
from srcld_dask.cli.main import main
from srcld_dask.api import verify
from srcld_dask.compute.graphs import map_tasks

def nap(seconds):
    print(flush=True)
    time.sleep(seconds)

signal.signal(signal.SIGINT, signal.default_int_handler)
verify.verify = lambda store: map_tasks(nap, [0.5] * 7200, label="nap")
main(["verify", "s.zarr", "--workers", "1"])
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as run:
        try:
            run.stdout.readline()
            run.send_signal(signal.SIGINT)
            _, errors = run.communicate(timeout=60)
        finally:
            run.kill()
    assert run.returncode == 130
    assert errors.strip().endswith("Repeat the command to continue from here.")
    assert "Traceback" not in errors
