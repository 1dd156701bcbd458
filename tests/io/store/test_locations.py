"""Stores at a URL and in deep folders, and what a refused run leaves."""

import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import zarr

import srcld_dask as sd

MASK = np.random.default_rng(0).random((60, 200)) < 0.6


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *details):
        pass


@pytest.fixture
def url(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_store_is_read_from_a_url(tmp_path, url, srcld):
    sd.segment(MASK * np.uint8(200), tmp_path / "s.zarr", foreground="bright", sigma=0, opening=0)
    local, remote = sd.measure(tmp_path / "s.zarr", output=tmp_path / "s.zarr"), f"{url}/s.zarr"
    assert sd.open_result(remote).equals(local)
    assert sd.overall(remote).equals(sd.overall(local))
    assert sd.measure(remote, direction=90).equals(sd.measure(MASK, direction=90))
    assert sd.measure(remote, output=tmp_path / "copy.zarr").equals(local)
    srcld("plot", remote, "-o", tmp_path / "figure.png")
    assert "srcld store" in srcld("info", remote).output
    assert "is intact" in srcld("verify", remote).output
    assert "-o S.zarr" in srcld("measure", remote).output
    with pytest.raises(sd.SrcldError, match="does not exist"):
        sd.open_result(f"{url}/other.zarr")


def test_nothing_is_written_to_a_url(tmp_path, url, srcld, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("mask.npy", MASK)
    for address in (f"{url}/s.zarr", "memory://bucket/s.zarr"):
        with pytest.raises(sd.SrcldError, match="is a URL"):
            sd.measure(MASK, output=address)
        assert "is a URL" in srcld("measure", "mask.npy", "-o", address, status=2).output
    assert os.listdir() == ["mask.npy"]


def test_segmenting_at_a_url_asks_for_a_local_store(tmp_path, url, srcld):
    zarr.create_array(tmp_path / "image.zarr", data=MASK * np.uint8(200))
    sd.segment(MASK * np.uint8(200), tmp_path / "s.zarr", foreground="bright", sigma=0, opening=0)
    for name, remedy in (("image.zarr", "Give -o S.zarr"), ("s.zarr", "Use a local path")):
        done = srcld("segment", f"{url}/{name}", "--foreground", "bright", status=2)
        assert remedy in done.output


def test_a_refused_run_leaves_no_folder(tmp_path):
    with pytest.raises(sd.SrcldError, match="No pixel"):
        sd.measure(MASK * 1, phase=7, output=tmp_path / "new/deeper/s.zarr")
    assert not list(tmp_path.iterdir())


def test_a_stores_own_paths_are_short(tmp_path, monkeypatch):
    longest, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: longest.extend(paths) or replace(*paths))
    sd.measure(MASK, output=tmp_path / "s")
    assert 40 < max(len(str(path)) for path in longest) - len(str(tmp_path / "s")) <= 90


def test_a_store_may_lie_deeper_than_windows_allows_a_plain_path(tmp_path):
    store = tmp_path / ("d" * max(225 - len(str(tmp_path)), 1)) / "s.zarr"
    assert sd.measure(MASK, output=store).equals(sd.measure(MASK))
