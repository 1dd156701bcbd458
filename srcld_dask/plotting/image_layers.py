"""The image that a result is shown beside: its micrograph, what was measured, or both."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from srcld_dask.chords.surface import Surface
from srcld_dask.core.chord_list import ChordLink
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, unpack_colours
from srcld_dask.io.store.manifest import IMAGE, MASK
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
from srcld_dask.plotting.unrolling import Unrolling
from srcld_dask.segmentation.statements import CHECK, check_statement, one_class_caution

_PIXELS_SHOWN = 2**21


@dataclass(frozen=True)
class Backdrop:
    """`mask` is set if `image` is a micrograph that was segmented.

    `is_measured` says that the image itself is what the chords were counted on.
    `remarks` are sentences on how far the mask can be trusted.
    """

    image: Layer
    mask: Layer | None = None
    is_measured: bool = False
    remarks: tuple[str, ...] = ()

    @classmethod
    def of_store(cls, store: Store, result: xr.Dataset) -> "Backdrop":
        levels = _as_measured(store.pyramid(IMAGE), result)
        if MASK not in store.stages:
            return cls(_segmented_layer(levels, result), is_measured=True)
        masks = _as_measured(store.pyramid(MASK), result)
        mask = Layer(masks, partial(paint_phase, phase=result.attrs.get("phase", 1)))
        if "grain_ids" in masks[0].metadata:
            mask = _segmented_layer(masks, result)
        return cls(micrograph_layer(levels), mask, remarks=_remarks(store, result))

    @classmethod
    def of_image(cls, image: Image, result: xr.Dataset) -> "Backdrop":
        """An image that is given apart from its result may be the micrograph or the labels."""
        levels = _as_measured([image], result)
        if "background" in result.attrs and _is_mostly_flat(image):
            return cls(_segmented_layer(levels, result))
        return cls(micrograph_layer(levels))

    def unrolled(self, result: xr.Dataset) -> "Backdrop":
        """With a row for each depth of a result below a surface."""
        link, attrs, image = ChordLink.of(result), result.attrs, self.full_image
        if not (link and link.region) or link.region.inside.shape != image.shape:
            raise SrcldError(
                f"{image.name} cannot be unrolled: it is not of the size that was measured, or "
                "the result has lost its region."
            )
        surface = Surface.of(
            link.region, attrs["outline_sigma_px"], attrs["pixel_aspect"], image.name
        )
        unrolling = Unrolling(replace(surface, n_lines=attrs["n_lines"]))

        def unroll(layer: Layer) -> Layer:
            levels = [unrolling.of(each, level) for level, each in enumerate(layer.levels)]
            return replace(layer, levels=levels, grey_source=layer.levels[0])

        return replace(self, image=unroll(self.image), mask=self.mask and unroll(self.mask))

    @property
    def full_image(self) -> Image:
        return self.image.levels[0]

    def read(self, window: Window, detail: float, show: str = "image") -> Picture:
        """The `window` at one pixel to about `detail`, as ``image``, ``mask`` or ``overlay``."""
        if show == "image" or (show == "mask" and self.is_measured):
            return self.image.read(window, detail)
        if self.mask is None:
            raise SrcldError(
                f"show: {self.full_image.name} has no separate mask, which `srcld segment` makes. "
                "Show the image instead."
            )
        mask = self.mask.read(window, detail)
        return mask if show == "mask" else tint(self.image.read(window, detail), mask, style.SKY)


def _as_measured(levels: list[Image], result: xr.Dataset) -> list[Image]:
    """The levels of a pyramid, with no data outside the region of `result`."""
    link = ChordLink.of(result)
    if not (link and link.region and link.region.inside.shape == levels[0].shape):
        return levels
    return [replace(image, region=link.region.on_level(n)) for n, image in enumerate(levels)]


def _remarks(store: Store, result: xr.Dataset) -> tuple[str, ...]:
    is_edited = store.is_edited(MASK)
    is_checked = CHECK in store.stages and not store.changed_source(CHECK)
    remarks = (
        "The mask was edited." if is_edited else one_class_caution(store.stage(MASK).summary),
        check_statement(
            store.stage(CHECK).summary if is_checked else None, result.attrs["direction"]
        ),
    )
    return tuple(filter(None, remarks))


def micrograph_layer(levels: list[Image]) -> Layer:
    return Layer(levels, unpack_colours if levels[0].colour else None)


def whole_picture(levels: list[Image]) -> Picture:
    """All of a micrograph, inside its region and out, reduced to a few million pixels."""
    height, width = levels[0].shape
    layer = micrograph_layer([replace(each, region=None) for each in levels])
    return layer.read(np.s_[0:height, 0:width], max(np.sqrt(height * width / _PIXELS_SHOWN), 1))


def _segmented_layer(levels: list[Image], result: xr.Dataset) -> Layer:
    nodata = tuple(result.attrs.get("nodata", ()))
    if levels[0].colour:
        return Layer(levels, unpack_colours, nodata)
    if "background" in result.attrs:
        background = list(result.attrs.get("background", ()))
        return Layer(levels, partial(paint_grains, background=background), nodata)
    if "phase" in result.attrs:
        return Layer(levels, partial(paint_phase, phase=result.attrs["phase"]), nodata)
    return Layer(levels, None, nodata)


def _is_mostly_flat(image: Image) -> bool:
    blocks = [image[window] for window in diagonal_windows(image.shape, 3)]
    same = sum(np.count_nonzero(block[:, 1:] == block[:, :-1]) for block in blocks)
    return bool(2 * same > sum(block[:, 1:].size for block in blocks))
