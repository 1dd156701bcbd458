"""A whole image with the outline of its region."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from srcld_dask.core.image import Image
from srcld_dask.plotting import style
from srcld_dask.plotting.image_layers import whole_picture

# An image that is longer than this many times its breadth is stretched.
_LONGEST = 8


def draw_region(ax: Axes, image: Image) -> None:
    """The specimen is outlined in orange and exclusions in red; what is left out is washed blue."""
    assert image.region
    (height, width), picture = image.shape, whole_picture([image])
    region = image.region.on_level(picture.reduction.bit_length() - 1)
    window = np.s_[0 : region.inside.shape[0], 0 : region.inside.shape[1]]
    is_long = max(height, width) > _LONGEST * min(height, width)
    placed: dict[str, Any] = {"extent": picture.extent, "origin": "upper"}
    ax.imshow(picture.rgba, aspect="auto" if is_long else "equal", **placed)
    ax.contourf(region.inside[window], [-1, 0.5], colors=style.BLUE, alpha=0.3, **placed)
    for area, colour in ((region.specimen, style.ORANGE), (region.excluded, "red")):
        if area and np.ptp(inside := area[window].view(np.uint8)):
            ax.contour(inside, [0.5], colors=colour, linewidths=1, **placed)
    ax.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5))
    style.label_axes(ax, "x (px)", "y (px)")
    ax.set_title(f"Region: {image.region}", **style.NOTE)
