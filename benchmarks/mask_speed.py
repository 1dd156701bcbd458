"""The time and memory of each method of `segment` on the strip, beside the threshold recipe's.

python -m benchmarks.mask_speed [--rows 310] [--only lines]
"""

import argparse
import warnings
from functools import partial

import numpy as np

from benchmarks.harness import MEMORY_LIMIT_MB, best_of, in_child, machine
from benchmarks.strip import FULL_ROWS, SCRATCH, make_tiles

# The options of each method, and how many times the threshold recipe's time it may take.
METHODS = {
    "threshold": ({"foreground": "dark"}, 1),
    "lines": ({"boundaries": "bright"}, 3),
    "classes": ({"classes": 3}, None),
    "classifier": ({"model": SCRATCH / "laths.json"}, 8),
    "grains": ({"boundaries": "bright", "grains": True}, 40),
}


def prepare(rows):
    """Stitch the strip, and train a model on the thresholded mask of a crop."""
    import srcld_dask as sd

    store = SCRATCH / f"masks-{rows}.zarr"
    if not store.exists():
        sd.stitch(make_tiles(rows=rows)[0], store)
    crop = sd.read_image(store)[100:612, 100:612]
    sd.train(crop, np.asarray(sd.segment(crop, foreground="dark")) + 1, SCRATCH / "laths.json")
    return store


def segment(store, options, repeats):
    import srcld_dask as sd

    warnings.simplefilter("ignore", sd.SrcldWarning)
    # Loads the kernels, which is not part of the time.
    np.asarray(sd.segment(sd.read_image(store)[:600, :600], **options))
    return best_of(repeats, partial(sd.segment, store, force=True, **options))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=FULL_ROWS)
    parser.add_argument("--only", choices=METHODS, nargs="*", default=list(METHODS))
    given = parser.parse_args()
    store = in_child(prepare, given.rows)
    print(f"{machine()}; memory limit {MEMORY_LIMIT_MB} MB\n")
    print("| Method | Time | Peak memory | Times the threshold's | Target |\n" + "| --- " * 5 + "|")
    recipe = None
    for name in dict.fromkeys(["threshold", *given.only]):
        options, target = METHODS[name]
        run = in_child(segment, store, options, 1 if recipe else 2)
        recipe = recipe or run
        ratio = run.seconds / recipe.seconds
        cells = name, f"{run.seconds:.1f} s", f"{run.peak_mb:.0f} MB", f"{ratio:.1f}", target or ""
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
