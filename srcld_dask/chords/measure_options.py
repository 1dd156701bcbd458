"""The options of `measure`."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise
from numbers import Integral
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from srcld_dask.core.errors import SrcldError, suggest
from srcld_dask.core.geometry import AXES, SURFACE, volume_axes
from srcld_dask.core.options import (
    DirectionsOption,
    LengthOption,
    ResultName,
    each_direction,
    one_of,
)
from srcld_dask.core.region_options import RegionOptions
from srcld_dask.core.units import PixelSize

BIN_RULES = ("doane", "sqrt", "sturges", "rice", "scott", "fd")
_MOST_BINS = 100_000
# Enough to hide the staircase of pixels, while a wave of 100 px keeps 98% of its height.
_OUTLINE_SIGMA = 8


def _number(given: Any) -> int | float:
    if isinstance(given, Integral):
        return int(given)
    for kind in (int, float) if isinstance(given, str) else (float,):
        try:
            return kind(given)
        except (TypeError, ValueError):
            continue
    raise SrcldError(f"'{given}' is not a number.")


def _numbers(given: Any) -> tuple[int | float, ...]:
    """One number or several, as a sequence or as text like ``0,255``."""
    if isinstance(given, str):
        return tuple(_number(word) for word in re.split(r"[,;\s]+", given.strip(" []()")))
    given = given.tolist() if hasattr(given, "tolist") else given
    if hasattr(given, "__iter__"):
        return tuple(number for part in given for number in _numbers(part))
    return (_number(given),)


def split_values(given: Any) -> tuple[int | float | str, ...]:
    """Numbers and names, from a sequence or from text like ``0,255`` or ``alpha,beta``."""
    given = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(given, list | tuple | set | range):
        return tuple(value for part in given for value in split_values(part))
    try:
        return _numbers(re.sub(r"^rgba?(?=\()", "", given) if isinstance(given, str) else given)
    except SrcldError:
        return tuple(_number_or_name(word.strip()) for word in re.split("[,;]", str(given)))


def _number_or_name(given: Any) -> int | float | str:
    try:
        return _number(given)
    except SrcldError:
        return str(given)


def _phase(given: Any) -> Any:
    if getattr(given, "ndim", 0) or isinstance(given, list | tuple | set):
        if not len(given):
            raise SrcldError("name at least one value.")
        return split_values(given)
    return _number_or_name(given)


def _nodata(given: Any) -> tuple[int | float | str, ...]:
    # NaN and infinity are no-data in any case.
    return tuple(v for v in split_values(given) if isinstance(v, str) or math.isfinite(v))


def _bins(given: Any) -> Any:
    if isinstance(given, str) and given.strip()[:1].isalpha():
        if given.strip().lower() not in BIN_RULES:
            raise SrcldError(f"'{given}' is not a bin rule. {suggest(given, BIN_RULES)}")
        return given.strip().lower()
    numbers = _numbers(given)
    if len(numbers) == 1 and not isinstance(given, list | tuple):
        return _bin_count(numbers[0])
    ascending = all(low < high for low, high in pairwise(numbers))
    if len(numbers) < 2 or not ascending or not 0 <= numbers[0] <= numbers[-1] < math.inf:
        raise SrcldError("edges must be two or more finite lengths from 0 up, in rising order.")
    return tuple(map(float, numbers))


def _bin_count(number: float) -> int:
    if not 1 <= number <= _MOST_BINS or number % 1:
        raise SrcldError(f"the number of bins must be whole, 1 to {_MOST_BINS}, not {number}.")
    return int(number)


def _values(given: Any) -> tuple[int | float, ...]:
    return tuple(number for number in _numbers(given) if math.isfinite(number))


Values = Annotated[tuple[int | float, ...], BeforeValidator(_values), Field(title="VALUES")]


class PhaseOptions(RegionOptions):
    """What chords run through."""

    phase: Annotated[Any, PlainValidator(_phase)] = Field(
        None,
        description="The value, class or colour to measure, or several as one phase: 1,2. "
        "[default: the higher of two values]",
    )
    grains: bool = Field(False, description="Every run of one ID is a chord.")
    background: Values = Field((), description="IDs that are not grains, such as 0 or 0,1.")
    nodata: Annotated[tuple[int | float | str, ...], BeforeValidator(_nodata)] = Field(
        (),
        title="VALUES",
        description="Values or a colour that were not measured. They cut chords.",
    )

    @model_validator(mode="after")
    def _refuse_two_subjects(self) -> Self:
        if self.grains and self.phase is not None:
            raise SrcldError("phase and grains exclude each other: grains measures every ID.")
        if self.background and not self.grains:
            raise SrcldError("background only applies with grains. For a mask, give phase.")
        return self


class MeasureOptions(PhaseOptions):
    direction: DirectionsOption = Field(
        "horizontal",
        title="DIRECTION",
        description="Of the chords: horizontal, vertical, both, degrees anticlockwise, or surface "
        "for depth below the outline of the region. In a volume: x, y or z.",
    )
    outline_sigma: LengthOption | None = Field(
        None,
        title="LENGTH",
        description=f"How far along it the surface is smoothed [default: {_OUTLINE_SIGMA}px].",
    )
    along: Annotated[str, one_of(*AXES)] | None = Field(
        None, title="x|y|z", description="Measure a volume, with positions on this axis."
    )
    slice_spacing: LengthOption | None = Field(
        None, title="LENGTH", description="Of a volume, such as 2um [default: the file's own]."
    )
    bins: Annotated[Any, PlainValidator(_bins)] = Field(
        "doane",
        title="BINS",
        description=f"A number, edges such as 0,1,2,5, or a rule: {', '.join(BIN_RULES)}.",
    )
    log_bins: bool = Field(False, description="Space the bins logarithmically.")
    border: Annotated[str, one_of("drop", "keep", "correct")] = Field(
        "drop",
        title="drop|keep|correct",
        description="What to do with chords cut by an edge or by no-data.",
    )
    weighting: Annotated[str, one_of("count", "length")] = Field(
        "count", title="count|length", description="What each chord adds to its bin."
    )
    min_length: LengthOption | None = Field(
        None, title="LENGTH", description="The shortest chord to include, such as 3 or 0.1um."
    )
    max_length: LengthOption | None = Field(
        None, title="LENGTH", description="The longest chord to include; others are reported."
    )
    lines: int = Field(1, ge=1, le=10**9, title="N", description="Lines pooled into one position.")

    name: ResultName = None

    @property
    def directions(self) -> list[str]:
        return list(map(str, each_direction(self.direction)))

    @property
    def slice_um(self) -> float | None:
        return self.slice_spacing.value if self.slice_spacing else None

    def outline_pixels(self, size: PixelSize | None) -> float:
        return (
            self.outline_sigma.pixels(size.x if size else None)
            if self.outline_sigma
            else _OUTLINE_SIGMA
        )

    @model_validator(mode="before")
    @classmethod
    def _name_both_axes(cls, given: Any) -> Any:
        """In a volume, `direction` becomes the name of the result, such as "x-along-z"."""
        if not isinstance(given, Mapping):
            return given
        word, along = (str(given.get(key) or "").strip().lower() for key in ("direction", "along"))
        word, named = volume_axes(word) or (word, "")
        along = along or named
        if along not in AXES:
            if word in AXES and not along:
                raise SrcldError(
                    f"direction {word} is for a volume, and needs along: the axis of the "
                    "positions. In an image, chords are horizontal or vertical."
                )
            return given
        word = {"": "x", "horizontal": "x", "vertical": "y"}.get(word, word)
        if word not in AXES or word == along:
            others = " or ".join(axis for axis in sorted(AXES) if axis != along)
            raise SrcldError(f"with positions along {along}, the direction must be {others}.")
        return {**given, "direction": f"{word}-along-{along}", "along": along}

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        sigma, spacing = self.outline_sigma, self.slice_spacing
        if sigma and (self.direction != SURFACE or sigma.value <= 0):
            raise SrcldError('outline_sigma is a length above zero, for direction "surface".')
        if spacing and not (self.along and spacing.physical and spacing.value > 0):
            raise SrcldError("slice_spacing is a length such as 2um, for a volume with along.")
        if self.log_bins and isinstance(self.bins, tuple):
            raise SrcldError("log_bins spaces a number of bins; it does not apply to given edges.")
        if any(limit and limit.value < 0 for limit in (self.min_length, self.max_length)):
            raise SrcldError("min_length and max_length cannot be negative.")
        return self
