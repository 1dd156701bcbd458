"""Skipping, resuming, replacing and repairing stages, and every state that a kill can leave."""

import errno
import os
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
import zarr

import srcld_dask as sd
from srcld_dask.api.verify import verify
from srcld_dask.core.image import Image
from srcld_dask.io.safe_writing import PARTIAL
from srcld_dask.io.store import pyramid, zarr_json
from srcld_dask.io.store.manifest import DRAFTS
from srcld_dask.io.store.reading import Store
from srcld_dask.io.store.writing import open_for_writing

OLD, NEW = (np.random.default_rng(n).integers(0, 200, (1100, 130), np.uint8) for n in (0, 1))


@pytest.fixture(autouse=True)
def three_blocks_on_one_thread():
    with dask.config.set({"srcld.thread-memory": "2MB", "scheduler": "synchronous"}):
        yield


class Counted:
    """Pixels that note the first row of each read, and fail from a given row on."""

    def __init__(self, pixels, fail_from=None):
        self.pixels, self.fail_from, self.reads = pixels, fail_from, []
        self.shape, self.dtype = pixels.shape, pixels.dtype

    def __getitem__(self, window):
        if len(self.reads) == self.fail_from:
            raise KeyboardInterrupt
        self.reads.append(window[0].start)
        return self.pixels[window]


def write_image(path, pixels, name, **options):
    def work(draft):
        draft.write_image(Image(pixels, identity=name))

    with open_for_writing(path) as store:
        store.run_stage("image", work, parent=None, inputs=name, parameters={}, **options)


def write_all(path, pixels, name):
    write_image(path, pixels, name)
    sd.segment(path, foreground="bright", threshold=99, sigma=0, opening=0)
    sd.measure(path, output=path, bins=4)
    return path


@pytest.fixture
def store(tmp_path):
    return write_all(tmp_path / "s.zarr", OLD, "old")


def files(folder):
    return {file: file.stat().st_ino for file in folder.glob("**/c/**/*") if file.is_file()}


def flip(file, place=40):
    content = bytearray(file.read_bytes())
    content[place] ^= 1
    file.write_bytes(content)


def test_a_repeat_rewrites_nothing_even_in_a_copy(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy", copy_function=shutil.copyfile)
    before = files(copy)
    write_all(copy, Counted(OLD, fail_from=0), "old")
    assert files(copy) == before


def test_a_change_redoes_only_what_it_makes_stale(store):
    image = files(store / "0")
    sd.segment(store, foreground="bright", threshold=120, sigma=0, opening=0)
    assert files(store / "0") == image
    with pytest.raises(sd.SrcldError, match="stale, as the mask changed"):
        sd.open_result(store)
    assert not (store / "srcld/horizontal").exists()


def test_a_stopped_stage_hides_nothing_and_continues_from_its_blocks(store):
    first, second = Counted(NEW, fail_from=2), Counted(NEW)
    with pytest.raises(KeyboardInterrupt):
        write_image(store, first, "new")
    np.testing.assert_array_equal(Store(store).image(), OLD)
    assert sd.open_result(store).n_chords.sum() > 0
    write_image(store, second, "new")
    assert sorted(first.reads + second.reads) == [0, 512, 1024]
    np.testing.assert_array_equal(Store(store).image(), NEW)


@pytest.mark.parametrize(("name", "memory"), [("other", "2MB"), ("new", "4MB")])
def test_blocks_of_other_inputs_or_sizes_are_not_continued_from(store, name, memory):
    with pytest.raises(KeyboardInterrupt):
        write_image(store, Counted(NEW, fail_from=2), "new")
    with dask.config.set({"srcld.thread-memory": memory}):
        write_image(store, NEW[::-1], name)
    np.testing.assert_array_equal(Store(store).image(), NEW[::-1])


def states_during(change, store, folder, monkeypatch):
    """Copies of `store` before each rename and deletion that `change` makes in its commit."""
    states = []

    def watched(step):
        def copy_first(source, *more, **options):
            if DRAFTS not in Path(source).as_posix() or not str(source).endswith(PARTIAL):
                states.append(shutil.copytree(store, folder / f"state-{len(states)}"))
            return step(source, *more, **options)

        return copy_first

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched(os.replace))
        patch.setattr(shutil, "rmtree", watched(shutil.rmtree))
        change()
    return states


