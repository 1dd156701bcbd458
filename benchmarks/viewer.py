"""What a move of the viewer costs, on the full strip and on one a tenth as long.

    python -m benchmarks.viewer [--rows 310]

The baseline is Matplotlib drawing the viewer's own figure again, with everything in memory.
Moves on the two strips take turns, so that a busy machine slows both alike. Peak memory is that of
a process of its own, from its imports to the whole strip on the screen.
"""

import argparse
import random
import statistics
import sys
import time
import warnings

from benchmarks.harness import best_of, in_child, machine
from benchmarks.strip import FULL_ROWS, SCRATCH, make_tiles

MOVES = 21
MOST_TIMES_BASELINE, MOST_TIMES_SHORT_STRIP, MOST_MEGABYTES = 3, 1.25, 600


def prepare(rows):
    import srcld_dask as sd

    store = SCRATCH / f"viewer-{rows}.zarr"
    sd.stitch(make_tiles(rows=rows)[0], output=store)
    sd.segment(store, output=store, foreground="dark")
    sd.measure(store, output=store)
    return str(store)


def seconds(action, *arguments):
    start = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - start


def open_viewer(store):
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from srcld_dask import SrcldWarning, view

    matplotlib.use("agg")
    with warnings.catch_warnings(action="ignore", category=SrcldWarning):
        viewer = view(store)
    # On this canvas a move returns only when its picture is drawn.
    FigureCanvasAgg(viewer.figure).draw()
    return viewer


def tour(store):
    """Open the viewer and use it, up to showing the whole strip."""

    def use():
        viewer = open_viewer(store)
        viewer.show_mask()
        viewer.pick("10um", "20um")
        for _ in range(5):
            viewer.step(3)
            viewer.zoom(0.5)

    return best_of(1, use).peak_mb


def time_moves(stores, masked):
    """For each store, the median seconds of a move and of drawing from memory."""
    viewers = [open_viewer(store) for store in stores]
    for viewer in viewers:
        viewer.show_mask(masked)
    times = [([], []) for _ in viewers]
    shares = random.Random(0)
    for _ in range(MOVES):
        for viewer, (moves, draws) in zip(viewers, times, strict=True):
            start = shares.random() * (viewer.scene.whole.size - viewer.window.size)
            moves.append(seconds(viewer.go_to, f"{start:f}um"))
            draws.append(seconds(viewer.figure.canvas.draw))
    return [[statistics.median(each) for each in pair] for pair in times]


def compare(rows):
    sizes = (max(rows // 10, 1), rows)
    stores = [in_child(prepare, size) for size in sizes]
    print(machine())
    peak = in_child(tour, stores[1])
    met = peak < MOST_MEGABYTES
    print(f"Peak memory on {rows} rows of tiles: {peak:.0f} MB")
    for name, masked in (("Micrograph", False), ("With the mask", True)):
        short, full = in_child(time_moves, stores, masked)
        print(f"{name}: a move on the long strip costs {full[0] / short[0]:.2f}× one on the short")
        met &= full[0] <= MOST_TIMES_SHORT_STRIP * short[0]
        for size, (move, draw) in zip(sizes, (short, full), strict=True):
            met &= move <= MOST_TIMES_BASELINE * draw
            print(
                f"  {size} rows: a 70 µm move {move * 1e3:.0f} ms, "
                f"drawing from memory {draw * 1e3:.0f} ms: {move / draw:.2f}×"
            )
    print("All targets are met." if met else "A target is missed.")
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=FULL_ROWS, help="rows of three tiles")
    sys.exit(not compare(parser.parse_args().rows))
