"""Synthetic micrographs whose grains and phases are known."""

import numpy as np
from scipy import ndimage

from srcld_dask.core.image import block_windows


def grain_ids(count, shape=(300, 400), seed=0):
    seeds = np.random.default_rng(seed).random(shape) < count / np.prod(shape)
    nearest = ndimage.distance_transform_edt(~seeds, return_distances=False, return_indices=True)
    return ndimage.label(seeds)[0][tuple(nearest)]


def etched(ids, *, gaps=0.0, width=1.0):
    """Dark lines between the grains, of which the share `gaps` is missing."""
    random = np.random.default_rng(1)
    lines = (ids != np.roll(ids, 1, 0)) | (ids != np.roll(ids, 1, 1))
    lines[0] = lines[:, 0] = False
    depth = ndimage.gaussian_filter(random.normal(size=ids.shape), 2)
    lines &= depth >= np.quantile(depth, gaps)
    pixels = 200 - ndimage.gaussian_filter(lines * 200.0 * width, width)
    return np.clip(pixels + random.normal(0, 5, ids.shape), 0, 255).astype(np.uint8)


def blobs(sigma=5, shape=(200, 260), seed=0, level=0.3):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma)
    return field > level * field.std()


def noisy(clean, noise=8, seed=0):
    noise = np.random.default_rng(seed).normal(0, noise, clean.shape)
    return np.clip(clean + noise, 0, 255).astype(np.uint8)


def crossings(mask):
    """How often rows enter a boundary."""
    return np.count_nonzero((mask[:, :-1] == 1) & (mask[:, 1:] == 0))


def in_blocks(image, block):
    whole = np.empty(image.shape, np.uint8)
    for window in block_windows(image.shape, block):
        whole[window] = image[window]
    return whole
