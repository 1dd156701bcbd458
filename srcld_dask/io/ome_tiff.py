"""Writing an image of any size as a tiled, pyramidal OME-TIFF, a band of tiles at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from srcld_dask.compute.graphs import thread_count
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, block_windows, unpack_colours, window_shape
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.io.safe_writing import replacing
from srcld_dask.io.store.pyramid import level_shapes

_TILE = 512
_READ_COLUMNS = 16 * _TILE
_BUFFER_BYTES = 2**25
# A classic TIFF, which more programs read, ends at 4 GB. Noise can make a packed tile grow.
_MOST_CLASSIC_BYTES = 3 * 10**9


def tiff_path(path: PathLike) -> Path:
    """`path`, if it suits a TIFF. Ask before long work, so that a mistake costs nothing."""
    file = user_path(path)
    if file.suffix.lower() not in (".tif", ".tiff") or file.is_dir():
        raise SrcldError(f"{path}: pixels are written as OME-TIFF. End the name in .tif.")
    return file


def write_ome_tiff(path: Path, levels: Sequence[Image], window: Window, *, name: str) -> None:
    """Write a `window` of the first of `levels`, each of which halves the one before."""
    image, shapes = levels[0], level_shapes(window_shape(window))
    n_bytes = shapes[0][0] * shapes[0][1] * (3 if image.colour else image.dtype.itemsize) * 4 / 3
    metadata: dict[str, Any] = {"axes": "YXS" if image.colour else "YX", "Name": name}
    if size := image.pixel_size:
        metadata |= {"PhysicalSizeX": size.x, "PhysicalSizeY": size.y}
        metadata |= {"PhysicalSizeXUnit": "µm", "PhysicalSizeYUnit": "µm"}
    with (
        replacing(path) as file,
        tifffile.TiffWriter(file, bigtiff=n_bytes > _MOST_CLASSIC_BYTES, ome=True) as tiff,
    ):
        for level, shape in enumerate(shapes):
            details: dict[str, Any] = {"subfiletype": 1, "metadata": None}
            if not level:
                details = {"subifds": len(shapes) - 1, "metadata": metadata}
            if size:  # For programs that do not read the OME description.
                per_cm = [1e4 / (side * 2**level) for side in (size.x, size.y)]
                details |= {"resolution": per_cm, "resolutionunit": "CENTIMETER"}
            tiff.write(
                _tiles(levels, window, level, shape),
                shape=(*shape, 3) if image.colour else shape,
                dtype=np.uint8 if image.colour else image.dtype,
                photometric="rgb" if image.colour else "minisblack",
                tile=(_TILE, _TILE),
                compression="zlib",
                compressionargs={"level": 1},
                maxworkers=thread_count(),
                buffersize=_BUFFER_BYTES,
                **details,
            )


def _tiles(
    levels: Sequence[Image], window: Window, level: int, shape: tuple[int, int]
) -> Iterator[np.ndarray]:
    for part in block_windows(shape, (_TILE, _READ_COLUMNS)):
        band = _reduced(levels, window, level, part)
        band = unpack_colours(band) if levels[0].colour else band
        for left in range(0, band.shape[1], _TILE):
            yield np.ascontiguousarray(band[:, left : left + _TILE])


def _reduced(levels: Sequence[Image], window: Window, level: int, part: Window) -> np.ndarray:
    """A `part` of the window at `level`: from the image's own level, or sampled from a finer."""
    held = min(level, len(levels) - 1)
    stride = 2 ** (level - held)
    top, left = (
        (whole.start >> held) + inner.start * stride
        for whole, inner in zip(window, part, strict=True)
    )
    height, width = window_shape(part)
    columns = slice(left, left + (width - 1) * stride + 1)
    rows = max(_TILE // stride, 1)
    bands = (
        levels[held][top + row * stride : top + (min(row + rows, height) - 1) * stride + 1, columns]
        for row in range(0, height, rows)
    )
    return np.vstack([band[::stride, ::stride].copy() if stride > 1 else band for band in bands])
