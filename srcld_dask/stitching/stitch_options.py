"""The options of `stitch`."""

import re
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field, PlainSerializer, PlainValidator

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.options import ONE_OR_MANY, Options, PathOption, PixelSizeOption, one_of
from srcld_dask.core.units import Length, parse_length
from srcld_dask.io.readers.read_options import ReadOptions

ORDERS = ("rows", "columns", "snake-rows", "snake-columns")
CORNERS = ("top-left", "top-right", "bottom-left", "bottom-right")
LARGEST_OVERLAP = 0.9


class Grid(NamedTuple):
    rows: int
    columns: int

    def __str__(self) -> str:
        return f"{self.rows}x{self.columns}"


@dataclass(frozen=True)
class Range:
    """A stretch of the mosaic along one axis. It runs to the end if `stop` is None."""

    start: Length
    stop: Length | None

    def __str__(self) -> str:
        return f"{self.start}:{self.stop or ''}"


def _parse_grid(given: object) -> Grid:
    text = "x".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
    match = re.fullmatch(r"\s*0*([1-9]\d{0,5})\s*[xX×,*]\s*0*([1-9]\d{0,5})\s*", text)
    if match is None:
        raise SrcldError(f"'{given}' is not a grid. Write ROWSxCOLS, such as 310x3.")
    return Grid(int(match[1]), int(match[2]))


def _parse_overlap(given: object) -> float:
    text = str(given).strip().replace(",", ".")
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = -1
    if not 0 <= share <= LARGEST_OVERLAP:
        raise SrcldError(
            f"'{given}' is not a share of a tile from 0 to {LARGEST_OVERLAP}. "
            "Write it like 0.1 or 10%."
        )
    return share


def _parse_range(given: object) -> Range:
    if isinstance(given, Range):
        return given
    ends = str(given).split(":")
    if len(ends) != 2:
        raise SrcldError(f"'{given}' is not a range. Write START:STOP, such as 0:70um or 5000:.")
    start, stop = (parse_length(end) if end.strip() else None for end in ends)
    return Range(start or Length(0), stop)


_Range = Annotated[Range, PlainValidator(_parse_range), PlainSerializer(str)]


class StitchOptions(Options):
    """Where the tiles lie, how to match them, and what to correct and leave out."""

    pattern: str | None = Field(
        None,
        title="PATTERN",
        description='The names of the tiles, such as "Tile_{row}_{col}*" [default: inferred].',
    )
    grid: Annotated[Grid, PlainValidator(_parse_grid), PlainSerializer(str)] | None = Field(
        None, title="ROWSxCOLS", description="The grid that the tiles fill in name order."
    )
    order: Annotated[str, one_of(*ORDERS)] | None = Field(
        None,
        title="|".join(ORDERS),
        description="How the names run through --grid [default: found from the pixels].",
    )
    corner: Annotated[str, one_of(*CORNERS)] | None = Field(
        None,
        title="|".join(CORNERS),
        description="Where the first tile lies [default: found from the pixels].",
    )
    overlap: Annotated[float, PlainValidator(_parse_overlap)] | None = Field(
        None,
        title="SHARE",
        description="A first guess at the overlap, such as 0.1 [default: found from the pixels].",
    )
    positions: PathOption | None = Field(
        None,
        title="FILE",
        description="First guesses: a Fiji TileConfiguration, a MIST positions file or a CSV.",
    )
    method: Annotated[str, one_of("correlation", "srcld", "none")] = Field(
        "correlation",
        title="correlation|srcld|none",
        description="Match by pixels; by chord length distributions, which is less sure and is "
        "there to reproduce the paper; or not at all.",
    )
    exclude: Annotated[tuple[str, ...], ONE_OR_MANY] = Field(
        (), title="NAME", description="Leave out tiles of this name; * is a wildcard. Repeatable."
    )
    exclude_y: Annotated[tuple[_Range, ...], ONE_OR_MANY] = Field(
        (), title="START:STOP", description="Make these rows no-data, such as 0:70um. Repeatable."
    )
    exclude_x: Annotated[tuple[_Range, ...], ONE_OR_MANY] = Field(
        (), title="START:STOP", description="Make these columns no-data. Repeatable."
    )
    shading: bool = Field(True, description="Correct uneven shading, if the overlaps show any.")
    flat_field: PathOption | None = Field(
        None, title="IMAGE", description="An image of a featureless specimen, to divide tiles by."
    )
    brightness: bool = Field(
        True, description="Even out tiles' brightness and contrast, if the overlaps differ."
    )
    colour: bool = Field(False, description="Keep the colour of colour tiles.")
    pixel_size: PixelSizeOption | None = Field(
        None, title="LENGTH", description="Pixel size, such as 5.8nm [default: the tiles' own]."
    )
    page: int | None = Field(
        None, ge=0, title="N", description="The page to use of tiles that have several, from 0."
    )
    data_bar: str | int = ReadOptions.model_fields["data_bar"]  # type: ignore[assignment]
    save_positions: PathOption | None = Field(
        None, title="FILE", description="Write the positions as a Fiji TileConfiguration."
    )
    save_seams: PathOption | None = Field(
        None, title="T.csv", description="Write each seam's score, residual and fate."
    )
    seam_map: PathOption | None = Field(
        None, title="FIG.png", description="Draw the tiles and their seams."
    )
