"""One pass over a whole result, so that all its windows share scales, zones and a moving mean."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from srcld_dask.analysis.positions import bin_edges
from srcld_dask.analysis.profiles import profile
from srcld_dask.analysis.recounting import rebinned_exactly
from srcld_dask.analysis.zones import find_zones
from srcld_dask.plotting.axis_limits import Scales
from srcld_dask.plotting.image_coordinates import Interval
from srcld_dask.plotting.plot_options import SceneOptions
from srcld_dask.plotting.result_windows import (
    CURVES,
    MAP_ROWS,
    Excerpt,
    Scene,
    load_if_small,
    pool_to,
    thin,
)

_MOST_ROWS_KEPT = 8192


@dataclass(frozen=True)
class Overview:
    """`whole` is the excerpt of everything, and `moving` the moving mean at every position."""

    scene: Scene
    span: float
    whole: Excerpt
    moving: xr.Dataset
    zones: xr.Dataset
    scales: Scales

    @classmethod
    def of(cls, scene: Scene, options: SceneOptions) -> "Overview":
        span = scene.distance(options.span) if options.span else scene.default_span
        span = min(span, scene.whole.size)
        result = load_if_small(scene.result)
        # Pooled as a window will be, so that the scales allow for a window's noise.
        rows = min(round(MAP_ROWS * scene.whole.size / span), _MOST_ROWS_KEPT)
        pooled = scene.on_finer_bins(pool_to(result, rows), options)
        moving = profile(result, window=options.smooth)[CURVES]
        scales = Scales.fitting(Excerpt(scene, pooled, moving), options)
        whole = Excerpt(scene, pool_to(pooled, MAP_ROWS), thin(moving))
        return cls(scene, span, whole, moving, find_zones(result), scales)

    @property
    def boundaries(self) -> np.ndarray:
        """Where one zone gives way to the next."""
        return self.zones["start"].values[1:]

    def read(self, window: Interval) -> Excerpt:
        """Read the counts of `window`, and of nothing else."""
        chosen = {"position": self.scene.indices(window)}
        if chosen["position"] == slice(0, self.moving.sizes["position"]):
            return self.whole
        pooled = pool_to(self.scene.result.isel(chosen), MAP_ROWS)
        edges = bin_edges(self.whole.pooled)
        if not np.array_equal(edges, bin_edges(pooled)):
            pooled = rebinned_exactly(pooled, np.round(edges / pooled.attrs["step_length"], 6))
        return Excerpt(self.scene, pooled, thin(self.moving.isel(chosen)))
