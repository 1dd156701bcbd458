"""Pixel sizes from the numbers and unit names that files hold."""

import math

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.units import PixelSize, parse_length
from srcld_dask.io.readers.delimited_text import parse_number
from srcld_dask.io.readers.reader_interface import Calibration

MICRONS_PER_INCH = 25400.0

# Screens, printers and photo formats stay under this. Scanners go on in round steps.
_FINEST_PRINT_DPI = 1250
_FINEST_SCANNER_DPI = 12800


def as_number(value: object) -> float | None:
    """A finite number from a header's value, or None."""
    return parse_number(str(value).strip())


def microns_in(unit: object) -> float | None:
    """The length of a named unit in µm, or None if it is not a length."""
    try:
        length = parse_length(f"1 {unit}")
    except SrcldError:
        return None
    return length.value if length.physical else None


def pixel_size_from(y: object, x: object, microns: float | None = 1.0) -> PixelSize | None:
    """A pixel of `y` by `x` units of `microns` µm; None unless that is a real size."""
    width = as_number(x)
    height = as_number(y) or width
    if microns is None or width is None or height is None:
        return None
    # Twelve digits drop the noise of the conversion, so that equal sizes compare equal.
    sides = [float(f"{side * microns:.12g}") for side in (height, width)]
    return PixelSize(*sides) if all(1e-9 < side < 1e9 for side in sides) else None


def from_resolution(y_dpi: float, x_dpi: float, source: str) -> Calibration:
    """The scale in a file's dots per inch, unless it is one for printing."""
    for dpi in (y_dpi, x_dpi):
        if not _FINEST_PRINT_DPI < dpi < math.inf:
            return Calibration()
        if dpi <= _FINEST_SCANNER_DPI + 1 and round(dpi) % 100 == 0 and round(dpi) % 127:
            return Calibration()
    return Calibration(source, pixel_size_from(1 / y_dpi, 1 / x_dpi, MICRONS_PER_INCH))
