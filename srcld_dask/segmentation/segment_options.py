"""The options of `segment` and `preview`."""

import math
from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from srcld_dask.core.errors import SrcldError, suggest
from srcld_dask.core.options import Options, one_of

RULES = ("yen", "otsu")


def _parse_threshold(given: object) -> str | float:
    word = str(given).strip().lower()
    if word in RULES:
        return word
    try:
        level = float(word.replace(",", "."))
    except ValueError:
        level = math.nan
    if not math.isfinite(level):
        raise SrcldError(f"'{given}' is neither a rule nor a grey level. {suggest(word, RULES)}")
    return level


Threshold = Annotated[str | float, PlainValidator(_parse_threshold)]
Foreground = Annotated[str, one_of("dark", "bright")]


class _SharedOptions(Options):
    sigma: float | None = Field(
        None,
        ge=0,
        le=50,
        title="PIXELS",
        description="Width of the Gaussian filter; 0 for none [default: 1.25; 0 for grains].",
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
        description="Erode the phase this far, then dilate it [default: 1; 0 for grains].",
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
        description="What is shown: two phases, or grains of any colour between dark boundaries.",
    )


class SegmentOptions(_SharedOptions):
    """How a micrograph becomes a phase mask."""

    foreground: Foreground = Field(
        title="dark|bright", description="Which side of the threshold is the phase to measure."
    )
    threshold: Threshold | None = Field(
        None,
        title="yen|otsu|N",
        description="A rule, or a grey level of the image [default: yen; otsu if local or grains].",
    )

    @model_validator(mode="after")
    def _local_needs_a_rule(self) -> Self:
        if self.local and isinstance(self.threshold, float):
            raise SrcldError("A local threshold needs a rule, not a number. Give otsu or yen.")
        return self


class PreviewOptions(_SharedOptions):
    """Which segmentations to try, and on how much of the image."""

    foreground: Foreground = Field(
        "dark", title="dark|bright", description="Which side of the threshold is the phase."
    )
    threshold: tuple[Threshold, ...] = Field(
        (),
        max_length=8,
        title="yen|otsu|N",
        description="One to try; may be repeated [default: both rules and a level either side].",
    )
    crops: int = Field(3, ge=1, le=8, title="N", description="Crops, spread along the image.")
    crop_size: int = Field(320, ge=16, le=2048, title="PIXELS", description="The side of a crop.")

    def trying(self, threshold: str | float | None) -> SegmentOptions:
        """The options that `segment` takes to give one of these segmentations."""
        return SegmentOptions.among(dict(self, threshold=threshold))
