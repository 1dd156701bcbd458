import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image
from scipy import ndimage

import srcld_dask as sd
from srcld_dask.plotting.comparison import draw_comparison

NAMES = ["=1+1", "_$a^$", "007"]


def blobs(sigma, seed):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(200, 400)), sigma) > 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """As a batch leaves it, with one sample that failed."""
    folder = tmp_path_factory.mktemp("batch")
    for name, sigma, seed in zip(NAMES, (2, 2, 3), range(3), strict=True):
        sd.measure(blobs(sigma, seed), pixel_size="0.5um", output=folder / f"{name}.zarr")
    (folder / "summary.csv").write_text("sample,status,message\nbad.tif,failed,It is empty.\n")
    return folder


def test_each_sample_is_compared_with_the_first(folder, tmp_path):
    stores = [folder / f"{name}.zarr" for name in NAMES]
    table = sd.compare(*stores, output=tmp_path / "all.png")
    assert table["sample"].values.tolist() == NAMES
    means = [float(sd.overall(store)["mean_length"]) for store in stores]
    assert table["mean_length"].values == pytest.approx(means)
    assert table["mean_ratio"][1:].values == pytest.approx([1, 1.5], rel=0.1)
    pairs = [sd.compare(stores[0], other)["p_value"].item() for other in stores[1:]]
    assert table["p_value"][1:].values == pytest.approx([pairs[0], 2 * pairs[1]], abs=0)
    assert pairs[1] < 0.01 < pairs[0]
    assert Image.open(tmp_path / "all.png").width / 300 * 25.4 == pytest.approx(180, abs=1)
    assert sd.compare(folder).sizes["sample"] == 3


def test_the_figure_has_each_name_and_each_distribution(folder):
    figure = draw_comparison({name: sd.open_result(folder / f"{name}.zarr") for name in NAMES})
    assert [text.get_text() for text in figure.legends[0].get_texts()] == NAMES
    for stairs in figure.axes[1].patches:
        density, edges, _ = stairs.get_data()
        assert density @ np.diff(edges) == pytest.approx(1)


def test_the_command_takes_a_folder(folder, tmp_path, srcld):
    srcld("compare", folder, "-o", tmp_path / "c.svg", "--csv", tmp_path / "c.csv")
    assert len(pd.read_csv(tmp_path / "c.csv")["mean_length (µm)"]) == 3
    srcld("compare", folder, "--first", "1", status=2)


def test_a_workbook_holds_every_table_and_text_stays_text(folder, tmp_path, srcld):
    srcld("export", folder, "-o", tmp_path / "all.xlsx")
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert book.sheetnames[:6] == [
        "Summary",
        "Zones",
        "Overall CLD",
        "Profile",
        "Methods",
        "SR-CLD 1",
    ]
    assert [(c.value, c.data_type) for c in book["Summary"]["A"][1:]] == [
        (n, "s") for n in sorted(NAMES)
    ]
    sheets = pd.read_excel(tmp_path / "all.xlsx", None)
    result = sd.open_result(folder / "007.zarr")
    assert sheets["Summary"]["n_chords"][0] == result["n_chords"].sum()
    assert sheets["SR-CLD 1"]["mean_length (µm)"].values == pytest.approx(
        result["mean_length"].values
    )
    methods = " ".join(sheets["Methods"]["text"])
    assert "0.5 µm" in methods
    assert "It is empty." in methods


def test_a_workbook_of_one_store_or_of_any_table(tmp_path):
    sd.measure(blobs(2, 0), direction="both", output=(store := tmp_path / "s.zarr"))
    summary = pd.read_excel(sd.export(store, tmp_path / "s.xlsx"))
    assert sorted(summary["result"]) == ["horizontal", "vertical"]
    zones = sd.find_zones(store)
    assert pd.read_excel(sd.export(zones, tmp_path / "z.xlsx"))["stop (px)"].iloc[-1] == 200
    with pytest.raises(sd.SrcldError, match="workbook"):
        sd.export([store, store], tmp_path / "s.csv")
