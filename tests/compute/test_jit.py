"""Numba's cache: cold, shared, damaged, and with nowhere to write."""

import importlib.util
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

SOURCE = """
from srcld_dask.compute.jit import kernel
@kernel
def first(values):
    return values[0] + {}
"""
BYTES, FLOATS = np.array([7], np.uint8), np.array([0.5])


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives the kernel as a newly started worker has it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "cached_kernels.py").write_text(SOURCE.format(1))

    def load():
        spec = importlib.util.spec_from_file_location(
            "cached_kernels", tmp_path / "cached_kernels.py"
        )
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module.first

    return load


def test_workers_that_save_at_the_same_moment_keep_their_signatures_apart(start, monkeypatch):
    one, other, replace = start(), start(), os.replace

    def let_the_other_in(source, target):
        monkeypatch.setattr(os, "replace", replace)
        other(FLOATS)
        replace(source, target)

    monkeypatch.setattr(os, "replace", let_the_other_in)
    one(BYTES)
    later = start()
    assert (later(BYTES), later(FLOATS)) == (8, 1.5)
    assert sum(later.stats.cache_hits.values()) == 2


def test_a_damaged_or_outdated_file_is_compiled_again(start, tmp_path):
    start()(BYTES)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:-50])
    assert start()(BYTES) == 8
    (tmp_path / "cached_kernels.py").write_text(SOURCE.format(10))
    assert start()(BYTES) == 17


def test_a_change_in_a_neighbouring_file_is_compiled_in(start, tmp_path, monkeypatch):
    (tmp_path / "cached_kernels.py").write_text("from beside import STEP\n" + SOURCE.format("STEP"))
    for step in (2, 30):
        (tmp_path / "beside.py").write_text(f"STEP = {step}")
        monkeypatch.delitem(sys.modules, "beside", raising=False)
        importlib.invalidate_caches()
        assert start()(BYTES) == 7 + step


def refuse(*arguments):
    raise PermissionError


def test_no_folder_is_writable(start, monkeypatch, tmp_path):
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert start()(BYTES) == 8
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_cache_cannot_be_saved(start, monkeypatch, tmp_path):
    first = start()
    monkeypatch.setattr(os, "replace", refuse)
    assert first(BYTES) == 8
    assert not [file for file in (tmp_path / "cache").rglob("*") if file.is_file()]


def test_a_kernel_awaits_compiling_until_some_process_has_run_it(tmp_path):
    (tmp_path / "doubling.py").write_text(
        "from srcld_dask.compute.jit import awaits_compiling, kernel\n"
        "double = kernel(lambda x: 2 * x)\n"
        "print(awaits_compiling(double), double(2))\n"
    )
    command = [sys.executable, tmp_path / "doubling.py"]
    said = [subprocess.check_output(command, text=True).strip() for _ in range(2)]
    assert said == ["True 4", "False 4"]
