"""The whole job at the paper's size, a command at a time: python -m benchmarks.whole_job

It prints each stage's time, start-up included, and peak memory. The exit status is 1 if a stage
takes 1 GB, a tile is misplaced or a count is wrong. It needs 6 GB of disk, and Linux or macOS.
"""

import argparse
import shutil
import sys

from benchmarks.harness import MEMORY_LIMIT_MB, in_child, machine, srcld
from benchmarks.strip import FULL_ROWS, SCRATCH, make_tiles, strip_shape


def misplaced_tiles(store, truth):
    from srcld_dask.io.store.reading import Store

    opened = Store(store)
    placed = {t["name"]: [t["y"], t["x"]] for t in opened.attachment("image", "tiles")}
    return sum(placed.get(name) != place for name, place in truth.items()), opened.image().shape


def write_mask(path, shape):
    """A plain Zarr mask that repeats one square, and its uncut chords in both directions."""
    import numpy as np
    import zarr

    from srcld_dask.core.image import block_windows
    from srcld_dask.synthetic.laths import LathSpecimen

    side = 2048
    square = np.array(LathSpecimen((side, side)).mask, np.uint8)
    square[0] = square[:, 0] = 0
    array = zarr.create_array(
        path,
        shape=shape,
        chunks=square.shape,
        dtype="u1",
        compressors=zarr.codecs.BloscCodec(cname="lz4"),
    )
    known = {"horizontal": 0, "vertical": 0}
    for rows, columns in block_windows(shape, square.shape):
        part = array[rows, columns] = square[
            : rows.stop - rows.start, : columns.stop - columns.start
        ]
        for name, lines, at_edge in (
            ("horizontal", part, columns.stop == shape[1]),
            ("vertical", part.T, rows.stop == shape[0]),
        ):
            known[name] += np.count_nonzero(lines[:, 1:] > lines[:, :-1])
            known[name] -= np.count_nonzero(lines[:, -1]) if at_edge else 0
    return known


def stored_chords(store, direction):
    import srcld_dask as sd

    return int(sd.open_result(store, direction).n_chords.sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=FULL_ROWS, help="rows of three tiles")
    rows = parser.parse_args().rows
    tiles, truth = in_child(make_tiles, None, rows)
    work = SCRATCH / "whole-job"
    shutil.rmtree(work, ignore_errors=True)
    store, faults = work / "strip.zarr", []
    srcld("demo", work / "warm-up")

    def stage(name, *arguments):
        run = srcld(*arguments)
        print(f"{name:44}{run.seconds:8.1f} s{run.peak_mb:7.0f} MB", flush=True)
        if run.peak_mb >= MEMORY_LIMIT_MB:
            faults.append(f"{name} took {run.peak_mb:.0f} MB")

    print(f"{machine()}\n{len(truth)} tiles")
    stage("stitch", "stitch", tiles, "-o", store)
    stage("segment", "segment", store, "--foreground", "dark")
    stage("measure", "measure", store)
    stage("plot the whole strip", "plot", store, "-o", work / "strip.png")
    stage("plot 70 µm", "plot", store, "-o", work / "window.png", "--span", "70um")
    stage("export", "export", store, "-o", work / "strip.csv")
    stage("report", "report", store, "-o", work / "strip.html")
    n_files = sum(path.is_file() for path in store.rglob("*"))
    stage("measure vertical", "measure", store, "--direction", "vertical")
    stage("measure at 30°", "measure", store, "--direction", "30")
    stage(
        "measure at 80°, border corrected", "measure", store, "--direction=80", "--border=correct"
    )

    n_chords = in_child(stored_chords, store, "horizontal")
    stage("measure with other bins", "measure", store, "--bins", "55")
    stage("export the chords", "export", store, "-o", work / "chords.csv", "--table", "chords")
    for layer in ("image", "mask"):
        stage(f"export the {layer}", "export", store, "-o", work / f"{layer}.tif", "--layer", layer)
    stage("attach that mask", "attach", store, "--mask", work / "mask.tif")
    srcld("measure", store)
    if in_child(stored_chords, store, "horizontal") != n_chords:
        faults.append("the mask came back with other chords")

    misplaced, shape = in_child(misplaced_tiles, store, truth)
    print(f"composite {shape[0]}×{shape[1]}, {misplaced} tiles misplaced, {n_files} files")
    if misplaced or shape != strip_shape(rows):
        faults.append("the tiles are not placed exactly")

    side = round(34_000 * (rows / FULL_ROWS) ** 0.5)
    for height, width in (shape[::-1], (side, side)):
        mask, output = (work / f"{name}-{height}.zarr" for name in ("mask", "result"))
        for direction, known in in_child(write_mask, mask, (height, width)).items():
            name = f"measure {height}×{width} {direction}"
            stage(name, "measure", mask, "-o", output, "--direction", direction)
            if in_child(stored_chords, output, direction) != known:
                faults.append(f"{name} has the wrong number of chords")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
