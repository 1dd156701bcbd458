"""MATLAB's .mat files up to version 7. Version 7.3 is HDF5."""

import math

import numpy as np
from scipy.io import loadmat, whosmat

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.arrays import choose_plane, colour_or_pages
from srcld_dask.io.readers.decode_cache import WholeFile
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read
from srcld_dask.io.readers.reader_interface import Contents, Selection

_FORM = "MATLAB file"
_NUMBERS = {"logical": "bool", "double": "f8", "single": "f4", "sparse": "f8"} | {
    name: name for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")
}


def read_mat(file: SourceFile, selection: Selection) -> Contents:
    with file.open(_FORM) as handle:
        variables = whosmat(handle)
    arrays = {
        name: (shape, np.dtype(_NUMBERS[kind]))
        for name, shape, kind in variables
        if kind in _NUMBERS and min(shape[:2]) > 1
    }
    if not arrays:
        held = ", ".join(
            f"{name} ({math.prod(shape)} {kind})" for name, shape, kind in variables[:9]
        )
        raise SrcldError(
            f"{file.name} holds no matrix, but {held or 'nothing'}. "
            "Save the map as a variable of its own, as in: ids = ebsd.grainId; save grains.mat ids"
        )
    key = selection.key_of(list(arrays))
    shape, dtype = arrays[key]
    check_whole_read(file.name, "a MATLAB array", math.prod(shape) * dtype.itemsize)
    whole = WholeFile(file, _load, (key, dtype), tuple(map(int, shape)), dtype)
    axes = colour_or_pages(whole, (0, 1, 2)[: len(shape)], selection)
    return Contents("mat", choose_plane(whole, selection, axes))


def _load(file: SourceFile, part: tuple[str, np.dtype]) -> np.ndarray:
    key, dtype = part
    with file.open(_FORM) as handle:
        array = loadmat(handle, variable_names=[key])[key]
        if array.dtype.kind == "c":
            raise SrcldError(f"{file.name} holds complex numbers as '{key}'. Save a real matrix.")
        # MATLAB stores whole numbers in the smallest type that holds them.
        return (array.toarray() if hasattr(array, "toarray") else array).astype(dtype, copy=False)
