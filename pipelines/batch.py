"""`srcld batch`, tried on synthetic samples.

    python -m pipelines.batch [SAMPLES] [--config configs/batch.toml] [-o output/batch]

Without SAMPLES, three synthetic ones are made, of which the second has a truncated tile. The exit
status is 1 if any sample failed.
"""

import argparse
import sys
from pathlib import Path

import srcld_dask as sd
from srcld_dask.synthetic.laths import LathSpecimen
from srcld_dask.synthetic.tiles import specimen_shape, write_tiles

DEFAULT_CONFIG = Path(__file__).parents[1] / "configs" / "batch.toml"


def synthetic_samples(folder):
    layout = {"grid": (3, 2), "tile_shape": (384, 512), "overlap": 0.15, "jitter": 4}
    for name, spacing in (("a-fine", 24), ("b-truncated", 32), ("c-coarse", 48)):
        if not (folder / name).exists():
            shape, size = specimen_shape(**layout), sd.PixelSize(0.02, 0.02)
            specimen = LathSpecimen(shape, spacing=spacing, pixel_size=size)
            tiles = write_tiles(specimen.micrograph, folder / name, noise=8, **layout)
            if name == "b-truncated":
                tiles[1].path.write_bytes(tiles[1].path.read_bytes()[:5000])
    return folder


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("samples", nargs="?", type=Path)
    parser.add_argument("--config", type=Path, default=DEFAULT_CONFIG)
    parser.add_argument("-o", "--output", type=Path, default=Path("output/batch"))
    given = parser.parse_args(arguments)
    try:
        samples = given.samples or synthetic_samples(given.output / "synthetic-samples")
        summary = sd.batch(samples, given.output, config=given.config)
    except (sd.SrcldError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    print(summary.drop(columns="message").to_string(index=False))
    print(f"The summary, with each message, is {given.output / 'summary.csv'}")
    return int((summary["status"] == "failed").any())


if __name__ == "__main__":
    sys.exit(main())
