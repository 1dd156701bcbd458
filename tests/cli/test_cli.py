import os
import subprocess
import sys

import numpy as np
import pytest

import srcld_dask as sd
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


@pytest.mark.parametrize(("section", "on_workers"), [("", False), ('kind = "local"', True)])
def test_only_a_config_with_a_cluster_loads_one_and_works_on_it(tmp_path, section, on_workers):
    np.save(tmp_path / "mask.npy", np.eye(9, dtype=bool))
    config = f'output = "s.zarr"\n[measure]\nimage = "mask.npy"\n[cluster]\nworkers = 1\n{section}'
    (tmp_path / "run.toml").write_text(config)
    script = """
import sys
from srcld_dask.chords.chord_sources import Scanner
from srcld_dask.cli.main import main
read, Scanner.read = Scanner.read, lambda *a: print("read here") or read(*a)
main(["run", "run.toml"], standalone_mode=False)
print("distributed" in sys.modules)
"""
    lines = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert ("read here" not in lines, lines.split()[-1]) == (on_workers, str(on_workers))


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


@pytest.mark.parametrize("code_page", ["cp932", "cp1253"])
def test_piped_output_spells_out_what_its_code_page_lacks(tmp_path, code_page):
    np.save(tmp_path / "α-ж.npy", np.eye(9, dtype=bool))
    command = [sys.executable, "-m", "srcld_dask", "info", "α-ж.npy", "--pixel-size", "2um"]
    environment = os.environ | {"PYTHONIOENCODING": code_page}
    said = subprocess.check_output(command, cwd=tmp_path, env=environment).decode(code_page)
    assert "9 rows x 9 columns" in said.replace("×", "x")
    assert "2 um" in said.replace("µ", "u")


def test_wildcards_name_stores_as_no_windows_shell_expands_them(srcld, tmp_path):
    for name in "ab":
        sd.measure(np.eye(9, dtype=bool), output=tmp_path / f"{name}.zarr")
    srcld("features", tmp_path / "*.zarr", "-o", tmp_path / "features.csv")
    assert len((tmp_path / "features.csv").read_text("utf-8").splitlines()) == 3
