import shutil
from xml.etree import ElementTree

import numpy as np
import PIL.Image
import pytest
import zarr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import srcld_dask as sd
from srcld_dask.plotting.saving import render
from tests.oracle import edges_of, scan
from tests.plotting.specimens import bars, panel, texts

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning:matplotlib")


def heat_map(figure):
    return panel(figure, "density").collections[0]


def colour_reader(figure):
    """Draws `figure`, and gives the RGB at a point of a panel's data."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]

    def at(label, x, y):
        column, row = panel(figure, label).transData.transform((x, y)).astype(int)
        return pixels[row, column, :3].tolist()

    return at


def test_the_map_and_the_mean_pool_every_line_of_the_window():
    mask = np.random.default_rng(0).random((1500, 60)) < 0.7
    result = sd.measure(mask, pixel_size="0.5um")
    figure = sd.plot(result, start="100um", span="600um", image=mask)

    lines = [[chord.length / 2 for chord in line if not chord.cut] for line in scan(mask, bool)]
    rows = [np.concatenate(lines[first : first + 3]) for first in range(200, 1400, 3)]
    expected = [np.histogram(row, edges_of(result), density=True)[0] for row in rows]
    np.testing.assert_allclose(heat_map(figure).get_array(), expected)
    mean = panel(figure, "mean").lines[0]
    np.testing.assert_allclose(mean.get_xdata(), [row.mean() for row in rows])
    np.testing.assert_allclose(mean.get_ydata(), np.arange(201, 1400, 3) / 2)
    for label in ("image", "density", "mean"):
        assert panel(figure, label).get_ylim() == pytest.approx((699.75, 99.75))
    assert f"{sum(map(len, rows)):,} chords" in texts(figure)


def test_a_long_result_is_pooled_in_slabs_without_losing_a_line(monkeypatch):
    monkeypatch.setattr("srcld_dask.plotting.result_windows._CELLS_IN_MEMORY", 60_000)
    mask = np.random.default_rng(0).random((76_790, 12)) < 0.5
    result = sd.measure(mask, border="keep")
    figure = sd.plot(result)
    counts = np.add.reduceat(result.counts.values, np.arange(0, len(mask), 192))
    expected = counts / counts.sum(axis=1, keepdims=True) / result.bin_width.values
    np.testing.assert_allclose(heat_map(figure).get_array(), expected)
    assert panel(figure, "mean").get_ylim() == (76_789.5, -0.5)


@pytest.mark.parametrize("pixel_size", [None, "2um x 1um"])
@pytest.mark.parametrize("direction", [0, 90, 25, 60, 115, 160])
def test_a_feature_lies_at_the_position_of_its_chords(direction, pixel_size):
    mask = np.zeros((150, 230), bool)
    mask[30:42, 160:172] = True
    result = sd.measure(mask, direction=direction, pixel_size=pixel_size).compute()
    image = sd.read_image(mask, pixel_size=pixel_size)
    figure = sd.plot(result, image=image)

    ax = panel(figure, "image")
    along = int(ax.get_shared_y_axes().joined(ax, panel(figure, "density")))
    to_data = ax.images[0].get_transform() - ax.transData
    centre = to_data.transform((165.5, 35.5))
    position = np.average(result.position, weights=result.n_chords * result.mean_length.fillna(0))
    assert centre[along] == pytest.approx(position, abs=0.3 * result.line_spacing)
    assert colour_reader(figure)("image", *centre) == [255, 255, 255]
    # Turned and scaled alike in both directions, and not mirrored.
    matrix = ax.images[0].get_transform().get_matrix()[:2, :2] / [2 if pixel_size else 1, 1]
    np.testing.assert_allclose(matrix @ matrix.T / -np.linalg.det(matrix), np.eye(2), atol=1e-6)


def test_empty_lines_and_no_data_are_told_apart():
    mask = bars([5] * 30 + [0] * 30 + [5] * 60).astype(np.uint8)
    mask[90:] = 9
    figure = sd.plot(sd.measure(mask, nodata=9))
    at = colour_reader(figure)
    assert at("density", 2, 45) == [209, 209, 209]
    hatched = [at("density", x, 105) for x in np.linspace(1, 5, 40)]
    assert [255, 255, 255] in hatched
    assert min(map(min, hatched)) < 230
    assert np.isnan(panel(figure, "mean").lines[0].get_xdata()[30:60]).all()
    assert {"no chords", "no data"} <= {text.get_text() for text in figure.legends[0].texts}
    assert "no data" not in texts(sd.plot(sd.measure(bars([5] * 30))))


def test_one_long_chord_does_not_squash_the_length_axis():
    mask = bars(np.random.default_rng(0).choice([4, 6, 8], 300), width=2000)
    mask[150, 1:-1] = True
    mask[150, [0, -1]] = False
    # The moving mean is never cut, so its window is fixed here.
    figure = sd.plot(sd.measure(mask, bins=1000), smooth=31)
    assert 8 <= panel(figure, "density").get_xlim()[1] < 12
    assert panel(figure, "mean").get_xlim()[1] < 12
    assert "% beyond the length axis" in texts(figure)
    with pytest.warns(sd.SrcldWarning, match="--max-length"):
        sd.plot(sd.measure(mask, bins=25))
    columns = heat_map(sd.plot(sd.measure(mask), smooth=31)).get_coordinates()[0, :, 0]
    np.testing.assert_array_equal(columns[:10], np.arange(10) + 0.5)


def test_a_thin_coarse_band_stays_on_the_length_axis():
    lengths = [3] * 500 + [30] * 20 + [3] * 500
    figure = sd.plot(sd.measure(bars(lengths, width=2000), bins=30))
    assert panel(figure, "density").get_xlim()[1] > 30


def test_given_scales_and_text_are_used_as_given():
    result = sd.measure(bars([4, 9] * 20), pixel_size="0.5um")
    title = r"$\nonsense^$ <b>"
    figure = sd.plot(result, length_limit="3um", density_limit=0.7, cmap="magma", title=title)
    assert panel(figure, "density").get_xlim()[1] == 3
    assert (heat_map(figure).get_clim(), heat_map(figure).cmap.name) == ((0, 0.7), "magma")
    assert render(figure, dpi=40).startswith(b"\x89PNG")
    assert title in texts(figure)


def test_the_scale_bar_is_as_long_as_it_says(stitched):
    figure = sd.plot(stitched)
    FigureCanvasAgg(figure).draw()
    ax = panel(figure, "image")
    bar = ax.artists[0]
    length, unit = bar.txt_label.get_text().split()
    inches = bar.size_bar.get_children()[0].get_window_extent().width
    one_pixel = np.diff(ax.images[0].get_transform().transform([(0, 0), (1, 0)])[:, 0])[0]
    assert (inches / one_pixel * 0.02, unit) == (pytest.approx(float(length)), "µm")


@pytest.mark.parametrize(
    ("shape", "direction", "note"),
    [
        ((6000, 30), "horizontal", "Width stretched 44×"),
        ((30, 6000), "vertical", "Height stretched 28×"),
        ((30, 3000), "horizontal", "2.8% of the width"),
        ((1, 7), "horizontal", "39% of the width"),
        ((2, 2), "vertical", ""),
    ],
)
def test_an_image_that_is_stretched_or_cropped_says_so(shape, direction, note):
    mask = np.random.default_rng(1).random(shape) < 0.5
    figure = sd.plot(sd.measure(mask, direction=direction, border="keep"), image=mask)
    assert panel(figure, "image").get_title().replace("\n", " ") == note
    FigureCanvasAgg(figure).draw()
    assert (figure.get_tightbbox().size <= figure.get_size_inches()).all()


@pytest.mark.filterwarnings("ignore::srcld_dask.SrcldWarning")
def test_a_result_with_no_chords_is_drawn_as_such():
    figure = sd.plot(sd.measure(np.zeros((20, 30), bool)))
    assert heat_map(figure).get_array().mask.all()
    assert "0 chords" in texts(figure)


def test_both_directions_share_the_axes_of_the_image(stitched):
    figure = sd.plot(stitched, direction="both", start="4um", span="10um")
    image = panel(figure, "image")
    beside, below = (ax for ax in figure.axes if ax.get_label() == "density")
    assert beside.get_ylim() == image.get_ylim() == pytest.approx((13.99, 3.99))
    assert below.get_xlim() == image.get_xlim()
    assert beside.get_xlabel() == "Horizontal chord length (µm)"
    assert "vertical lines run beyond the window" in texts(figure)


def test_pooled_lines_and_log_bins_keep_their_edges():
    result = sd.measure(bars([2, 5, 20, 90] * 26, width=900), lines=10, log_bins=True)
    figure = sd.plot(result)
    corners = heat_map(figure).get_coordinates()
    np.testing.assert_allclose(corners[0, :, 0], edges_of(result))
    np.testing.assert_allclose(corners[:, 0, 1], np.array([*range(0, 101, 10), 104]) - 0.5)
    assert panel(figure, "density").get_xscale() == "log"


def shown_pixels(source, **options):
    return np.asarray(panel(sd.plot(source, **options), "image").images[0].get_array())


def test_each_kind_of_store_shows_its_own_pixels(tmp_path):
    labels = np.kron(np.arange(12).reshape(3, 4), np.ones((10, 10), int))
    sd.measure(labels, grains=True, background=0, nodata=11, output=tmp_path / "grains.zarr")
    grains = shown_pixels(tmp_path / "grains.zarr")
    assert len({tuple(grains[labels == label][0]) for label in range(12)}) == 12
    np.testing.assert_array_equal(grains[..., 3] == 0, labels == 11)

    sd.measure(labels, phase=5, output=tmp_path / "phase.zarr")
    np.testing.assert_array_equal(shown_pixels(tmp_path / "phase.zarr")[..., 0] == 255, labels == 5)

    rgb = np.where((labels == 5)[..., None], [0, 0, 255], [200, 30, 0]).astype(np.uint8)
    PIL.Image.fromarray(rgb).save(tmp_path / "rgb.png")
    sd.measure(tmp_path / "rgb.png", phase="blue", output=tmp_path / "rgb.zarr")
    np.testing.assert_array_equal(shown_pixels(tmp_path / "rgb.zarr")[..., :3], rgb)


def test_a_referenced_image_is_reduced_in_blocks_or_left_out_if_gone(tmp_path):
    rows, columns = np.ogrid[:3000, :3000]
    mask = (rows // 1000 + columns // 600) % 2 == 1
    zarr.create_array(tmp_path / "mask.zarr", data=mask.astype(np.uint8), chunks=(500, 500))
    sd.measure(tmp_path / "mask.zarr", output=tmp_path / "s.zarr")
    np.testing.assert_array_equal(
        shown_pixels(tmp_path / "s.zarr", dpi=150)[..., 0] == 255, mask[::4, ::4]
    )

    shutil.rmtree(tmp_path / "mask.zarr")
    with pytest.warns(sd.SrcldWarning, match="image is left out"):
        figure = sd.plot(tmp_path / "s.zarr")
    assert "image" not in [ax.get_label() for ax in figure.axes]


def test_mask_and_overlay_follow_the_stored_mask(stitched):
    window = {"start": 900, "span": 300}
    grey, mask, overlay = (
        shown_pixels(stitched, show=s, **window) for s in ("image", "mask", "overlay")
    )
    stored = zarr.open_array(stitched / "labels/phase/0")[900:1200]
    assert (stored == 255).any()
    np.testing.assert_array_equal(mask[..., 3] == 0, stored == 255)
    np.testing.assert_array_equal(grey[..., 3] == 0, stored == 255)
    np.testing.assert_array_equal(mask[..., 0] == 255, stored == 1)
    np.testing.assert_array_equal((overlay != grey).any(axis=-1), stored == 1)


def test_a_range_of_a_stored_result_finds_its_image(stitched):
    part = sd.open_result(stitched).isel(position=slice(900, 1200))
    np.testing.assert_array_equal(shown_pixels(part), shown_pixels(stitched, start=900, span=300))


def test_subfigures_take_a_plot_each(stitched):
    figure = Figure((14, 6))
    left, right = figure.subfigures(1, 2)
    assert sd.plot(stitched, span="8um", figure=left) is left
    sd.plot(stitched, start="8um", figure=right)
    assert max(ax.bbox.x1 for ax in left.axes) < 700 < min(ax.bbox.x0 for ax in right.axes)


def test_the_command_writes_each_format(srcld, stitched, tmp_path):
    for kind in ("png", "svg", "PDF"):
        srcld("plot", stitched, "-o", tmp_path / f"new/f.{kind}", "--span", "9um", "--dpi", 50)
    assert PIL.Image.open(tmp_path / "new/f.png").info["dpi"][0] == pytest.approx(50, abs=0.1)
    assert ElementTree.parse(tmp_path / "new/f.svg").getroot().tag.endswith("svg")
    pdf = (tmp_path / "new/f.PDF").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"Type3" not in pdf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--start", "5mm"], "5000 µm is outside"),
        (["--start", "-1um"], "runs from 0 to"),
        (["--span", "0"], "greater than zero"),
        (["--direction", "45"], "no finished 45deg result"),
        (["--cmap", "virids"], "not a Matplotlib colour map"),
        (["--length-limit", "1nm"], "below the first bin"),
        (["-o", "figure.jpg"], "PNG, SVG or PDF"),
    ],
)
def test_mistakes_are_named_and_write_nothing(srcld, stitched, tmp_path, arguments, message):
    result = srcld("plot", stitched, "-o", tmp_path / "f.png", *arguments, status=2)
    assert message in result.stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "1um"}, "pixel size is unknown"),
        ({"image": np.zeros((7, 200))}, "the result has 20"),
        ({"direction": "both"}, "give the path of a store"),
        ({"image": bars([4] * 20), "show": "overlay"}, "no separate mask"),
        ({"figure": Figure((1, 1))}, "too small"),
    ],
)
def test_mistakes_with_a_bare_result(options, message):
    with pytest.raises(sd.SrcldError, match=message):
        sd.plot(sd.measure(bars([4] * 20)), **options)
