"""Zarr arrays and groups, and OME-Zarr images, in format 2 or 3."""

import hashlib
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from srcld_dask.io.readers.arrays import choose_plane
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read, reading
from srcld_dask.io.readers.formats import is_zarr
from srcld_dask.io.readers.pixel_sizes import microns_in, pixel_size_from
from srcld_dask.io.readers.reader_interface import Calibration, Contents, Selection

_FORM = "Zarr store"


@dataclass(frozen=True)
class _Guarded:
    """A Zarr array that names its store on failure, and does not read a lost one as blank."""

    array: zarr.Array
    header: SourceFile
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]

    def __getitem__(self, index: Any) -> Any:
        self.header.check_unchanged()
        with reading(self.name, _FORM):
            return self.array[index]


def read_zarr(folder: Path, selection: Selection) -> Contents:
    name = selection.name
    with reading(name, _FORM):
        node = zarr.open(folder, mode="r")
        if isinstance(node, zarr.Group):
            folder = _choose_array(folder, node, selection)
        array = zarr.open_array(folder, mode="r")
        header = SourceFile.at(
            folder / ("zarr.json" if array.metadata.zarr_format == 3 else ".zarray")
        )
        dtype = np.dtype(array.dtype)
        size = math.prod(array.chunks) * dtype.itemsize
        check_whole_read(name, f"a Zarr chunk of {array.chunks}", size)
        axes, calibration = _ome_axes(folder, array.ndim)
        form = "ome-zarr" if axes else "zarr"
        axes = axes or _named_plane(getattr(array.metadata, "dimension_names", None))
    guarded = _Guarded(array, header, name, array.shape, dtype, array.chunks)
    pixels = choose_plane(guarded, selection, axes)
    return Contents(form, pixels, calibration, stamp=_stamp(folder))


def _multiscales(group: zarr.Group) -> dict[str, Any] | None:
    attributes: Any = group.attrs.asdict()
    found = attributes.get("ome", attributes).get("multiscales")
    return found[0] if found else None


def _choose_array(folder: Path, group: zarr.Group, selection: Selection) -> Path:
    if selection.key is None and (image := _multiscales(group)):
        return _inside(folder, image["datasets"][0]["path"])
    images: dict[str, str] = {}
    for key, node in _nodes(folder).items():
        # A pyramid is one image, unless a level is asked for by name.
        is_level = key.rpartition("/")[0] in images and key != selection.key
        if isinstance(node, zarr.Group) and (image := _multiscales(node)):
            images[key] = f"{key}/{image['datasets'][0]['path']}"
        elif isinstance(node, zarr.Array) and node.ndim >= 2 and not is_level:
            images[key] = key
    return _inside(folder, images[selection.key_of(list(images))])


def _nodes(folder: Path) -> dict[str, zarr.Array | zarr.Group]:
    nodes: dict[str, zarr.Array | zarr.Group] = {}
    for child in sorted(folder.iterdir()):
        if is_zarr(child) and not child.is_symlink():
            nodes[child.name] = zarr.open(child, mode="r")
            if isinstance(nodes[child.name], zarr.Group):
                nodes |= {f"{child.name}/{key}": node for key, node in _nodes(child).items()}
    return nodes


def _inside(folder: Path, key: str) -> Path:
    if not is_zarr(folder / key) or ".." in Path(key).parts or Path(key).is_absolute():
        raise ValueError(f"it lists the array '{key}', which it does not hold")
    return folder / key


def _ome_axes(folder: Path, dimensions: int) -> tuple[tuple[int, ...] | None, Calibration]:
    """The axes of rows and columns, and their scale, if the array is a level of an OME image."""
    for parent in list(folder.parents)[:2]:
        group = zarr.open(parent, mode="r") if is_zarr(parent) else None
        image = _multiscales(group) if isinstance(group, zarr.Group) else None
        for level in image["datasets"] if image else ():
            if image and parent / level["path"] == folder:
                return _level_axes(image, level, dimensions)
    return None, Calibration()


def _level_axes(
    image: dict[str, Any], level: dict[str, Any], dimensions: int
) -> tuple[tuple[int, ...], Calibration]:
    # Before version 0.4 axes are bare names, and before 0.3 they are not given.
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in image.get("axes", ())]
    y, x = _named_plane([axis["name"] for axis in axes]) or (dimensions - 2, dimensions - 1)
    scale = np.ones(dimensions)
    for holder in (level, image):
        for transform in holder.get("coordinateTransformations") or ():
            if transform["type"] == "scale":
                scale *= transform["scale"]
    units = [microns_in(axes[axis].get("unit")) if axes else None for axis in (y, x)]
    if units[0] is None or units[1] is None:
        return (y, x), Calibration()
    size = pixel_size_from(scale[y] * units[0], scale[x] * units[1])
    return (y, x), Calibration("OME-Zarr scale", size)


def _named_plane(names: Any) -> tuple[int, ...] | None:
    names = [str(name).lower() for name in names or ()]
    return (names.index("y"), names.index("x")) if {"y", "x"} <= set(names) else None


def _stamp(folder: Path) -> str:
    """A digest of the name, size and time of every file of an array."""
    digest = hashlib.sha256()
    for parent, folders, names in os.walk(folder):
        folders.sort()
        for name in sorted(names):
            status = os.stat(path := os.path.join(parent, name))
            digest.update(ascii((path, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()
