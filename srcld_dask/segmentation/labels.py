"""A user's painted labels, as class numbers in the parts of an image where there are any."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Image, Window, block_windows, unpack_colours
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.segment_options import MOST_CLASSES
from srcld_dask.segmentation.tiles import TILE
from srcld_dask.segmentation.windows import read_with_validity

_MOST_PIECES = 64
# Paint is told from the grey micrograph under it by this difference between its channels.
_LEAST_CHROMA = 100
# A colour with less than this share of the paint is the soft edge of a brush.
_LEAST_PAINT = 0.02


@dataclass(frozen=True)
class Piece:
    """The class numbers in `window` of `image`, with 0 where nothing is painted."""

    image: Image
    window: Window
    labels: np.ndarray


def labelled_pieces(pairs: list[tuple[Image, Image]]) -> tuple[list[Piece], dict[int, str]]:
    """The painted parts of each image and its labels, and a name for each class number."""
    if len({labels.colour for _, labels in pairs}) > 1:
        raise SrcldError("Some labels are colours and some are numbers. Give them all alike.")
    tiles = [
        (image, labels, window)
        for image, labels in pairs
        for window in block_windows(image.shape, (TILE, TILE))
    ]
    counts = map_tasks(_count_values, tiles, label="labels")
    numbers, names = _numbering(counts, pairs[0][1])
    painted = [tile for tile, found in zip(tiles, counts, strict=True) if found.keys() & numbers]
    chosen = painted[:: -(-len(painted) // _MOST_PIECES)]
    return map_tasks(partial(_piece, numbers), chosen, label="labels"), names


def _read(tile: tuple[Image, Image, Window]) -> tuple[np.ndarray, np.ndarray]:
    image, labels, window = tile
    values, valid = read_with_validity(labels, window)
    if labels.colour:
        valid &= np.ptp(unpack_colours(values), axis=-1) >= _LEAST_CHROMA
    return values, valid & read_with_validity(image, window)[1]


def _count_values(tile: tuple[Image, Image, Window]) -> dict[float, int]:
    values, valid = _read(tile)
    found, counts = np.unique(values[valid], return_counts=True)
    commonest = np.argsort(-counts)[: 8 * MOST_CLASSES]
    return dict(
        zip(found[commonest].astype(float).tolist(), counts[commonest].tolist(), strict=True)
    )


def _numbering(
    counts: list[dict[float, int]], labels: Image
) -> tuple[dict[float, int], dict[int, str]]:
    """The class number of each painted value, and the classes' names."""
    totals = {value: sum(part.get(value, 0) for part in counts) for value in set().union(*counts)}
    values = sorted(totals)
    if labels.colour:
        values = [value for value in values if totals[value] >= _LEAST_PAINT * sum(totals.values())]
        numbers = {value: number for number, value in enumerate(values, 1)}
        names = {number: f"#{int(value):06x}" for value, number in numbers.items()}
    elif len(values) == 2 and values[0] == 0:
        if labels.dtype != bool:
            warn(
                f"{labels.name} holds only 0 and {values[1]:g}, so it is taken for a full mask: "
                f"0 is class 1 and {values[1]:g} is class 2. Strokes need two classes painted."
            )
        numbers, names = {0: 1, values[1]: 2}, {1: "matrix", 2: "phase"}
    else:
        values = [value for value in values if value]
        if len(values) > MOST_CLASSES or any(value < 0 or value % 1 for value in values):
            raise SrcldError(
                f"{labels.name} holds {len(values)} values from {values[0]:g} to {values[-1]:g}. "
                f"Labels are 0 where unpainted, and 1, 2, … for up to {MOST_CLASSES} classes."
            )
        numbers = {value: int(value) for value in values}
        if values and values[-1] >= MASK_NODATA:
            numbers = {value: number for number, value in enumerate(values, 1)}
            renamed = ", ".join(f"{value:g} is class {n}" for value, n in numbers.items())
            warn(f"Class numbers end at {MASK_NODATA - 1}, so in {labels.name} {renamed}.")
        names = {number: f"class {number}" for number in numbers.values()}
    if len(numbers) < 2:
        raise SrcldError(
            f"{labels.name} has {'one class' if numbers else 'nothing'} painted where the image "
            "has data. Paint at least two classes, as 1, 2, … on 0, or in pure colours."
        )
    return numbers, names


def _piece(numbers: dict[float, int], tile: tuple[Image, Image, Window]) -> Piece:
    image, _, window = tile
    values, valid = _read(tile)
    classes = np.zeros(values.shape, np.uint8)
    for value, number in numbers.items():
        classes[(values == value) & valid] = number
    ys, xs = (np.flatnonzero(classes.any(axis=axis)).tolist() for axis in (1, 0))
    top, left = window[0].start, window[1].start
    bounds = slice(top + ys[0], top + ys[-1] + 1), slice(left + xs[0], left + xs[-1] + 1)
    return Piece(image, bounds, classes[ys[0] : ys[-1] + 1, xs[0] : xs[-1] + 1].copy())
