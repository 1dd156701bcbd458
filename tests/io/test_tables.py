import csv

import numpy as np
import pandas as pd
import pytest

from srcld_dask import SrcldError
from srcld_dask.io.tables import write_csv

# Before 3.1, pandas rounds the last digit unless it is told not to.
EXACTLY = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}


def cells(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_numbers_read_back_exactly(tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "length (µm)": random.normal(size=200) * 10.0 ** random.integers(-30, 30, 200),
            "gaps": np.where(random.random(200) < 0.3, np.nan, -0.1),
            "count": random.integers(-(2**62), 2**62, 200),
            "flag": random.random(200) < 0.5,
            "endless": np.where(random.random(200) < 0.3, -np.inf, 1 / 3),
        }
    )
    path = write_csv([frame[:70], frame[70:70], frame[70:]], tmp_path / "new" / "t.csv")
    pd.testing.assert_frame_equal(pd.read_csv(path, **EXACTLY), frame, check_exact=True)
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t1", '=a,"b"\n'])
def test_formulas_stay_text_in_cells_and_headers(tmp_path, text):
    path = write_csv(pd.DataFrame({text: [text], "n": [-2.5]}), tmp_path / "t.csv")
    assert cells(path) == [[f"'{text}", "n"], [f"'{text}", "-2.5"]]


def test_other_text_is_unchanged_and_a_lone_gap_keeps_its_row(tmp_path):
    names = ['<b>&".tif', "a;=1", "null", "α, β"]
    assert cells(write_csv(pd.DataFrame({"a": names}), tmp_path / "t.csv"))[1:] == [
        [name] for name in names
    ]
    assert len(pd.read_csv(write_csv(pd.DataFrame({"a": [1, np.nan]}), tmp_path / "t.csv"))) == 2


def test_a_failure_leaves_the_earlier_file_and_nothing_else(tmp_path):
    def pieces():
        yield pd.DataFrame({"a": [2]})
        raise OSError("disk full")

    path = write_csv(pd.DataFrame({"a": [1]}), tmp_path / "t.csv")
    with pytest.raises(OSError, match="disk full"):
        write_csv(pieces(), path)
    assert cells(path) == [["a"], ["1"]]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("name", "cause"), [(".", "is a folder"), ("mask.tif", "End the name")])
def test_a_path_that_is_no_table_is_refused(tmp_path, name, cause):
    with pytest.raises(SrcldError, match=cause):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / name)


@pytest.mark.parametrize(("name", "cause"), [("c/0", "a chunk"), ("c/0/t.csv", "is a file")])
def test_a_table_never_replaces_a_chunk(tmp_path, name, cause):
    (tmp_path / "c").mkdir()
    for file in ("zarr.json", "c/0"):
        (tmp_path / file).write_text("kept")
    with pytest.raises(SrcldError, match=cause):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / name)
    assert (tmp_path / "c/0").read_text() == "kept"
