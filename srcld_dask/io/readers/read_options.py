"""The options of every verb that reads a user's image."""

import re
from typing import Annotated

from pydantic import Field, PlainValidator

from srcld_dask.core.errors import SrcldError, suggest
from srcld_dask.core.options import Options, PixelSizeOption


def _parse_data_bar(given: object) -> str | int:
    word = str(given).strip().lower()
    if word in ("auto", "none"):
        return word
    if rows := re.fullmatch(r"([0-9]{1,9})\s*(px)?", word):
        return int(rows[1])
    raise SrcldError(f"'{given}' is not a number of rows. {suggest(word, ['auto', 'none'])}")


class ReadOptions(Options):
    """Which part of a file is the image, and what to believe about it."""

    pixel_size: PixelSizeOption | None = Field(
        None, title="LENGTH", description="Pixel size, such as 5.8nm [default: the file's own]."
    )
    page: int | None = Field(
        None, ge=0, title="N", description="Page, slice or time step of a stack, from 0."
    )
    key: str | None = Field(
        None,
        title="NAME",
        coerce_numbers_to_str=True,
        description="Array in an .npz, HDF5 or Zarr file, or column of a dump or EBSD map.",
    )
    data_bar: Annotated[str | int, PlainValidator(_parse_data_bar)] = Field(
        "auto",
        title="auto|none|ROWS",
        description="The data bar and overlays: find them, keep them, or crop this many rows.",
    )
