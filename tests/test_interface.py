"""A program written against a release keeps working, and editors see what it may use."""

import json
import subprocess
import sys

import pytest

from tests.interface import RECORD, broken, interface

RELEASED = json.loads(RECORD.read_text("utf-8"))


def test_nothing_that_was_released_is_lost_or_has_another_default():
    assert broken(RELEASED, interface()) == []


@pytest.mark.parametrize(
    ("path", "state"),
    [
        ("python sd.measure border", "keyword, 'keep'"),
        ("python sd.measure phase", "keyword, None"),
        ("python sd.measure colour", "keyword, <required>"),
        ("python sd.Viewer.go_to", None),
        ("command plot --span", None),
        ("config segment min_size", "4"),
        ("result measure n_cut", None),
    ],
)
def test_each_kind_of_break_is_seen(path, state):
    changed = {key: value for key, value in (RELEASED | {path: state}).items() if value}
    (fault,) = broken(RELEASED, changed)
    assert fault.startswith(path)


def test_importing_the_package_loads_no_library():
    script = "import sys, srcld_dask; print({'numpy', 'dask', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_type_checker_knows_the_public_names():
    pytest.importorskip("mypy")
    program, root = RECORD.with_name("typed_usage.py"), RECORD.parents[1]
    said = subprocess.run(
        [sys.executable, "-m", "mypy", program], cwd=root, capture_output=True, text=True
    )
    assert said.stdout.startswith("Success"), said.stdout
