"""Opening a stack, a folder of slices or a three-dimensional array as a volume."""

from dataclasses import replace
from typing import Any

import numpy as np

from srcld_dask.api.importing import identified
from srcld_dask.api.regions import restricted
from srcld_dask.api.sources import Source
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.compute.graphs import check_workers_reach
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.errors import SrcldError, gathered_once, warn
from srcld_dask.core.geometry import AXES
from srcld_dask.core.image import Image
from srcld_dask.core.volume import Pages, Volume, Voxels
from srcld_dask.io.readers.arrays import from_array
from srcld_dask.io.readers.image_files import read_image
from srcld_dask.io.readers.lazy_pixels import Plane
from srcld_dask.io.store.manifest import IMAGE, SLICE_UM, VOLUME
from srcld_dask.io.store.writing import WritableStore


def open_volume(source: Source, options: MeasureOptions) -> Volume:
    if source.reading.page is not None:
        raise SrcldError("page reads one slice, and along measures them all. Drop one.")
    if source.in_store:
        raise SrcldError(
            f"{source.place} has not kept these chords, and a store holds no volume. Give the "
            "volume itself, with this store as the output."
        )
    volume = _of_file(source) if source.place else _of_array(source)
    section, slice_um = restricted(volume.section, options), options.slice_um or volume.slice_um
    if options.slice_um and not section.pixel_size:
        raise SrcldError("slice_spacing needs the pixel size too. Give --pixel-size.")
    if section.pixel_size and not slice_um and "z" in options.direction:
        warn(
            f"{section.name} does not say how far apart its slices are, so that is taken as the "
            f"pixel's width, {section.pixel_size.x:g} µm. If it is not, give --slice-spacing."
        )
    if max(np.prod(volume.voxels.shape) // np.array(volume.voxels.shape)) >= 2**30:
        raise SrcldError(f"{section.name} has over a billion voxels in one section. Crop it.")
    return Volume(volume.voxels, section, slice_um)


def import_section(store: WritableStore, volume: Volume, warnings: list[str], force: bool) -> None:
    """Keep the middle slice as the store's image, and know the volume by all its voxels."""
    identity = identified(volume.unfolded("x", "z", block_pixels()), whole_rows=True).identity
    noted = {VOLUME: list(volume.voxels.shape), SLICE_UM: volume.slice_um}
    section = replace(volume.section, identity=identity, metadata=volume.section.metadata | noted)

    def copy(draft: Any) -> None:
        draft.warnings += warnings
        draft.write_image(section, categorical=True)

    store.run_stage(
        IMAGE, copy, parent=None, inputs=identity, parameters={VOLUME: identity}, force=force
    )
    store.set_pixel_size(section.pixel_size)


def _of_array(source: Source) -> Volume:
    array: Any = source.given if hasattr(source.given, "shape") else np.asarray(source.given)
    if set(getattr(array, "dims", ())) == set(AXES):
        array = array.transpose(*AXES)
    if len(array.shape) != 3:
        raise SrcldError(
            f"along is for a volume of (z, y, x), and the array has the shape {tuple(array.shape)}."
        )
    section, slice_um = from_array(array[array.shape[0] // 2]), None
    if hasattr(array, "dims"):
        upright = from_array(array[:, 0]).pixel_size
        array, slice_um = array.data, upright.y if upright else None
    voxels: Pages | Voxels = Voxels(array, (0, 1, 2))
    if section.nodata is not None or np.ma.isMaskedArray(array):
        voxels = Pages([from_array(array[z]) for z in range(array.shape[0])])
    size = source.reading.pixel_size or section.pixel_size
    return Volume(voxels, replace(section, pixel_size=size), slice_um)


def _of_file(source: Source) -> Volume:
    assert source.place
    # A search for a data bar could crop one slice and not the next.
    reading = dict(source.reading) | (
        {} if source.reading.data_bar != "auto" else {"data_bar": "none"}
    )

    def page(number: int) -> Image:
        return read_image(source.place, **reading | {"page": number})  # type: ignore[arg-type]

    if source.path:
        check_workers_reach(source.path)
    with gathered_once():
        first = page(0)
        found, count = first.metadata, first.metadata["pages"]
        others = [axis for axis in found.get("page_axes", ()) if axis != "z"]
        if count < 2 or others or "series" in found or "class_probabilities" in found:
            held = "separate images" if count > 1 else "one image"
            held = f"pages on {', '.join(found['page_axes'])}" if others else held
            raise SrcldError(
                f"along is for a volume, and {first.name} holds {held}. "
                "Measure one with --page, or give one volume as an array."
            )
        section = page(count // 2)
        voxels = _array_behind(first, count) or Pages([page(number) for number in range(count)])
    for number, each in enumerate(voxels.images if isinstance(voxels, Pages) else ()):
        if (each.shape, each.dtype) != (section.shape, section.dtype):
            raise SrcldError(
                f"Slice {number} of {first.name} is {each.shape} {each.dtype}, and slice "
                f"{count // 2} is {section.shape} {section.dtype}. They are not one volume."
            )
    return Volume(voxels, section, found.get(SLICE_UM))


def _array_behind(page: Image, count: int) -> Voxels | None:
    """The array that a page is a plane of. A chunk that spans many pages is then decoded once."""
    plane = page.pixels
    if not isinstance(plane, Plane) or len(plane.axes) != 2 or any(plane.flipped):
        return None
    sizes = enumerate(plane.source.shape)
    depth = [axis for axis, size in sizes if size == count and axis not in plane.axes]
    return Voxels(plane.source, (depth[0], *plane.axes)) if depth else None
