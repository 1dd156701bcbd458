"""The synthetic tiles that benchmarks share. The strip has the size of the paper's composite."""

import json
import os
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

FULL_ROWS = 310
SCRATCH = Path(os.environ.get("SRCLD_BENCH_DIR", Path(tempfile.gettempdir()) / "srcld-bench"))

_TILE = (1024, 1400)
_HEIGHT, _WIDTH = 288_688, 3897


def strip_shape(rows=FULL_ROWS):
    """The composite of `rows` rows of three tiles."""
    return _TILE[0] + round((_HEIGHT - _TILE[0]) * (rows - 1) / (FULL_ROWS - 1)), _WIDTH


def make_tiles(folder=None, rows=FULL_ROWS):
    """Write the tiles unless they are there. Gives their folder, and each one's true (y, x)."""
    folder = Path(folder or SCRATCH / f"tiles-{rows}")
    return _photograph(folder, _laths(strip_shape(rows)), (rows, 3), _TILE, jitter=8, noise=10)


def make_shaded_tiles(rows):
    """The strip as 16-bit LZW tiles, with 20% of shading and gains that differ by up to 10%."""
    import numpy as np

    from srcld_dask.io.readers.lazy_pixels import Mapped

    laths = _laths(strip_shape(rows))
    deep = Mapped(laths.pixels, partial(np.multiply, np.uint16(200)), np.dtype(np.uint16))
    faults = {"jitter": 8, "noise": 2000, "shading": 0.2, "gain": 0.1, "compression": "lzw"}
    folder = SCRATCH / f"shaded-tiles-{rows}"
    return _photograph(folder, replace(laths, pixels=deep), (rows, 3), _TILE, **faults)


def make_small_tiles(side):
    """`side` × `side` tiles of 256×256 that overlap by 15%."""
    from srcld_dask.synthetic.tiles import specimen_shape

    grid, tile, stage = (side, side), (256, 256), {"overlap": 0.15, "jitter": 3}
    laths = _laths(specimen_shape(grid=grid, tile_shape=tile, **stage), 14, 22, colony_size=60)
    return _photograph(SCRATCH / f"small-tiles-{side}", laths, grid, tile, noise=10, **stage)


def _laths(shape, fine=45, coarse=80, **options):
    from srcld_dask.core.units import PixelSize
    from srcld_dask.synthetic.laths import Gradient, LathSpecimen

    spacing, size = Gradient(shape[0], fine, coarse), PixelSize(0.0058, 0.0058)
    return LathSpecimen(shape, spacing=spacing, pixel_size=size, **options).micrograph


def _photograph(folder, image, grid, tile_shape, **faults):
    from srcld_dask.synthetic.tiles import write_tiles

    truth = folder.with_suffix(".json")
    if not truth.exists():
        tiles = write_tiles(image, folder, grid=grid, tile_shape=tile_shape, **faults)
        truth.write_text(json.dumps({tile.path.name: [tile.y, tile.x] for tile in tiles}))
    return folder, json.loads(truth.read_text())
