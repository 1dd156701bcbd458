import pytest

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.delimited_text import read_table
from srcld_dask.io.readers.text_encoding import read_text


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(f"size = 5 µm{ending}ü{ending}".encode(encoding))
    assert read_text(tmp_path / "a") == "size = 5 µm\nü\n"


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y\na b.tif,1.5,-2\nc.tif,1234,4\n",
        "Scan 7 of 2024;;\n\nname;x;y;\na b.tif;1,5;-2;\n;;\nc.tif;1234;4;",
        'sep=|\n# a comment\nname|x|y\n"a b.tif" | 1.5 | -2\nc.tif|1.234e3|4',
        "name\tx\ty\na b.tif\t1,5\t−2\nc.tif\t1234\t4\n",
        'name  x  y\n"a b.tif"  1,5  -2,0\nc.tif 1234,0 4,0\n',
        'name,x,y\na b.tif,"1,5",-2\nc.tif,1234,4\n',
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "a").write_text(text, "utf-8")
    table = read_table(tmp_path / "a")
    assert table.header == ["name", "x", "y"]
    rows = [(row.cells[0], table.number(row, 1), table.number(row, 2)) for row in table.rows]
    assert rows == [("a b.tif", 1.5, -2), ("c.tif", 1234, 4)]


@pytest.mark.parametrize(
    "text",
    [
        "a;1,200.5;-2,400\nb;3.25;1,000,000",
        "a;1.200,5;-2.400\nb;3,25;1.000.000",
        'a,"1,200.5","-2,400"\nb,3.25,"1,000,000.0"',
        "a\t1\xa0200,5\t-2 400\nb\t3,25\t1\u202f000\u202f000",
        "a;1'200.5;-2’400\nb;3.25;1'000'000",
        "a 1,200.5 -2,400\nb 3.25 1,000,000.0",
        "a 1.200,5 -2.400\nb 3,25 1.000.000",
    ],
)
def test_thousands_marks(tmp_path, text):
    (tmp_path / "a").write_text(text, "utf-8")
    table = read_table(tmp_path / "a")
    numbers = [table.number(row, column) for row in table.rows for column in (1, 2)]
    assert numbers == [1200.5, -2400, 3.25, 1e6]


def test_a_row_of_units_joins_the_header(tmp_path):
    (tmp_path / "a").write_text("name,x,y\n-,[µm],µm\na.tif,1,2\n", "utf-8")
    assert read_table(tmp_path / "a").header == ["name", "x (µm)", "y (µm)"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a;1;2\nb;1,234;2", "line 2: the comma in '1,234'"),
        ("a;1,5;2\nb;1.234;2", "line 2: the point in '1.234'"),
        ("a;1;2\nb;1,20.5;2", "line 2: '1,20.5' is not a number"),
        ("a,1,2\nb,one,2", "line 2: 'one' is not a number"),
        ("a,1,2\nb,1\nc,1,2", "line 2: 2 values"),
        ("only words", "no rows with numbers"),
        ("\0\1\0\0\2\3\4\5\6\7\7\7\7\7\7\7\7", "not a text file"),
    ],
)
def test_faults_name_their_line(tmp_path, text, cause):
    def read_numbers():
        table = read_table(tmp_path / "a")
        return [table.number(row, 1) for row in table.rows]

    (tmp_path / "a").write_text(text)
    with pytest.raises(SrcldError, match=cause):
        read_numbers()
