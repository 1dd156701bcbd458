import pickle

import numpy as np
import pytest

from srcld_dask.core.errors import SrcldError
from srcld_dask.synthetic.laths import Gradient, LathSpecimen


def chords_per_row(mask):
    return (np.diff(mask.astype(int), axis=1) == 1).sum(axis=1)


def test_any_window_is_part_of_the_same_picture():
    image = LathSpecimen((900, 1100), spacing=Gradient(900), seed=3).micrograph
    whole = np.asarray(image)
    sent = pickle.loads(pickle.dumps(image))
    for top, left, height, width in np.random.default_rng(0).integers(1, 800, (20, 4)):
        window = np.s_[top : top + height, left : left + width]
        assert np.array_equal(sent[window], whole[window])
    assert sent.identity == image.identity


def test_seeds_differ():
    first, second = (LathSpecimen((300, 300), seed=seed).mask for seed in (0, 1))
    assert 0.3 < np.mean(first[:, :] == second[:, :]) < 0.7
    assert first.identity != second.identity


def test_default_is_like_the_papers_strip():
    specimen = LathSpecimen((2000, 3897))
    mask, grey = np.asarray(specimen.mask), np.asarray(specimen.micrograph)
    assert chords_per_row(mask).mean() == pytest.approx(58, abs=2)
    assert grey[~mask].mean() - grey[mask].mean() == pytest.approx(90, abs=3)
    assert chords_per_row(mask.T).sum() < 0.7 * chords_per_row(mask).sum()


def test_chords_follow_the_gradient_and_its_band():
    gradient = Gradient(3000)
    chords = chords_per_row(np.asarray(LathSpecimen((3000, 3897), spacing=gradient).mask))
    for rows in (range(300), range(1650, 1950), range(2700, 3000)):
        spacing = np.mean([gradient(row) for row in rows])
        assert chords[rows].mean() == pytest.approx(58 * 61 / spacing, rel=0.15)


def test_regular_laths_nearly_repeat():
    def best_repeat(irregularity):
        specimen = LathSpecimen((1, 1500), irregularity=irregularity, colony_size=1e5)
        row = specimen.micrograph[:, :][0].astype(float)
        return max(np.corrcoef(row[lag:], row[:-lag])[0, 1] for lag in range(40, 200))

    assert best_repeat(0.05) > 0.93 > 0.8 > best_repeat(1)


def test_spacing_must_be_positive():
    with pytest.raises(SrcldError, match="greater than zero"):
        LathSpecimen((9, 9), spacing=0).mask[:, :]
