"""Arrays in HDF5: DREAM.3D (file versions 7 and 8), MATLAB 7.3, ilastik, EBSD maps or any other."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers import h5ebsd
from srcld_dask.io.readers.arrays import choose_plane, colour_or_pages, named_axes, page_axes
from srcld_dask.io.readers.channels import are_probabilities
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read, reading
from srcld_dask.io.readers.lazy_pixels import Plane
from srcld_dask.io.readers.pixel_sizes import as_number, in_microns, pixel_size_from, stated_scale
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
        images, maps = _keys(file)
        usual = _GRAIN_ARRAYS if dream3d else h5ebsd.PHASE_COLUMNS if maps else ()
        if slices := h5ebsd.slice_groups(root):
            columns = dict.fromkeys(key.partition("/")[2] for key in maps)
            key = selection.key_of(list(columns), usual)
            group = slices[selection.page_of(len(slices), "slices")]
            return h5ebsd.read_map(root, f"{group}/{key}", selection)
        key = selection.key_of([*maps, *images], usual)
        if key in maps:
            return h5ebsd.read_map(root, key, selection)
        found = root[key]
        dataset = _Dataset(file, key, found.shape, found.dtype, found.chunks)
        chunk_bytes = math.prod(found.chunks or ()) * found.dtype.itemsize
        check_whole_read(file.name, f"an HDF5 chunk of {found.chunks}", chunk_bytes)
        if "MATLAB_class" in found.attrs:
            # MATLAB stores columns first, so the axes are reversed.
            axes = colour_or_pages(dataset, tuple(range(found.ndim))[:-4:-1], selection)
            return Contents("mat", choose_plane(dataset, selection, axes))
        if not dream3d or found.ndim != 4:
            return _labelled(dataset, found, selection)
        calibration = _dream3d_spacing(found.parent.parent)
    # Cell arrays are (z, y, x, components). Feature 0 and phase 0 are unassigned cells.
    is_colour = dataset.shape[3] == 3 and dataset.dtype == np.uint8
    axes = (1, 2, 3) if is_colour else (1, 2)
    array = key.rpartition("/")[2].lower().replace(" ", "")
    return Contents(
        "dream3d",
        choose_plane(dataset, selection, axes),
        calibration,
        nodata=0 if array in (*_GRAIN_ARRAYS, "parentids", "phases") else None,
        metadata={
            "grain_ids": array in _GRAIN_ARRAYS,
            "page_axes": page_axes("zyxc", dataset.shape, axes),
        },
    )


@contextmanager
def _open(file: SourceFile) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise SrcldError(
            f'{file.name} is an HDF5 file, which needs h5py. Run: pip install "srcld-dask[hdf5]"'
        ) from None
    file.check_unchanged()
    with reading(file.name, _FORM), h5py.File(file.path, "r", locking=False) as root:
        yield root


@lru_cache(maxsize=8)
def _keys(file: SourceFile) -> tuple[list[str], list[str]]:
    """The arrays of two or more dimensions, and the columns that are maps."""
    datasets = {}

    def visit(key: str, node: Any) -> None:
        if getattr(node, "shape", None) and node.dtype.kind in "biuf":
            datasets[key] = node

    with _open(file) as root:
        root.visititems(visit)
        images = [key for key, node in datasets.items() if sum(n > 1 for n in node.shape) >= 2]
        return images, h5ebsd.point_columns(file.name, root, datasets)


def _labelled(dataset: _Dataset, found: Any, selection: Selection) -> Contents:
    """An array whose axes may be named, by ilastik's axistags or by HDF5's own labels."""
    if "axistags" in found.attrs:
        names = [axis["key"] for axis in json.loads(found.attrs["axistags"])["axes"]]
    else:
        names = [dimension.label for dimension in found.dims]
    axes = named_axes(names) if len(names) == found.ndim else None
    separate = False
    if axes and len(axes) == 3:
        first = Plane(dataset, axes, (0,) * (found.ndim - 3))
        is_colour = axes[2] == found.ndim - 1 and first.shape[2] in (3, 4)
        separate = not is_colour or are_probabilities(first, separate=True)
    pixels = choose_plane(dataset, selection, axes, separate=separate)
    # Fiji's HDF5 plugin, which ilastik follows, gives (z, y, x).
    z, y, x = [None, None, None, *np.ravel(found.attrs.get("element_size_um", []))][-3:]
    calibration = Calibration()
    if {y, x} != {1}:
        calibration = stated_scale("HDF5 element size", (y, "µm"), (x, "µm"), (z, "µm"))
    stack = page_axes(names, dataset.shape, axes and axes[: len(pixels.shape)])
    return Contents("hdf5", pixels, calibration, metadata={"page_axes": stack})


def _dream3d_spacing(geometry: Any) -> Calibration:
    if "_SIMPL_GEOMETRY/SPACING" in geometry:
        spacing, attributes = geometry["_SIMPL_GEOMETRY/SPACING"][:3], geometry["_SIMPL_GEOMETRY"]
    elif "_SPACING" in geometry.attrs:
        spacing, attributes = geometry.attrs["_SPACING"], geometry
    else:
        return Calibration()
    code = int(np.ravel(attributes.attrs.get("Units", -1))[0])
    microns = 1e6 if code == _DREAM3D_METRE and spacing[0] < 1e-3 else _DREAM3D_UNITS.get(code)
    size = pixel_size_from(spacing[1], spacing[0], microns or 1.0)
    depth = as_number(spacing[2]) if len(spacing) > 2 else None
    slice_um = depth and in_microns(depth * (microns or 1.0), "µm")
    return Calibration("DREAM.3D spacing", size, slice_um=slice_um, unit_assumed=microns is None)
