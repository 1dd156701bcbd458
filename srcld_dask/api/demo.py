"""The `demo` verb: synthetic tiles, and a config that takes them to a figure."""

import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from srcld_dask.compute.graphs import thread_count
from srcld_dask.compute.jit import awaits_compiling
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.core.units import PixelSize
from srcld_dask.synthetic.laths import Gradient, LathSpecimen, draw_colonies
from srcld_dask.synthetic.tiles import specimen_shape, write_tiles

log = logging.getLogger(__name__)

_NAMES = ("tiles", "demo.toml", "demo.zarr", "figure.png")
_CONFIG = """\
# Written by `srcld demo` for {rows} rows of synthetic tiles. Copy it for a run of your own.
output = "demo.zarr"

[stitch]
tiles = "tiles"

[segment]
foreground = "dark"

[[measure]]
direction = "horizontal"

[[measure]]
direction = "vertical"

[plot]
output = "figure.png"
title = "Synthetic Ti laths: a fine-to-coarse gradient with a coarse band"

[export]
output = "srcld.csv"
"""
_COUNT_A_FEW_CHORDS = """\
import numpy as np, srcld_dask as sd
for direction in "horizontal", "vertical":
    sd.measure(np.eye(99, dtype="u1"), 1, nodata=255, direction=direction).compute()
"""


@dataclass(frozen=True)
class Demo:
    """Where the demo's files are."""

    tiles: Path
    config: Path
    store: Path
    figure: Path


def demo(folder: PathLike = "srcld-demo", *, rows: int = 11) -> Demo:
    """Photograph synthetic titanium laths as `rows` rows of three tiles, and run every stage.

    Examples
    --------
    >>> sd.demo().store.as_posix()
    'srcld-demo/demo.zarr'
    """
    if rows < 1:
        raise SrcldError(f"The demo needs at least one row of tiles, not {rows}.")
    folder = user_path(folder)
    made = Demo(*(folder / name for name in _NAMES))
    config = _CONFIG.format(rows=rows)
    if not made.config.is_file() or made.config.read_text(errors="replace") != config:
        if any((folder / name).exists() for name in (*_NAMES, "srcld.csv")):
            raise SrcldError(
                f"{folder} holds files that this demo did not make and would replace, so it is "
                "left alone. Choose another folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        made.config.write_text(config)

    with _compiling_ahead():
        from srcld_dask.api.run import run

        _photograph(made.tiles, rows)
        run(made.config)
    return made


@contextmanager
def _compiling_ahead() -> Iterator[None]:
    """In the first demo, have a spare core compile the chord kernels while the rest is done.

    Numba compiles one kernel at a time in a process, so this takes another.
    """
    if thread_count() < 2 or not sys.executable or not awaits_compiling(draw_colonies):
        yield
        return
    log.info("The first run compiles the kernels, which are then kept on disk.")
    command = [sys.executable, "-P", "-c", _COUNT_A_FEW_CHORDS]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as helper:
        try:
            yield
        finally:
            helper.kill()


def _photograph(folder: Path, rows: int) -> None:
    log.info("Writing %d synthetic tiles to %s", 3 * rows, folder)
    grid, tile_shape, overlap, jitter, drift = (rows, 3), (768, 1024), 0.12, 8, 6.0 * rows
    shape = specimen_shape(
        grid=grid, tile_shape=tile_shape, overlap=overlap, jitter=jitter, drift=drift
    )
    specimen = LathSpecimen(shape, spacing=Gradient(shape[0]), pixel_size=PixelSize(0.02, 0.02))
    write_tiles(
        specimen.micrograph,
        folder,
        grid=grid,
        tile_shape=tile_shape,
        overlap=overlap,
        jitter=jitter,
        drift=drift,
        noise=10,
        shading=0.1,
        gain=0.05,
    )
