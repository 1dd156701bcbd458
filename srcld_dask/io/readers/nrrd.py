"""NRRD, as 3D Slicer, Fiji and tomography programs write it. Its first axis varies fastest."""

import bz2
import gzip
import math
import re
from dataclasses import dataclass, replace

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Raster
from srcld_dask.io.readers.arrays import choose_plane, choose_raw_plane, page_axes
from srcld_dask.io.readers.decode_cache import WholeFile
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read, reading
from srcld_dask.io.readers.pixel_sizes import as_number, stated_scale, unitless_steps
from srcld_dask.io.readers.reader_interface import Calibration, Contents, Selection, check_pixels
from srcld_dask.io.readers.text_encoding import decode_text

_FORM = "NRRD file"
_LONGEST_HEADER = 2**20
_TYPES = {
    "i1": "signed char|int8(_t)?",
    "u1": "uchar|unsigned char|uint8(_t)?",
    "i2": "(signed )?short( int)?|int16(_t)?",
    "u2": "ushort|unsigned short( int)?|uint16(_t)?",
    "i4": "(signed )?int|int32(_t)?",
    "u4": "uint|unsigned int|uint32(_t)?",
    "i8": "(signed )?long ?long( int)?|int64(_t)?",
    "u8": "ulonglong|unsigned long long( int)?|uint64(_t)?",
    "f4": "float",
    "f8": "double",
}
_COMPRESSIONS = {"gzip": gzip, "gz": gzip, "bzip2": bz2, "bz2": bz2}
_TEXTS = ("ascii", "text", "txt")
_SPATIAL_KINDS = ("domain", "space", "time", "???", "none")


@dataclass(frozen=True)
class _Data:
    """The samples start at byte `start` of their file, and `skip` bytes into what is decoded."""

    encoding: str
    start: int
    skip: int
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_nrrd(file: SourceFile, selection: Selection) -> Contents:
    with reading(file.name, _FORM):
        fields, start = _header(file)
        shape = tuple(map(int, reversed(fields["sizes"].split())))
        dtype = _dtype(fields)
        check_pixels(file.name, shape, dtype)
        source, start = _data_start(file, fields, start)
        data = _Data(
            fields["encoding"].lower(), start, int(fields.get("byteskip", 0)), shape, dtype
        )
        spatial = _spatial_axes(fields, len(shape))
        channels = [axis for axis in range(len(shape)) if axis not in spatial]
        axes = (spatial[1], spatial[0], *channels[-1:])
        is_colour = bool(re.search("(?i)rgb|[34]-color", fields.get("kinds", "")))
        # ITK calls colours a vector.
        is_colour |= dtype == np.uint8 and axes[2:] == (len(shape) - 1,) and shape[-1] in (3, 4)
        pixels = _pixels(source, data, axes, not is_colour, selection)
        calibration = _spacing(fields, spatial, len(shape))
    letters = dict(zip(spatial, "xyzt", strict=False))
    names = [letters.get(axis, "c") for axis in range(len(shape))]
    metadata = {"page_axes": page_axes(names, shape, axes if is_colour else axes[:2])}
    stamp = "" if source is file else repr(source)
    return Contents("nrrd", pixels, calibration, stamp=stamp, metadata=metadata)


def _header(file: SourceFile) -> tuple[dict[str, str], int]:
    """The fields, named without spaces, and the place of the byte after them."""
    with file.open(_FORM) as handle:
        head = handle.read(_LONGEST_HEADER)
    blank_line = re.search(rb"\n\r?\n", head)
    end = blank_line.end() if blank_line else len(head)
    lines = re.findall(r"(?m)^([A-Za-z ]++):(?!=)(.*)$", decode_text(head[:end]))
    fields = {name.replace(" ", "").lower(): value.strip() for name, value in lines}
    for name in ("type", "sizes", "encoding"):
        if name not in fields:
            raise ValueError(f"its header has no {name}")
    return fields, end


def _dtype(fields: dict[str, str]) -> np.dtype:
    for code, names in _TYPES.items():
        if re.fullmatch(names, fields["type"].lower()):
            order = {"little": "<", "big": ">"}.get(fields.get("endian", "").lower())
            if order is None and code[1] != "1" and fields["encoding"].lower() not in _TEXTS:
                raise ValueError("its header gives no byte order")
            return np.dtype((order or "=") + code)
    raise ValueError(f"'{fields['type']}' is not a type of number")


