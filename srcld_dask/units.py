"""Where the synthetic specimens' `PixelSize` is imported from. It is also ``sd.PixelSize``."""

from srcld_dask.core.units import PixelSize

__all__ = ["PixelSize"]
