"""The shipped configs, with smaller specimens."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image
import pytest
from click.testing import CliRunner

import srcld_dask as sd
from pipelines import gradient, same_overall, study, ti_strip, welds
from srcld_dask.core.image import unpack_colours
from srcld_dask.synthetic.welds import weld

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture
def run(tmp_path):
    def run_study(module, text, *, status=0, **changes):
        for key, value in {"output": '"out"', **changes}.items():
            text = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}".replace("\\", "/"), text)
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        command = study.command(module.Config, module.run)
        outcome = CliRunner().invoke(
            command, [str(tmp_path / "study.toml")], catch_exceptions=False
        )
        assert outcome.exit_code == status, outcome.output
        assert (tmp_path / "out" / "figure.png").exists() == (status == 0)
        return outcome.output

    return run_study


def shipped(name):
    return (CONFIGS / f"{name}.toml").read_text(encoding="utf-8")


def test_one_overall_distribution_hides_a_gradient(run, tmp_path):
    small = {"shape": [700, 700], "particles": 220, "polycrystal_shape": [800, 1200]}
    run(same_overall, shipped("same_overall"), **small)
    mixed, graded = (
        sd.open_result(tmp_path / "out" / f"synthetic_particles_{kind}.zarr")
        for kind in ("mixed", "graded")
    )
    assert sd.overall(mixed)["counts"].equals(sd.overall(graded)["counts"])
    assert sd.find_zones(mixed).sizes["zone"] == 1 < sd.find_zones(graded).sizes["zone"]
    grains = sd.open_result(next((tmp_path / "out").glob("*bimodal*.zarr")))
    assert sd.overall(grains, stop=55)["std_length"] > 1.5 * sd.overall(grains, 65)["std_length"]


def test_the_planted_growth_is_recovered(run, tmp_path):
    run(gradient, shipped("gradient"), shape=[2112, 3172], grains=5068)
    uniform, graded = pd.read_csv(tmp_path / "out" / "trends.csv").itertuples()
    assert graded.growth == pytest.approx(0.45, abs=0.05)
    assert uniform.growth_low < 0 < uniform.growth_high


def test_only_the_fast_weld_has_fine_grains_on_its_centre_line(run, tmp_path):
    run(welds, shipped("welds"), shape=[900, 500], grain_size=12)
    slow, fast = (
        sd.overall(sd.open_result(store, "vertical"), 230, 270)["mean_length"]
        for store in (tmp_path / "out" / f"synthetic_{kind}_weld.zarr" for kind in ("slow", "fast"))
    )
    assert slow > 1.5 * fast


def test_a_study_takes_the_users_own_picture(run, tmp_path):
    grains = weld((300, 260), fast=False)
    PIL.Image.fromarray(unpack_colours(np.asarray(grains.rendering))).save(tmp_path / "a.png")
    own = '[[samples]]\nname = "$a/b"\nimage = "a.png"\npixel_size = "2um"\n[segment]'
    run(welds, re.sub(r"(?s)\[synthetic\].*?\[segment\]", own, shipped("welds"), count=1))
    found = sd.overall(sd.open_result(tmp_path / "out" / "a_b.zarr"))["mean_length"]
    truth = sd.overall(sd.measure(grains.mask, pixel_size="2um"))["mean_length"]
    assert found.item() == pytest.approx(truth.item(), rel=0.03)


def test_the_strip_goes_from_tiles_to_windows(run, tmp_path):
    small = {"shape": [5200, 1300], "grid": [11, 3], "tile_shape": [540, 480], "span": '"4um"'}
    run(ti_strip, shipped("ti_windows"), recipe=f"'{CONFIGS / 'ti_strip.toml'}'", **small)
    windows = pd.read_csv(tmp_path / "out" / "windows.csv")
    assert (windows["stop (µm)"] - windows["start (µm)"]).tolist() == pytest.approx([4] * 4, 0.01)
    step = 0.4 * 5200 * 0.0058
    assert ((windows["start (µm)"] < step) & (step < windows["stop (µm)"])).any()


def test_a_mistake_in_a_config_is_one_sentence(run):
    text = shipped("gradient")
    assert "Did you mean 'growth'" in run(gradient, text.replace("growth =", "grwoth ="), status=2)
    assert "not both" in run(gradient, f'{text}[[samples]]\nname = "a"\nimage = "a"', status=2)


@pytest.mark.parametrize(
    "path",
    [*(CONFIGS.parent / "pipelines").glob("*.py"), *(CONFIGS.parent / "notebooks").glob("*.ipynb")],
    ids=lambda path: path.name,
)
def test_studies_and_notebooks_use_public_names_only(path):
    text = path.read_text("utf-8")
    modules = re.findall(r"(?:from|import) srcld_dask\.(\w+)", text)
    assert set(modules) <= {"synthetic", "units"}
    assert set(re.findall(r"\bsd\.(\w+)", text)) <= {*sd.__all__, "__version__"}
