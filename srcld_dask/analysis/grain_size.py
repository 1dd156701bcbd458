"""The ASTM E112 grain size number, from the mean lineal intercept ℓ.

G = −6.643856·log10(ℓ / mm) − 3.288. The factor is 2 / log10(2), since each step of G halves a
grain's area, and the offset makes ℓ = 0.32 mm the size G 0.
"""

import numpy as np
import xarray as xr

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.units import MICRONS


def astm_grain_size(ds: xr.Dataset) -> xr.DataArray:
    """The ASTM E112 grain size number G by position."""
    if not isinstance(ds, xr.Dataset) or "mean_length" not in ds:
        raise SrcldError("The ASTM grain size is made from a result. Pass what `measure` gives.")
    if obstacle := grain_size_obstacle(ds):
        raise SrcldError(obstacle)
    if ds.attrs.get("limited"):
        _warn_of_limits(ds)
    grain_size = -6.643856 * xr.DataArray(np.log10(ds["mean_length"] / 1000)) - 3.288
    grain_size.attrs = {"long_name": "ASTM E112 grain size number", "units": "1"}
    return grain_size.rename("astm_grain_size")


def grain_size_obstacle(ds: xr.Dataset) -> str | None:
    """Why `ds` has no grain size, or None if it has one."""
    if ds["mean_length"].attrs.get("units", ds.attrs.get("units")) != MICRONS:
        return (
            "The ASTM grain size needs a pixel size, and this result is in pixels. "
            "Measure with one, such as pixel_size='0.5um' or --pixel-size 0.5um."
        )
    if ds.attrs.get("weighting") == "length":
        return (
            "The ASTM grain size needs the plain mean chord, and this result is weighted by "
            "length. Measure with weighting='count'."
        )
    return None


def _warn_of_limits(ds: xr.Dataset) -> None:
    left_out = "chords"
    if "n_short" in ds:
        short, long = (int(ds[name].sum()) for name in ("n_short", "n_long"))
        if not short + long:
            return
        left_out = f"{short:,} short and {long:,} long chords"
    warn(
        f"Length limits have left out {left_out}, which has moved the grain size. ASTM E112 "
        "counts every intercept: measure without min_length, max_length or narrow bin edges."
    )
