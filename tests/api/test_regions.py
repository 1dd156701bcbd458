import json
import zipfile

import numpy as np
import pytest
import roifile
import tifffile
from matplotlib.path import Path as Outline
from scipy import ndimage

import srcld_dask as sd
from srcld_dask.api.regions import given_region
from srcld_dask.core.region import Area
from srcld_dask.core.region_options import RegionOptions

SHAPE = (90, 130)
Y, X = np.indices(SHAPE)
DISC = np.hypot(Y - 40, X - 70) < 35
CORNERS = np.array([[10.2, 5.1], [140.3, 20.7], [60.1, 45.2], [90.6, 85.3], [-7.2, 60.4]])


def blobs(shape=SHAPE, sigma=2, seed=0):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma) > 0


def pixels_of(region, image=None, **more):
    image = sd.Image(np.zeros(SHAPE, np.uint8) if image is None else image, **more)
    found = given_region(image, RegionOptions.parse({"region": region}))
    return found.inside[0 : image.shape[0], 0 : image.shape[1]]


def centres_within(corners):
    return Outline(corners).contains_points(np.c_[X.ravel(), Y.ravel()] + 0.5).reshape(SHAPE)


def as_nodata(mask, inside):
    return sd.measure(np.where(inside, mask, 9).astype(np.uint8), 1, nodata=9, bins=[0, 4, 200])


def test_areas_combine_crop_and_reduce_as_their_pixels_do():
    a, b = blobs(seed=1), blobs(seed=2)
    one, other = Area.of_pixels(a, SHAPE), Area.of_pixels(b, SHAPE)
    window = np.s_[7:61, 13:100]
    assert np.array_equal((one & other)[window], (a & b)[window])
    assert np.array_equal((one - other)[window], (a & ~b)[window])
    assert np.array_equal(Area.union([one, other])[window], (a | b)[window])
    assert np.array_equal(one.cropped(window)[0:54, 0:87], a[window])
    assert np.array_equal(one.reduced(4)[0:23, 0:33], a[::4, ::4])


