"""The paper's segmentation with SciPy and scikit-image under Dask's ``map_overlap``."""

from pathlib import Path

import dask.array as da
import numpy as np
import zarr
from scipy import ndimage
from skimage.filters import threshold_yen
from zarr.codecs import BloscCodec

from srcld_dask.io.store.reading import Store

SIGMA, RADIUS = 1.25, 5
BLOCK = (1024, 4096)
FINE_BINS = 2**14


def segment_baseline(store: Path, output: Path, *, foreground: str = "dark") -> float:
    """Segment the 8-bit image of `store` into a Zarr array at `output`, and give the threshold.

    It does less than ``sd.segment``: no pyramid, and no-data is only greyed, so it bleeds into
    the filter. It reads through the same quick reader, and filters twice rather than hold the
    filtered image.
    """
    image = Store(store).image()

    def read(block_info: dict) -> np.ndarray:
        window = _window(block_info)
        block = image[window]
        valid = image.valid(window, block)
        if valid is not None and valid[::16].any():
            # Black would bleed in, and draw Yen's threshold into the dark tail that it makes.
            np.copyto(block, np.uint8(block[::16][valid[::16]].mean()), where=~valid)
        return block

    def read_valid(block_info: dict) -> np.ndarray:
        window = _window(block_info)
        block = np.empty(block_info[None]["chunk-shape"], image.dtype)
        valid = image.valid(window, block)
        return np.ones(block.shape, bool) if valid is None else valid

    def classify(block: np.ndarray) -> np.ndarray:
        smooth = _smooth(block)
        phase = smooth <= threshold if foreground == "dark" else smooth > threshold
        # Separable, and several times as fast as `binary_opening`.
        return ndimage.grey_opening(phase.view(np.uint8), size=3, mode="nearest")

    chunks = da.core.normalize_chunks(BLOCK, image.shape)
    pixels = da.map_blocks(read, chunks=chunks, meta=np.empty((0, 0), image.dtype))
    valid = da.map_blocks(read_valid, chunks=chunks, meta=np.empty((0, 0), bool))
    smooth = pixels.map_overlap(_smooth, RADIUS, boundary="none", dtype=np.float32)
    each = da.map_blocks(_count, smooth, valid, new_axis=2, chunks=(1, 1, FINE_BINS), dtype=int)
    fine = each.sum(axis=(0, 1)).compute()
    levels = (np.flatnonzero(fine) + 0.5) * 256 / FINE_BINS
    counts, edges = np.histogram(levels, 256, weights=fine[fine > 0])
    # scikit-image sums in float32, which sends Yen's threshold into a large image's thin tail.
    kept = counts.cumsum() < (1 - 1e-4) * counts.sum()
    threshold = float(threshold_yen(hist=(counts[kept], (edges[:-1] + edges[1:])[kept] / 2)))

    mask = pixels.map_overlap(classify, RADIUS + 2, boundary="none", dtype=np.uint8)
    target = zarr.create_array(
        output,
        shape=image.shape,
        chunks=BLOCK,
        dtype="uint8",
        compressors=BloscCodec(cname="lz4"),
        config={"write_empty_chunks": True},
    )
    da.store(da.where(valid, mask, np.uint8(255)).rechunk(BLOCK), target, lock=False)
    return threshold


def _window(block_info: dict) -> tuple[slice, slice]:
    rows, columns = block_info[None]["array-location"]
    return slice(*rows), slice(*columns)


def _smooth(block: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(block, SIGMA, mode="nearest", output=np.float32)


def _count(smooth: np.ndarray, valid: np.ndarray) -> np.ndarray:
    bins = (smooth[valid] * (FINE_BINS / 256)).astype(np.uint16)
    return np.bincount(bins, minlength=FINE_BINS)[None, None]


def agreement(store: Path, output: Path) -> float:
    """The share of the pixels on which the store's mask and the baseline's agree."""
    ours, theirs = Store(store).mask(), zarr.open_array(output, mode="r")
    bands = [slice(top, top + BLOCK[0]) for top in range(0, ours.shape[0], BLOCK[0])]
    return sum(np.count_nonzero(ours[band] == theirs[band]) for band in bands) / theirs.size
