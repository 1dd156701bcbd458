"""The export, zones, compare and features commands."""

import dask
import numpy as np
import pandas as pd
import pytest

import srcld_dask as sd
from tests.analysis.specimens import runs
from tests.io.test_tables import EXACTLY


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Chords of 1 µm on average, and of 2 µm from 60 µm on. Row 5 has none."""
    mask = runs((1000, 800), np.repeat([10, 20], [600, 400]))
    mask[5] = False
    path = tmp_path_factory.mktemp("analyse") / "s.zarr"
    sd.measure(mask, pixel_size="0.1um", output=path)
    return path


@pytest.fixture
def table(srcld, tmp_path):
    def run(*arguments):
        srcld(*arguments, "-o", tmp_path / "t.csv")
        return pd.read_csv(tmp_path / "t.csv", **EXACTLY)

    return run


@pytest.mark.parametrize("values", ["density", "counts"])
def test_export_writes_every_position_exactly_in_many_pieces(store, table, values):
    with dask.config.set({"srcld.thread-memory": "1MB"}):
        frame, ds = table("export", store, "--values", values), sd.open_result(store)
    np.testing.assert_array_equal(frame["position (µm)"], ds["position"])
    np.testing.assert_array_equal(frame["mean_length (µm)"], ds["mean_length"])
    bins = frame.filter(regex=f"^{values} ")
    np.testing.assert_array_equal(bins, ds[values])
    assert bins.columns[0].startswith(f"{values} 0.05 to {0.05 + ds.bin_width.item(0):g} µm")


def test_export_takes_a_range_and_pools_it(store, table):
    frame = table("export", store, "--start", "10um", "--span", 50, "--pool", 25)
    assert frame["position (µm)"].tolist() == pytest.approx([11.2, 13.7])
    assert frame["n_chords"].sum() == sd.open_result(store)["n_chords"][100:150].sum()


@pytest.mark.parametrize(
    ("name", "column", "last"),
    [
        ("profile", "mean_high (µm)", 2),
        ("grain-size", "astm_grain_size", 14.6),
        ("fit", "lognormal_sigma", 1),
        ("zones", "start (µm)", 60),
        ("windows", "score", 0.63),
    ],
)
def test_the_other_tables(store, table, name, column, last):
    frame = table("export", store, "--table", name, "--pool", 20)
    assert frame[column].iloc[-1] == pytest.approx(last, rel=0.15)


def test_the_overall_table_integrates_to_one(store, table):
    frame = table("export", store, "--table", "overall")
    widths = frame["bin_stop (µm)"] - frame["bin_start (µm)"]
    assert (frame["density (1/µm)"] * widths).sum() == pytest.approx(1)


def test_zones_and_their_comparison(store, table, srcld):
    assert table("zones", store)["stop (µm)"].tolist() == pytest.approx([60, 100], abs=0.3)
    outcome = table("compare", store, "--first", 1, "--second", "60um:")
    assert outcome["mean_ratio"].item() == pytest.approx(2, rel=0.05)
    assert "No difference is shown" in srcld("compare", store, store).stdout


def test_features_of_positions_and_of_samples(store, table, tmp_path, monkeypatch):
    loadings = tmp_path / "l.csv"
    frame = table("features", store, "--pool", 100, "--components", 1, "--loadings", loadings)
    assert np.sign(frame["score 1"]).tolist() == [1] * 6 + [-1] * 4
    assert pd.read_csv(loadings)["explained"].item() > 0.95
    monkeypatch.chdir(tmp_path)
    sd.measure(runs((50, 200), 5), pixel_size="0.1um", bins=100, output="=b.zarr")
    frame = table("features", store, "=b.zarr")
    assert frame["sample"][1] == "'=b.zarr"
    assert frame.filter(like="share").sum(axis=1).tolist() == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["export", "--table", "zone"], "Did you mean 'zones'"),
        (["export", "--window", "2um"], "has no window"),
        (["export", "--start", "1mm"], "within 0 to 99.9 µm"),
        (["export", "--direction", "vertical"], "no finished vertical result"),
        (["compare"], "Give two stores"),
        (["compare", "--first", 1, "--second", 3], "a zone from 1 to 2"),
        (["features", "--edges", "1,x"], "edges"),
    ],
)
def test_mistakes_write_nothing(store, srcld, tmp_path, arguments, cause):
    assert cause in srcld(*arguments, store, "-o", tmp_path / "t.csv", status=2).stderr
    assert not list(tmp_path.iterdir())