def test_a_kill_at_any_step_of_a_commit_leaves_the_old_or_the_new(store, tmp_path, monkeypatch):
    counts, seen = sd.open_result(store).counts.values, set()
    small = NEW[:600]
    for state in states_during(
        lambda: write_image(store, small, "new"), store, tmp_path, monkeypatch
    ):
        opened = Store(state)
        seen.add(is_new := opened.image().shape == small.shape)
        np.testing.assert_array_equal(opened.image(), small if is_new else OLD)
        if is_new:
            assert list(opened.stages) == ["image"]
        else:
            np.testing.assert_array_equal(opened.result().counts, counts)
        write_image(state, Counted(small, fail_from=0), "new")
        root = zarr.open_group(state, mode="r")
        assert list(root.array_keys()) == ["0"]
        assert "labels" not in root
        assert "srcld/horizontal" not in root
        assert not list(state.rglob("*.partial"))
        np.testing.assert_array_equal(root["0"], small)
        assert not verify(state).faults
    assert seen == {False, True}


def test_a_kill_while_rescaling_is_finished_by_a_repeat(store, tmp_path, monkeypatch):
    pixels = sd.open_result(store).length.values
    states = states_during(lambda: sd.set_pixel_size(store, "2um"), store, tmp_path, monkeypatch)
    for state in states[::4]:
        result = sd.open_result(state)
        np.testing.assert_array_equal(result.length, pixels * {"px": 1, "µm": 2}[result.units])
        sd.set_pixel_size(state, "2um")
        other = xr.open_zarr(state, group="srcld/horizontal", consolidated=False)
        np.testing.assert_array_equal(other.length, pixels * 2)


@pytest.mark.parametrize("harm", [flip, os.remove])
def test_a_repeat_repairs_one_block_and_keeps_what_was_made_of_it(store, harm):
    sd.set_pixel_size(store, "2um")
    later = files(store / "labels") | files(store / "srcld")
    harm(store / "0/c/1/0")
    source = Counted(OLD)
    write_image(store, source, "old")
    assert source.reads == [512]
    np.testing.assert_array_equal(Store(store).image(), OLD)
    assert files(store / "labels") | files(store / "srcld") == later
    assert sd.open_result(store).units == "µm"
    assert not verify(store).faults


def test_a_repeat_repairs_any_lost_metadata_but_the_manifest(store):
    counts = sd.open_result(store).counts.values
    paths = ["1", "labels", "labels/phase", "labels/phase/0", "provenance/mask", "srcld"]
    for path in [*paths, "srcld/horizontal", "srcld/horizontal/counts"]:
        (store / path / "zarr.json").write_text("{")
        assert f"{path}/zarr.json is not valid JSON" in verify(store).faults[0]
        write_all(store, OLD, "old")
        assert not verify(store).faults
    np.testing.assert_array_equal(sd.open_result(store).counts, counts)


@pytest.mark.parametrize("path", ["", "srcld/horizontal", "srcld/horizontal/length"])
def test_no_changed_digit_in_the_metadata_changes_a_number(store, path):
    sd.set_pixel_size(store, "0.25um")
    node, file = zarr_json.read_node(store / path), store / path / "zarr.json"
    whole, refused = file.read_bytes(), 0
    for place in (place for place, byte in enumerate(whole) if chr(byte).isdigit()):
        flip(file, place)
        try:
            read = zarr_json.read_node(store / path)
            assert (read["attributes"], read.get("shape")) == (
                node["attributes"],
                node.get("shape"),
            )
        except sd.SrcldError:
            refused += 1
        file.write_bytes(whole)
    assert refused > 10


def test_other_tools_may_add_attributes(store):
    root = zarr.open_group(store)
    for node in (root, root["0"], root["srcld/horizontal"], root["srcld/horizontal/density"]):
        node.attrs["note"] = "checked"
    assert not verify(store).faults


def test_a_retouched_mask_is_kept_and_its_result_is_not_current(store):
    zarr.open_array(store / "labels/phase/0")[0, :] = 0
    with pytest.warns(sd.SrcldWarning, match="The mask has changed"):
        sd.open_result(store)
    assert verify(store).faults == [
        "srcld/horizontal: stale. The mask has changed since it was made"
    ]
    with pytest.warns(sd.SrcldWarning, match="The edit is kept"):
        write_all(store, OLD, "old")
    assert sd.open_result(store).n_chords[0] == 0


