"""Bringing an image into a store."""

import hashlib
from dataclasses import replace
from functools import partial

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Image, Window, block_windows
from srcld_dask.io.store.draft import Draft
from srcld_dask.io.store.manifest import IMAGE
from srcld_dask.io.store.reading import Store
from srcld_dask.io.store.writing import WritableStore

_HASHED_PIXELS = 2**23
_FEWEST_HASHED_ROWS = 1024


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


def _digest(image: Image, window: Window) -> str:
    return hashlib.sha256(image[window].tobytes()).hexdigest()
