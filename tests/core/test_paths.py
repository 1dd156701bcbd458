import numpy as np
import PIL.Image
import pytest

import srcld_dask as sd
from tests.stitching.planted import photograph

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "home"


def test_a_tilde_is_the_home_folder_in_every_verb(home, tmp_path):
    photograph(home / "tiles")
    sd.stitch("~/tiles", "~/s.zarr", save_seams="~/seams.csv")
    sd.segment("~/s.zarr", foreground="dark")
    expected = sd.measure(home / "s.zarr").counts.values
    assert (sd.measure("~/s.zarr", output="~/s.zarr").counts.values == expected).all()
    (home / "c.toml").write_text('output = "s.zarr"\n[export]\noutput = "~/t.csv"\n')
    sd.run("~/c.toml")
    sd.plot("~/s.zarr", "~/f.png", dpi=50)
    sd.report("~/s.zarr", "~/r.html", windows=1)
    assert {"seams.csv", "t.csv", "f.png", "r.html"} < {file.name for file in home.iterdir()}
    assert not list((tmp_path / "work").iterdir())


def test_a_name_may_begin_with_a_tilde():
    PIL.Image.fromarray(np.array([[0, 255, 255, 0]] * 3, np.uint8)).save("~mask.png")
    assert sd.measure("~mask.png", output="~s.zarr").mean_length.values.tolist() == [2, 2, 2]
