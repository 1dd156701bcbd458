"""Tiles to a figure on a Dask cluster, from Python.

    python -m pipelines.cluster_run [TILES] [--scheduler ADDRESS] [-o output/cluster]

Any active client takes the work, so put your own cluster in place of the one here. Without
--scheduler, two workers of 1 GB start on this machine; without TILES, they write synthetic ones.
configs/cluster_slurm.toml does the same through a job queue, with no Python.
"""

import argparse
from pathlib import Path

from distributed import Client

import srcld_dask as sd
from srcld_dask.synthetic.laths import Gradient, LathSpecimen
from srcld_dask.synthetic.tiles import specimen_shape, write_tiles


def connect(address):
    if address:
        return Client(address)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return Client(n_workers=2, threads_per_worker=1, memory_limit="1GB", **loopback)


def synthetic_tiles(folder):
    layout = {"grid": (6, 2), "tile_shape": (512, 640), "overlap": 0.15, "jitter": 6}
    shape = specimen_shape(**layout)
    specimen = LathSpecimen(shape, spacing=Gradient(shape[0]), pixel_size=sd.PixelSize(0.02, 0.02))
    write_tiles(specimen.micrograph, folder, noise=10, **layout)
    return folder


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tiles", nargs="?", type=Path)
    parser.add_argument("--scheduler", metavar="ADDRESS")
    parser.add_argument("--foreground", choices=("dark", "bright"), default="dark")
    parser.add_argument("-o", "--output", type=Path, default=Path("output/cluster"))
    given = parser.parse_args(arguments)
    store, figure = given.output / "store.zarr", given.output / "figure.png"
    with connect(given.scheduler):
        sd.stitch(given.tiles or synthetic_tiles(given.output / "synthetic-tiles"), store)
        sd.segment(store, foreground=given.foreground)
        for direction in ("horizontal", "vertical"):
            result = sd.measure(store, direction=direction, output=store)
            print(f"{direction}: {int(result.n_chords.sum()):,} chords")
        sd.plot(store, output=figure)
    print(f"The figure is {figure}")


# Worker processes import this file, so the work must not start on import.
if __name__ == "__main__":
    main()
