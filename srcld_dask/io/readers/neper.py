"""Neper's raster tessellations (.tesr). Voxels run with x fastest, and 0 is void."""

import math
import re
from functools import partial

import numpy as np

from srcld_dask.core.image import Raster
from srcld_dask.io.readers.decode_cache import decode_cache
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read, reading
from srcld_dask.io.readers.lazy_pixels import Mapped, RawRows
from srcld_dask.io.readers.pixel_sizes import in_microns, pixel_size_from
from srcld_dask.io.readers.reader_interface import Calibration, Contents, Selection, check_pixels
from srcld_dask.io.readers.text_encoding import decode_text, read_text

_FORM = ".tesr file"
_BINARY = {
    "binary8": "u1",
    "binary16": "<u2",
    "binary16_big": ">u2",
    "binary32": "<u4",
    "binary32_big": ">u4",
}
# The format is named after **data; older versions name it under **format.
_DATA = re.compile(
    rb"\*\*data(?:\s+(?P<format>ascii|binary\w+))?(?:\s+\*file\s+(?P<file>[^\r\n]+)|[ \t]*\r?\n)?"
)
_BLOCK_BYTES = 2**20


def read_tesr(file: SourceFile, selection: Selection) -> Contents:
    with reading(file.name, _FORM):
        head = _head(file)
        data = _DATA.search(head)
        if data is None:
            raise ValueError("it has no **data section")
        header = decode_text(head[: data.start()])
        general = _section(header, "**general")
        dimensions = int(general[0]) if general else 0
        if dimensions not in (2, 3) or len(general) < 1 + 2 * dimensions:
            raise ValueError("its **general section does not describe a 2-D or 3-D raster")
        width, height, depth = [*map(int, general[1 : 1 + dimensions]), 1][:3]
        check_pixels(file.name, (depth, height, width), np.dtype(int))
        page = selection.page_of(depth, "slices")
        encoding = data["format"].decode() if data["format"] else _section(header, "**format")[-1]
        source, start = file, data.end()
        if data["file"]:
            source, start = SourceFile.at(file.path.parent / data["file"].decode().strip()), 0
        pixels: Raster
        if encoding == "ascii":
            shape = (depth, height, width)
            parse = partial(_ascii_voxels, source, shape)
            pixels = decode_cache.get((source, shape), 4 * math.prod(shape), parse)[page].copy()
        elif encoding in _BINARY:
            dtype = np.dtype(_BINARY[encoding])
            length = height * width * dtype.itemsize
            _check_binary_end(source, start + depth * length, inline=source is file)
            pixels = RawRows(source, start + page * length, (height, width), dtype)
        else:
            raise ValueError(f"'{encoding}' is not a format of its data")
        ids = np.array([0, *map(int, _section(header, "*id"))])
        if len(ids) > 1 and not np.array_equal(ids, np.arange(len(ids))):
            pixels = Mapped(pixels, partial(_cell_ids, file.name, ids), ids.dtype)
    x_step, y_step, z_step = [*general[1 + dimensions :], None][:3]
    size, slice_um = pixel_size_from(y_step, x_step), in_microns(z_step, "µm")
    calibration = Calibration("Neper voxel size", size, slice_um=slice_um, unit_assumed=True)
    stamp = "" if source is file else repr(source)
    return Contents(
        "tesr", pixels, calibration, nodata=0, stamp=stamp, metadata={"grain_ids": True}
    )


def _head(file: SourceFile) -> bytes:
    """The file as far as the start of its voxels, or a little further."""
    head = bytearray()
    with file.open(_FORM) as handle:
        while b"**data" not in head[-2 * _BLOCK_BYTES :] and (block := handle.read(_BLOCK_BYTES)):
            head += block
            if b"***tesr" not in head[:1024]:
                return read_text(file.path).encode()  # An editor saved it as UTF-16.
            check_whole_read(file.name, "a .tesr header", 4 * len(head))
        return bytes(head + handle.read(4096))


def _section(header: str, name: str) -> list[str]:
    found = re.search(rf"(?<!\S){re.escape(name)}\s([^*]*)", header)
    return found[1].split() if found else []


def _ascii_voxels(source: SourceFile, shape: tuple[int, int, int]) -> np.ndarray:
    count = math.prod(shape)
    source.check_holds(2 * count - 1, _FORM)
    check_whole_read(source.name, "a .tesr in ASCII", 4 * count)
    text = read_text(source.path)
    inline = re.search(r"\*\*data\s+(?:ascii)?([^*]*)", text)
    voxels = np.fromstring(inline[1] if inline else text, np.int32, sep=" ")
    if voxels.size != count:
        raise ValueError(f"it has {voxels.size} voxels, where its header gives {count}")
    return voxels.reshape(shape)


def _check_binary_end(source: SourceFile, end: int, *, inline: bool) -> None:
    source.check_holds(end, _FORM)
    with source.open(_FORM) as handle:
        handle.seek(end)
        after = handle.read(64).strip()
    if not (after.startswith(b"**") if inline else after == b""):
        raise ValueError("its voxels do not end where its header says")


def _cell_ids(name: str, ids: np.ndarray, cells: np.ndarray) -> np.ndarray:
    with reading(name, _FORM):
        return ids[cells]
