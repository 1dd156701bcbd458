"""The synthetic specimen that benchmarks share: the size of the paper's composite."""

import json
import os
import tempfile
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
    from srcld_dask.core.units import PixelSize
    from srcld_dask.synthetic.laths import Gradient, LathSpecimen
    from srcld_dask.synthetic.tiles import write_tiles

    folder = Path(folder or SCRATCH / f"tiles-{rows}")
    truth = folder.with_suffix(".json")
    if not truth.exists():
        shape = strip_shape(rows)
        specimen = LathSpecimen(
            shape,
            spacing=Gradient(shape[0], fine=45, coarse=80),
            pixel_size=PixelSize(0.0058, 0.0058),
        )
        tiles = write_tiles(
            specimen.micrograph, folder, grid=(rows, 3), tile_shape=_TILE, jitter=8, noise=10
        )
        truth.write_text(json.dumps({tile.path.name: [tile.y, tile.x] for tile in tiles}))
    return folder, json.loads(truth.read_text())
