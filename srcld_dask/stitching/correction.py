"""What is done to each tile's grey levels, and which tile shows where several overlap."""

from dataclasses import dataclass

import numpy as np

from srcld_dask.stitching.scan_marks import ScanMarks
from srcld_dask.stitching.shading import Shading

_DEEP_SHADING = 0.06


@dataclass(frozen=True, eq=False)
class Correction:
    """A tile's pixels become ``gain * (pixel - black) / shading + black + offset``.

    With `marks`, the tile that was scanned first shows. `drift` is by how much the signal changed
    across the mosaic, as a share, if the gains take out such a trend. Whole pixel values are
    rounded with a `dither` if plain rounding would shift their mean enough to matter.
    """

    gains: np.ndarray
    offsets: np.ndarray
    shading: Shading | None = None
    black: float = 0.0
    marks: ScanMarks | None = None
    drift: float = 0.0
    dither: bool = False

    @property
    def is_large(self) -> bool:
        """Whether the tiles had a major fault: scan marks, or deep shading."""
        return bool(self.marks or (self.shading and self.shading.depth > _DEEP_SHADING))

    @property
    def changes_tiles(self) -> bool:
        return bool((self.gains != 1).any() or self.offsets.any())
