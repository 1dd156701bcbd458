"""Telling apart sets of tiles that lie together, such as those of two detectors."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import cv2
import numpy as np

from srcld_dask.core.image import Image
from srcld_dask.stitching import tile_names
from srcld_dask.stitching.cross_correlation import as_float
from srcld_dask.stitching.tile_files import TileFile

_MOST_SETS = 6
_DETECTOR_LABEL = re.compile(r"(?<![a-z])(ch|chan|channel|det|detector|signal)[-_ =]?$")
_COMPARED_SIDE = 512
# By how much two views of one place correlate better than views of two places.
_SAME_PLACE = 0.25


def split_sets(
    files: Sequence[TileFile], read: Callable[[TileFile], Image | None]
) -> list[list[TileFile]]:
    """The sets that each cover the specimen once; usually there is one.

    A number in the names tells sets apart if it is labelled as a channel, if a row and a column
    already name each place, or if tiles that differ only in it show the same place. `read` gives
    None for a tile that cannot be opened.
    """
    fields = tile_names.varying_fields(files)
    grid = tile_names.labelled_grid(fields, files[0])
    for values, places, label in _ways_to_split(fields):
        members = [np.flatnonzero(values == value).tolist() for value in np.unique(values)]
        at = [{tuple(places[index]): files[index] for index in chosen} for chosen in members[:2]]
        twins = [(file, at[1][place]) for place, file in at[0].items() if place in at[1]]
        if len(members) > _MOST_SETS or len(twins) < max(2, len(at[0]) / 2):
            continue
        named = _DETECTOR_LABEL.search(label) or (grid and label not in grid)
        if named or (label not in grid and _show_one_place(twins, read)):
            sets = ([files[index] for index in chosen] for chosen in members)
            return [part for each in sets for part in split_sets(each, read)]
    return [list(files)]


def _ways_to_split(
    fields: list[tile_names.NameField],
) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
    """Each tile's set, its place within that set, and the text before the set's number."""
    if len(fields) == 1:
        # Detectors may take turns in one serial number, as the pages of a file do.
        steps = fields[0].steps
        for count in (2, 3, 4):
            yield steps % count, steps[:, None] // count, ""
        return
    for field in reversed(fields):
        others = np.column_stack([other.values for other in fields if other is not field])
        yield field.values, others, field.label


def _show_one_place(
    twins: list[tuple[TileFile, TileFile]], read: Callable[[TileFile], Image | None]
) -> bool:
    """Whether twins have their edges in the same places, beyond what all tiles have in common."""
    chosen = dict.fromkeys([twins[0], twins[len(twins) // 2], twins[-1]])
    pairs = [(read(one), read(other)) for one, other in chosen]
    edges = [(_edges(a), _edges(b)) for a, b in pairs if a and b]
    if len(edges) < 2 or len({view.shape for pair in edges for view in pair}) > 1:
        return False
    together = [np.vdot(a, b) for a, b in edges]
    apart = [np.vdot(one[0], other[1]) for one, other in combinations(edges, 2)]
    # Two pairs must agree, as one repeated tile makes no second set. Small tiles agree by chance.
    chance = 20 / np.sqrt(edges[0][0].size)
    return bool(np.sort(together)[-2] - np.median(apart) > _SAME_PLACE + chance)


def _edges(image: Image) -> np.ndarray:
    """The strength of edges, which detectors share even if their contrast is reversed."""
    top, left = (max(side - _COMPARED_SIDE, 0) // 2 for side in image.shape)
    pixels = as_float(image[top : top + _COMPARED_SIDE, left : left + _COMPARED_SIDE])
    smooth = cv2.GaussianBlur(pixels, (0, 0), 1.5)
    strength = np.hypot(cv2.Sobel(smooth, -1, 0, 1), cv2.Sobel(smooth, -1, 1, 0))
    strength -= cv2.blur(strength, (31, 31))
    # A straight surface or layer lies at the same place in every tile along it.
    for axis in (0, 1):
        strength -= strength.mean(axis=axis, keepdims=True)
    return strength / (np.linalg.norm(strength) or 1)
