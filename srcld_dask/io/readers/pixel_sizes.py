"""Pixel sizes from the numbers and unit names that files hold."""

import math
from dataclasses import replace
from typing import Any

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.units import PixelSize, parse_length
from srcld_dask.io.readers.delimited_text import parse_number
from srcld_dask.io.readers.reader_interface import Calibration

MICRONS_PER_INCH = 25400.0

# Screens, printers and photo formats stay under this. Scanners go on in round steps.
FINEST_PRINT_DPI = 1250
_FINEST_SCANNER_DPI = 12800
# Programs that convert a file turn these into a pixel size, as if it had been measured.
_DEFAULT_DPI = (72, 96, 120, 144, 150, 300)
_SIZES_AGREE_WITHIN = 0.01
NO_UNITS = ("", "none", "px", "pixel", "pixels")
# Besides the units that users type: others, and µm as a wrong code page leaves it.
_OTHER_UNITS = {
    **dict.fromkeys(["in", "inch", "inches"], MICRONS_PER_INCH),
    **dict.fromkeys(["âµm", "î¼m", "\ufffdm", "micrometer(s)", "mikrometer"], 1.0),
    **{"dm": 1e5, "thou": 25.4, "ångström": 1e-4},
}

# A number and the name of its unit, as a file gives them.
Quantity = tuple[object, object]


def as_number(value: object) -> float | None:
    """A finite number from a header's value, or None."""
    return parse_number(str(value).strip())


def microns_in(unit: object) -> float | None:
    """The length of a named unit in µm, or None if it is not a length."""
    if known := _OTHER_UNITS.get(str(unit).strip().lower()):
        return known
    try:
        length = parse_length(f"1 {unit}")
    except SrcldError:
        return None
    return length.value if length.physical else None


def in_microns(value: object, unit: object) -> float | None:
    """A length in µm, or None unless `value` is a number and `unit` a length."""
    number, microns = as_number(value), microns_in(unit)
    if number is None or microns is None or abs(number) > 1e15:
        return None
    return float(f"{number * microns:.12g}")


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
        if not FINEST_PRINT_DPI < dpi < math.inf:
            return Calibration()
        # A scanner's dpi is in hundreds. Multiples of 127 are round sizes in µm, and are kept.
        if dpi <= _FINEST_SCANNER_DPI + 1 and round(dpi) % 100 == 0 and round(dpi) % 127:
            return Calibration()
    size = pixel_size_from(1 / y_dpi, 1 / x_dpi, MICRONS_PER_INCH)
    return Calibration(source, size, last_resort=True)


def stated_scale(
    source: str, y: Quantity, x: Quantity, z: Quantity = (None, None), **more: Any
) -> Calibration:
    """The scale of a file that names its units, or the reason why it is not used."""
    found = Calibration(source, **more)
    for value, unit in (x, y):
        if value is not None and microns_in(unit) is None:
            if str(unit).strip().lower() in NO_UNITS:
                return found
            doubt = f"The {source} gives a scale in '{unit!s:.40}', which is not a known length."
            return replace(found, doubt=doubt)
    size = pixel_size_from(in_microns(*y), in_microns(*x))
    if size is None:
        return found
    for dpi in _DEFAULT_DPI:
        if abs(size.x * dpi / MICRONS_PER_INCH - 1) < 1e-3:
            doubt = f"The {source} gives {dpi} dpi, which is a size for display and is not used."
            return replace(found, doubt=doubt)
    return replace(found, pixel_size=size, slice_um=abs(in_microns(*z) or 0) or None)


def unitless_steps(source: str, y: float | None, x: float | None, z: float | None) -> Calibration:
    """Steps without a unit are taken as µm, unless all are 1: those count pixels."""
    if {y, x, z} <= {1.0, None}:
        return Calibration()
    slice_um = in_microns(z, "µm")
    return Calibration(source, pixel_size_from(y, x), slice_um=slice_um, unit_assumed=True)


def best_calibration(*candidates: Calibration) -> Calibration:
    """The first scale that is no last resort, with what the others say of the instrument."""
    ranked = sorted(candidates, key=lambda c: (not c.pixel_size, c.last_resort, not c.doubt))
    best = ranked[0]
    instrument = next((c for c in candidates if c.instrument), best)
    stage = next((c for c in candidates if c.stage_um), best)
    doubt = best.doubt
    if best.pixel_size and not instrument.doubt and differ(best.pixel_size, instrument.pixel_size):
        doubt = (
            f"The {best.source} gives a pixel size of {best.pixel_size}, which is used, "
            f"but the {instrument.source} says {instrument.pixel_size}."
        )
    return replace(
        best,
        source=best.source if best.pixel_size else instrument.source,
        doubt=doubt,
        instrument=instrument.instrument,
        picture_rows=instrument.picture_rows,
        bar_rows=instrument.bar_rows,
        stage_um=stage.stage_um,
        stage_unit_assumed=stage.stage_unit_assumed,
    )


def differ(one: PixelSize | None, other: PixelSize | None) -> bool:
    """Whether both are known, and differ by more than rounding."""
    if one is None or other is None:
        return False
    return max(abs(one.x / other.x - 1), abs(one.y / other.y - 1)) > _SIZES_AGREE_WITHIN
