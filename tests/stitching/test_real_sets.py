import re

import numpy as np
import pandas as pd
import pytest

import srcld_dask as sd
from tests.stitching.planted import largest_error, placed


@pytest.mark.parametrize(
    ("name", "layout", "reference", "limit"),
    [
        ("rock", {}, "reference", 1),
        ("em", {}, "measured", 2),
        ("dendrite", {"grid": "4x3", "order": "snake-columns"}, "measured", 1),
    ],
)
def test_positions_match_the_reference(shared_data, name, layout, reference, limit):
    folder = shared_data / f"tiles-{name}"
    known = pd.read_csv(folder / f"{reference}_positions.csv").itertuples()
    assert largest_error(placed(folder, **layout), {t.file: (t.y, t.x) for t in known}) <= limit


@pytest.mark.parametrize("layout", [{"grid": "5x5", "order": "columns"}, {}, "positions"])
def test_mist_seams_match_wherever_both_references_agree(shared_data, layout):
    folder = shared_data / "tiles-mist"
    answer = folder / "reference" / "global-positions-1.txt"
    lines = re.findall(r"file: (.*?);.*position: \((\d+), (\d+)", answer.read_text())
    mist = {name: np.array([int(y), int(x)]) for name, x, y in lines}
    found = placed(folder, **({"positions": answer} if layout == "positions" else layout))
    misses = [
        np.subtract(found[pair.tile_b], found[pair.tile_a]) - (pair.dy, pair.dx)
        for pair in pd.read_csv(folder / "measured_pairs.csv").itertuples()
        if np.abs(mist[pair.tile_b] - mist[pair.tile_a] - (pair.dy, pair.dx)).max() <= 1
    ]
    assert len(misses) == 36
    assert np.abs(misses).max() <= 1


def test_exposures_that_differ_widely_are_evened_out_without_a_doubt(shared_data, tmp_path):
    verdict = sd.stitch(shared_data / "tiles-rock", tmp_path / "rock.zarr").verdict
    assert verdict.startswith("Good")
    assert "corrected tile brightness" in verdict
