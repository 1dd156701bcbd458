"""Whole stages beside their baselines, and their inputs. Each runs in a process of its own."""

import os
import shutil
from functools import partial

from benchmarks.harness import Run, best_of, digest


def _fresh(path):
    """Clear the output, and let the disk settle, before a timed run."""
    shutil.rmtree(path, ignore_errors=True)
    os.sync()


def plain_copy_of_mask(store, path):
    """The mask as zarr-python users keep one: bands under Blosc LZ4 with bit shuffle."""
    import zarr

    from srcld_dask.io.store.reading import Store

    mask = Store(store).mask()
    codec = zarr.codecs.BloscCodec(cname="lz4", shuffle="bitshuffle")
    array = zarr.create_array(
        path, shape=mask.shape, chunks=mask.chunks, dtype="u1", compressors=codec
    )
    for top in range(0, mask.shape[0], mask.chunks[0]):
        array[top : top + mask.chunks[0]] = mask[top : top + mask.chunks[0]]
    return path


def write_grains(store, path):
    """A store of grain IDs of the strip's size, with as many chords as its mask."""
    import numpy as np

    from srcld_dask.api.importing import import_image
    from srcld_dask.io.store.reading import Store
    from srcld_dask.io.store.writing import open_for_writing
    from srcld_dask.synthetic.polycrystals import Polycrystal

    shape = Store(store).mask().shape
    # A Voronoi cell of area A has a mean chord of π√A / 4; here 67 px.
    count = round(shape[0] * shape[1] / (67 * 4 / np.pi) ** 2)
    seeds = np.random.default_rng(0).random((count, 2)) * shape
    with open_for_writing(path) as grains:
        import_image(grains, Polycrystal(shape, seeds).labels, categorical=True)
    return path


def write_micrograph_mask(store, path):
    import tifffile

    from srcld_dask.io.store.reading import Store

    tifffile.imwrite(path, (Store(store).mask()[:1024, :1400] == 1).astype("u1") * 255)
    return path


def segment(store):
    import srcld_dask as sd
    from srcld_dask.io.store.manifest import MASK_PATH

    # The baseline has no earlier mask to delete either.
    before = partial(_fresh, store / MASK_PATH)
    return best_of(1, lambda: sd.segment(store, foreground="dark", force=True), before=before)


def segment_with_scipy(store, output):
    from benchmarks.segment_baseline import segment_baseline

    return best_of(1, partial(segment_baseline, store, output), before=partial(_fresh, output))


def masks_agreement(store, output):
    from benchmarks.segment_baseline import agreement

    return agreement(store, output)


def tiles_to_figure(tiles, folder, cores):
    """The whole job, which Linux holds to `cores`: OpenCV and BLAS have threads of their own."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import dask

    import srcld_dask as sd
    from srcld_dask.chords import chord_cache

    store = folder / "strip.zarr"
    stages = {
        "stitch": partial(sd.stitch, tiles, store),
        "segment": partial(sd.segment, store, foreground="dark"),
        "measure": partial(sd.measure, store, output=store),
        "plot": partial(sd.plot, store, folder / "figure.png"),
    }
    _fresh(folder)
    chord_cache.clear()  # The same tiles give the same mask, whose chords would be remembered.
    with dask.config.set(num_workers=cores):
        runs = {name: best_of(1, stage) for name, stage in stages.items()}
    parts = {name: run.seconds for name, run in runs.items()}
    counts = sd.open_result(store).counts.values
    return Run(sum(parts.values()), runs["plot"].peak_mb, digest(counts), parts)


def copy_tiles(tiles, path):
    """Each tile read by tifffile and written by zarr-python as one chunk, on two threads."""
    from concurrent.futures import ThreadPoolExecutor

    import tifffile
    import zarr

    files = sorted(tiles.glob("*.tif"))
    shape = tifffile.imread(files[0]).shape

    def work():
        array = zarr.create_array(
            path,
            shape=(len(files), *shape),
            chunks=(1, *shape),
            dtype="u1",
            compressors=zarr.codecs.BloscCodec(cname="lz4", shuffle="noshuffle"),
            config={"write_empty_chunks": True},  # Spares comparing each tile with the fill value.
        )
        with ThreadPoolExecutor(2) as pool:
            list(
                pool.map(
                    lambda i: array.__setitem__(i, tifffile.imread(files[i])), range(len(files))
                )
            )

    return best_of(1, work, before=partial(_fresh, path))
