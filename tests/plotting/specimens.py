"""Small specimens for the figures' tests."""

import warnings

import numpy as np

import srcld_dask as sd
from srcld_dask.synthetic.laths import Gradient, LathSpecimen
from srcld_dask.synthetic.tiles import write_tiles


def stitched_store(folder, *, rows, side):
    """Three tiles a row at 20 nm a pixel, of which one is blank and one is missing."""
    height = round(0.9 * rows * side)
    laths = LathSpecimen(
        (height, round(2.7 * side)), spacing=Gradient(height, 18, 30), colony_size=side / 4
    )
    tiles, store = folder / "tiles", folder / "specimen.zarr"
    write_tiles(
        laths.micrograph,
        tiles,
        grid=(rows, 3),
        tile_shape=(side, side),
        noise=6,
        gain=0.1,
        blank=[(1, 0)],
        missing=[(rows - 2, 2)],
    )
    with warnings.catch_warnings(action="ignore", category=sd.SrcldWarning):
        sd.stitch(tiles, output=store, pixel_size="20nm")
        sd.segment(store, output=store, foreground="dark")
        for direction in ("horizontal", "vertical"):
            sd.measure(store, output=store, direction=direction, max_length=120)
    return store


def bars(lengths, width=200):
    """A mask whose row i has chords of `lengths[i]` px only, or none if that is 0."""
    period = np.maximum(lengths, 1)[:, None]
    return (np.arange(width) // period % 2 == 1) & (np.asarray(lengths)[:, None] > 0)


def panel(figure, label):
    return next(ax for ax in figure.axes if ax.get_label() == label)


def texts(figure):
    """All the words of a figure, as one line."""
    found = figure.findobj(lambda artist: hasattr(artist, "get_text"))
    return " ".join(" ".join(text.get_text() for text in found).split())