def test_every_form_gives_its_pixels(tmp_path):
    polygon = roifile.ImagejRoi.frompoints(CORNERS)
    box = {"left": 20, "top": 10, "right": 100, "bottom": 50}
    oval, rectangle = (
        roifile.ImagejRoi(roitype=kind, **box) for kind in map(roifile.ROI_TYPE, (2, 1))
    )
    polygon.tofile(tmp_path / "one.roi")
    oval.tofile(tmp_path / "oval.roi")
    with zipfile.ZipFile(tmp_path / "set.zip", "w") as archive:
        archive.writestr("a.roi", polygon.tobytes())
        archive.writestr("b.roi", rectangle.tobytes())
    hole = [[20, 30], [30, 30], [30, 40], [20, 40]]
    geometry = {"type": "Polygon", "coordinates": [CORNERS.tolist(), hole]}
    features = {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "geometry": geometry}],
    }
    (tmp_path / "r.geojson").write_text(json.dumps(features), "utf-8-sig")
    tifffile.imwrite(tmp_path / "r.tif", DISC.astype(np.uint8) * 255)
    inside, boxed = centres_within(CORNERS), (Y >= 10) & (Y < 50) & (X >= 20) & (X < 100)
    expected = {
        tmp_path / "one.roi": inside,
        tmp_path / "oval.roi": np.hypot((Y - 29.5) / 20, (X - 59.5) / 40) < 1,
        tmp_path / "set.zip": inside | boxed,
        tmp_path / "r.geojson": inside & ~centres_within(hole),
        tmp_path / "r.tif": DISC,
        "10:50,20:100": boxed,
        "5um:25um, 5um:25um": boxed,
        ":, 100:999": X >= 100,
    }
    for given, pixels in expected.items():
        assert np.array_equal(pixels_of(given, pixel_size=sd.PixelSize(0.5, 0.25)), pixels), given


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"region": "200:300,:"}, "holds no pixel"),
        ({"region": "-5:,:"}, "negative"),
        ({"region": "missing.roi"}, "not a file"),
        ({"region": DISC.T}, "130 rows"),
        ({"region": {"type": "Point", "coordinates": [1, 2]}}, "no area"),
        ({"region": (0, 5, 0, 5)}, "y0:y1"),
        ({"region": DISC, "exclude": DISC}, "leave no pixel"),
        ({"exclude": "auto"}, "belongs to region"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(sd.SrcldError, match=message):
        sd.measure(blobs(), **given)


def test_outside_is_no_data_and_a_store_tells_regions_apart(tmp_path, srcld):
    mask, store, file = blobs(), tmp_path / "s.zarr", tmp_path / "m.tif"
    tifffile.imwrite(file, mask.astype(np.uint8))
    kept = DISC & ~((Y >= 30) & (Y < 36)) & (X != 60)
    given = {"region": DISC, "exclude": ["30:36,:", ":,60:61"], "bins": [0, 4, 200]}
    for output in (None, store):
        assert sd.measure(mask, output=output, **given).equals(as_nodata(mask, kept))
    assert sd.measure(store, bins=[0, 4, 200]).equals(as_nodata(mask, True))
    srcld("measure", store, "--exclude", "30:36,:", "--exclude", ":,60:61", "--bins", "0,4,200")
    assert sd.open_result(store)["n_valid"].sum() == (90 - 6) * 129
    assert "exclusions" in sd.open_result(store).attrs["region"]
    sd.plot(store)


def test_an_attached_region_holds_until_it_is_taken_away(tmp_path, srcld):
    mask, store = blobs(), tmp_path / "s.zarr"
    sd.measure(mask, output=store)
    sd.attach(store, region=DISC)
    with pytest.raises(sd.SrcldError, match="stale, as the region changed"):
        sd.open_result(store)
    srcld("attach", store, "--exclude", ":20,:")
    for given in (store, mask):
        result = sd.measure(given, bins=[0, 4, 200], output=store)
        assert result.equals(as_nodata(mask, DISC & (Y >= 20)))
    srcld("verify", store)
    sd.attach(store, region="none", exclude="none")
    assert sd.measure(store)["n_valid"].sum() == mask.size


def mounted(resin, shape=(400, 500)):
    """A tube of two phases with a pore, in noisy resin with a bright speck."""
    y, x = np.indices(shape)
    radius = np.hypot(y - 200, x - 260)
    tube = (radius < 180) & (radius > 60)
    grey = np.where(tube, np.where(blobs(shape, 2), 190, 80), resin)
    grey[np.hypot(y - 200, x - 140) < 5] = resin
    grey[20:26, 20:26] = 190
    noise = np.random.default_rng(3).normal(0, 4, shape)
    return (ndimage.gaussian_filter(grey * 1.0, 0.7) + noise).clip(0, 255).astype(np.uint8), tube


@pytest.mark.parametrize("resin", [15, 135, 250])
def test_auto_finds_a_tube_in_resin_of_any_shade(resin):
    grey, tube = mounted(resin)
    wrong = pixels_of("auto", grey) != tube
    assert wrong.sum() < 1.5 * 2 * np.pi * (180 + 60)  # The outline is within 1.5 px on average.


def test_auto_finds_a_blank_margin_of_a_mask_and_says_when_there_is_none():
    mask = blobs((300, 400))
    with pytest.warns(sd.SrcldWarning, match="No resin"):
        assert pixels_of("auto", mask).all()
    mask[:60] = False
    top = pixels_of("auto", mask).argmax(axis=0)
    assert 60 <= np.median(top) <= 62


def test_auto_does_not_take_grains_of_low_ids_for_the_margin():
    y, x = np.indices((300, 400))
    disc = np.hypot(y - 150, x - 200) < 130
    found = pixels_of("auto", (1 + y // 10 * 40 + x // 10) * disc)
    assert (found != disc).sum() < 0.01 * disc.sum()


def test_decarburised_steel_gives_ferrite_by_depth_with_no_drawing(shared_data):
    file = shared_data / "steel-decarburised/1a1str.png"
    mask = sd.segment(file, region="auto", foreground="bright", threshold="otsu")
    top = mask.region.specimen[0:1000, 0:2552].argmax(axis=0)
    assert 390 < np.percentile(top, 10) < np.percentile(top, 90) < 440
    result = sd.measure(mask, direction="surface")
    rim, core = (sd.overall(result, *ends) for ends in ((25, 65), (350, 550)))
    assert rim["phase_fraction"] > 0.85 > 0.4 > core["phase_fraction"]
    assert rim["mean_length"] > 4 * core["mean_length"]


def test_a_scale_bar_gives_the_pixel_size():
    assert sd.measure(blobs(), pixel_size="100um/400px").attrs["step_length"] == 0.25
    assert sd.PixelSize.parse("2 µm / 116") == sd.PixelSize.parse("0.0172413793103um/px")
    for wrong in ("412px/100um", "100um/0px", "100/412"):
        with pytest.raises(sd.SrcldError, match="scale bar"):
            sd.PixelSize.parse(wrong)
