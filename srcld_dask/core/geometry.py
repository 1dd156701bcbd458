"""The direction of a family of parallel test lines, and its scale."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

from srcld_dask.core.errors import SrcldError, suggest
from srcld_dask.core.units import MICRONS, PixelSize

_NAMED = {"horizontal": 0.0, "vertical": 90.0}


def parse_direction(given: object) -> float:
    """Degrees in [0, 180), anticlockwise from horizontal as the image is displayed."""
    text = str(given).strip().lower()
    if text in _NAMED:
        return _NAMED[text]
    try:
        degrees = float(re.sub(r"\s*(°|deg(rees)?)$", "", text).replace(",", "."))
    except ValueError:
        degrees = math.nan
    if not math.isfinite(degrees):
        raise SrcldError(f"'{given}' is neither degrees nor a direction. {suggest(text, _NAMED)}")
    return round(degrees % 180, 6) % 180


def direction_name(given: object) -> str:
    """``horizontal``, ``vertical`` or a name like ``30deg``."""
    angle = parse_direction(given)
    return {degrees: name for name, degrees in _NAMED.items()}.get(angle, f"{angle:.9g}deg")


@dataclass(frozen=True)
class Geometry:
    """Digital lines at `angle` degrees, which advance one pixel a step along their major axis.

    Pixel (y, x) is on line ``y + round(slope * x)``, or ``x + round(slope * y)`` if the lines
    are `steep`; so each pixel is on exactly one line.
    """

    angle: float
    pixel_size: PixelSize | None = None

    @cached_property
    def unit(self) -> str:
        return MICRONS if self.pixel_size else "px"

    @cached_property
    def steep(self) -> bool:
        """Whether lines step from row to row rather than from column to column."""
        down, across = self._pixels_per_unit
        return abs(down) > abs(across) * (1 + 1e-12)

    @cached_property
    def slope(self) -> float:
        down, across = self._pixels_per_unit
        return round(across / down if self.steep else down / across, 12)

    @cached_property
    def step(self) -> float:
        """The Euclidean length of one step along a line, in `unit`."""
        major, minor = self._pixel_sides
        return math.hypot(major, minor * self.slope)

    @cached_property
    def spacing(self) -> float:
        """The distance between neighbouring lines, in `unit`."""
        major, minor = self._pixel_sides
        return minor * (major / self.step)

    @cached_property
    def _pixel_sides(self) -> tuple[float, float]:
        size = self.pixel_size or PixelSize(1.0, 1.0)
        return (size.y, size.x) if self.steep else (size.x, size.y)

    @cached_property
    def _pixels_per_unit(self) -> tuple[float, float]:
        size = self.pixel_size or PixelSize(1.0, 1.0)
        radians = math.radians(self.angle)
        return math.sin(radians) / size.y, math.cos(radians) / size.x
