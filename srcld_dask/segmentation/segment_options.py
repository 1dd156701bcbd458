"""The options of `segment`, `preview`, `train` and `check`."""

import math
import os
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from srcld_dask.core.errors import SrcldError, suggest
from srcld_dask.core.options import ONE_OR_MANY, Options, from_config_folder, one_of
from srcld_dask.core.region_options import RegionOptions

RULES = ("yen", "otsu")
MOST_CLASSES = 32
# Absent from a record unless given, so that the masks of older stores stay up to date.
_RECORDED_IF_GIVEN = ("boundaries", "grains", "classes", "model", "halo")


def _parse_threshold(given: object) -> str | float | tuple[float, ...]:
    word = ":".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    if (word := word.strip().lower()) in RULES:
        return word
    try:
        levels = tuple(float(part.replace(",", ".")) for part in word.split(":"))
    except ValueError:
        levels = (math.nan,)
    if not all(map(math.isfinite, levels)):
        raise SrcldError(
            f"'{given}' is neither a rule, a grey level nor a range such as 110:134. "
            f"{suggest(word, RULES)}"
        )
    if any(low > high for low, high in pairwise(levels)):
        raise SrcldError(f"'{given}' runs backwards. Give the darker level first.")
    return levels if len(levels) > 1 else levels[0]


def _parse_classes(given: object) -> int | tuple[str, ...]:
    parts = given if isinstance(given, list | tuple) else re.split("[,;]", str(given))
    names = tuple(str(part).strip() for part in parts)
    classes = int(names[0]) if len(names) == 1 and names[0].isdecimal() else names
    if not 2 <= class_count(classes) <= MOST_CLASSES:
        raise SrcldError(
            f"give a number from 2 to {MOST_CLASSES}, or as many names, such as pore,alpha,beta."
        )
    is_misleading = any(not name or name.isdecimal() for name in names)
    if isinstance(classes, tuple) and (is_misleading or len(set(names)) < len(names)):
        raise SrcldError("each class needs a name of its own, which is not a number.")
    return classes


def _parse_model(given: object, info: ValidationInfo) -> object:
    return from_config_folder(Path(given), info) if isinstance(given, str | os.PathLike) else given


def _parse_corner(given: object) -> tuple[int, int]:
    text = (
        ",".join(map(str, given))
        if isinstance(given, Iterable) and not isinstance(given, str)
        else str(given)
    )
    if not (match := re.fullmatch(r"\W*?([0-9]+)\s*[,; ]\s*([0-9]+)\W*", text)) or "-" in text:
        raise SrcldError(f"'{given}' is not a row and a column in pixels, such as 1200,300.")
    return int(match[1]), int(match[2])


def class_count(classes: int | tuple[str, ...] | None) -> int:
    return len(classes) if isinstance(classes, tuple) else classes or 0


def class_names(classes: int | tuple[str, ...] | None, found: dict[int, str]) -> dict[int, str]:
    """The classes that were `found`, under the names that the user gave, if any."""
    if classes and class_count(classes) != len(found):
        raise SrcldError(
            f"classes: {class_count(classes)} are given, but there are {len(found)}: "
            f"{', '.join(map(str, found))}."
        )
    return dict(zip(sorted(found), classes, strict=True)) if isinstance(classes, tuple) else found


Threshold = Annotated[
    str | float | tuple[float, ...],
    PlainValidator(_parse_threshold),
    PlainSerializer(lambda value: value),
]
Classes = Annotated[
    int | tuple[str, ...], PlainValidator(_parse_classes), PlainSerializer(lambda value: value)
]
# A store knows a model by its content, which only `segment` can tell.
ModelOption = Annotated[
    Any, PlainValidator(_parse_model), PlainSerializer(lambda model: model is not None)
]


class _SharedOptions(RegionOptions):
    foreground: Annotated[str, one_of("dark", "bright")] | None = Field(
        None,
        title="dark|bright",
        description="Threshold the image; this side of the threshold is the phase to measure.",
    )
    boundaries: Annotated[str, one_of("dark", "bright", "shade")] | None = Field(
        None,
        title="dark|bright|shade",
        description="The phase lies between thin dark or bright lines, or steps in shade.",
    )
    grains: bool = Field(
        False, description="Close the boundaries into grains; alone, those told apart by shade."
    )
    classes: Classes | None = Field(
        None,
        title="N|NAMES",
        description="Classes from dark to bright: how many, or their names, as in pore,alpha,beta.",
    )
    model: ModelOption = Field(
        None, title="FILE", description="A model from `srcld train`, or an .onnx network."
    )
    halo: int | None = Field(
        None,
        ge=0,
        le=1024,
        title="PIXELS",
        description="How far a network sees around each pixel [default: 64].",
    )
    sigma: float | None = Field(
        None,
        ge=0,
        le=50,
        title="PIXELS",
        description="Width of the Gaussian filter; 0 for none [default: 1.25, or as found].",
    )
    local: int | None = Field(
        None,
        ge=64,
        le=2048,
        title="PIXELS",
        description="Follow uneven brightness with a threshold for each square of this side.",
    )
    opening: int | None = Field(
        None,
        ge=0,
        le=50,
        title="PIXELS",
        description="Erode the phase this far, then dilate it [default: 1; 0 between boundaries].",
    )
    min_size: int = Field(
        0, ge=0, le=10_000, title="AREA", description="Remove phase regions of fewer pixels."
    )
    fill_holes: int = Field(
        0, ge=0, le=10_000, title="AREA", description="Fill matrix regions of fewer pixels."
    )
    picture: Annotated[str, one_of("auto", "phases", "grains")] = Field(
        "auto",
        title="auto|phases|grains",
        description="For a threshold: two phases, or grains of any colour between dark boundaries.",
    )


