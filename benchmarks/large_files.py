"""Peak memory of `srcld measure` on a gigapixel mask in each format that is streamed.

    python -m benchmarks.large_files [--rows 288688] [--folder DIR]

The synthetic mask repeats one band, so its number of chords is known without the package.
Each file is written, measured in a child process in both directions, and deleted. It needs
1.2 GB of disk, and Linux or macOS. The exit status is 1 if a count is wrong or a run takes 1 GB.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import tifffile
import xarray as xr

COLUMNS, BAND_ROWS = 3897, 512
LIMIT_MB = 1000


def make_band() -> np.ndarray:
    """Slanted laths of mixed widths. The first row is matrix, so no chord joins two bands."""
    rng = np.random.default_rng(0)
    line = np.repeat(np.arange(400) % 2, rng.integers(8, 60, 400)).astype(np.uint8) * 255
    band = np.stack([line[row : row + COLUMNS] for row in range(BAND_ROWS)])
    band[0] = 0
    return band


def bands(band: np.ndarray, rows: int) -> Iterator[np.ndarray]:
    return (band[: rows - top] for top in range(0, rows, BAND_ROWS))


def whole_chords(lines: np.ndarray) -> int:
    """Runs that touch neither end of their line."""
    phase = lines > 0
    starts = np.count_nonzero(phase[:, 1:] & ~phase[:, :-1], axis=1)
    return int((starts - (phase[:, -1] & (starts > 0))).sum())


def known_chords(band: np.ndarray, rows: int) -> dict[str, int]:
    repeats, rest = divmod(rows - 1, BAND_ROWS)
    last, closed = band[: rest + 1], np.vstack([band, band[:1]])
    return {
        "horizontal": repeats * whole_chords(band) + whole_chords(last),
        "vertical": repeats * whole_chords(closed.T) + whole_chords(last.T),
    }


def write_tiff(path: Path, pieces: Iterator[np.ndarray | bytes], rows: int, **layout) -> None:
    tifffile.imwrite(path, pieces, shape=(rows, COLUMNS), dtype="u1", bigtiff=True, **layout)


def tiled(path: Path, band: np.ndarray, rows: int) -> None:
    lefts = range(0, COLUMNS, BAND_ROWS)
    tiles = (part[:, left : left + BAND_ROWS] for part in bands(band, rows) for left in lefts)
    write_tiff(path, tiles, rows, tile=(BAND_ROWS, BAND_ROWS), compression="zstd", maxworkers=1)


def striped(path: Path, band: np.ndarray, rows: int) -> None:
    from imagecodecs import zlib_encode

    step = 16
    parts = (
        part[top : top + step] for part in bands(band, rows) for top in range(0, len(part), step)
    )
    strips = (zlib_encode(part, level=1) for part in parts)
    write_tiff(path, strips, rows, rowsperstrip=step, compression="zlib")


def one_strip(path: Path, band: np.ndarray, rows: int) -> None:
    options = {"bigtiff": True, "rowsperstrip": rows, "returnoffset": True}
    offset, _ = tifffile.imwrite(path, shape=(rows, COLUMNS), dtype="u1", **options)
    with path.open("r+b") as handle:
        handle.seek(offset)
        handle.writelines(bands(band, rows))


def npy(path: Path, band: np.ndarray, rows: int) -> None:
    header = {"descr": "|u1", "fortran_order": False, "shape": (rows, COLUMNS)}
    with path.open("wb") as handle:
        np.lib.format.write_array_header_1_0(handle, header)
        handle.writelines(bands(band, rows))


WRITERS: dict[str, Callable[[Path, np.ndarray, int], None]] = {
    "BigTIFF, tiled, Zstandard": tiled,
    "BigTIFF, striped, Deflate": striped,
    "BigTIFF, one raw strip": one_strip,
    ".npy": npy,
}


def peak_megabytes(*arguments: object) -> float:
    child = subprocess.Popen(
        [sys.executable, "-m", "srcld_dask", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"srcld {arguments[0]} failed.")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=288688)
    parser.add_argument("--folder", type=Path, help="where the files go [default: temporary]")
    options = parser.parse_args()
    band, failed = make_band(), False
    print(f"{options.rows}×{COLUMNS} mask")
    print(f"{'file':27}{'direction':12}{'seconds':>8}{'peak MB':>9}{'chords':>11}")
    for name, write in WRITERS.items():
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            mask = Path(folder, "mask")
            write(mask, band, options.rows)
            for direction, known in known_chords(band, options.rows).items():
                store, start = Path(folder, f"{direction}.zarr"), time.perf_counter()
                peak = peak_megabytes("measure", mask, "-o", store, "--direction", direction)
                seconds = time.perf_counter() - start
                result = xr.open_zarr(store, group=f"srcld/{direction}", consolidated=False)
                chords = int(result.n_chords.sum())
                verdict = "exact" if chords == known else f"WRONG: {known} are known"
                print(f"{name:27}{direction:12}{seconds:8.1f}{peak:9.0f}{chords:11} {verdict}")
                failed |= chords != known or peak >= LIMIT_MB
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
