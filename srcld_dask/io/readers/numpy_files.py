"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import io
import math
import struct
import zipfile
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.lib import format as npy

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Raster
from srcld_dask.io.readers.arrays import choose_plane, choose_raw_plane, plane_axes
from srcld_dask.io.readers.decode_cache import WholeFile
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read
from srcld_dask.io.readers.lazy_pixels import Plane, RawRows
from srcld_dask.io.readers.reader_interface import Contents, Selection, check_pixels

_LONGEST_HEADER = 2**14
_ZIP_ENTRY = struct.Struct("<26xHH")


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    length: int

    @property
    def data_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_npy(file: SourceFile, selection: Selection) -> Contents:
    with file.open(".npy file") as handle:
        header = _read_header(handle)
    _check(file, header)
    return Contents("npy", _stream(file, header, 0, selection))


def read_npz(file: SourceFile, selection: Selection) -> Contents:
    with file.open(".npz file") as handle, zipfile.ZipFile(handle) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    headers[member.removesuffix(".npy")] = _read_header(stream)
        if not headers:
            raise SrcldError(
                f"{file.name} is a zip archive or a workbook, not an image. "
                "Unpack it, or save the sheet as CSV."
            )
        images = [key for key, header in headers.items() if len(header.shape) >= 2]
        key = selection.key_of(images or list(headers))
        header, entry = headers[key], archive.getinfo(f"{key}.npy")
        handle.seek(entry.header_offset)
        names = sum(_ZIP_ENTRY.unpack(handle.read(_ZIP_ENTRY.size)))
        _check(file, header)
        if header.length + header.data_bytes > entry.file_size:
            raise EOFError(f"'{key}' is smaller than the size {header.shape} that it claims")
    if entry.compress_type == zipfile.ZIP_STORED:
        start = entry.header_offset + _ZIP_ENTRY.size + names
        return Contents("npz", _stream(file, header, start, selection))
    check_whole_read(file.name, "a compressed .npz array", header.data_bytes)
    whole = WholeFile(file, _load_member, key, header.shape, header.dtype)
    return Contents("npz", choose_plane(whole, selection))


def _read_header(file: IO[bytes]) -> _Header:
    # NumPy would allocate whatever length a damaged header claims for itself.
    stream = io.BytesIO(file.read(_LONGEST_HEADER))
    version = npy.read_magic(stream)
    read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    return _Header(*read(stream), length=stream.tell())


def _check(file: SourceFile, header: _Header) -> None:
    if header.dtype.hasobject:
        raise SrcldError(
            f"{file.name} holds pickled Python objects, which could run code and are never "
            "loaded. Save a plain array of numbers."
        )
    check_pixels(file.name, header.shape, header.dtype)


def _stream(file: SourceFile, header: _Header, start: int, selection: Selection) -> Raster:
    shape, dtype, offset = header.shape, header.dtype, start + header.length
    file.check_holds(offset + header.data_bytes, "NumPy file")
    axes = plane_axes(shape)
    if not header.fortran_order:
        return choose_raw_plane(file, offset, shape, dtype, axes, selection)
    if math.prod(shape[: axes[0]]) == 1 and len(axes) == 2:
        return Plane(RawRows(file, offset, (shape[axes[1]], shape[axes[0]]), dtype), (1, 0))
    check_whole_read(file.name, "a stack or colour array in Fortran order", header.data_bytes)
    return choose_plane(WholeFile(file, _load_at, start, shape, dtype), selection)


def _load_at(file: SourceFile, start: int) -> np.ndarray:
    with file.open("NumPy file") as handle:
        handle.seek(start)
        return npy.read_array(handle, allow_pickle=False)


def _load_member(file: SourceFile, key: str) -> np.ndarray:
    with file.open(".npz file") as handle, np.load(handle, allow_pickle=False) as archive:
        return archive[key]
