"""A whole job on a few synthetic tiles, in blocks so small that every stage has several."""

import hashlib
import warnings

import dask
import numpy as np

import srcld_dask as sd
from srcld_dask.core.units import PixelSize
from srcld_dask.io.store.reading import Store
from srcld_dask.synthetic.laths import LathSpecimen
from srcld_dask.synthetic.tiles import specimen_shape, write_tiles

STAGES = ("image", "mask", "horizontal", "vertical")


def make_tiles(folder, *, seed=0):
    layout = {"grid": (5, 2), "tile_shape": (256, 320), "overlap": 0.2, "jitter": 4, "drift": 20}
    specimen = LathSpecimen(
        specimen_shape(**layout), spacing=20, pixel_size=PixelSize(0.02, 0.02), seed=seed
    )
    write_tiles(specimen.micrograph, folder, noise=8, gain=0.05, seed=seed, **layout)
    return folder


def run_job(tiles, store, *, on_stage=lambda name: None, thread_memory="2MB"):
    with dask.config.set({"srcld.thread-memory": thread_memory}), warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.SrcldWarning)
        on_stage("image")
        sd.stitch(tiles, store)
        on_stage("mask")
        sd.segment(store, foreground="dark")
        for direction in STAGES[2:]:
            on_stage(direction)
            sd.measure(store, direction=direction, output=store)
    return store


def digests(store):
    """A hash of every value of each stage, or the SrcldError that reading the stage gives."""
    found = {}
    for name in STAGES:
        try:
            digest = hashlib.sha256()
            for values in _arrays(Store(store), name):
                digest.update(repr(values.shape).encode() + values.tobytes())
            found[name] = digest.hexdigest()
        except sd.SrcldError as error:
            found[name] = error
    return found


def _arrays(store, name):
    if name in ("image", "mask"):
        return [np.asarray(getattr(store, name)(level)) for level in range(store.n_levels)]
    result = store.result(name).compute(scheduler="synchronous")
    return [result[variable].values for variable in sorted(result.variables)]