class SegmentOptions(_SharedOptions):
    """How a micrograph becomes a mask."""

    threshold: Threshold | None = Field(
        None,
        title="yen|otsu|N|LOW:HIGH",
        description="A rule, a grey level, or the phase's range of grey [default: yen; otsu if "
        "local or between boundaries].",
    )

    @model_validator(mode="after")
    def _name_one_method(self) -> Self:
        levels = self.threshold if isinstance(self.threshold, tuple) else ()
        is_threshold = not (levels or self.classes or self.boundaries or self.grains)
        if self.picture == "grains" and not (is_threshold and self.model is None):
            raise SrcldError("picture is for a threshold with foreground. Leave it out.")
        if self.model is not None:
            self._refuse(
                "a model", "foreground boundaries grains threshold local opening fill_holes"
            )
            return self
        self._refuse("anything but a model", "halo")
        if self.local and isinstance(self.threshold, float | tuple):
            raise SrcldError("A local threshold needs a rule, not a number. Give otsu or yen.")
        if self.boundaries or self.grains:
            self._check_boundaries(bool(levels))
        elif self.classes:
            self._refuse("classes", "foreground local fill_holes")
            count = class_count(self.classes)
            if self.threshold not in (None, "otsu") and (
                self.threshold == "yen" or max(len(levels), 1) != count - 1
            ):
                raise SrcldError(
                    f"threshold: {count} classes take otsu, or {count - 1} levels joined by colons."
                )
        elif len(levels) > 2:
            raise SrcldError(f"threshold: {len(levels)} levels need classes={len(levels) + 1}.")
        elif not (levels or self.foreground):
            raise SrcldError(
                "Say what to find: foreground (dark or bright), boundaries, grains, classes, "
                "model, or a threshold such as 110:134. `srcld preview` shows them side by side."
            )
        return self

    def record(self) -> dict[str, Any]:
        record = super().record()
        unset = [
            name for name in _RECORDED_IF_GIVEN if record[name] is None or record[name] is False
        ]
        return {name: value for name, value in record.items() if name not in unset}

    def _check_boundaries(self, has_range: bool) -> None:
        self._refuse("boundaries", "classes")
        if self.grains:
            self._refuse("closed grains", "opening fill_holes")
        elif self.boundaries == "shade":
            raise SrcldError("Steps in shade have no width, so they need grains=True (--grains).")
        if has_range:
            raise SrcldError("threshold: boundaries take a rule or one strength, not a range.")
        if self.foreground and self.boundaries in (self.foreground, "shade", None):
            raise SrcldError(
                "foreground: the phase is what lies between the boundaries. Leave it out, and say "
                "with boundaries whether they are dark or bright."
            )

    def _refuse(self, method: str, names: str) -> None:
        for name in names.split():
            if getattr(self, name):
                raise SrcldError(f"{name} does not go with {method}. Leave one of them out.")


class PreviewOptions(_SharedOptions):
    """Which segmentations to try, and on how much of the image."""

    threshold: Annotated[tuple[Threshold, ...], ONE_OR_MANY] = Field(
        (),
        max_length=8,
        title="yen|otsu|N|LOW:HIGH",
        description="One to try; may be repeated [default: every method].",
    )
    crops: int = Field(3, ge=1, le=8, title="N", description="Crops, spread along the image.")
    crop_size: int = Field(320, ge=16, le=2048, title="PIXELS", description="The side of a crop.")


class TrainOptions(Options):
    """How a model's classes are called."""

    classes: Classes | None = Field(
        None, title="NAMES", description="The classes' names in order, as in matrix,carbide."
    )


class CheckOptions(Options):
    """What a mask is compared with, and which of its chords."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    at: tuple[
        Annotated[tuple[int, int], PlainValidator(_parse_corner), PlainSerializer(list)], ...
    ] = Field(
        (), title="ROW,COLUMN", description="Where a reference's first pixel lies; one for each."
    )
    phase: Annotated[tuple[str, ...], ONE_OR_MANY] = Field(
        (),
        title="CLASS",
        description="The mask's class, by number or name; repeat it for a union [default: the "
        "second of two].",
    )
    reference_phase: Annotated[tuple[str, ...], ONE_OR_MANY] = Field(
        (),
        title="VALUE",
        description="The phase's value or colour in the references; may be repeated.",
    )
    direction: Annotated[str, one_of("horizontal", "vertical")] = Field(
        "horizontal", title="horizontal|vertical", description="Of the chords and the test lines."
    )
    grains: bool = Field(
        False, description="Count from one boundary's middle to the next, as for closed grains."
    )
    lines: int | None = Field(
        None,
        ge=4,
        le=200,
        title="N",
        description="Draw this many random test lines into the output, a PNG, for you to mark.",
    )
