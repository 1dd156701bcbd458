"""Results against what geometry says."""

import numpy as np
import pytest

import srcld_dask as sd

ANGLES = [0, 7, 20, 30, 45, 60, 75, 90, 105, 135, 160]


def overall_mean(result):
    weights = result.counts.sum("length")
    return float((weights * result.mean_length).sum() / weights.sum())


def bands(normal, width, shape=(700, 900), pixel=(1, 1)):
    """Parallel bands whose normal points `normal` degrees anticlockwise as displayed."""
    y, x = np.indices(shape)
    radians = np.radians(normal)
    return (x * pixel[1] * np.cos(radians) - y * pixel[0] * np.sin(radians)) % (2 * width) < width


@pytest.mark.parametrize("angle", ANGLES)
@pytest.mark.parametrize("tilt", [0, 25, -40, 70])
def test_parallel_bands_give_their_geometric_chord(angle, tilt):
    width = 7 * np.pi
    result = sd.measure(bands(angle + tilt, width), direction=angle)
    assert overall_mean(result) == pytest.approx(width / np.cos(np.radians(tilt)), rel=0.02)


@pytest.mark.parametrize("angle", [20, 60, 140])
def test_angles_are_physical_on_oblong_pixels(angle):
    mask = bands(angle + 20, 41.3, pixel=(2, 1))
    result = sd.measure(mask, direction=angle, pixel_size="1um x 2um")
    assert overall_mean(result) == pytest.approx(41.3 / np.cos(np.radians(20)), rel=0.02)


@pytest.mark.parametrize("diameter", [40, 120])
def test_discs_give_the_same_mean_chord_at_every_angle(diameter):
    cell = diameter + 7
    rng = np.random.default_rng(0)
    y, x = np.indices((cell, cell))
    centres = cell / 2 + rng.random((8, 8, 2))
    mask = np.block(
        [[np.hypot(y - cy, x - cx) < diameter / 2 for cy, cx in row] for row in centres]
    )
    means = [overall_mean(sd.measure(mask, direction=angle)) for angle in ANGLES]
    np.testing.assert_allclose(means, np.pi * diameter / 4, rtol=0.02)


@pytest.mark.parametrize("angle", [10, 22.5, 60, 100])
def test_mending_dips_keeps_thin_boundaries_that_lines_cross(angle):
    y, x = np.indices((300, 300))
    mask = ~((x if abs(angle - 90) > 45 else y) % 10 == 0)
    result = sd.measure(mask, direction=angle)
    assert overall_mean(result) == pytest.approx(9 * result.step_length)


@pytest.mark.parametrize("angle", [30, 70, 120, 160])
def test_position_is_the_distance_along_the_normal(angle):
    mask = np.zeros((200, 300), bool)
    mask[40, 50] = mask[150, 240] = True
    result = sd.measure(mask, direction=angle, pixel_size="2um").compute()
    first, second = result.position[result.n_chords > 0].values
    radians = np.radians(angle)
    apart = 2 * abs(190 * np.sin(radians) + 110 * np.cos(radians))
    assert second - first == pytest.approx(apart, abs=2)


@pytest.mark.parametrize(
    ("angle", "name"), [(0, "horizontal"), (180, "horizontal"), (-90, "vertical")]
)
def test_right_angles_are_the_named_directions(angle, name):
    mask = bands(33, 9.5, (50, 80))
    assert sd.measure(mask, direction=angle).equals(sd.measure(mask, direction=name))


@pytest.mark.parametrize("direction", ["horizontal", "vertical"])
def test_the_correction_removes_the_bias_of_a_narrow_image(direction):
    rng = np.random.default_rng(3)
    lengths = np.ceil(rng.gamma(4, 7.5, 150_000)).astype(int)
    truth, line = lengths[::2].mean(), np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)
    width = round(3 * truth)
    mask = line[: len(line) // width * width].reshape(-1, width)
    mask = mask if direction == "horizontal" else mask.T
    dropped, corrected = (
        overall_mean(sd.measure(mask, direction=direction, border=border))
        for border in ("drop", "correct")
    )
    assert dropped < 0.9 * truth
    assert corrected == pytest.approx(truth, rel=0.02)
