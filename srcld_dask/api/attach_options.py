"""The options of `attach`."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from srcld_dask.chords.measure_options import split_values
from srcld_dask.core.region_options import RegionOptions

Values = BeforeValidator(split_values)


class AttachOptions(RegionOptions):
    at: Annotated[tuple[int, int] | None, Values] = Field(
        None, title="Y,X", description="The top left pixel of a mask that covers only a window."
    )
    names: Annotated[
        tuple[str, ...] | None, BeforeValidator(lambda given: tuple(map(str, split_values(given))))
    ] = Field(
        None, title="NAMES", description="Of the classes, in rising order: matrix,alpha,beta."
    )
