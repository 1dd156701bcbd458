"""Telling a file's format from its first bytes."""

import os
import re
from pathlib import Path

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import PathLike, is_litter, user_path
from srcld_dask.io.readers.file_access import SourceFile
from srcld_dask.io.readers.foreign_formats import foreign_format
from srcld_dask.io.readers.text_encoding import decode_text

_HEAD_BYTES = 8192
_SIGNATURES = {
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "png": rb"\x89PNG",
    "jpeg": rb"\xff\xd8\xff",
    "bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "gif": rb"GIF8[79]a",
    "webp": rb"RIFF.{4}WEBP",
    "pnm": rb"P[1-6]\s+(#[^\n]*\n\s*)*\d+\s+\d+\s",
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04|PK\x05\x06",
    "hdf5": rb"(.{512})?\x89HDF\r\n",
    "mat": rb"MATLAB 5",
    "nrrd": rb"(\xef\xbb\xbf)?NRRD000",
    "tesr": rb"\s*\*\*\*tesr",
}
_TEXT_SIGNATURES = {
    "tesr": r"\A\s*\*\*\*tesr",
    "spparks": r"^\s*ITEM: TIME",
    "ctf": r"\A\s*Channel Text File|^XCells\s",
    "ang": r"^#\s*(TEM_PIXperUM|x-star|GRID:|XSTEP:|MaterialName)",
}
PICTURE_FORMATS = ("tiff", "png", "jpeg", "bmp", "gif", "webp", "pnm")
IMAGE_SUFFIXES = (".tif", ".tiff", ".btf", ".png", ".jpg", ".jpeg", ".bmp", ".npy")
_KNOWN = "TIFF, PNG, .npy, Zarr, HDF5, .mat, NRRD, CSV, .tesr, .ctf or .ang"


def is_zarr(path: Path) -> bool:
    return any(os.path.isfile(path / header) for header in ("zarr.json", ".zarray", ".zgroup"))


def is_image(path: PathLike) -> bool:
    """Whether a file in a folder of tiles is a picture, rather than a note or a table.

    A damaged file with a picture's extension counts, so that reading it reports the damage.
    """
    path = user_path(path)
    if is_litter(path.name):
        return False
    if path.is_dir():
        return is_zarr(path)
    try:
        return path.suffix.lower() in IMAGE_SUFFIXES or (
            identify(SourceFile.at(path)) in (*PICTURE_FORMATS, "npy")
        )
    except SrcldError:
        return False


def identify(file: SourceFile) -> str:
    """The name of the file's format. Any other text is taken for a grid of numbers."""
    if file.size == 0:
        raise SrcldError(f"{file.name} is empty (0 bytes). Copy or export it again.")
    with file.open() as handle:
        head = handle.read(_HEAD_BYTES)
    for form, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return form
    if foreign := foreign_format(head, file.path.suffix):
        raise SrcldError(f"{file.name} is {foreign}.")
    text = decode_text(head)
    for form, pattern in _TEXT_SIGNATURES.items():
        if re.search(pattern, text, re.MULTILINE | re.IGNORECASE):
            return form
    if re.search(r"\$CM_|\[SemImageFile\]|PixelSizeX=", text) and "\0" not in text:
        raise SrcldError(f"{file.name} is a microscope's note on an image. Give the image itself.")
    if re.search(r"[\0-\x08]", text) or not re.search("(?i)[0-9]|true|false", text):
        raise SrcldError(
            f"{file.name} is damaged, or is not an image in a known format. Save it as {_KNOWN}."
        )
    # Without its header, an .ang file is just columns of numbers.
    return "ang" if file.path.suffix.lower() == ".ang" else "csv"
