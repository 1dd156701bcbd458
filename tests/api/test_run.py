import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import srcld_dask as sd
from srcld_dask.api.config import load_config
from srcld_dask.core.units import PixelSize
from srcld_dask.io.store.reading import Store
from srcld_dask.synthetic.laths import LathSpecimen
from srcld_dask.synthetic.tiles import write_tiles

CONFIG = """\
output = "out/µ.zarr"

[measure]
image = "mask.npy"
pixel_size = "0,5 µm"
bins = [0.25, 1.25, 9.25]

[export]
output = "out/table.csv"
"""
MASK = np.random.default_rng(0).random((20, 60)) < 0.5


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "mask.npy", MASK)
    return tmp_path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_paths_start_at_the_config_however_it_was_saved(folder, encoding):
    (folder / "run.toml").write_text(CONFIG, encoding, newline="\r\n")
    assert sd.run(folder / "run.toml") == folder / "out" / "µ.zarr"
    expected = sd.measure(MASK, pixel_size="500nm", bins=[0.25, 1.25, 9.25])
    xr.testing.assert_equal(sd.open_result(folder / "out" / "µ.zarr"), expected)
    assert len((folder / "out" / "table.csv").read_text("utf-8").splitlines()) == 21


@pytest.mark.parametrize(("name", "encoding"), [("Образец", "cp1251"), ("próbka_ł", "cp1250")])
def test_letters_from_a_guessed_code_page_are_shown(folder, recwarn, name, encoding):
    config = folder / "run.toml"
    config.write_text(f"# {name}\n{CONFIG}", encoding)
    load_config(config)
    config.write_text(CONFIG.replace("table", name), "utf-8")
    load_config(config)
    assert not recwarn
    config.write_text(CONFIG.replace("table", name), encoding)
    with pytest.warns(sd.SrcldWarning, match="not UTF-8") as caught:
        garbled = load_config(config).export[0].output.stem
    assert f"'{garbled}'" in str(caught[0].message)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[measure]", "[meassure]", "Did you mean 'measure'?"),
        ("bins =", "bin =", "measure: 'bin' is not an option. Did you mean 'bins'?"),
        ("bins =", 'border = "corect"\nbins =', "measure.border: 'corect' is not known. Did you"),
        ('"0,5 µm"', "0,5 µm", "not valid TOML"),
        ('"0,5 µm"', "0.5", "needs a unit"),
        ('output = "out/µ.zarr"', "", "output: this option is required"),
        ("[export]", '[export]\ndirection = "vertical"', "table.csv needs a vertical"),
        ('"out/µ.zarr"', '""', "output: the path is empty"),
        ("[measure]", "segment = 3\n[measure]", "Write [segment]"),
        ("[export]", '[stitch]\ntiles = "."\n[export]', "a store holds one image"),
    ],
)
def test_a_mistake_in_a_config_is_named_before_any_work(srcld, folder, old, new, message):
    (folder / "run.toml").write_text(CONFIG.replace(old, new), "utf-8")
    error = srcld("run", folder / "run.toml", status=2).stderr
    assert "run.toml" in error
    assert message in error
    assert not (folder / "out").exists()


def test_a_table_that_cannot_be_written_is_refused_before_any_work(srcld, folder):
    (folder / "run.toml").write_text(CONFIG.replace("table.csv", "table.xls"), "utf-8")
    assert "End the name in .csv" in srcld("run", folder / "run.toml", status=2).stderr
    assert not (folder / "out").exists()


def test_the_ti_strip_config_runs_on_tiles_of_its_layout(tmp_path):
    config = tmp_path / "configs" / "ti_strip.toml"
    config.parent.mkdir()
    shutil.copy(Path(__file__).parents[2] / "configs" / config.name, config)
    specimen = LathSpecimen((1000, 1050), spacing=30, pixel_size=PixelSize(0.1, 0.1))
    tiles = load_config(config).stitch.tiles
    write_tiles(specimen.micrograph, tiles, grid=(4, 3), tile_shape=(280, 400), noise=5)
    result = sd.open_result(sd.run(config))
    assert dict(result.sizes) == {"position": 1000, "length": 55}
    assert len(os.listdir(tmp_path / "output")) == 6


def test_the_demo_finds_its_planted_gradient_and_band(srcld, demo_folder):
    result = sd.open_result(demo_folder / "demo.zarr").compute()
    shares = np.linspace(0, 1, result.sizes["position"])

    def mean(start, stop):
        part = result.isel(position=(shares >= start) & (shares < stop))
        return float((part.mean_length * part.n_chords).sum() / part.n_chords.sum())

    # The spacing doubles from end to end, and is 1.8 times as large from 0.55 to 0.65.
    assert mean(0.8, 1) / mean(0, 0.2) == pytest.approx(1.9 / 1.1, rel=0.15)
    assert mean(0.56, 0.64) / mean(0.66, 0.74) == pytest.approx(1.8 * 1.6 / 1.7, rel=0.15)
    assert (demo_folder / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert not any(stage.warnings for stage in Store(demo_folder / "demo.zarr").stages.values())
    assert srcld("run", demo_folder / "demo.toml").stderr.count("is up to date") == 4


def test_the_demo_leaves_a_users_tiles_alone(srcld, tmp_path):
    (tmp_path / "tiles").mkdir()
    assert "left alone" in srcld("demo", tmp_path, status=2).stderr
    assert os.listdir(tmp_path) == ["tiles"]
