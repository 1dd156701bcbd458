"""Arrays in HDF5: DREAM.3D's feature IDs (file versions 7 and 8), MATLAB 7.3, or any other."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.arrays import choose_plane
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read, reading
from srcld_dask.io.readers.pixel_sizes import pixel_size_from
from srcld_dask.io.readers.reader_interface import Calibration, Contents, Selection

_FORM = "HDF5 file"
_GRAIN_ARRAYS = ("featureids", "grainids")
# Codes of DREAM.3D's LengthUnit, in µm. Its default, the metre, stays on data of any unit.
_DREAM3D_UNITS = {5: 1e-3, 6: 1.0, 7: 1e3, 8: 1e4, 21: 1e-4}
_DREAM3D_METRE = 10


@dataclass(frozen=True)
class _Dataset:
    file: SourceFile
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None

    def __getitem__(self, index: Any) -> np.ndarray:
        with _open(self.file) as root:
            return root[self.key][index]


def read_hdf5(file: SourceFile, selection: Selection) -> Contents:
    with _open(file) as root:
        dream3d = "DataContainers" in root or "DataStructure" in root
        key = selection.key_of(_image_keys(root), usual=_GRAIN_ARRAYS * dream3d)
        found = root[key]
        dataset = _Dataset(file, key, found.shape, found.dtype, found.chunks)
        chunk_bytes = math.prod(found.chunks or ()) * found.dtype.itemsize
        check_whole_read(file.name, f"an HDF5 chunk of {found.chunks}", chunk_bytes)
        if "MATLAB_class" in found.attrs:
            # MATLAB stores columns first, so the axes are reversed.
            axes = (found.ndim - 1, found.ndim - 2)
            return Contents("mat", choose_plane(dataset, selection, axes))
        if not dream3d or found.ndim != 4:
            return Contents("hdf5", choose_plane(dataset, selection))
        calibration = _dream3d_spacing(found.parent.parent)
    # Cell arrays are (z, y, x, components). Feature 0 and phase 0 are unassigned cells.
    is_colour = dataset.shape[3] == 3 and dataset.dtype == np.uint8
    array = key.rpartition("/")[2].lower().replace(" ", "")
    return Contents(
        "dream3d",
        choose_plane(dataset, selection, (1, 2, 3) if is_colour else (1, 2)),
        calibration,
        nodata=0 if array in (*_GRAIN_ARRAYS, "parentids", "phases") else None,
        metadata={"grain_ids": True} if array in _GRAIN_ARRAYS else {},
    )


@contextmanager
def _open(file: SourceFile) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise SrcldError(
            f"{file.name} is an HDF5 file, which needs h5py. Run: pip install 'srcld-dask[hdf5]'"
        ) from None
    file.check_unchanged()
    with reading(file.name, _FORM), h5py.File(file.path, "r", locking=False) as root:
        yield root


def _image_keys(root: Any) -> list[str]:
    keys = []

    def visit(key: str, node: Any) -> None:
        sides = [side for side in getattr(node, "shape", None) or () if side > 1]
        if len(sides) >= 2 and node.dtype.kind in "biuf":
            keys.append(key)

    root.visititems(visit)
    return keys


def _dream3d_spacing(geometry: Any) -> Calibration:
    if "_SIMPL_GEOMETRY/SPACING" in geometry:
        spacing, attributes = geometry["_SIMPL_GEOMETRY/SPACING"][:2], geometry["_SIMPL_GEOMETRY"]
    elif "_SPACING" in geometry.attrs:
        spacing, attributes = geometry.attrs["_SPACING"], geometry
    else:
        return Calibration()
    code = int(np.ravel(attributes.attrs.get("Units", -1))[0])
    microns = 1e6 if code == _DREAM3D_METRE and spacing[0] < 1e-3 else _DREAM3D_UNITS.get(code)
    size = pixel_size_from(spacing[1], spacing[0], microns or 1.0)
    return Calibration("DREAM.3D spacing", size, unit_assumed=microns is None)
