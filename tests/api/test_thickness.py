import sys

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from tqdm import tqdm

import srcld_dask as sd


def laths(shape, width, angle, gap=None):
    y, x = np.indices(shape) + 3.37  # A boundary that lay on the image's edge could not be seen.
    across = y * np.cos(np.radians(angle)) + x * np.sin(np.radians(angle))
    return across % (width + (gap or width / 2)) < width


def ragged_laths(shape, width, angle, seed):
    """Widths and gaps vary by half their means."""
    y, x = np.indices(shape)
    across = y * np.cos(np.radians(angle)) + x * np.sin(np.radians(angle)) + sum(shape)
    sides = np.random.default_rng(seed).uniform(0.5, 1.5, (1000, 2)) * [width, width / 2]
    return np.searchsorted(sides.cumsum(), across) % 2 == 0


@pytest.mark.parametrize("angle", [0, 11, 25, 45, 80, 90, 123, 170])
def test_laths_give_their_width_and_direction_at_any_angle(angle):
    result = sd.thickness(laths((396, 504), 12, angle), lines=396, pixel_size="0.5um").squeeze()
    assert result["width"] == pytest.approx(6, rel=0.03)
    assert result["mean_length"] == pytest.approx(np.pi / 2 * result["width"])
    assert (result["orientation"] - angle + 90) % 180 == pytest.approx(90, abs=1.5)
    assert result["anisotropy"] > 0.95
    assert result["phase_fraction"] == pytest.approx(2 / 3, abs=0.01)


def test_oblong_pixels_are_allowed_for():
    result = sd.thickness(laths((800, 500), 24, 30)[::2], lines=400, pixel_size="1um x 2um")
    assert result["width"].item() == pytest.approx(24, rel=0.03)
    assert result["orientation"].item() == pytest.approx(30, abs=1.5)


def test_sections_of_randomly_turned_plates_give_their_thickness():
    # Normals that are even over the sphere: a plate tilted by t is 1 / cos t times as wide.
    count, side = 49, 160
    widths = 8 / np.sqrt(1 - ((np.arange(count) + 0.5) / count) ** 2)
    mask = np.full((7, side + 1, 7, side + 1), 9, np.uint8)
    for number, width in enumerate(widths):
        mask[number // 7, 1:, number % 7, 1:] = laths((side, side), width, 137.5 * number)
    result = sd.thickness(mask.reshape(7 * (side + 1), -1), nodata=9, lines=10**6)
    assert result["thickness"].item() == pytest.approx(8, rel=0.08)


def test_a_planted_map_comes_back(tmp_path):
    widths, angles = np.array([[8, 12, 20], [16, 10, 24]]), np.array([[20, 60, 100], [150, 45, 75]])
    mask = np.block(
        [[laths((300, 300), widths[i, j], angles[i, j]) for j in range(3)] for i in (0, 1)]
    )
    cells = sd.size_map(mask, tmp_path / "map.png", cell="30um", pixel_size="0.1um")
    assert cells["width"].dims == ("y", "x")
    assert cells["width"].values == pytest.approx(widths / 10, rel=0.05)
    assert cells["orientation"].values == pytest.approx(angles, abs=2)
    assert cells["x"].values == pytest.approx([14.95, 44.95, 74.95])
    planted = mask.reshape(2, 300, 3, 300).mean(axis=(1, 3))
    assert cells["phase_fraction"].values == pytest.approx(planted)


def test_discs_have_no_direction_and_a_region_leaves_cells_empty():
    y, x = np.indices((300, 400)) % 50 - 24.3
    cells = sd.size_map(np.hypot(y, x) < 20, cell=100, region=":,100:")
    assert cells["width"][:, 0].isnull().all()
    assert cells["mean_length"][:, 1:].values == pytest.approx(np.pi / 2 * 20, rel=0.02)
    assert cells["anisotropy"].max() < 0.05


@pytest.mark.parametrize(("width", "angle", "is_turn"), [(12, 25, True), (27, 80, False)])
def test_a_turn_is_told_from_a_change_of_width(width, angle, is_turn, tmp_path):
    mask = np.vstack([ragged_laths((500, 1500), *each, 1) for each in ((12, 80), (width, angle))])
    assert 500 in sd.find_zones(sd.measure(mask, output=tmp_path / "s.zarr"))["start"].round(-1)
    page = sd.report(tmp_path / "s.zarr", tmp_path / "r.html", windows=1).read_text("utf-8")
    assert ("turn of the laths" in page) == is_turn
    zones = sd.find_zones(sd.thickness(mask, lines=200))
    assert zones["start"].values == pytest.approx([0] if is_turn else [0, 500], abs=20)
    assert zones["width"][-1] == pytest.approx(width, rel=0.1)
    sideways = sd.thickness(mask.T, lines=200, along="x")
    assert sideways["width"][0] == pytest.approx(12, rel=0.1)


def test_the_limits_hold_the_value_of_the_whole_at_most_positions():
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(4000, 1100)), (2, 5))
    result = sd.thickness(field > 0.02, lines=40)
    assert result.sizes["zone"] == 1
    for name in ("width", "thickness"):
        whole = result.attrs[f"overall_{name}"]
        held = (result[f"{name}_low"] < whole) & (whole < result[f"{name}_high"])
        assert 0.88 <= held.mean() < 1


def test_a_config_finds_its_region_beside_it_and_writes_both(tmp_path):
    np.save(tmp_path / "m.npy", laths((200, 300), 10, 40))
    np.save(tmp_path / "r.npy", np.indices((200, 300))[1] >= 100)
    (tmp_path / "c.toml").write_text(
        'output = "s.zarr"\n[measure]\nimage = "m.npy"\nregion = "r.npy"\ndirection = "surface"\n'
        '[thickness]\noutput = "t.csv"\nlines = 200\nexclude = [":50,:", "150:,:"]\n'
        '[map]\noutput = "m.png"\n[export]\noutput = "all.xlsx"\n'
    )
    assert sd.open_result(sd.run(tmp_path / "c.toml")).sizes["position"] == 200
    assert pd.read_csv(tmp_path / "t.csv")["n_valid"].tolist() == [100 * 300]
    assert {"m.png", "all.xlsx"} <= {file.name for file in tmp_path.iterdir()}


def test_the_commands_write_figures_and_tables(tmp_path, srcld):
    np.save(file := tmp_path / "m.npy", laths((200, 300), 10, 40))
    text = srcld("thickness", file, "-o", tmp_path / "t.png", "--csv", tmp_path / "t.csv").output
    assert "orientation 40°" in text
    assert pd.read_csv(tmp_path / "t.csv")["width (px)"].mean() == pytest.approx(10, rel=0.03)
    srcld("map", file, "--cell", "100px", "-o", tmp_path / "m.csv")
    assert pd.read_csv(tmp_path / "m.csv")["x (px)"].tolist() == [49.5, 149.5, 249.5] * 2
    assert "too small" in srcld("map", file, "--cell", "1px", status=2).output


def test_long_work_needs_no_stderr(monkeypatch):
    start = tqdm.__init__
    monkeypatch.setattr(tqdm, "__init__", lambda bar, **given: start(bar, **given | {"delay": 0}))
    monkeypatch.setattr(sys, "stderr", None)  # As under pythonw.
    cells = sd.size_map(laths((200, 200), 12, 30), cell=200)
    assert cells["width"].item() == pytest.approx(12, rel=0.05)
