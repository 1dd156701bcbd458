"""What chords of all directions add up to in each cell of a grid. Cells pool by addition."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class CellSums(NamedTuple):
    """Sums over the pixels, and the ends of chords, in each cell.

    Each end is weighted by the spacing of its test lines, divided by the number of directions.

    Attributes
    ----------
    area
        Of the phase, in the image's unit squared.
    ends, cosines, sines
        The weighted ends, and the same times the cosine and sine of twice their direction.
    long_ends, reciprocals
        The weighted ends of the chords that count towards the thickness, and the same with each
        divided by its chord's length.
    n_chords, n_inside, n_valid
        Plain counts: half the ends, the pixels of the phase, and the pixels with data.
    """

    area: np.ndarray
    ends: np.ndarray
    cosines: np.ndarray
    sines: np.ndarray
    long_ends: np.ndarray
    reciprocals: np.ndarray
    n_chords: np.ndarray
    n_inside: np.ndarray
    n_valid: np.ndarray

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "CellSums":
        return CellSums(*map(function, self))
