"""Results against the slow, obvious scan."""

import math
import warnings
from functools import cache, partial

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import srcld_dask as sd
from tests.oracle import border_weight, edges_of, scan

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.core.errors.SrcldWarning")

DTYPES = ["u1", "i1", "u2", ">i2", "i4", "u8", "i8", "f4", "f8"]
SIDES = st.one_of(st.integers(1, 70), st.sampled_from([63, 64, 65, 127, 128, 129, 200]))


@st.composite
def label_images(draw):
    """Blotches of the values 0 to 3, from single pixels to runs that cross the image."""
    shape = draw(SIDES), draw(SIDES)
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    image = np.full(shape, draw(st.integers(0, 2)))
    noise = rng.random(shape) < draw(st.sampled_from([0, 0.02, 0.9]))
    for _ in range(draw(st.integers(0, 25))):
        (top, bottom), (left, right) = (np.sort(rng.integers(0, n + 1, 2)) for n in shape)
        image[top:bottom, left:right] = rng.integers(0, 4)
    image[noise] = rng.integers(0, 4, noise.sum())
    return image.astype(draw(st.sampled_from(DTYPES)))


def as_source(image, draw):
    chunks = tuple(draw(st.integers(max(1, n // 5), n)) for n in image.shape)
    kind = draw(st.sampled_from(["numpy", "fortran", "dask", "zarr"]))
    if kind == "dask":
        return da.from_array(image, chunks)
    if kind == "zarr":
        return zarr.create_array({}, data=image, chunks=chunks, compressors=None)
    return np.asfortranarray(image) if kind == "fortran" else image


def check_against_scan(result, lines, *, border, weighting="count", pooled=1, limits=(0, 1e9)):
    step, edges = result.step_length, edges_of(result)
    result = result.compute(scheduler="synchronous")
    expected = {name: [] for name in result.data_vars if name not in ("phase_fraction", "n_valid")}
    weight = cache(partial(border_weight, lines))
    for start in range(0, len(lines), pooled):
        chords = [chord for line in lines[start : start + pooled] for chord in line]
        admitted = [chord for chord in chords if border == "keep" or not chord.cut]
        kept = [chord for chord in admitted if limits[0] <= chord.length * step <= limits[1]]
        steps = np.array([chord.length for chord in kept], float)
        weights = steps.copy() if weighting == "length" else np.ones(len(kept))
        if border == "correct":
            weights *= [
                weight(number, chord.length)
                for number in range(len(lines))[start : start + pooled]
                for chord in lines[number]
                if not chord.cut and limits[0] <= chord.length * step <= limits[1]
            ]
        counts = np.histogram(steps * step, edges, weights=weights)[0]
        with warnings.catch_warnings(action="ignore"):
            shares = weights / weights.sum() if kept else np.nan
            lengths = steps * step if kept else np.ones(1)
            mean, mean_log = np.sum(shares * lengths), np.sum(shares * np.log(lengths))
            row = {
                "counts": counts,
                "density": counts / (np.diff(edges) * weights.sum()),
                "n_chords": len(kept),
                "n_cut": sum(chord.cut for chord in chords),
                "n_short": sum(chord.length * step < limits[0] for chord in admitted),
                "n_long": sum(chord.length * step > limits[1] for chord in admitted),
                "mean_length": mean,
                "std_length": np.sum(shares * (lengths - mean) ** 2) ** 0.5,
                "geometric_mean_length": np.exp(mean_log),
                "std_log_length": np.sum(shares * (np.log(lengths) - mean_log) ** 2) ** 0.5,
            }
        for name, values in expected.items():
            values.append(row[name])
    for name, values in expected.items():
        if result[name].dtype.kind == "i":
            np.testing.assert_array_equal(result[name], values, name)
        else:
            np.testing.assert_allclose(result[name], values, rtol=1e-9, atol=1e-9, err_msg=name)
    integrals = (result.density * result.bin_width).sum("length", skipna=False)
    np.testing.assert_allclose(integrals[result.n_chords > 0], 1)


@settings(max_examples=200)
@given(label_images(), st.data())
def test_every_option_equals_the_slow_scan(image, data):
    draw = data.draw
    angle = draw(st.sampled_from([0, 90, 0, 90, 45, 135, 3, 30, 60, 91, 118.5, 170]))
    nodata = draw(st.sampled_from([None, 3]))
    grains = draw(st.booleans())
    options = {
        "border": draw(st.sampled_from(["drop", "keep", "correct"])),
        "weighting": draw(st.sampled_from(["count", "length"])),
    }
    pooled = draw(st.sampled_from([1, 1, 3, 50, 1000]))
    limits = draw(st.sampled_from([(0, 1e9), (2.5, 1e9), (0, 9.5)]))
    with dask.config.set(scheduler="synchronous"):
        result = sd.measure(
            as_source(image, draw),
            **({"grains": True, "background": 0} if grains else {"phase": 1}),
            nodata=nodata,
            direction=angle,
            bins=draw(st.sampled_from(["doane", 1, 7, 300])),
            log_bins=draw(st.booleans()),
            lines=pooled,
            min_length=limits[0],
            max_length=limits[1],
            **options,
        )
    is_chord = (lambda value: value != 0) if grains else (lambda value: value == 1)
    lines = scan(image, is_chord, nodata=nodata, angle=angle)
    check_against_scan(result, lines, pooled=pooled, limits=limits, **options)


@pytest.mark.parametrize("border", ["drop", "keep", "correct"])
@pytest.mark.parametrize("angle", [0, 90, 25])
@pytest.mark.parametrize("grains", [False, True])
def test_lines_cut_into_many_pieces(border, angle, grains, monkeypatch):
    monkeypatch.setattr("srcld_dask.chords.chord_sources.block_pixels", lambda: 300)
    monkeypatch.setattr("srcld_dask.chords.scan_lines.Lines.stretch", 16)
    monkeypatch.setattr("srcld_dask.chords.graph._TASKS_PER_GATE", 2)
    rng = np.random.default_rng(1)
    image = rng.choice(4, (12, 14), p=[0.3, 0.45, 0.2, 0.05]).repeat(7, 0).repeat(7, 1)
    selection = {"grains": True} if grains else {"phase": 1}
    source = zarr.create_array({}, data=image, chunks=(7, 5), compressors=None)
    result = sd.measure(source, **selection, nodata=3, direction=angle, border=border)
    lines = scan(image, lambda value: grains or value == 1, nodata=3, angle=angle, stretch=16)
    check_against_scan(result, lines, border=border)


@pytest.mark.parametrize(("shape", "angle"), [((40, 1100), 2), ((1100, 9), 53), ((520, 530), 146)])
@pytest.mark.parametrize("grains", [False, True])
def test_oblique_lines_across_squares_of_512_bits(shape, angle, grains):
    rng = np.random.default_rng(3)
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), 2)
    image = np.array([0, 1, 2**40, 3])[np.digitize(smooth / smooth.std(), [-0.5, 0.7, 2.2])]
    selection = {"grains": True} if grains else {"phase": 1}
    result = sd.measure(image, **selection, nodata=3, direction=angle, border="keep")
    lines = scan(image, lambda value: grains or value == 1, nodata=3, angle=angle)
    check_against_scan(result, lines, border="keep")


@given(label_images(), st.sampled_from([0, 90]))
@settings(max_examples=25)
def test_phase_fraction_is_of_valid_pixels(image, angle):
    result = sd.measure(image, 1, nodata=3, direction=angle)
    axis = 0 if angle else 1
    np.testing.assert_array_equal(result.n_valid, (image != 3).sum(axis))
    with np.errstate(invalid="ignore"):
        fraction = (image == 1).sum(axis) / (image != 3).sum(axis)
    np.testing.assert_array_equal(result.phase_fraction, fraction)


@pytest.mark.parametrize(
    "encode",
    [
        lambda mask: mask,
        lambda mask: (mask * np.uint8(255)).view(bool),
        lambda mask: mask * np.uint8(255),
        lambda mask: np.where(mask, -1, -7).astype("i2"),
        lambda mask: mask + np.uint64(2**63),
        lambda mask: np.where(mask, 0.7, np.where(np.arange(90) % 2, 0.0, -0.0)).astype("f2"),
        lambda mask: mask.repeat(2, 1)[:, ::2],
    ],
)
def test_the_higher_of_two_values_is_the_phase(encode):
    mask = np.random.default_rng(2).random((20, 90)) < 0.6
    check_against_scan(sd.measure(encode(mask)), scan(mask, bool), border="drop")


def test_nan_is_no_data():
    image = np.array([[0, 1, 1, 0, 1, np.nan, 1, 1, 0, 1, 1, 1, 0]])
    result = sd.measure(image).compute()
    assert (result.n_chords.item(), result.n_cut.item(), result.mean_length.item()) == (2, 2, 2.5)


def test_a_chord_longer_than_16_bits():
    column = np.ones((70_002, 1), np.uint8)
    column[[0, -1]] = 0
    for image, direction in ((column, "vertical"), (column.T, "horizontal")):
        assert sd.measure(image, direction=direction).mean_length.values.tolist() == [70_000]


def test_oblong_pixels_scale_each_axis_by_its_own_size():
    image = np.zeros((9, 11), bool)
    image[2:6, 3:9] = True
    across = sd.measure(image, pixel_size="2um x 5um")
    down = sd.measure(image, pixel_size="2um x 5um", direction="vertical")
    assert across.mean_length.sel(position=10.0).values == 12
    assert down.mean_length.sel(position=6.0).values == 20
    assert across.position.units == across.length.units == across.mean_length.units == "µm"
    assert math.isnan(across.mean_length[0])


@pytest.mark.parametrize(
    ("rows", "options", "n_chords", "mean"),
    [
        (slice(18, None, 60), {"min_length": 3}, 354, 32.751),
        (slice(None), {}, 21713, 31.406),
        (slice(None), {"direction": "vertical"}, 24830, 27.363),
    ],
)
def test_known_chords_of_ti64(shared_data, rows, options, n_chords, mean):
    path = shared_data / "ti64-nist" / "sem_alpha_beta_ti_6al_4v_segmented.tif"
    result = sd.measure(path, phase=0, **options).isel(position=rows).compute()
    assert result.n_chords.sum() == n_chords
    total = (result.mean_length * result.n_chords).sum() / result.step_length
    assert round(float(total) / n_chords, 3) == mean
