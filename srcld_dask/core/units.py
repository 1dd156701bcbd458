"""Lengths and pixel sizes as people type them. Physical lengths are held in µm."""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

from srcld_dask.core.errors import SrcldError, suggest

MICRONS = "µm"

_POWER_OF_TEN = {
    **{"pm": -6, "å": -4, "nm": -3, "um": 0, "mm": 3, "cm": 4, "m": 6},
    **{"micron": 0, "microns": 0, "angstrom": -4, "angstroms": -4},
    **{
        prefix + metre: power
        for prefix, power in {
            "pico": -6,
            "nano": -3,
            "micro": 0,
            "milli": 3,
            "centi": 4,
            "": 6,
        }.items()
        for metre in ("meter", "meters", "metre", "metres")
    },
}
_PIXELS = ("px", "pixel", "pixels")
_QUANTITY = re.compile(r"([-+]?(?:\d{1,30}(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?0?\d{1,2})?)\s*([^\W\d]*)")
MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Length:
    """A length in µm if `physical`, else in pixels."""

    value: float
    physical: bool = False

    def pixels(self, pixel_um: float | None) -> float:
        """This length in pixels of `pixel_um` µm."""
        if not self.physical:
            return self.value
        if pixel_um is None:
            raise SrcldError(
                f"The length {self} is physical, but the pixel size is unknown. "
                "Give a pixel size, or give the length in pixels."
            )
        # Rounded so that 0.3 µm at 0.1 µm a pixel is 3 px, not a hair less.
        return round(self.value / pixel_um, 9)

    def __str__(self) -> str:
        return f"{self.value:.12g} {MICRONS if self.physical else 'px'}"


@dataclass(frozen=True)
class PixelSize:
    """The height and width of a pixel in µm."""

    y: float
    x: float

    @classmethod
    def parse(cls, given: object) -> "PixelSize":
        """Read ``"5.8nm"``, ``"5nm x 6nm"`` (width by height) or a scale bar, ``"100um/412px"``."""
        return parse_pixel_size(given)

    def __str__(self) -> str:
        width, height = Length(self.x, True), Length(self.y, True)
        return str(width) if self.x == self.y else f"{width} x {height}"


def size_fields(size: PixelSize | None) -> dict[str, float | None]:
    """A pixel size as `srcld info` gives it. The plain one is the width."""
    y, x = (size.y, size.x) if size else (None, None)
    return {"pixel_size_um": x, "pixel_size_y_um": y, "pixel_size_x_um": x}


def parse_length(given: object) -> Length:
    """Read ``3`` or ``"3px"`` as pixels; ``"5.8nm"`` or ``"0,1 µm"`` as a physical length."""
    if isinstance(given, Length):
        return given
    if unit := getattr(given, "attrs", {}).get("units"):
        # An xarray scalar, such as a zone's start, has its unit as an attribute.
        given = f"{getattr(given, 'values', given)} {unit}"
    if isinstance(given, Real) and not isinstance(given, bool) and math.isfinite(given):
        return Length(float(given))
    # NFKC folds the micro sign into the Greek mu, and odd spaces into plain ones.
    text = unicodedata.normalize("NFKC", str(given)).strip().lower()
    match = _QUANTITY.fullmatch(text.replace("\N{GREEK SMALL LETTER MU}", "u"))
    if match is None:
        raise SrcldError(f"'{given}' is not a length. Write it like 5.8nm, 70um or 3px.")
    digits, unit = match.groups()
    if MAYBE_THOUSANDS.fullmatch(digits):
        raise SrcldError(
            f"The comma in '{given}' could mark decimals or thousands. "
            f"Write {digits.replace(',', '.')} or {digits.replace(',', '')}."
        )
    number = Decimal(digits.replace(",", "."))
    if not unit or unit in _PIXELS:
        return Length(float(number))
    if unit not in _POWER_OF_TEN:
        raise SrcldError(
            f"'{given}' has an unknown unit. {suggest(unit, [*_POWER_OF_TEN, *_PIXELS])}"
        )
    return Length(float(number.scaleb(_POWER_OF_TEN[unit])), physical=True)


def parse_pixel_size(given: object) -> PixelSize:
    """As `PixelSize.parse`."""
    if isinstance(given, PixelSize):
        return given
    text = re.sub(r"(?i)\s*/\s*(px|pixel)", "", str(given))
    if "/" in text:
        return _from_scale_bar(str(given))
    parts = re.split(r"(?i)(?<!p)(?<!pi)[x×]", text, maxsplit=1)
    if len(parts) == 2 and parts[0].rstrip()[-1:].isdigit():
        parts[0] += re.sub(r".*\d", "", parts[1])  # In "5 x 6 nm" both sides share the unit.
    sides = [parse_length(part) for part in parts]
    if not all(side.physical for side in sides):
        raise SrcldError(f"The pixel size '{given}' needs a unit. Write it like 5.8nm or 0.1um.")
    if any(side.value <= 0 for side in sides):
        raise SrcldError(f"The pixel size '{given}' must be greater than zero.")
    return PixelSize(y=sides[-1].value, x=sides[0].value)


def _from_scale_bar(given: str) -> PixelSize:
    stated, drawn = map(parse_length, given.split("/", 1))
    if not stated.physical or drawn.physical or min(stated.value, drawn.value) <= 0:
        raise SrcldError(
            f"'{given}' is not a scale bar. Write its stated length over its length in pixels, "
            "like 100um/412px."
        )
    side = float(f"{stated.value / drawn.value:.12g}")
    return PixelSize(side, side)
