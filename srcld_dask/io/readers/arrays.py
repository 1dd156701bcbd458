"""Arrays as images: those in memory, and the choice of a plane from one with more axes."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Image, Raster
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.channels import choose_page
from srcld_dask.io.readers.colours import flatten
from srcld_dask.io.readers.file_access import SourceFile
from srcld_dask.io.readers.lazy_pixels import Mapped, Plane, RawRows
from srcld_dask.io.readers.pixel_sizes import NO_UNITS, in_microns, pixel_size_from
from srcld_dask.io.readers.reader_interface import Selection, check_pixels

_NAME = "the array"
_CHANNEL_NAMES = ("c", "channel", "channels", "band", "rgb", "s")
# Coordinates in single precision miss an even grid by up to this share of a step.
_ROUNDING = 0.05


def from_array(array: Any) -> Image:
    """A NumPy, Dask, Zarr or xarray array as an image. A 2-D one is not computed or copied.

    Three or four channels on the last axis are colour. Masked pixels are no-data. Evenly spaced
    coordinates with a ``units`` attribute give the pixel size.
    """
    if isinstance(array, Image):
        return array
    if hasattr(array, "dims") and hasattr(array, "variable"):
        return _from_xarray(array)
    return _from_unlabelled(array)


def _from_unlabelled(array: Any) -> Image:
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
    axes = plane_axes(shape)
    if math.prod(shape) != math.prod(shape[axis] for axis in axes) or _has_two_channels(
        shape, axes
    ):
        raise SrcldError(
            f"{_NAME} has the shape {shape}, but an image is (rows, columns), with 3 or 4 colour "
            "channels last if it has any. Choose one slice, as in array[0] or array[..., 0]."
        )
    if np.ma.is_masked(array):
        raise SrcldError(f"{_NAME} is masked and has channels. Choose one, as in array[..., 0].")
    flat = flatten(_NAME, Plane(array, axes, (0,) * (len(shape) - len(axes))))
    return Image(flat.pixels, _NAME, colour=flat.colour)


def _from_xarray(array: Any) -> Image:
    if array.ndim == 3 and array.dims[0] in _CHANNEL_NAMES:
        array = array.transpose(..., array.dims[0])
    # Slicing the variable keeps a file that xarray opened lazily on disk.
    in_memory = array.chunks or array.variable._in_memory
    image = _from_unlabelled(array.data if in_memory else array.variable)
    dims = [array.dims[axis] for axis in plane_axes(array.shape)[:2]]
    return replace(image, pixel_size=_coordinate_spacing(array, dims))


def _coordinate_spacing(array: Any, dims: list[str]) -> PixelSize | None:
    steps, faults = [], []
    for dim in dims:
        if dim not in array.coords or array[dim].dtype.kind not in "iuf" or array[dim].size < 2:
            continue
        places = array[dim].values.astype(float)
        unit = str(array[dim].attrs.get("units", array[dim].attrs.get("unit", "")))
        step = (places[-1] - places[0]) / (len(places) - 1)
        missed = abs(places - places[0] - step * np.arange(len(places))).max()
        microns = in_microns(f"{abs(step):.{6 if array[dim].dtype == 'f4' else 11}g}", unit)
        if unit.lower() in NO_UNITS:
            if not unit and (np.diff(places) % 1).any():
                faults.append(f"'{dim}' has no units attribute")
        elif not missed < _ROUNDING * abs(step):
            faults.append(f"'{dim}' is not evenly spaced")
        elif microns is None:
            faults.append(f"'{dim}' is in '{unit}', which is not a known length")
        else:
            steps.append(microns)
    if len(steps) == 2:
        return pixel_size_from(*steps)
    if faults or steps:
        cause = faults[0] if faults else "only one axis has a length"
        warn(f"The coordinates of {_NAME} are not used as its pixel size: {cause}.")
    return None


def plane_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes of rows, columns and perhaps channels, in an array that does not name them."""
    axes = list(range(len(shape)))
    while len(axes) > 2 and shape[axes[-1]] == 1:
        axes.pop()
    has_channels = len(axes) > 2 and shape[axes[-1]] in (2, 3, 4) and shape[axes[-3]] > 1
    return tuple(axes[-3:] if has_channels else axes[-2:])


def named_axes(names: Iterable[object] | None) -> tuple[int, ...] | None:
    """The axes of rows, columns and perhaps channels; None unless y and x are among `names`."""
    axis_of = {str(name).lower(): axis for axis, name in enumerate(names or ())}
    if not {"y", "x"} <= axis_of.keys():
        return None
    return (axis_of["y"], axis_of["x"], *[axis_of[n] for n in _CHANNEL_NAMES if n in axis_of][:1])


def choose_plane(
    array: Any, selection: Selection, axes: tuple[int, ...] | None = None, *, separate: bool = False
) -> Raster:
    """The plane on `axes` that the user chose. Pages count through the other axes, last fastest.

    A third of `axes` holds channels, which are colours unless they are `separate` images.
    """
    check_pixels(selection.name, array.shape, np.dtype(array.dtype))
    axes = axes or plane_axes(array.shape)
    others = [size for axis, size in enumerate(array.shape) if axis not in axes]

    def plane(number: int) -> Raster:
        if axes == tuple(range(len(array.shape))):
            return array
        return Plane(array, axes, tuple(map(int, np.unravel_index(number, others))))

    what = f"slices (its shape is {array.shape})"
    separate = separate or _has_two_channels(array.shape, axes)
    return choose_page(selection, math.prod(others), plane, what, separate=separate)[1]


def choose_raw_plane(
    file: SourceFile,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype,
    axes: tuple[int, ...],
    selection: Selection,
    *,
    separate: bool = False,
) -> Raster:
    """As `choose_plane`, of an uncompressed array in a file whose last axes are the plane's."""
    plane = tuple(shape[axis] for axis in axes)
    size = math.prod(plane) * dtype.itemsize
    return choose_page(
        selection,
        math.prod(shape[: axes[0]]),
        lambda number: RawRows(file, offset + number * size, plane, dtype),
        f"slices (its shape is {shape})",
        separate=separate or _has_two_channels(shape, axes),
    )[1]


def colour_or_pages(array: Any, axes: tuple[int, ...], selection: Selection) -> tuple[int, ...]:
    """Three 8-bit channels are red, green and blue, unless --page asks for one of them."""
    is_one_plane = math.prod(array.shape) == math.prod(array.shape[axis] for axis in axes)
    if len(axes) == 3 and is_one_plane and array.shape[axes[2]] == 3 and array.dtype == np.uint8:
        if selection.page is None:
            return axes
        warn(f"One channel of {selection.name} is read. Without --page it is read in colour.")
    return axes[:2]


def page_axes(names: Iterable[object], shape: tuple[int, ...], axes: Any) -> dict[str, int]:
    """The names and sizes of the axes that pages count through, around a plane on `axes`."""
    sizes = enumerate(zip(names, shape, strict=False)) if axes else ()
    return {
        str(name).lower(): size for axis, (name, size) in sizes if size > 1 and axis not in axes
    }


def _has_two_channels(shape: tuple[int, ...], axes: tuple[int, ...]) -> bool:
    """Two channels of a picture are grey and opacity, but those of an array are two images."""
    return len(axes) == 3 and shape[axes[2]] == 2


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
