"""Verbs on a finished store: opening a result, describing it and correcting its scale."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from srcld_dask.errors import SrcldError, warn
from srcld_dask.readers.dispatch import describe_image
from srcld_dask.store.manifest import is_store
from srcld_dask.store.reading import Store, result_stage
from srcld_dask.store.writing import open_for_writing
from srcld_dask.units import parse_pixel_size

if TYPE_CHECKING:
    import xarray as xr


def open_result(
    store: str | os.PathLike[str], direction: str | float | None = None
) -> "xr.Dataset":
    """Open a result that `measure` kept in a store, lazily.

    Parameters
    ----------
    store
        The store. A result that is half-written or stale is refused.
    direction
        By default the horizontal result, or else the one at the smallest angle.
    """
    if not isinstance(store, str | os.PathLike):
        raise SrcldError(f"A {type(store).__name__} is not a store. Give the path of one.")
    opened = Store(store)
    result = opened.result(direction)
    result.encoding["store"] = os.fspath(opened.path)
    return result


def set_pixel_size(store: str | os.PathLike[str], pixel_size: str) -> None:
    """Correct the pixel size of a store, such as ``"5.8nm"``. No count is recomputed."""
    size = parse_pixel_size(pixel_size)
    opened = Store(store)
    if opened.pixel_size == size and not opened.manifest.moves:
        return
    with open_for_writing(store) as writable:
        writable.set_pixel_size(size)
        for direction in writable.directions:
            given = writable.stage(result_stage(direction)).parameters
            limits = f"{given['min_length']} {given['max_length']}"
            if isinstance(given["bins"], list) or "µm" in limits:
                warn(
                    f"The {direction} result keeps its bin edges and length limits in pixels, so "
                    "their physical values have changed. Measure again to restore them."
                )


def describe(path: Path, **reading: Any) -> dict[str, Any]:
    """What an image file or a store holds, as JSON values."""
    if not is_store(path):
        return describe_image(path, **reading)
    if reading:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in reading)
        raise SrcldError(f"{path} is a store, which is described as it is. Leave out {flags}.")
    store = Store(path)
    image, size = store.manifest.image, store.pixel_size
    return {
        "path": str(path),
        "format": "srcld store",
        "format_version": store.manifest.format_version,
        "shape": image and list(image.shape),
        "dtype": image and image.dtype,
        "source": image and image.source,
        "pixel_size_um": size and size.x,
        "pixel_size_y_um": size and size.y,
        "pixel_size_x_um": size and size.x,
        "stages": {
            name: stage.model_dump(mode="json", exclude={"key", "inputs", "paths", "parent"})
            for name, stage in store.stages.items()
        },
        "stale": store.manifest.stale,
        "unfinished": store.unfinished,
    }


def summarise(result: "xr.Dataset") -> str:
    """One line on a result: its size, its chords and their mean."""
    import xarray as xr

    weights = result.counts.sum("length")
    names = ("n_chords", "n_cut", "n_short", "n_long")
    totals = xr.Dataset(
        {"weight": weights, "moment": weights * result.mean_length, **result[list(names)]}
    )
    totals = totals.sum().compute()
    n_chords, n_cut, n_short, n_long = (int(totals[name]) for name in names)
    parts = [f"{n_chords:,} chords"]
    if n_chords:
        weighted = "length-weighted " if result.weighting == "length" else ""
        parts.append(f"{weighted}mean {float(totals.moment / totals.weight):.5g} {result.units}")
    parts.append(f"{n_cut:,} cut and {'kept' if result.border == 'keep' else 'dropped'}")
    parts += [f"{n:,} too {what}" for n, what in ((n_short, "short"), (n_long, "long")) if n]
    size = f"{result.sizes['position']:,} positions × {result.sizes['length']} bins"
    return f"{result.direction}: {size}; {', '.join(parts)}"