def test_edited_counts_are_a_fault_and_are_measured_again(store):
    counts = sd.open_result(store).counts.values
    zarr.open_array(store / "srcld/horizontal/counts")[0, 0] = 12345
    assert "counts was edited" in verify(store).faults[0]
    np.testing.assert_array_equal(sd.measure(store, output=store, bins=4).counts, counts)


def test_verify_names_each_fault_and_changes_nothing(store, srcld):
    assert "is intact" in srcld("verify", store).output
    flip(store / "labels/phase/0/c/1/0")
    (store / "1/c/2/0").unlink()
    before = {file: file.stat().st_mtime_ns for file in store.rglob("*")}
    output = srcld("verify", store, status=1).output
    assert "mask: labels/phase/0/c/1/0 fails its checksum" in output
    assert "image: 1/c/2/0 is missing" in output
    assert {file: file.stat().st_mtime_ns for file in store.rglob("*")} == before
    (store / "zarr.json").unlink()
    assert "zarr.json is missing" in srcld("verify", store, status=2).output


def test_verify_does_not_pass_an_unfinished_store(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        write_image(tmp_path, Counted(OLD, fail_from=1), "old")
    assert verify(tmp_path).faults == ["image: begun, but not finished"]


def test_a_second_writer_is_refused_until_the_first_is_killed(store):
    hold = (
        "import sys; from srcld_dask.io.store.writing import open_for_writing\n"
        "with open_for_writing(sys.argv[1]): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, store], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(sd.SrcldError, match="being written by another run"):
            write_image(store, NEW, "new")
        first.kill()
    write_image(store, NEW, "new")
    np.testing.assert_array_equal(Store(store).image(), NEW)


def test_a_worker_that_outlives_its_run_writes_nothing(store, monkeypatch):
    tasks, run = [], pyramid.map_tasks
    monkeypatch.setattr(
        pyramid, "map_tasks", lambda *job, label: tasks.append(job) or run(*job, label=label)
    )
    write_image(store, NEW, "new")
    with pytest.raises(sd.SrcldError, match="has gone or changed"):
        run(*tasks[0], label="late")
    assert not Store(store).unfinished


def failing(code, *, times=float("inf"), otherwise=None):
    calls = []

    def step(*arguments, **options):
        calls.append(arguments)
        if len(calls) <= times:
            raise OSError(code, os.strerror(code))
        return otherwise(*arguments, **options)

    return step


@pytest.mark.parametrize(
    ("code", "cause"), [(errno.ENOSPC, "disk is full"), (errno.EROFS, "read-only")]
)
def test_a_refused_write_names_its_cause_and_loses_nothing(store, monkeypatch, code, cause):
    monkeypatch.setattr(os, "replace", failing(code))
    with pytest.raises(sd.SrcldError, match=cause):
        write_image(store, NEW, "new")
    assert not verify(store).faults
    assert not list(store.rglob("*.partial"))


def test_too_little_room_is_told_before_any_block_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(100_000))
    with pytest.raises(sd.SrcldError, match="needs about"):
        write_image(tmp_path / "noise.zarr", OLD, "old")
    assert not (tmp_path / "noise.zarr").exists()
    write_image(tmp_path / "compressible.zarr", np.zeros_like(OLD), "zeros")


def test_a_rename_waits_for_a_reader_as_windows_needs(store, monkeypatch):
    monkeypatch.setattr(os, "replace", failing(errno.EACCES, times=2, otherwise=os.replace))
    write_image(store, NEW, "new")
    np.testing.assert_array_equal(Store(store).image(), NEW)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_is_used_with_a_warning(store, monkeypatch, code):
    system_call = "msvcrt.locking" if sys.platform == "win32" else "fcntl.flock"
    monkeypatch.setattr(system_call, failing(code))
    (store / "srcld-work/lock").write_text("4242\nanother-node\n")  # As a killed job leaves it.
    with pytest.warns(sd.SrcldWarning, match="has no locks"):
        write_image(store, NEW, "new")
    np.testing.assert_array_equal(Store(store).image(), NEW)
