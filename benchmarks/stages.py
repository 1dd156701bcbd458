"""Whole stages beside their baselines, and their inputs. Each runs in a process of its own."""

import os
import shutil
from functools import partial

from benchmarks.harness import best_of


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

    sd.segment(sd.read_image(store)[:600, :600], foreground="dark")  # Loads the kernels.
    # The baseline has no earlier mask to delete either.
    before = partial(_fresh, store / MASK_PATH)
    return best_of(1, lambda: sd.segment(store, foreground="dark", force=True), before=before)


def segment_with_scipy(store, output):
    from benchmarks.segment_baseline import segment_baseline

    return best_of(1, partial(segment_baseline, store, output), before=partial(_fresh, output))


def masks_agreement(store, output):
    from benchmarks.segment_baseline import agreement

    return agreement(store, output)


def tile_origins(store):
    from srcld_dask.io.store.reading import Store

    return [(tile["y"], tile["x"]) for tile in Store(store).attachment("image", "tiles")]
