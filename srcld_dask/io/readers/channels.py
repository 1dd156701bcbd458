"""Channels that are images of their own and not colours, such as ilastik's class probabilities."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from srcld_dask.core.errors import warn
from srcld_dask.core.image import Image, Raster, read_window
from srcld_dask.io.readers.lazy_pixels import Mapped, one_channel
from srcld_dask.io.readers.reader_interface import Selection

_SAMPLE_SIDE = 512


def choose_page(
    selection: Selection,
    count: int,
    pixels_of: Callable[[int], Raster],
    what: str = "pages",
    *,
    separate: bool = False,
) -> tuple[int, Raster]:
    """The number and the pixels of the chosen one of `count` planes.

    Each channel counts as a page if the format says that they are `separate`, or if they are
    probabilities.
    """
    first = pixels_of(0)
    channels = first.shape[2] if len(first.shape) == 3 else 1
    if channels > 1 and are_probabilities(first, separate=separate):
        selection.found["class_probabilities"] = channels
        if selection.page is None and count == 1:
            warn(
                f"{selection.name} holds the probabilities of {channels} classes, and the first "
                "is read. --page 1 reads the second."
            )
            selection.page = 0
    elif not separate:
        number = selection.page_of(count, what)
        return number, pixels_of(number) if number else first
    number, channel = divmod(selection.page_of(count * channels, what), channels)
    pixels = pixels_of(number) if number else first
    if len(pixels.shape) == 3:
        pixels = one_channel(pixels, min(channel, pixels.shape[2] - 1))
    return number, pixels


def probable_class(image: Image) -> Image:
    """Where the class whose probability `image` holds is more likely than not."""
    warn(f"{image.name} holds probabilities. The phase is taken to be where they are over a half.")
    over_half = partial(np.less, _full_scale(image.dtype) / 2)
    return replace(
        image,
        pixels=Mapped(image.pixels, over_half, np.dtype(bool)),
        identity=image.identity and f"{image.identity}-probable",
    )


def are_probabilities(pixels: Raster, *, separate: bool) -> bool:
    """Whether the channels add up to one. Red, green and blue can too, in a painted mask."""
    may_be_colours = pixels.shape[2] in (3, 4) and not separate
    if pixels.dtype.kind != "f" and (may_be_colours or pixels.dtype.kind != "u"):
        return False
    rows, columns = (
        slice(max(0, (side - _SAMPLE_SIDE) // 2), min(side, (side + _SAMPLE_SIDE) // 2))
        for side in pixels.shape[:2]
    )
    shares = read_window(pixels, (rows, columns)) / _full_scale(pixels.dtype)
    # Each class of an 8-bit export may be rounded down.
    if not (abs(shares.sum(axis=2) - 1) <= pixels.shape[2] / 250).all():
        return False
    return separate or bool(((shares > 0) & (shares < 1)).any())


def _full_scale(dtype: np.dtype) -> int:
    """The value that stands for a probability of one."""
    return np.iinfo(dtype).max if dtype.kind == "u" else 1
