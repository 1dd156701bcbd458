import subprocess
import sys

import pytest

from srcld_dask.cli.main import _COMMANDS


def test_help_imports_nothing_heavy():
    script = """
import sys
from srcld_dask.cli.main import _COMMANDS, main
for command in _COMMANDS:
    main([command, "--help"], standalone_mode=False)
sys.exit(sorted({"numpy", "dask", "numba", "zarr", "matplotlib"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Usage:") == len(_COMMANDS)


def test_a_misspelt_command_names_the_nearest(srcld):
    assert "Did you mean 'measure'?" in srcld("mesure", status=2).stderr


@pytest.mark.parametrize(
    "arguments",
    [
        "run absent",
        "info absent",
        "verify absent",
        "set-pixel-size absent 1nm",
        "stitch absent -o s.zarr",
        "segment absent -o s.zarr --foreground dark",
        "measure absent -o s.zarr",
        "plot absent -o figure.png",
        "export absent -o table.csv",
        "report absent -o report.html",
    ],
)
def test_a_missing_input_is_one_line_and_leaves_nothing(srcld, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    (line,) = srcld(*arguments.split(), status=2).stderr.splitlines()
    assert line.startswith("error: ")
    assert "absent" in line
    assert not list(tmp_path.iterdir())
