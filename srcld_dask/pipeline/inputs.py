"""Opening what a verb is given, and bringing it into a store."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from srcld_dask.errors import SrcldError
from srcld_dask.image import Image, Window, block_windows
from srcld_dask.paths import as_path, user_path
from srcld_dask.readers import dispatch
from srcld_dask.readers.arrays import from_array
from srcld_dask.readers.options import ReadOptions
from srcld_dask.store.draft import Draft
from srcld_dask.store.manifest import IMAGE, is_store
from srcld_dask.store.reading import Store
from srcld_dask.store.writing import WritableStore
from srcld_dask.tasks import check_workers_reach, map_tasks

_HASHED_PIXELS = 2**23
_FEWEST_HASHED_ROWS = 1024


def read_image(
    path: str | os.PathLike[str],
    *,
    pixel_size: str | None = None,
    page: int | None = None,
    key: str | None = None,
    data_bar: str | int = "auto",
) -> Image:
    """Open a micrograph, a mask, a label map or the image of a store.

    Parameters
    ----------
    path
        A file or a Zarr folder. The format is told by the content.
    pixel_size
        Such as ``"5.8nm"``, in place of the file's own.
    page
        The page, slice or time step of a stack, from 0.
    key
        The array of a file that holds several.
    data_bar
        ``"auto"`` finds and crops a microscope's data bar, ``"none"`` keeps it, and a number
        crops that many rows.

    Returns
    -------
    Image
        Lazy where the format allows. It has ``shape``, ``dtype``, ``pixel_size`` (``.y`` and
        ``.x`` in µm, or None) and ``metadata``; index it to read a window.
    """
    return open_image(path, ReadOptions.among(locals()))


def files_behind(*sources: Any) -> list[Path]:
    """The files that paths, stores, images and results came from, by the names they were given."""
    names: list[Any] = []
    for source in sources:
        store = as_path(source)
        if isinstance(source, Image):
            names.append(source.name)
        elif isinstance(source, Mapping) and hasattr(source, "encoding"):  # An xarray dataset.
            names.append(source.attrs.get("source"))  # type: ignore[attr-defined]
            store = as_path(source.encoding.get("store"))
        names.append(store)
        if store and is_store(store) and (image := Store(store).manifest.image):
            names.append(image.source)
    return list(filter(None, map(as_path, names)))


def open_image(source: Any, options: ReadOptions, *, segmented: bool = False) -> Image:
    """An array, an `Image`, a file or a store as an image: the store's mask if `segmented`."""
    path = as_path(source)
    if (path is None or is_store(path)) and _chooses_part(options):
        raise SrcldError("page, key and data_bar apply to files, not to arrays or stores.")
    if isinstance(source, Mapping):
        raise SrcldError(f"A {type(source).__name__} is not an image. Give one array, or a path.")
    if path is None:
        image = from_array(source)
    elif is_store(path):
        image = Store(path).measurable() if segmented else Store(path).image()
    else:
        image = dispatch.read_image(path, **dict(options))
    if path is not None:
        check_workers_reach(path)
    return replace(image, pixel_size=options.pixel_size or image.pixel_size)


def identified(image: Image) -> Image:
    """An array is known by its pixels, so that a store can tell when it is given the same one."""
    if image.identity is not None:
        return image
    columns = min(image.shape[1], _HASHED_PIXELS // _FEWEST_HASHED_ROWS)
    windows = block_windows(image.shape, (_HASHED_PIXELS // columns, columns))
    digests = map_tasks(partial(_digest, image), windows, label="identify")
    coverage = None if image.coverage is None else image.coverage.tolist()
    state = (digests, image.shape, image.dtype.name, image.nodata, image.colour, coverage)
    return replace(image, identity=hashlib.sha256(repr(state).encode()).hexdigest()[:32])


def with_stored_scale(image: Image, store: Store) -> Image:
    """An image without a pixel size takes that of the store which already holds it."""
    held = store.stages.get(IMAGE)
    if image.pixel_size or held is None or held.inputs != image.identity:
        return image
    return replace(image, pixel_size=store.pixel_size)


def is_same_store(source: object, output: str | os.PathLike[str]) -> bool:
    """Whether a verb works within one store. An input that is part of the output is refused."""
    path, store = as_path(source), user_path(output).resolve()
    if path is None:
        return False
    if store in path.resolve().parents or path.resolve() in store.parents:
        raise SrcldError(
            f"{path} and the output {output} lie one inside the other, and inputs are never "
            "changed. Choose another output."
        )
    return path.resolve() == store and is_store(path)


def import_image(
    store: WritableStore,
    image: Image,
    *,
    categorical: bool = False,
    warnings: list[str] | None = None,
    force: bool = False,
) -> None:
    """Copy `image` into the store unless it is there, with the `warnings` from opening it."""
    image = identified(image)

    def copy(draft: Draft) -> None:
        draft.warnings += warnings or []
        draft.write_image(image, categorical=categorical)

    store.run_stage(IMAGE, copy, parent=None, inputs=image.identity, parameters={}, force=force)
    store.set_pixel_size(image.pixel_size)


def _chooses_part(options: ReadOptions) -> bool:
    return options.page is not None or options.key is not None or isinstance(options.data_bar, int)


def _digest(image: Image, window: Window) -> str:
    return hashlib.sha256(image[window].tobytes()).hexdigest()