def _data_start(file: SourceFile, fields: dict[str, str], start: int) -> tuple[SourceFile, int]:
    if name := fields.get("datafile"):
        if name.startswith("LIST") or re.search(r"%\d*d", name):
            raise SrcldError(f"{file.name} lists a file for each slice. Save it as one .nrrd file.")
        file, start = SourceFile.at(file.path.parent / name), 0
    with file.open(_FORM) as handle:
        handle.seek(start)
        for _ in range(int(fields.get("lineskip", 0))):
            if not handle.readline():
                raise EOFError("it ends before its data")
        return file, handle.tell()


def _spatial_axes(fields: dict[str, str], dimensions: int) -> list[int]:
    """NumPy's axes of x, y and any more that run through space or time."""
    kinds = fields.get("kinds", "").lower().split() or ["space"] * dimensions
    directions = _directions(fields) or [""] * dimensions
    if not len(kinds) == len(directions) == dimensions:
        raise ValueError("its header does not describe each axis once")
    spatial = [
        dimensions - 1 - axis
        for axis in range(dimensions)
        if kinds[axis] in _SPATIAL_KINDS and directions[axis] != "none"
    ]
    if len(spatial) < 2:
        raise ValueError("it has fewer than two axes in space")
    return spatial


def _directions(fields: dict[str, str]) -> list[str]:
    return re.findall(r"none|\([^()]*\)", fields.get("spacedirections", ""))


def _spacing(fields: dict[str, str], spatial: list[int], dimensions: int) -> Calibration:
    numbers = [dimensions - 1 - axis for axis in spatial[:3]]
    steps: list[float | None]
    if directions := _directions(fields):
        steps = [math.hypot(*map(float, directions[n][1:-1].split(","))) for n in numbers]
        units = _units(fields.get("spaceunits", ""))[:1] * 3
    else:
        spacings = dict(enumerate(fields.get("spacings", "").split()))
        steps = [abs(as_number(spacings.get(n)) or 0) or None for n in numbers]
        units = [unit for n, unit in enumerate(_units(fields.get("units", ""))) if n in numbers]
    x, y, z = zip([*steps, None][:3], [*units, "", "", ""], strict=False)
    if x[1]:
        return stated_scale("NRRD spacing", y, x, z)
    return unitless_steps("NRRD spacing", y[0], x[0], z[0])


def _units(field: str) -> list[str]:
    return re.findall(r'"([^"]*)"', field) or field.split()


def _pixels(
    source: SourceFile, data: _Data, axes: tuple[int, ...], separate: bool, selection: Selection
) -> Raster:
    if data.encoding == "raw":
        # A skip of -1 says that the samples end the file.
        start = (
            max(data.start, source.size - data.size) if data.skip < 0 else data.start + data.skip
        )
        source.check_holds(start + data.size, _FORM)
        data = replace(data, start=start, skip=0)
        if axes == tuple(range(len(data.shape)))[-len(axes) :]:
            layout = (source, start, data.shape, data.dtype)
            return choose_raw_plane(*layout, axes, selection, separate=separate)
    elif data.encoding not in (*_COMPRESSIONS, *_TEXTS):
        raise SrcldError(
            f"{selection.name} is encoded as '{data.encoding[:20]}'. Save it as raw or gzip."
        )
    check_whole_read(selection.name, f"an NRRD in {data.encoding}", data.size + max(0, data.skip))
    whole = WholeFile(source, _decode, data, data.shape, data.dtype)
    return choose_plane(whole, selection, axes, separate=separate)


def _decode(file: SourceFile, data: _Data) -> np.ndarray:
    with file.open(_FORM) as handle:
        handle.seek(data.start)
        if data.encoding in _TEXTS:
            text = decode_text(handle.read()[max(0, data.skip) :]).replace(",", " ")
            return np.fromstring(text, data.dtype.newbyteorder("="), sep=" ").reshape(data.shape)
        stream = handle if data.encoding == "raw" else _COMPRESSIONS[data.encoding].open(handle)
        stream.read(max(0, data.skip))
        raw = stream.read(data.size)
        if len(raw) < data.size:
            raise EOFError("it ends before its last pixel")
        stream.read(1)  # At its end, a compressed stream is checked against its checksum.
        return np.frombuffer(raw, data.dtype).reshape(data.shape)
