"""Zarr arrays and groups, and OME-Zarr images, in format 2 or 3, on disk or at a URL."""

import hashlib
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import is_litter
from srcld_dask.io.readers.arrays import choose_plane, colour_or_pages, named_axes, page_axes
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read, reading
from srcld_dask.io.readers.formats import is_zarr
from srcld_dask.io.readers.pixel_sizes import stated_scale
from srcld_dask.io.readers.reader_interface import Calibration, Contents, Selection

# A folder, or a URL.
_Place = Path | str
_Node = zarr.Array | zarr.Group


@dataclass(frozen=True)
class _Guarded:
    """A Zarr array that names its store on failure, and does not read a lost folder as blank."""

    array: zarr.Array
    header: SourceFile | None
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]

    def __getitem__(self, index: Any) -> Any:
        if self.header:
            self.header.check_unchanged()
        with _reading(self.name, remote=self.header is None):
            return self.array[index]


def read_zarr(place: _Place, selection: Selection) -> Contents:
    name = selection.name
    with _reading(name, remote=isinstance(place, str)):
        node = _node(place)
        if node is None:
            raise SrcldError(
                f"There is no Zarr store at {name}. Check the address. Other files cannot be "
                "read from a URL: download them first."
            )
        if isinstance(node, zarr.Group):
            place = _choose_array(place, node, selection)
        array = zarr.open_array(place, mode="r")
        dtype = np.dtype(array.dtype)
        size = math.prod(array.chunks) * dtype.itemsize
        check_whole_read(name, f"a Zarr chunk of {array.chunks}", size)
        names, calibration = _ome_axes(place, array.ndim)
        form = "ome-zarr" if names else "zarr"
        names = names or list(getattr(array.metadata, "dimension_names", None) or ())
        header, stamp = None, None
        if isinstance(place, Path):
            header_name = "zarr.json" if array.metadata.zarr_format == 3 else ".zarray"
            header, stamp = SourceFile.at(place / header_name), _stamp(place)
        guarded = _Guarded(array, header, name, array.shape, dtype, array.chunks)
        axes = named_axes(names)
        axes = axes and colour_or_pages(guarded, axes, selection)
        pixels = choose_plane(guarded, selection, axes)
    metadata = {"page_axes": page_axes(names, array.shape, axes)}
    return Contents(form, pixels, calibration, stamp=stamp, metadata=metadata)


@contextmanager
def _reading(name: str, *, remote: bool) -> Iterator[None]:
    if not remote:
        with reading(name, "Zarr store"):
            yield
        return
    try:
        yield
    except SrcldError:
        raise
    except ImportError as error:
        raise SrcldError(
            f'{name} needs another package: {error}. Run: pip install "srcld-dask[remote]"'
        ) from None
    except Exception as error:  # Each protocol has errors of its own.
        cause = str(error)[:200].rstrip(".") or type(error).__name__
        raise SrcldError(
            f"{name} could not be read: {cause}. Check the address, your access and the network."
        ) from error


def _node(place: _Place) -> _Node | None:
    if isinstance(place, Path):
        return zarr.open(place, mode="r") if is_zarr(place) else None
    try:
        return zarr.open(place, mode="r")
    except FileNotFoundError:
        return None


def _multiscales(node: _Node | None) -> dict[str, Any] | None:
    attributes: Any = node.attrs.asdict() if isinstance(node, zarr.Group) else {}
    found = attributes.get("ome", attributes).get("multiscales")
    return found[0] if found else None


def _choose_array(place: _Place, group: zarr.Group, selection: Selection) -> _Place:
    if selection.key is None and (image := _multiscales(group)):
        return _inside(place, image["datasets"][0]["path"])
    images: dict[str, str] = {}
    for key, node in _members(place, group, selection.key).items():
        # A pyramid is one image, unless a level is asked for by name.
        is_level = key.rpartition("/")[0] in images and key != selection.key
        if image := _multiscales(node):
            images[key] = f"{key}/{image['datasets'][0]['path']}"
        elif isinstance(node, zarr.Array) and node.ndim >= 2 and not is_level:
            images[key] = key
    if not images and isinstance(place, str):
        raise SrcldError(f"{selection.name} lists no arrays. Give an array's full path as --key.")
    return _inside(place, images[selection.key_of(list(images))])


def _members(place: _Place, group: zarr.Group, key: str | None = None) -> dict[str, _Node]:
    if isinstance(place, str):
        # Many web servers list no folders, so a key is first tried as it is.
        if key and ".." not in key and (node := _node(_joined(place, key))) is not None:
            return {key: node}
        try:
            return dict(sorted(group.members(max_depth=None)))
        except FileNotFoundError:
            return {}
    nodes: dict[str, _Node] = {}
    for child in sorted(place.iterdir()):
        if not child.is_symlink() and (node := _node(child)) is not None:
            nodes[child.name] = node
            if isinstance(node, zarr.Group):
                nodes |= {f"{child.name}/{k}": below for k, below in _members(child, node).items()}
    return nodes


def _joined(place: _Place, key: str) -> _Place:
    return place / key if isinstance(place, Path) else f"{place}/{key}"


def _inside(place: _Place, key: str) -> _Place:
    if ".." in Path(key).parts or Path(key).anchor or _node(_joined(place, key)) is None:
        raise ValueError(f"it lists the array '{key}', which it does not hold")
    return _joined(place, key)


def _ome_axes(place: _Place, dimensions: int) -> tuple[list[str], Calibration]:
    """The names of the array's axes, and its scale, if it is a level of an OME image."""
    parent = place
    for _ in range(2):
        parent = parent.parent if isinstance(parent, Path) else parent.rpartition("/")[0]
        try:
            image = None if str(parent).endswith(":/") else _multiscales(_node(parent))
        except PermissionError:  # Access may begin at the array.
            break
        for level in image["datasets"] if image else ():
            if image and _joined(parent, level["path"]) == place:
                return _level_axes(image, level, dimensions)
    return [], Calibration()


def _level_axes(
    image: dict[str, Any], level: dict[str, Any], dimensions: int
) -> tuple[list[str], Calibration]:
    # Before version 0.4 axes are bare names, and before 0.3 they are not given.
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in image.get("axes", ())]
    axes = axes or [{"name": name} for name in "tczyx"[-dimensions:]]
    names = ["c" if axis.get("type") == "channel" else axis["name"].lower() for axis in axes]
    if named_axes(names) is None:
        names[-2:] = "yx"
    scale = np.ones(dimensions)
    for holder in (level, image):
        for transform in holder.get("coordinateTransformations") or ():
            if transform["type"] == "scale":
                scale *= transform["scale"]
    sides = {
        name: (side, axis.get("unit")) for name, side, axis in zip(names, scale, axes, strict=True)
    }
    return names, stated_scale("OME-Zarr scale", *(sides.get(a, (None, None)) for a in "yxz"))


def _stamp(folder: Path) -> str:
    """A digest of the name, size and time of every file of an array."""
    digest = hashlib.sha256()
    for parent, folders, names in os.walk(folder):
        folders.sort()
        for name in sorted(names):
            if not is_litter(name):
                status = os.stat(path := os.path.join(parent, name))
                digest.update(ascii((path, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()
