"""The image that a result is shown beside: its micrograph, what was measured, or both."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, unpack_colours
from srcld_dask.io.store.manifest import MASK
from srcld_dask.io.store.reading import Store
from srcld_dask.plotting import style
from srcld_dask.plotting.image_colours import (
    Layer,
    Picture,
    diagonal_windows,
    paint_grains,
    paint_phase,
    tint,
)


@dataclass(frozen=True)
class Backdrop:
    """`mask` is set if `image` is a micrograph that was segmented.

    `measured` holds the pixels that the chords were counted on, if they are known.
    """

    image: Layer
    mask: Layer | None = None
    measured: Image | None = None

    @classmethod
    def of_store(cls, store: Store, result: xr.Dataset) -> "Backdrop":
        levels = [store.image(level) for level in range(store.n_levels)]
        if MASK not in store.stages:
            return cls(_segmented_layer(levels, result), measured=levels[0])
        masks = [store.mask(level) for level in range(store.n_levels)]
        mask = Layer(masks, partial(paint_phase, phase=result.attrs.get("phase", 1)))
        return cls(_micrograph_layer(levels), mask, masks[0])

    @classmethod
    def of_image(cls, image: Image, result: xr.Dataset) -> "Backdrop":
        """An image that is given apart from its result may be the micrograph or the labels."""
        if result.attrs["grains"] and _is_mostly_flat(image):
            return cls(_segmented_layer([image], result))
        return cls(_micrograph_layer([image]))

    @property
    def full_image(self) -> Image:
        return self.image.levels[0]

    def read(self, window: Window, detail: float, show: str = "image") -> Picture:
        """The `window` at one pixel to about `detail`, as ``image``, ``mask`` or ``overlay``."""
        if show == "image" or (show == "mask" and self.mask is None and self.measured):
            return self.image.read(window, detail)
        if self.mask is None:
            raise SrcldError(
                f"show: {self.full_image.name} has no separate mask, which `srcld segment` makes. "
                "Show the image instead."
            )
        mask = self.mask.read(window, detail)
        return mask if show == "mask" else tint(self.image.read(window, detail), mask, style.SKY)


def _micrograph_layer(levels: list[Image]) -> Layer:
    return Layer(levels, unpack_colours if levels[0].colour else None)


def _segmented_layer(levels: list[Image], result: xr.Dataset) -> Layer:
    nodata = tuple(result.attrs.get("nodata", ()))
    if levels[0].colour:
        return Layer(levels, unpack_colours, nodata)
    if result.attrs["grains"]:
        background = list(result.attrs.get("background", ()))
        return Layer(levels, partial(paint_grains, background=background), nodata)
    if "phase" in result.attrs:
        return Layer(levels, partial(paint_phase, phase=result.attrs["phase"]), nodata)
    return Layer(levels, None, nodata)


def _is_mostly_flat(image: Image) -> bool:
    blocks = [image[window] for window in diagonal_windows(image.shape, 3)]
    same = sum(np.count_nonzero(block[:, 1:] == block[:, :-1]) for block in blocks)
    return bool(2 * same > sum(block[:, 1:].size for block in blocks))
