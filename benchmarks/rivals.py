"""Registers tiles with ASHLAR or multiview-stitcher: python rivals.py TOOL JOB.json ANSWER.json

It runs in their environment, so it imports nothing of ours. Only reading and registering are
timed, not imports, and the thumbnail that ASHLAR would make is left out.
"""

import json
import resource
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile


def ashlar():
    from ashlar import reg

    class Metadata(reg.Metadata):
        num_channels, pixel_size, pixel_dtype = 1, 1.0, np.dtype(np.uint8)

        def __init__(self, job):
            self.job = job

        @property
        def _num_images(self):
            return len(self.job["files"])

        def tile_position(self, i):
            return np.array(self.job["nominal"][i])

        def tile_size(self, i):
            return np.array(self.job["shape"])

    class Reader(reg.Reader):
        def __init__(self, job):
            self.metadata, self.files = Metadata(job), job["files"]

        def read(self, series, c):
            return tifffile.imread(self.files[series])

    def register(job):
        # Without the filter, noise costs it seams.
        aligner = reg.EdgeAligner(
            Reader(job), max_shift=30, filter_sigma=1.0, do_make_thumbnail=False
        )
        aligner.run()
        return aligner.positions

    return register


def multiview_stitcher():
    import dask
    import dask.array as da
    from multiview_stitcher import msi_utils, registration, spatial_image_utils

    def view(job, file, origin):
        pixels = da.from_delayed(dask.delayed(tifffile.imread)(file), job["shape"], np.uint8)
        image = spatial_image_utils.get_sim_from_array(
            pixels,
            dims=["y", "x"],
            scale={"y": 1, "x": 1},
            translation=dict(zip("yx", origin, strict=True)),
            transform_key="stage",
        )
        return msi_utils.get_msim_from_sim(image, scale_factors=[])

    def register(job):
        affines = registration.register(
            list(map(partial(view, job), job["files"], job["nominal"])),
            reg_channel_index=0,
            transform_key="stage",
            new_transform_key="registered",
            pre_registration_pruning_method="keep_axis_aligned",
        )
        return np.add(job["nominal"], [np.squeeze(affine.values)[:2, 2] for affine in affines])

    return register


if __name__ == "__main__":
    tool, job_file, answer_file = sys.argv[1:]
    register = {"ashlar": ashlar, "multiview-stitcher": multiview_stitcher}[tool]()
    job = json.loads(Path(job_file).read_text())
    start = time.perf_counter()
    origins = register(job)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    answer = {"seconds": seconds, "peak": peak, "origins": origins.tolist()}
    Path(answer_file).write_text(json.dumps(answer))
