"""Synthetic polycrystals that look like a pulsed weld from above. No physics is simulated."""

import numpy as np
from scipy.spatial import KDTree

from srcld_dask.core.units import PixelSize
from srcld_dask.synthetic.polycrystals import Polycrystal, even_seeds

# As shares of the half width, from the centre line.
_FUSION_EDGE, _HEAT_EDGE, _NUCLEATED = 0.55, 0.8, 0.2
_PULSES = 6


def weld(
    shape: tuple[int, int],
    *,
    fast: bool,
    size: float = 16.0,
    seed: int = 0,
    pixel_size: PixelSize | None = None,
) -> Polycrystal:
    """A weld that runs down the rows, through base metal with grains of `size` pixels.

    Grains coarsen towards the fusion zone, and within it are long and curve along the weld.
    A `fast` weld has patches of fine new grains on its centre line, one for each pulse.
    """
    random = np.random.default_rng(seed)
    cells = even_seeds(shape, size / 2.5, random)
    half_width = shape[1] / 2

    def offset(points: np.ndarray) -> np.ndarray:
        pulse = np.cos(2 * np.pi * _PULSES * points[:, 0] / shape[0])
        return abs(points[:, 1] - half_width) / half_width * (1 - 0.1 * pulse)

    def in_patch(points: np.ndarray) -> np.ndarray:
        along = (_PULSES * points[:, 0] / shape[0]) % 1 - 0.5
        return fast & ((along / 0.36) ** 2 + (offset(points) / _NUCLEATED) ** 2 < 1)

    def along_growth(points: np.ndarray) -> np.ndarray:
        """Coordinates in which the long, curved grains are round."""
        inward = (_FUSION_EDGE - abs(points[:, 1] / half_width - 1)).clip(0) * half_width
        bend = (0.6 if fast else 1.2) * inward**2 / (_FUSION_EDGE * half_width)
        return np.column_stack([points[:, 0] - bend, points[:, 1] / 4])

    equiaxed = even_seeds(shape, size, random)
    heat = np.interp(offset(equiaxed), [_FUSION_EDGE, _HEAT_EDGE], [2.2, 1])
    equiaxed = equiaxed[in_patch(equiaxed) | (random.random(len(equiaxed)) < heat**-2)]
    count = max(2, round(np.prod(shape) / ((5 if fast else 8) * size) ** 2))
    columnar = random.random((count, 2)) * shape

    grains = KDTree(equiaxed).query(cells)[1]
    homes = equiaxed[grains]
    melted = (offset(homes) < _FUSION_EDGE) & ~in_patch(homes)
    nearest = KDTree(along_growth(columnar)).query(along_growth(cells[melted]))[1]
    grains[melted] = len(equiaxed) + nearest
    return Polycrystal(shape, cells, grains + 1, pixel_size)
