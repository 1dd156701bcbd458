"""What chords run through: classes, unions, colours, and grains from middle to middle."""

from itertools import groupby, pairwise

import numpy as np
import pytest
import tifffile
import zarr

import srcld_dask as sd
from srcld_dask.core.chord_list import ChordLink

CLASSES = np.random.default_rng(0).integers(1, 4, (20, 30)).repeat(4, 0).repeat(4, 1).astype("u1")
NAMED = sd.Image(CLASSES, metadata={"classes": {"1": "pore", "2": "alpha", "3": "beta"}})


@pytest.mark.parametrize("direction", [0, 90, 30])
@pytest.mark.parametrize(
    ("phase", "members"),
    [(2, [2]), ("Beta", [3]), ([1, 3], [1, 3]), ("2,3", [2, 3]), (["pore", 2], [1, 2])],
)
def test_a_union_is_measured_as_one_phase(phase, members, direction):
    plain = (np.isin(CLASSES, members), True) if members[1:] else (CLASSES, members[0])
    expected = sd.measure(*plain, direction=direction)
    assert sd.measure(NAMED, phase, direction=direction).equals(expected)


@pytest.mark.parametrize(
    ("phase", "message"),
    [(None, "has 3 classes: 1 .pore."), ("gamma", "no class"), (7, "no class")],
)
def test_a_class_is_never_guessed(phase, message):
    with pytest.raises(sd.SrcldError, match=message):
        sd.measure(NAMED, phase)


@pytest.mark.parametrize("nodata", ["0,0,255", (0, 0, 255), "blue", "#0000ff"])
def test_no_data_may_be_a_colour(tmp_path, nodata):
    colours = np.array([[0, 0, 0], [0, 0, 255], [0, 0, 0], [255, 255, 255]], "u1")
    tifffile.imwrite(tmp_path / "painted.tif", colours[CLASSES])
    found = sd.measure(tmp_path / "painted.tif", "white", nodata=nodata)
    assert found.equals(sd.measure(CLASSES, 3, nodata=1))


def test_noise_is_not_taken_for_grain_ids_in_silence():
    with pytest.warns(sd.SrcldWarning, match="hardly grain IDs"):
        sd.measure(np.random.default_rng(0).integers(0, 9, (50, 50)), grains=True)


def middle_to_middle(line):
    """The start and the length, negative if cut, of each chord."""
    for missing, steps in groupby(range(len(line)), lambda step: line[step] == 255):
        steps = list(steps)
        runs = [list(run) for value, run in groupby(steps, line.__getitem__) if value == 1]
        if runs and not missing:
            middles = [(one[-1] + 1 + other[0]) // 2 for one, other in pairwise(runs)]
            ends = [steps[0], *middles, steps[-1] + 1]
            for start, stop in pairwise(ends):
                is_cut = start == ends[0] or stop == ends[-1]
                yield start, (start - stop if is_cut else stop - start)


@pytest.mark.parametrize("direction", ["horizontal", "vertical"])
@pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")
def test_closed_grains_are_counted_from_middle_to_middle(direction, monkeypatch):
    monkeypatch.setattr("srcld_dask.chords.chord_sources.block_pixels", lambda: 100)
    values = np.random.default_rng(1).choice([0, 1, 255], (40, 45), p=[0.4, 0.55, 0.05])
    mask = values.repeat(2, 0).repeat(3, 1).astype("u1")
    pixels = zarr.create_array({}, data=mask, chunks=(7, 11), compressors=None)
    result = sd.measure(
        sd.Image(pixels, nodata=255, metadata={"grains": True}), direction=direction
    )
    rows = (mask if direction == "horizontal" else mask.T).tolist()
    expected = [(n, *chord) for n, row in enumerate(rows) for chord in middle_to_middle(row)]
    listed = ChordLink.of(result).chords.listed(range(len(rows)))
    assert list(zip(*(column.tolist() for column in listed), strict=True)) == expected
    assert result.n_chords.sum() == sum(length > 0 for *_, length in expected)
    assert sd.overall(result).phase_fraction == 1
