"""Small masks whose statistics are known, made without the package's generators."""

import cv2
import numpy as np

import srcld_dask as sd


def runs(shape, mean, *, repeat=1, seed=0):
    """Runs of geometric length. Each line is drawn anew only every `repeat` lines."""
    random = np.random.default_rng(seed)
    flips = random.random((-(-shape[0] // repeat), shape[1])) < 1 / np.reshape(mean, (-1, 1))
    return (np.cumsum(flips, axis=1) % 2 == 1).repeat(repeat, axis=0)[: shape[0]]


def blobs(shape, sigma, seed=0):
    """Half of a smooth random field: neighbouring lines cut the same features."""
    margin = int(4 * sigma)
    field = np.random.default_rng(seed).standard_normal(np.add(shape, 2 * margin), dtype="f4")
    return cv2.GaussianBlur(field, (0, 0), sigma)[margin:-margin, margin:-margin] > 0


def lines_of(lengths):
    """A mask whose rows hold just the chords listed for them."""
    rows = [
        np.repeat([0, *[1, 0] * len(row)], [1, *np.ravel([[n, 1] for n in row]).astype(int)])
        for row in lengths
    ]
    width = max(map(len, rows))
    return np.array([np.pad(row, (0, width - len(row))) for row in rows], bool)


def measured(mask, **options):
    return sd.measure(mask, **options).compute()
