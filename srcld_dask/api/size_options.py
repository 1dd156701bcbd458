"""The options of `thickness` and `size_map`."""

from typing import Annotated

from pydantic import Field

from srcld_dask.chords.measure_options import PhaseOptions
from srcld_dask.core.options import LengthOption, one_of
from srcld_dask.core.units import Length


class SizeOptions(PhaseOptions):
    # Twelve give the width of parallel laths within 0.6% at any angle, and eight within 1.3%.
    angles: int = Field(
        12, ge=8, le=180, title="N", description="Directions, evenly spread over 180 degrees."
    )
    min_length: LengthOption = Field(
        Length(3),
        title="LENGTH",
        description="Shorter chords graze a boundary, and are left out of the plate thickness. "
        "[default: 3px]",
    )


class ThicknessOptions(SizeOptions):
    lines: int | None = Field(
        None, ge=1, title="N", description="Lines in one position [default: to suit the image]."
    )
    along: Annotated[str, one_of("y", "x")] = Field(
        "y", title="y|x", description="The axis of the positions."
    )


class MapOptions(SizeOptions):
    cell: LengthOption | None = Field(
        None,
        title="LENGTH",
        description="The side of a cell, such as 5um [default: an eighth of the short side].",
    )
