import numpy as np
import pandas as pd
import pytest
import tifffile

import srcld_dask as sd
from srcld_dask.synthetic.particles import particles


def bands(shape, degrees, width):
    y, x = np.mgrid[: shape[0], : shape[1]]
    across = x * np.sin(np.radians(degrees)) + y * np.cos(np.radians(degrees))
    return across % (2 * width) < width


def test_discs_give_a_round_rose_of_a_quarter_pi_d():
    radii = np.linspace(19.5, 20.5, 24)
    rose = sd.rose(particles((400, 400), radii), angles=12, pixel_size="0.5um")
    assert rose["mean_length"].values == pytest.approx([np.pi * 20 / 4] * 12, rel=0.02)
    assert (rose["density"] * rose["bin_width"]).sum("length").values == pytest.approx([1] * 12)
    assert rose["counts"].sum("length").values == pytest.approx(rose["n_chords"].values)


def test_a_window_sees_only_its_own_bands():
    mask = bands((500, 600), 120, 7)
    mask[200:, 100:450] = bands((300, 350), 30, 20)
    window = {"start": "400um", "left": 100, "width": "0.7mm", "pixel_size": "2um"}
    means = sd.rose(mask, angles=6, **window)["mean_length"].drop_sel(angle=30)
    expected = 40 / abs(np.sin(np.radians(means["angle"].values - 30)))
    assert means.values == pytest.approx(expected, rel=0.02)


def test_the_command_draws_and_tabulates(srcld, tmp_path):
    tifffile.imwrite(tmp_path / "m.tif", 255 * bands((200, 200), 90, 10).astype(np.uint8))
    arguments = ["rose", tmp_path / "m.tif", "-o", tmp_path / "r.svg", "--angles", 4]
    assert "from 10 px at 0°" in srcld(*arguments, "--csv", tmp_path / "r.csv").stdout
    assert "Mean chord length" in (tmp_path / "r.svg").read_text()
    assert pd.read_csv(tmp_path / "r.csv")["angle (degrees)"].tolist() == [0, 45, 90, 135]
    assert "within 0 to 200 px" in srcld(*arguments, "--start", 300, status=2).stderr
