"""The lazy image that readers, stages and the store hand to each other."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.region import Region
from srcld_dask.core.units import Length, PixelSize

Window = tuple[slice, slice]


class Raster(Protocol):
    """Two-dimensional pixels that are read a window at a time, as NumPy and Zarr arrays are.

    A raster is safe to read from many threads, and one on disk pickles small.
    It may have `chunks`, the (rows, columns) that it has to decode in one piece.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, window: Window, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class Image:
    """A lazy image. Index it like an array to read a window; ``np.asarray`` reads all of it.

    Attributes
    ----------
    pixels
        The source. It is only given windows with explicit bounds inside its shape.
    name
        What messages call the image, usually its path.
    pixel_size
        In µm, or None if unknown.
    nodata
        The value of pixels that were not measured. NaN always is.
    coverage
        Rows of (top, left, bottom, right): pixels outside every rectangle are no-data.
    colour
        Whether the pixels are colours, packed into uint32 as 0xRRGGBB.
    identity
        Changes whenever the pixels may have; None if that cannot be told.
    metadata
        What else was found in the file, as JSON values.
    region
        The part that counts: pixels outside it are no-data.
    """

    pixels: Raster
    name: str = "the image"
    pixel_size: PixelSize | None = None
    nodata: int | float | None = None
    coverage: np.ndarray | None = None
    colour: bool = False
    identity: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    region: Region | None = None

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.pixels.shape
        return int(rows), int(columns)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.pixels.dtype).newbyteorder("=")

    @property
    def chunks(self) -> tuple[int, int]:
        """The smallest piece that the source can read without waste."""
        rows, columns = chunks_of(self.pixels)
        return rows, columns

    def __getitem__(self, window: Window | slice) -> np.ndarray:
        rows, columns = self._bounded(window)
        if rows.start == rows.stop or columns.start == columns.stop:
            return np.empty(window_shape((rows, columns)), self.dtype)
        return np.asarray(read_window(self.pixels, (rows, columns)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[:, :], dtype=dtype, copy=copy)

    def valid(self, window: Window, block: np.ndarray) -> np.ndarray | None:
        """Which pixels of `block`, read from `window`, hold data; None if surely all do."""
        checks = [] if (covered := self.covered(window)) is None else [covered]
        if self.region is not None:
            checks.append(self.region.inside[self._bounded(window)])
        if self.nodata is not None:
            checks.append(block != self.nodata)
        if block.dtype.kind == "f":
            checks.append(np.isfinite(block))
        for check in checks[1:]:
            checks[0] &= check
        return checks[0] if checks else None

    def covered(self, window: Window) -> np.ndarray | None:
        """Which pixels of `window` were imaged at all; None if surely all were."""
        return None if self.coverage is None else _covered(self.coverage, self._bounded(window))

    def _bounded(self, window: Window | slice) -> Window:
        parts = window if isinstance(window, tuple) else (window, slice(None))
        bounded = []
        for part, size in zip(parts, self.shape, strict=True):
            if not isinstance(part, slice) or part.step not in (None, 1):
                raise IndexError("An image is read in windows, such as image[100:200, :].")
            start, stop, _ = part.indices(size)
            bounded.append(slice(start, max(start, stop)))
        return bounded[0], bounded[1]


def read_window(raster: Raster, window: Window) -> np.ndarray:
    """A window of any raster, in native byte order."""
    block = raster[window]
    if hasattr(block, "dask"):
        from srcld_dask.core.dask_collections import compute_in_task

        block = compute_in_task(block)
    return np.asanyarray(block, dtype=np.dtype(raster.dtype).newbyteorder("="))


def chunks_of(raster: Raster) -> tuple[int, ...]:
    """The piece that `raster` decodes at once, on each of its axes."""
    chunks = getattr(raster, "chunksize", None) or getattr(raster, "chunks", None)
    return tuple(int(size) for size in chunks) if chunks else (1,) * len(raster.shape)


def window_shape(window: Window) -> tuple[int, int]:
    rows, columns = window
    return rows.stop - rows.start, columns.stop - columns.start


def span_overlap(span: slice | range, start: int, length: int) -> tuple[slice, slice]:
    """Where `span` meets the `length` pixels from `start`: counted in those, and in `span`.

    Both are empty if they do not meet.
    """
    first = max(span.start, start)
    after = max(first, min(span.stop, start + length))
    return slice(first - start, after - start), slice(first - span.start, after - span.start)


def block_windows(shape: tuple[int, int], block: tuple[int, int]) -> list[Window]:
    """Windows of at most `block` that tile `shape`, row by row."""
    (height, width), (rows, columns) = shape, block
    return [
        (slice(top, min(top + rows, height)), slice(left, min(left + columns, width)))
        for top in range(0, height, rows)
        for left in range(0, width, columns)
    ]


def pack_colours(rgb: np.ndarray) -> np.ndarray:
    """8-bit (..., 3) colours as 0xRRGGBB."""
    packed = np.zeros((*rgb.shape[:-1], 4), np.uint8)
    for channel in range(3):
        packed[..., 2 - channel] = rgb[..., channel]
    return packed.view("<u4")[..., 0]


def unpack_colours(packed: np.ndarray) -> np.ndarray:
    """0xRRGGBB as 8-bit (..., 3) colours."""
    return np.stack([(packed >> shift).astype(np.uint8) for shift in (16, 8, 0)], axis=-1)


def _covered(rectangles: np.ndarray, window: Window) -> np.ndarray:
    covered = np.zeros(window_shape(window), bool)
    origin = [window[0].start, window[1].start] * 2
    local = np.clip(rectangles - origin, 0, covered.shape * 2)
    for top, left, bottom, right in local[(local[:, :2] < local[:, 2:]).all(axis=1)]:
        covered[top:bottom, left:right] = True
    return covered


@dataclass(frozen=True)
class _Part:
    image: Image
    window: Window

    @property
    def shape(self) -> tuple[int, int]:
        return window_shape(self.window)

    @property
    def dtype(self) -> np.dtype:
        return self.image.dtype

    def __getitem__(self, inner: Window) -> np.ndarray:
        rows, columns = (
            slice(outer.start + part.start, outer.start + part.stop)
            for outer, part in zip(self.window, inner, strict=True)
        )
        return self.image[rows, columns]


def window_of(
    image: Image,
    start: Length | None,
    span: Length | None,
    left: Length | None,
    width: Length | None,
) -> Window:
    """The pixels of a window that is given by its top, height, left side and width."""
    size = image.pixel_size
    tall, wide = (size.y, size.x) if size else (None, None)
    rows = _span_in_pixels(start, span, image.shape[0], tall, "start, span")
    columns = _span_in_pixels(left, width, image.shape[1], wide, "left, width")
    return rows, columns


def cropped(image: Image, window: Window) -> Image:
    rows, columns = window
    if window_shape(window) == image.shape:
        return image
    corner = [rows.start, columns.start] * 2
    return replace(
        image,
        pixels=_Part(image, (rows, columns)),
        name=f"the window of {image.name}",
        coverage=None if image.coverage is None else image.coverage - corner,
        identity=image.identity and f"{image.identity} {rows} {columns}",
        region=image.region and image.region.map(lambda area: area.cropped(window)),
    )


def _span_in_pixels(
    start: Length | None, span: Length | None, pixels: int, pixel_um: float | None, names: str
) -> slice:
    first = round(start.pixels(pixel_um)) if start else 0
    stop = min(pixels, first + round(span.pixels(pixel_um))) if span else pixels
    if not 0 <= first < stop:
        extent = Length(pixels * pixel_um, physical=True) if pixel_um else Length(pixels)
        raise SrcldError(f"{names}: the window holds nothing. Keep it within 0 to {extent}.")
    return slice(first, stop)
