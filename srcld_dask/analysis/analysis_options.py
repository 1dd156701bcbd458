"""The options of the verbs that analyse a result."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.options import DirectionOption, LengthOption, Options, ResultName, one_of

# The smallest change that makes a zone, in standard deviations of chord length. Those are about
# 0.6 of the mean in most microstructures, so this is a change of 5% in the mean.
MIN_EFFECT = 0.08
# The paper shows its strip in windows of this length.
WINDOW_UM = 70.0
TABLES = ("srcld", "overall", "profile", "grain-size", "fit", "zones", "windows", "chords")
CONFIDENCE = 0.95
N_WINDOWS = 4


def _split_commas(given: object) -> object:
    return given.split(",") if isinstance(given, str) else given


class _DirectionOptions(Options):
    direction: DirectionOption | None = Field(
        None, title="DIRECTION", description="Which result [default: horizontal, or the first]."
    )
    name: ResultName = None


class ResultOptions(_DirectionOptions):
    """Which part of a store's results to work on."""

    start: LengthOption | None = Field(
        None, title="LENGTH", description="The first position, such as 650um; 650 is pixels."
    )
    span: LengthOption | None = Field(
        None, title="LENGTH", description="How far to go from there [default: to the end]."
    )


class ExportOptions(ResultOptions):
    table: Annotated[str, one_of(*TABLES)] = Field(
        "srcld", title="NAME", description=f"One of {', '.join(TABLES)}."
    )
    values: Annotated[str, one_of("density", "counts", "none")] = Field(
        "density",
        title="density|counts|none",
        description="What the column of each bin holds, in the srcld and zones tables.",
    )
    pool: int = Field(1, ge=1, title="N", description="Positions pooled into one.")
    window: LengthOption | None = Field(
        None,
        title="LENGTH",
        description="The moving window of the profile table, or the length of ranked windows.",
    )
    layer: Annotated[str, one_of("image", "mask")] | None = Field(
        None, title="image|mask", description="Write these pixels as OME-TIFF, and no table."
    )
    left: LengthOption | None = Field(None, title="LENGTH", description="Of a layer's window.")
    width: LengthOption | None = Field(None, title="LENGTH", description="Of a layer's window.")

    @model_validator(mode="after")
    def _refuse_what_would_be_ignored(self) -> Self:
        of_tables = ("table", "direction", "name", "values", "pool", "window")
        stated = [key for key in of_tables if getattr(self, key) != getattr(self.defaults(), key)]
        if self.layer and stated:
            raise SrcldError(f"{stated[0]} is for a table, and layer writes pixels. Drop one.")
        if not self.layer and (self.left or self.width):
            raise SrcldError("left and width cut a window of a layer. A table has whole lines.")
        if self.table == "chords" and self.pool > 1:
            raise SrcldError("the chords table lists single chords, so nothing is pooled.")
        if self.window and self.table not in ("profile", "windows"):
            raise SrcldError(f"the {self.table} table has no window. To join positions, use pool.")
        return self


class ZoneOptions(ResultOptions):
    min_effect: float = Field(
        MIN_EFFECT,
        ge=0,
        title="NUMBER",
        description="The smallest change that counts, in standard deviations of chord length.",
    )
    window: LengthOption | None = Field(
        None, title="LENGTH", description="The length of a ranked window [default: 70um]."
    )
    windows: int = Field(N_WINDOWS, ge=1, title="N", description="The most windows to rank.")


class CompareOptions(_DirectionOptions):
    first: str | None = Field(
        None, title="PART", description="Of the first store: a zone's number, or a range: 5um:70um."
    )
    second: str | None = Field(None, title="PART", description="The same, of the second.")
    second_name: ResultName = Field(None, description="The second result's name, if it differs.")


class FeatureOptions(ResultOptions):
    edges: Annotated[Sequence[float], BeforeValidator(_split_commas)] | None = Field(
        None, title="EDGES", description="Shared bin edges in the result's unit, such as 0,1,2,5."
    )
    pool: int = Field(1, ge=1, title="N", description="Positions pooled into one vector.")
    components: int = Field(0, ge=0, title="N", description="Principal components to add.")


class RoseOptions(Options):
    angles: int = Field(
        36, ge=2, le=720, title="N", description="Directions, evenly spread over 180 degrees."
    )
    bins: int = Field(100, ge=1, le=1000, title="N", description="The most length bins.")
    start: LengthOption | None = Field(
        None, title="LENGTH", description="The window's top, such as 650um; 650 is pixels."
    )
    span: LengthOption | None = Field(
        None, title="LENGTH", description="The window's height [default: to the bottom]."
    )
    left: LengthOption | None = Field(None, title="LENGTH", description="The window's left side.")
    width: LengthOption | None = Field(
        None, title="LENGTH", description="The window's width [default: to the right side]."
    )
