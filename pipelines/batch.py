"""Measure many samples with one recipe. A bad sample is reported, and the rest go on.

    python -m pipelines.batch [SAMPLES] [--config configs/batch.toml] [-o output/batch]

Each entry of SAMPLES is a sample: a folder of tiles, or one micrograph. Each gets a store, a
figure and a row of summary.csv. The exit status is 1 if any failed; mend those and repeat the
command, which skips what is finished. Without SAMPLES, three synthetic ones are made, of which
the second has a truncated tile.
"""

import argparse
import sys
import traceback
from pathlib import Path

import pandas as pd

import srcld_dask as sd
from srcld_dask.analysis.pooling import overall
from srcld_dask.api.config import load_toml
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.compute.cluster_options import ClusterOptions
from srcld_dask.compute.clusters import use_cluster
from srcld_dask.core.errors import collect_warnings
from srcld_dask.core.options import Options
from srcld_dask.core.units import PixelSize
from srcld_dask.io.tables import write_csv
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.stitching.stitch_options import StitchOptions
from srcld_dask.synthetic.laths import LathSpecimen
from srcld_dask.synthetic.tiles import specimen_shape, write_tiles

DEFAULT_CONFIG = Path(__file__).parents[1] / "configs" / "batch.toml"
COLUMNS = ["sample", "status", "n_chords", "mean_length", "units", "phase_fraction", "message"]


class Recipe(Options):
    cluster: ClusterOptions = ClusterOptions.parse({})
    stitch: StitchOptions = StitchOptions.parse({})
    segment: SegmentOptions
    measure: MeasureOptions = MeasureOptions.parse({})


def measure_sample(sample, recipe, store, figure):
    if sample.is_dir():
        sd.stitch(sample, store, **dict(recipe.stitch))
    sd.segment(store if sample.is_dir() else sample, store, **dict(recipe.segment))
    result = sd.measure(store, output=store, **dict(recipe.measure))
    sd.plot(store, output=figure, direction=recipe.measure.direction, title=sample.name)
    whole = overall(result)
    return {
        "n_chords": int(whole.n_chords),
        "mean_length": float(whole.mean_length),
        "units": result.units,
        "phase_fraction": float(whole.phase_fraction),
    }


def try_sample(sample, recipe, output):
    """The sample's row of the summary, whatever happens to it."""
    store, figure = (output / f"{sample.name}.{ending}" for ending in ("zarr", "png"))
    try:
        with collect_warnings() as doubts:
            row = measure_sample(sample, recipe, store, figure)
        return row | {"status": "check" if doubts else "ok", "message": " ".join(doubts)}
    except (sd.SrcldError, OSError) as error:
        return {"status": "failed", "message": str(error)}
    except Exception as error:
        traceback.print_exc()
        return {"status": "failed", "message": repr(error)}


def run_batch(folder, recipe, output):
    samples = [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith(".")]
    samples = [entry for entry in samples if entry.resolve() != output.resolve()]
    if not samples or folder.resolve() == output.resolve():
        raise sd.SrcldError(f"{folder} must hold the samples, and not be the output.")
    rows = []
    with use_cluster(recipe.cluster):
        for sample in samples:
            rows.append({"sample": sample.name} | try_sample(sample, recipe, output))
            print("{sample}: {status}. {message}".format_map(rows[-1]), flush=True)
            write_csv(pd.DataFrame(rows, columns=COLUMNS), output / "summary.csv")
    return rows


def synthetic_samples(folder):
    layout = {"grid": (3, 2), "tile_shape": (384, 512), "overlap": 0.15, "jitter": 4}
    for name, spacing in (("a-fine", 24), ("b-truncated", 32), ("c-coarse", 48)):
        if not (folder / name).exists():
            shape, size = specimen_shape(**layout), PixelSize(0.02, 0.02)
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
        recipe = load_toml(Recipe, given.config)
        samples = given.samples or synthetic_samples(given.output / "synthetic-samples")
        rows = run_batch(samples, recipe, given.output)
    except (sd.SrcldError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    print(f"The summary is {given.output / 'summary.csv'}")
    return int(any(row["status"] == "failed" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
