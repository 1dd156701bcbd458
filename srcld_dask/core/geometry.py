"""The direction of a family of parallel test lines, and its scale."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

from srcld_dask.core.errors import SrcldError, suggest
from srcld_dask.core.units import MICRONS, PixelSize

_NAMED = {"horizontal": 0.0, "vertical": 90.0}
SURFACE = "surface"
AXES = ("z", "y", "x")
# In a volume, such as "x-along-z": the axis of the chords, and that of the positions.
_IN_VOLUME = re.compile(r"([xyz])-along-(?!\1)([xyz])")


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
        raise SrcldError(
            f"'{given}' is neither degrees nor a direction. {suggest(text, [*_NAMED, SURFACE])}"
        )
    return round(degrees % 180, 6) % 180


def direction_name(given: object) -> str:
    """``horizontal``, ``vertical``, ``surface``, an axis, or like ``30deg`` or ``x-along-z``."""
    if (text := str(given).strip().lower()) in (SURFACE, *AXES) or volume_axes(text):
        return text
    angle = parse_direction(given)
    return {degrees: name for name, degrees in _NAMED.items()}.get(angle, f"{angle:.9g}deg")


def volume_axes(direction: str) -> tuple[str, str] | None:
    """The axes of the chords and of the positions, if `direction` is one in a volume."""
    match = _IN_VOLUME.fullmatch(direction)
    return (match[1], match[2]) if match else None


@dataclass(frozen=True)
class Geometry:
    """Digital lines at `angle` degrees, which advance one pixel a step along their major axis.

    Pixel (y, x) is on line ``y + round(slope * x)``, or ``x + round(slope * y)`` if the lines
    are `steep`; so each pixel is on exactly one line.

    Lines of equal depth, and those of a volume, are treated as horizontal, and have their
    direction's name as `kind`. Slices are `slice_um` apart, or else as far as pixels are wide.
    """

    angle: float
    pixel_size: PixelSize | None = None
    kind: str | None = None
    slice_um: float | None = None

    @classmethod
    def of(
        cls, direction: object, pixel_size: PixelSize | None = None, slice_um: float | None = None
    ) -> "Geometry":
        name = direction_name(direction)
        if name == SURFACE or volume_axes(name):
            return cls(0.0, pixel_size, name, slice_um)
        return cls(parse_direction(name), pixel_size)

    @property
    def name(self) -> str:
        return self.kind or direction_name(self.angle)

    @property
    def aspect(self) -> float:
        """A pixel's height over its width."""
        return round(self.pixel_size.y / self.pixel_size.x, 9) if self.pixel_size else 1.0

    def has_lines_of(self, other: "Geometry") -> bool:
        """Whether the same direction at another pixel size passes through the same pixels."""
        if self.kind == SURFACE:
            return self.aspect == other.aspect
        return self.steep == other.steep and abs(self.slope - other.slope) <= 1e-9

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
        if self.kind:
            sides = {"x": size.x, "y": size.y, "z": (self.pixel_size and self.slice_um) or size.x}
            direction, along = volume_axes(self.kind) or ("x", "x")
            return sides[direction], sides[along]
        return (size.y, size.x) if self.steep else (size.x, size.y)

    @cached_property
    def _pixels_per_unit(self) -> tuple[float, float]:
        size = self.pixel_size or PixelSize(1.0, 1.0)
        radians = math.radians(self.angle)
        return math.sin(radians) / size.y, math.cos(radians) / size.x
