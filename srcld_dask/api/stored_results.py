"""Verbs on a finished store: opening a result and correcting its scale."""

from typing import TYPE_CHECKING

from srcld_dask.api.sources import Source
from srcld_dask.core.errors import warn
from srcld_dask.core.paths import PathLike
from srcld_dask.core.units import parse_pixel_size
from srcld_dask.io.store.reading import Store
from srcld_dask.io.store.writing import open_for_writing

if TYPE_CHECKING:
    import xarray as xr


def open_result(
    store: PathLike, direction: str | float | None = None, *, name: str | None = None
) -> "xr.Dataset":
    """Open a result that `measure` kept in a store, lazily.

    Parameters
    ----------
    store
        The store. A result that is half-written or stale is refused.
    direction
        By default the horizontal result, or else the one at the smallest angle.
    name
        The one that `measure` gave the result, if any.

    Examples
    --------
    >>> ds = sd.open_result("srcld-demo/demo.zarr", "vertical")
    >>> ds.density.dims
    ('position', 'length')
    """
    return Source.of(store).result(direction, name)


def set_pixel_size(store: PathLike, pixel_size: str) -> None:
    """Correct the pixel size of a store, such as ``"5.8nm"``. No count is recomputed.

    Examples
    --------
    >>> stripes = np.indices((60, 200))[1] % 20 > 11  # 8 px wide
    >>> ds = sd.measure(stripes, output="stripes.zarr")
    >>> sd.set_pixel_size("stripes.zarr", "100um/400px")  # a scale bar
    >>> sd.overall("stripes.zarr").mean_length.item()  # µm
    2.0
    """
    size = parse_pixel_size(pixel_size)
    opened = Store(store)
    if opened.pixel_size == size and not opened.manifest.moves:
        return
    with open_for_writing(store) as writable:
        writable.set_pixel_size(size)
        for stage in writable.results.values():
            given = stage.parameters
            limits = f"{given['min_length']} {given['max_length']}"
            if isinstance(given["bins"], list) or "µm" in limits:
                warn(
                    f"The {given['direction']} result keeps its bin edges and length limits in "
                    "pixels, so "
                    "their physical values have changed. Measure again to restore them."
                )
