"""Depth, thickness, maps and volumes: their errors against geometry, and their cost.

python -m benchmarks.specimens accuracy
python -m benchmarks.specimens speed STRIP.zarr [horizontal depth volume]
"""

import sys
import warnings
from functools import partial
from itertools import permutations

import numpy as np

from benchmarks.harness import best_of, in_child, machine
from benchmarks.strip import SCRATCH

_VOLUME_SIDE, _PERIOD = 1000, 200


def laths(shape, width, angle):
    y, x = np.indices(shape) + 3.37
    across = y * np.cos(np.radians(angle)) + x * np.sin(np.radians(angle))
    return across % (1.5 * width) < width


def grains(shape, size, seed):
    """Poisson–Voronoi cells of area size², whose mean chord is π/4 × size."""
    from srcld_dask.synthetic.polycrystals import Polycrystal

    seeds = np.random.default_rng(seed).random((round(np.prod(shape) / size**2), 2)) * shape
    return np.asarray(Polycrystal(shape, seeds).labels).astype(np.int32)


def _span(errors):
    return f"{np.min(errors):+.1%} to {np.max(errors):+.1%}"


def accuracy():
    import srcld_dask as sd

    warnings.simplefilter("ignore", sd.SrcldWarning)
    for width in (4, 8, 16):
        angles = np.arange(0, 180, 11)
        found = [sd.thickness(laths((600, 600), width, angle)).attrs for angle in angles]
        turn = (np.array([each["overall_orientation"] for each in found]) - angles + 90) % 180 - 90
        errors = [each["overall_width"] / width - 1 for each in found]
        print(f"laths of {width} px: width {_span(errors)}, orientation ±{abs(turn).max():.1f}°")

    for plate in (8, 12, 20):
        side, count = 20 * plate, 8
        tilts = (np.arange(count**2) + 0.5) / count**2  # Sines, for normals even over the sphere.
        mask = np.full((count, side + 1, count, side + 1), 9, np.uint8)
        for n, sine in enumerate(tilts):
            section = laths((side, side), plate / np.sqrt(1 - sine**2), 137.5 * n)
            mask[n // count, 1:, n % count, 1:] = section
        found = sd.thickness(mask.reshape(count * (side + 1), -1), nodata=9)
        print(f"plates of {plate} px: {found.attrs['overall_thickness'] / plate - 1:+.1%}")

    random = np.random.default_rng(0)
    widths, angles = random.uniform(6, 24, (5, 5)), random.uniform(0, 180, (5, 5))
    cells = [[laths((400, 400), widths[i, j], angles[i, j]) for j in range(5)] for i in range(5)]
    print(
        "planted map:", _span(sd.size_map(np.block(cells), cell=400)["width"].values / widths - 1)
    )

    shape = (2400, 2400)
    radius = np.hypot(*(np.indices(shape) - 1199.5))
    fine, coarse = grains(shape, 12, 1), grains(shape, 30, 2)
    below = partial(sd.measure, grains=True, region=radius < 1150, direction="surface")

    def error(result, start, stop, size):
        return float(sd.overall(result, start, stop)["mean_length"]) / (np.pi / 4 * size) - 1

    bar = below(np.where(radius > 950, fine + coarse.max(), coarse)).compute()
    print(
        f"bar with a rim of 200 px: rim {error(bar, 0, 195, 12):+.1%}, core "
        f"{error(bar, 205, 1150, 30):+.1%}, zones from {sd.find_zones(bar)['start'].values}"
    )
    disc = below(fine).compute()
    rings = [error(disc, start, start + 200, 12) for start in range(0, 1000, 200)]
    print(f"uniform disc: {_span(rings)} in five rings, {sd.find_zones(disc).sizes['zone']} zone")


def write_volume():
    """Blobs that repeat every 200 voxels, written a slice at a time."""
    from scipy import ndimage

    path = SCRATCH / f"volume-{_VOLUME_SIDE}.npy"
    if not path.exists():
        noise = np.random.default_rng(0).normal(size=(_PERIOD,) * 3).astype(np.float32)
        cube = ndimage.gaussian_filter(noise, 4, mode="wrap") > 0
        header = {"descr": "|u1", "fortran_order": False, "shape": (_VOLUME_SIDE,) * 3}
        with path.with_suffix(".part").open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            for z in range(_VOLUME_SIDE):
                file.write(np.tile(cube[z % _PERIOD], (_VOLUME_SIDE // _PERIOD,) * 2).tobytes())
        path.with_suffix(".part").rename(path)
    return path


def timed(job, place):
    """From the pixels to numbers in memory. A small run first loads the compiled code."""
    import srcld_dask as sd
    from srcld_dask.io.store.reading import Store

    def run(image, shape):
        options = {}
        if job == "depth":
            y = np.append(np.arange(0, shape[0], 10), shape[0])
            edge = np.column_stack([shape[1] * (0.06 + 0.04 * np.sin(y / 600)), y]).tolist()
            ring = [*edge, [shape[1], shape[0]], [shape[1], 0]]
            options = {"direction": "surface", "region": {"type": "Polygon", "coordinates": [ring]}}
        elif job != "horizontal":
            options = {"direction": job}
        return float(sd.measure(image, **options).compute()["mean_length"].mean())

    warnings.simplefilter("ignore", sd.SrcldWarning)
    small = laths((200, 200), 9, 30).astype(np.uint8)
    if "along" in job:
        run(np.stack([small] * 9), None)
        return best_of(1, partial(run, place, None), answer=float)
    run(sd.Image(small, nodata=255), small.shape)
    mask = Store(place).mask()
    return best_of(1, partial(run, mask, mask.shape), answer=float)


def speed(store, *jobs):
    print(machine())
    for job in jobs or ("horizontal", "depth", "volume"):
        pairs = ["-along-".join(axes) for axes in permutations("xyz", 2)]
        place = in_child(write_volume) if job == "volume" else store
        for each in pairs if job == "volume" else [job]:
            run = in_child(timed, each, place)
            print(
                f"{each}: {run.seconds:.1f} s, {run.peak_mb:.0f} MB ({run.answer:.4g})", flush=True
            )


if __name__ == "__main__":
    {"accuracy": accuracy, "speed": speed}[sys.argv[1]](*sys.argv[2:])
