"""No verb writes its figure or table over a file that the numbers came from."""

import numpy as np
import PIL.Image
import pytest

import srcld_dask as sd
from tests.stitching.planted import photograph

MASK = np.random.default_rng(0).integers(0, 2, (40, 30), np.uint8).repeat(4, 0).repeat(4, 1) * 255
REFUSAL = "is an input, and inputs are never changed"


@pytest.fixture(autouse=True)
def measured(tmp_path, monkeypatch):
    """m.png and m.csv, measured into png.zarr and csv.zarr. They must end as they began."""
    monkeypatch.chdir(tmp_path)
    PIL.Image.fromarray(MASK).save("m.png")
    np.savetxt("m.csv", MASK, "%d", ",")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for kind in ("png", "csv"):
        sd.measure(f"m.{kind}", output=f"{kind}.zarr")
    yield
    assert {file: file.read_bytes() for file in before} == before


@pytest.mark.parametrize(
    "command",
    [
        "plot png.zarr -o m.png",
        "preview m.png -o m.png",
        "preview png.zarr -o png.zarr/../m.png",
        "rose m.png -o m.png",
        "rose png.zarr -o m.png",
        "export csv.zarr -o m.csv",
        "zones csv.zarr -o m.csv",
        "compare png.zarr csv.zarr -o m.csv",
        "features png.zarr csv.zarr -o m.csv",
        "features csv.zarr -o f.csv --components 2 --loadings m.csv",
    ],
)
def test_a_command_refuses(srcld, command):
    assert REFUSAL in srcld(*command.split(), status=2).stderr


@pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")
@pytest.mark.parametrize(
    "write",
    [
        lambda: sd.plot(sd.measure("m.png"), "m.png"),
        lambda: sd.plot(sd.measure(MASK), "m.png", image="m.png"),
        lambda: sd.rose(sd.read_image("m.png"), "m.png"),
        lambda: sd.export(sd.measure("m.csv"), "m.csv"),
        lambda: sd.export(sd.measure("csv.zarr"), "m.csv"),
        lambda: sd.export(sd.overall(sd.open_result("csv.zarr")), "m.csv"),
        lambda: sd.view("csv.zarr").save("m.csv"),
    ],
)
def test_a_function_refuses(write):
    with pytest.raises(sd.SrcldError, match=REFUSAL):
        write()


def test_an_earlier_output_is_replaced(tmp_path):
    (tmp_path / "table.csv").write_text("earlier")
    assert "position" in sd.export("csv.zarr", "table.csv").read_text("utf-8")


def test_a_report_of_stitching_does_not_replace_a_tile(tmp_path):
    tile = photograph(tmp_path / "t")[1][0].path
    before = tile.read_bytes()
    with pytest.raises(sd.SrcldError, match=REFUSAL):
        sd.stitch("t", "s.zarr", save_positions=tile)
    assert tile.read_bytes() == before
