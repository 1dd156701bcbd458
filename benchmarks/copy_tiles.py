"""The least that a job does: python -m benchmarks.copy_tiles TILES OUTPUT

Each tile is read by tifffile and written by zarr-python as one chunk, on two threads.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import tifffile
import zarr


def main(tiles, output):
    files = sorted(Path(tiles).glob("*.tif"))
    first = tifffile.imread(files[0])
    shuffle = "shuffle" if first.itemsize > 1 else "noshuffle"
    array = zarr.create_array(
        output,
        shape=(len(files), *first.shape),
        chunks=(1, *first.shape),
        dtype=first.dtype,
        compressors=zarr.codecs.BloscCodec(cname="lz4", shuffle=shuffle),
        config={"write_empty_chunks": True},  # Spares comparing each tile with the fill value.
    )

    def copy(number):
        array[number] = tifffile.imread(files[number])

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(copy, range(len(files))))


if __name__ == "__main__":
    main(*sys.argv[1:])
