"""Arrays as images: those in memory, and the choice of a plane from one with more axes."""

import math
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Raster
from srcld_dask.io.readers.colours import flatten
from srcld_dask.io.readers.lazy_pixels import Mapped, Plane
from srcld_dask.io.readers.reader_interface import Selection, check_pixels

_NAME = "the array"


def from_array(array: Any) -> Image:
    """A NumPy, Dask, Zarr or xarray array as an image. A 2-D one is not computed or copied.

    Three or four channels on the last axis are colour. Masked pixels are no-data.
    """
    if isinstance(array, Image):
        return array
    if hasattr(array, "dims") and hasattr(array, "variable"):
        # Slicing the variable keeps a file that xarray opened lazily on disk.
        array = array.data if array.chunks or array.variable._in_memory else array.variable
    if isinstance(array, np.matrix) or not hasattr(array, "dtype"):
        array = _as_numpy(array)
    if any(math.isnan(size) for size in array.shape):
        raise SrcldError(f"The size of {_NAME} is unknown. Call its compute_chunk_sizes() first.")
    shape = tuple(array.shape)
    check_pixels(_NAME, shape, np.dtype(array.dtype))
    if np.ma.isMaskedArray(getattr(array, "_meta", array)) and len(shape) == 2:
        return _masked_as_nodata(array)
    if len(shape) == 2:
        return Image(array, _NAME)
    if math.prod(shape) != math.prod(shape[axis] for axis in plane_axes(shape)):
        raise SrcldError(
            f"{_NAME} has the shape {shape}, but an image is (rows, columns), with 3 or 4 colour "
            "channels last if it has any. Choose one slice, as in array[0]."
        )
    if np.ma.is_masked(array):
        raise SrcldError(f"{_NAME} is masked and has channels. Choose one, as in array[..., 0].")
    flat = flatten(_NAME, choose_plane(array, Selection(_NAME)))
    return Image(flat.pixels, _NAME, colour=flat.colour)


def plane_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes of rows, columns and perhaps colours, in an array that does not name them."""
    axes = list(range(len(shape)))
    while len(axes) > 2 and shape[axes[-1]] == 1:
        axes.pop()
    has_colours = len(axes) > 2 and shape[axes[-1]] in (3, 4) and shape[axes[-3]] > 1
    return tuple(axes[-3:] if has_colours else axes[-2:])


def choose_plane(array: Any, selection: Selection, axes: tuple[int, ...] | None = None) -> Raster:
    """The plane on `axes` that the user chose. Pages count through the other axes, last fastest."""
    check_pixels(selection.name, array.shape, np.dtype(array.dtype))
    axes = axes or plane_axes(array.shape)
    others = [size for axis, size in enumerate(array.shape) if axis not in axes]
    page = selection.page_of(math.prod(others), f"slices (its shape is {array.shape})")
    if axes == tuple(range(len(array.shape))):
        return array
    return Plane(array, axes, tuple(map(int, np.unravel_index(page, others))))


def _as_numpy(array: Any) -> np.ndarray:
    try:
        converted = np.asarray(array)
    except ValueError:
        raise SrcldError(f"The rows of {_NAME} differ in length.") from None
    if converted.ndim == 0:
        raise SrcldError(f"A {type(array).__name__} is not an image. Give an array or a path.")
    return converted


def _masked_as_nodata(array: Any) -> Image:
    dtype = np.dtype(array.dtype)
    if dtype.kind == "f":
        return Image(Mapped(array, partial(_filled, dtype, np.nan), dtype), _NAME)
    # One size up has room for a value that no pixel holds.
    wider = np.dtype(np.uint8 if dtype.kind == "b" else f"{dtype.kind}{min(8, 2 * dtype.itemsize)}")
    nodata = int(np.iinfo(wider).max)
    return Image(Mapped(array, partial(_filled, wider, nodata), wider), _NAME, nodata=nodata)


def _filled(dtype: np.dtype, nodata: float, block: np.ndarray) -> np.ndarray:
    return np.ma.filled(block.astype(dtype), nodata)
