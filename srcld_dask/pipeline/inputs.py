"""Opening what a verb is given, and bringing it into a store."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from srcld_dask.errors import SrcldError
from srcld_dask.image import Image
from srcld_dask.readers.arrays import from_array
from srcld_dask.readers.dispatch import read_image
from srcld_dask.readers.options import ReadOptions
from srcld_dask.store.draft import Draft
from srcld_dask.store.manifest import IMAGE, is_store
from srcld_dask.store.reading import Store
from srcld_dask.store.writing import WritableStore


def as_path(source: object) -> Path | None:
    return Path(source) if isinstance(source, str | os.PathLike) else None


def open_image(source: Any, options: ReadOptions, *, segmented: bool = False) -> Image:
    """An array, an `Image`, a file or a store as an image: the store's mask if `segmented`."""
    path = as_path(source)
    if path is None:
        image = source if isinstance(source, Image) else from_array(source)
    elif is_store(path):
        image = Store(path).measurable() if segmented else Store(path).image()
    else:
        image = read_image(path, **dict(options))
    return replace(image, pixel_size=options.pixel_size or image.pixel_size)


def is_same_store(source: object, output: str | os.PathLike[str]) -> bool:
    """Whether a verb works within one store. An input that is part of the output is refused."""
    path, store = as_path(source), Path(output).resolve()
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

    def copy(draft: Draft) -> None:
        draft.warnings += warnings or []
        draft.write_image(image, categorical=categorical)

    store.run_stage(IMAGE, copy, parent=None, inputs=image.identity, parameters={}, force=force)
    store.set_pixel_size(image.pixel_size or store.pixel_size)
