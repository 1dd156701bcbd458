import pytest
from hypothesis import given
from hypothesis import strategies as st

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.units import Length, PixelSize, parse_length, parse_pixel_size


@pytest.mark.parametrize(
    "text",
    [
        "5.8nm",
        " 5.8 nm ",
        "5,8\N{NO-BREAK SPACE}NM",
        "0.0058um",
        "0,0058 \N{MICRO SIGN}m",
        ".0058\N{GREEK SMALL LETTER MU}m",
        "0.0058 microns",
        "5.8 nanometres",
        "5.8e-9 m",
        "5.8E-009m",
        "58 \N{ANGSTROM SIGN}",
    ],
)
def test_ways_to_write_a_length(text):
    assert parse_length(text) == Length(0.0058, physical=True)
    assert parse_pixel_size(f"{text}/px") == PixelSize(0.0058, 0.0058)


@pytest.mark.parametrize("given", [3, 3.0, "3", "3px", "3 Pixels"])
def test_a_bare_number_is_pixels(given):
    assert parse_length(given).pixels(None) == 3


def test_physical_lengths_in_pixels():
    assert parse_length("0.3um").pixels(0.1) == 3
    with pytest.raises(SrcldError, match="pixel size is unknown"):
        parse_length("0.3um").pixels(None)


@pytest.mark.parametrize("text", ["5nm x 6nm", "5nmX6nm", "5 × 6 nm", "5 nm/px x 6 nm/px"])
def test_oblong_pixels_are_width_by_height(text):
    assert parse_pixel_size(text) == PixelSize(y=0.006, x=0.005)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("5.8", "needs a unit"),
        (5.8, "needs a unit"),
        ("3 pixels", "needs a unit"),
        ("0nm", "greater than zero"),
        ("-1nm", "greater than zero"),
        ("1,234nm", "decimals or thousands"),
        ("5 mircon", "Did you mean 'micron'"),
        ("nan um", "not a length"),
        ("9" * 400 + "um", "not a length"),
        (True, "not a length"),
    ],
    ids=range(10),
)
def test_faults(given, cause):
    with pytest.raises(SrcldError, match=cause):
        parse_pixel_size(given)


@given(st.floats(1e-6, 1e6), st.floats(1e-6, 1e6))
def test_a_pixel_size_reads_back_from_its_text(y, x):
    size = parse_pixel_size(str(PixelSize(y, x)))
    assert (size.y, size.x) == pytest.approx((y, x), rel=1e-11)


@pytest.mark.parametrize(("unit", "physical"), [("µm", True), ("px", False)])
def test_a_value_of_a_result_keeps_its_unit(unit, physical):
    import xarray as xr

    assert parse_length(xr.DataArray(83.04, attrs={"units": unit})) == Length(83.04, physical)
