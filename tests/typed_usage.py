"""What a type checker makes of a user's program. mypy fails on an ignore that is not needed."""

from typing import assert_type

import numpy as np
import xarray as xr

import srcld_dask as sd


def use() -> None:
    assert_type(sd.measure("part.zarr", border="correct"), xr.Dataset)
    assert_type(sd.find_zones(sd.measure(np.eye(3))), xr.Dataset)
    assert_type(sd.read_image("a.tif").pixel_size, sd.PixelSize | None)
    assert_type(sd.stitch("tiles", "part.zarr"), sd.Stitched)
    sd.mesure("part.zarr")  # type: ignore[attr-defined]
    sd.measure("part.zarr", bordr=3)  # type: ignore[call-arg]
    sd.plot(3)  # type: ignore[arg-type]
