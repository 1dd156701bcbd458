import contextlib
import random
from pathlib import Path

import pytest

from srcld_dask import SrcldError, SrcldWarning
from srcld_dask.stitching.position_files import read_positions
from srcld_dask.stitching.tile_files import TileFile
from tests.stitching.planted import largest_error, origins, photograph, placed

FORMS = {
    "fiji": "# Define\ndim = 2\n\na 1.tif; ; (0.0, 0.0)\nb.tif; ; (120.5, -3.0)\n",
    "fiji in 3D": "dim=3\na 1.tif;;(0,0,0)\nb.tif;;(120.5,-3,0)",
    "fiji with decimal commas": "Run 4\na 1.tif; ; (0,0, 0,0)\nb.tif; ; (120,5, -3,0)",
    "mist": "file: a 1.tif; corr: -1.0; position: (0, 0); grid: (0, 0);\n"
    "file: b.tif; corr: 0.1; position: (120.5, -3); grid: (1, 0);\n",
    "csv": "file,row,col,y,x\na 1.tif,0,0,0,0\nb.tif,0,1,-3,120.5\n",
    "excel": "Stage log;;\nPosX [px];PosY [px];Image\n0;0;a 1.tif\n120,5;-3;b.tif\n",
    "tabs": "Name\tX\tY\na 1.tif\t0\t0\nb.tif\t1.205e2\t-3\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_points(tmp_path, form, encoding):
    (tmp_path / "p").write_text(FORMS[form], encoding, newline="\r\n")
    positions = read_positions(tmp_path / "p")
    assert (positions.names, positions.unit) == (["a 1.tif", "b.tif"], "px")
    assert positions.points.tolist() == [[0, 0], [-3, 120.5]]


@pytest.mark.parametrize(
    ("heading", "point"),
    [("Stage X (mm),y_µm", [2, 1500]), ("x [cm],Y micrometres", [2, 15000])],
)
def test_a_heading_gives_the_unit(tmp_path, heading, point):
    (tmp_path / "p").write_text(f"tile,{heading}\na,1.5,2\n", "utf-8")
    positions = read_positions(tmp_path / "p")
    assert (positions.unit, positions.points.tolist()) == ("um", [point])


@pytest.mark.parametrize(
    "text",
    [
        "file;x;y\na.tif;1,200.5;2,400\n",
        "file;x;y\na.tif;1.200,5;2.400\n",
        'file,x,y\na.tif,"1,200.5","2,400.0"\n',
        "a.tif; ; (1,200.5, 2,400.0)\n",
        "a.tif; ; (1.200,5; 2.400,0)\n",
        "a.tif; ; (1,200.5, 2,400)\n",
        "a.tif; ; (1.200,5, 2.400)\n",
    ],
)
def test_thousands_marks_are_read_where_the_decimal_mark_is_plain(tmp_path, text):
    (tmp_path / "p").write_text(text)
    assert read_positions(tmp_path / "p").points.tolist() == [[2400, 1200.5]]


def test_numbered_lines_may_come_in_any_order(tmp_path):
    (tmp_path / "p").write_text("tile,x,y\n10,7,8\n1,0,0\n2,3,4\n")
    assert read_positions(tmp_path / "p").points.tolist() == [[0, 0], [4, 3], [8, 7]]


def test_accents_and_spaces_match_however_they_are_stored(tmp_path):
    (tmp_path / "p").write_text("file,x,y\na\u00a0\u00e9.tif,1,2\n", "utf-8")
    file = TileFile(Path("a e\u0301.tif"), "a e\u0301.tif")
    assert read_positions(tmp_path / "p").of_files([file])[file].tolist() == [2, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.tif; ; (0, 0)\nb.tif; ; (nan, 0)", "line 2"),
        ("a.tif; ; (0, 0)\nb.tif; ; (1, 0", "line 2"),
        ("file,x,y\na.tif,0,0\nb.tif,,4", "line 3"),
        ("file,x,y\na.tif,0,1e300", "beyond"),
        ("file,u,v\na.tif,0,0", "no columns headed x and y"),
        ("", "no rows"),
    ],
)
def test_a_bad_file_is_refused_by_line(tmp_path, text, message):
    (tmp_path / "p").write_text(text)
    with pytest.raises(SrcldError, match=message):
        read_positions(tmp_path / "p")


@pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")
def test_mutated_files_give_points_or_our_own_error(tmp_path):
    rng, read = random.Random(0), 0
    for _ in range(600):
        text = list(rng.choice(list(FORMS.values())))
        for _ in range(rng.randint(1, 4)):
            text[rng.randrange(len(text))] = rng.choice(["", *';,()\n\t"-.e9x#\0'])
        (tmp_path / "p").write_text("".join(text))
        with contextlib.suppress(SrcldError):
            read += read_positions(tmp_path / "p").points.shape[1] == 2
    assert 100 < read < 600


@pytest.mark.parametrize(("heading", "scale"), [("x,y", 1), ("x_um,y_um", 0.02), ("x,y", -7)])
def test_rough_positions_are_refined_in_any_unit(tmp_path, heading, scale):
    _, tiles = photograph(tmp_path / "tiles")
    rows = [f"C:\\run\\{t.path.stem}.png,{t.col * 100 * scale},{t.row * 75 * scale}" for t in tiles]
    (tmp_path / "p.csv").write_text("\n".join([f"file,{heading}", *rows, "lost.tif,0,900"]))
    with pytest.warns(SrcldWarning) as caught:
        found = placed(tmp_path / "tiles", positions=tmp_path / "p.csv")
    assert "missing: lost.tif" in str(caught[0].message)
    assert largest_error(found, origins(tiles)) == 0


def test_positions_of_other_tiles_are_refused(tmp_path):
    photograph(tmp_path, grid=(1, 2))
    (tmp_path / "p.txt").write_text(FORMS["fiji"])
    with pytest.raises(SrcldError, match=r"lists a 1\.tif, b\.tif, but the tiles are Tile_001"):
        placed(tmp_path, positions=tmp_path / "p.txt")
