"""Bringing an image into a store."""

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Image, Window, block_windows
from srcld_dask.core.paths import as_path
from srcld_dask.io.file_digests import digest_files
from srcld_dask.io.store.draft import Draft
from srcld_dask.io.store.manifest import IMAGE, is_store
from srcld_dask.io.store.reading import Store
from srcld_dask.io.store.writing import WritableStore

_HASHED_PIXELS = 2**23
_FEWEST_HASHED_ROWS = 1024


def identified(image: Image, *, whole_rows: bool = False) -> Image:
    """An array is known by its pixels, so that a store can tell when it is given the same one."""
    if image.identity is not None:
        return image
    digests = map_tasks(partial(_digest, image), _windows(image, whole_rows), label="identify")
    coverage = None if image.coverage is None else image.coverage.tolist()
    state = (digests, image.shape, image.dtype.name, image.nodata, image.colour, coverage)
    return replace(image, identity=hashlib.sha256(repr(state).encode()).hexdigest()[:32])


def contents_of(image: Image) -> str | None:
    """A digest of the file that an image was read from, and of which part of it that is."""
    path = as_path(image.name) if "format" in image.metadata else None
    if path is None or not path.exists() or image.identity is None:
        return None
    part = [image.metadata.get(key) for key in ("page", "key", "data_bar_rows")]
    # What was done to the pixels after reading them is appended to the identity.
    coverage = None if image.coverage is None else image.coverage.tolist()
    return digest_files([path], part, image.shape, coverage, image.identity.partition("-")[2])


def holds(store: WritableStore, image: Image) -> bool:
    """Whether the store's image is this one, perhaps from a file that has since been moved."""
    held = store.stages.get(IMAGE)
    if held is None or held.inputs == image.identity:
        return held is not None
    if store.manifest.image and store.manifest.image.reference:
        is_unchanged = store.identity(IMAGE) == store.written_identity(IMAGE)
        return is_unchanged and store.image().identity == image.identity
    if held.contents is not None:
        return held.contents == contents_of(image)
    # Format 1 kept no digest of the file, so the pixels themselves are compared, once.
    if not (image.identity and _has_pixels_of(store, image)):
        return False
    store.relink(IMAGE, image.identity, contents_of(image))
    return True


def _has_pixels_of(store: Store, image: Image) -> bool:
    if store.is_mosaic or store.identity(IMAGE) is None or "format" not in image.metadata:
        return False
    held = store.image()
    same_coverage = np.array_equal(held.coverage, image.coverage)  # type: ignore[arg-type]
    if (held.shape, held.colour, held.nodata) != (image.shape, image.colour, image.nodata):
        return False
    return same_coverage and all(
        map_tasks(partial(_equal, held, image), _windows(image), label="compare")
    )


def _equal(first: Image, second: Image, window: Window) -> bool:
    return np.array_equal(first[window], second[window], equal_nan=first.dtype.kind == "f")


def _windows(image: Image, whole_rows: bool = False) -> list[Window]:
    width = image.shape[1]
    columns = width if whole_rows else min(width, _HASHED_PIXELS // _FEWEST_HASHED_ROWS)
    return block_windows(image.shape, (max(_HASHED_PIXELS // columns, 1), columns))


def with_stored_scale(image: Image, store: WritableStore) -> Image:
    """An image without a pixel size takes that of the store which already holds it."""
    if image.pixel_size or not holds(store, image):
        return image
    return replace(image, pixel_size=store.pixel_size)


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

    contents = partial(contents_of, image)
    store.run_stage(
        IMAGE,
        copy,
        parent=None,
        inputs=image.identity,
        parameters={},
        contents=contents,
        force=force,
    )
    store.set_pixel_size(image.pixel_size)


def refer_to_image(
    store: WritableStore, image: Image, folder: Path, reading: dict[str, Any], warnings: list[str]
) -> None:
    """Record that the store's image is the Zarr array in `folder`, in place of a copy."""

    def refer(draft: Draft) -> None:
        draft.warnings += warnings
        draft.refer_to_image(image, folder, reading, store.path)

    # Another store is known by its checksums, which a move does not change.
    contents = (lambda: None) if is_store(folder) else partial(digest_files, [folder])
    part = {key: reading[key] for key in ("page", "key") if reading[key] is not None}
    parameters = {key: str(value) for key, value in part.items()}
    store.run_stage(
        IMAGE, refer, parent=None, inputs=image.identity, parameters=parameters, contents=contents
    )
    store.set_pixel_size(image.pixel_size)


def _digest(image: Image, window: Window) -> str:
    return hashlib.sha256(image[window].tobytes()).hexdigest()
