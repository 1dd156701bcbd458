"""The options of `plot`, `view` and `report`."""

from typing import Annotated

from pydantic import AfterValidator, Field

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.options import (
    DirectionOption,
    DirectionsOption,
    LengthOption,
    Options,
    ResultName,
    one_of,
)
from srcld_dask.core.units import Length

SHOWN = ("image", "mask", "overlay", "none")


def _positive(length: Length) -> Length:
    if length.value <= 0:
        raise SrcldError(f"{length} must be greater than zero.")
    return length


def _colour_map(name: str) -> str:
    from matplotlib import colormaps

    if name not in colormaps:
        raise SrcldError(f"'{name}' is not a Matplotlib colour map. Try viridis, magma or cividis.")
    return name


PositiveLength = Annotated[LengthOption, AfterValidator(_positive)]


class SceneOptions(Options):
    """What the figure, the viewer and the report have in common."""

    direction: DirectionOption | None = Field(
        None, title="DIRECTION", description="Which result [default: horizontal, or the first]."
    )
    name: ResultName = None
    span: PositiveLength | None = Field(
        None, title="LENGTH", description="The length of a window [default: 70um]."
    )
    smooth: PositiveLength | None = Field(
        None, title="LENGTH", description="The window of the moving mean [default: from the span]."
    )
    length_limit: PositiveLength | None = Field(
        None, title="LENGTH", description="The end of the length axis [default: from the data]."
    )
    density_limit: float | None = Field(
        None, gt=0, title="NUMBER", description="The top of the colour scale, in its own unit."
    )
    cmap: Annotated[str, AfterValidator(_colour_map)] = Field(
        "viridis", title="NAME", description="A Matplotlib colour map."
    )


class ViewOptions(SceneOptions):
    start: LengthOption | None = Field(
        None, title="LENGTH", description="Where the window begins, such as 650um; 650 is pixels."
    )
    show: Annotated[str, one_of(*SHOWN)] = Field(
        "image", title="|".join(SHOWN), description="What the first panel holds."
    )


class PlotOptions(ViewOptions):
    direction: DirectionsOption | None = Field(
        None,
        title="DIRECTION",
        description="Which result, or both for horizontal and vertical [default: horizontal].",
    )
    span: PositiveLength | None = Field(
        None, title="LENGTH", description="The window's length, such as 70um [default: to the end]."
    )
    title: str | None = Field(None, title="TEXT", description="A heading for the figure.")
    dpi: int = Field(300, ge=30, le=1200, title="N", description="Dots an inch in the file.")


class ServerOptions(Options):
    """How `srcld view` serves its page."""

    browser: bool = Field(True, description="Open the browser, or only print the address.")
    port: int | None = Field(
        None, ge=1, le=65535, title="N", description="The port on loopback [default: a free one]."
    )


class ReportOptions(SceneOptions):
    windows: int = Field(4, ge=1, le=26, title="N", description="The most windows to draw.")
    title: str | None = Field(None, title="TEXT", description="The heading [default: the store].")
