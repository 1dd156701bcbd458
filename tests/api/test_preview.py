import re

import numpy as np
import pytest
from PIL import Image as Picture

import srcld_dask as sd
from srcld_dask.api import preview as verb
from srcld_dask.core.image import Image
from srcld_dask.io.store.reading import Store
from srcld_dask.segmentation.windows import crop_windows
from srcld_dask.synthetic.laths import LathSpecimen

PIXELS = np.asarray(LathSpecimen((900, 300), spacing=30, colony_size=120).micrograph)


def test_the_preview_outlines_the_masks_that_segment_gives(tmp_path, monkeypatch):
    drawn = []
    draw = verb.draw_preview

    def spy(crops, *others, **named):
        drawn.extend(crops)
        return draw(crops, *others, **named)

    monkeypatch.setattr(verb, "draw_preview", spy)
    options = {"foreground": "bright", "min_size": 30}
    trials = verb.preview(
        PIXELS, tmp_path / "p.png", threshold=["otsu", 99], crop_size=80, **options
    )
    assert len(drawn) == 3
    for number, threshold in enumerate(["otsu", 99]):
        mask = sd.segment(PIXELS, threshold=threshold, **options)
        assert trials[number].levels == [mask.metadata["threshold"]]
        for crop in drawn:
            window = np.s_[crop.top : crop.top + 80, crop.left : crop.left + 80]
            assert np.array_equal(crop.masks[number], mask[window])


def test_the_command_tries_each_method_and_its_flags_give_what_it_says(tmp_path, srcld):
    file = tmp_path / "$x_{$.png"
    Picture.fromarray(PIXELS[:200]).save(file)
    lines = srcld("preview", file, "-o", tmp_path / "p.png").stdout.splitlines()[:-1]
    assert len(lines) == 6
    for line in lines:
        flags, findings = line.split(": ")
        srcld("segment", file, "-o", tmp_path / "s.zarr", *flags.split())
        phase = Store(tmp_path / "s.zarr").mask()[:, :] == 1
        share, chord = map(
            float, re.search(r"([\d.]+)% [\w ]+, mean chord ([\d.]+) px", findings).groups()
        )
        assert share == pytest.approx(100 * phase.mean(), abs=0.06)
        length = phase.size if "--grains" in flags else phase.sum()
        assert chord == pytest.approx(2 * length / np.diff(phase).sum(), rel=0.01)
    assert Picture.open(tmp_path / "p.png").width > 1000


def test_a_large_image_is_sampled_and_the_preview_says_so(tmp_path):
    strip = LathSpecimen((288688, 500)).micrograph
    (trial,) = verb.preview(strip, tmp_path / "p.png", threshold=["otsu"], crops=1)
    assert "from a sample" in trial.findings[-1]
    assert trial.levels == pytest.approx([125], abs=3)


@pytest.mark.parametrize("shape", [(9000, 600), (600, 9000)])
def test_crops_are_spread_out_and_hold_data(shape):
    coverage = np.array([[0, 0, 9000, 300] if shape[0] > shape[1] else [0, 0, 300, 9000]])
    image = Image(np.zeros(shape, np.uint8), coverage=coverage)
    windows = crop_windows(image, 3, 100)
    assert [window[np.argmax(shape)].start // 3000 for window in windows] == [0, 1, 2]
    assert all(image.valid(window, image[window]).all() for window in windows)
