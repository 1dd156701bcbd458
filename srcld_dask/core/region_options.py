"""The options of every verb that can work on a part of an image."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, Field, ValidationInfo

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.options import ONE_OR_MANY, Options, from_config_folder
from srcld_dask.core.paths import user_path

AUTO, NONE = "auto", "none"
_BOUND = r"\s*(-?[\d.]+\s*[^\W\d]*)?\s*"
RECTANGLE = re.compile(rf"{_BOUND}:{_BOUND},{_BOUND}:{_BOUND}")

# "auto", a rectangle, a path, a mask, a GeoJSON mapping, or a list of these.
RegionLike: TypeAlias = Any


def _parse_area(given: Any, info: ValidationInfo) -> Any:
    """Text that is neither a word nor a rectangle names a file."""
    if isinstance(given, str) and given.strip().lower() in (AUTO, NONE):
        return given.strip().lower()
    if isinstance(given, str) and RECTANGLE.fullmatch(given):
        return given
    if isinstance(given, str | os.PathLike):
        return from_config_folder(user_path(given), info)
    if not any(hasattr(given, name) for name in ("shape", "keys", "__geo_interface__")):
        raise SrcldError(
            f'give "auto", a rectangle "y0:y1,x0:x1", a file or a mask, not {given!r:.40}.'
        )
    return given


_Area = Annotated[Any, AfterValidator(_parse_area)]


class RegionOptions(Options):
    """Both are left out of `record`: a stage records the digest of the region's pixels instead."""

    region: Annotated[tuple[_Area, ...], ONE_OR_MANY] = Field(
        (),
        exclude=True,
        title="REGION",
        description="The specimen: auto, y0:y1,x0:x1, a mask, an ImageJ .roi or .zip, or GeoJSON. "
        "The rest is no-data. May be repeated.",
    )
    exclude: Annotated[tuple[_Area, ...], ONE_OR_MANY] = Field(
        (),
        exclude=True,
        title="REGION",
        description="A pore, scratch or overlay to leave out, in the forms of --region. "
        "May be repeated.",
    )

    @property
    def region_files(self) -> list[Path]:
        """Inputs too, which no output may replace."""
        return [area for area in (*self.region, *self.exclude) if isinstance(area, Path)]
