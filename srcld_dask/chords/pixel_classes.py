"""Classifying pixels by value into two bit planes: inside the phase, and no-data."""

from typing import NamedTuple

import numpy as np

from srcld_dask.chords.bit_intrinsics import WORD
from srcld_dask.chords.bit_planes import as_codes, as_plane, empty_plane, inverted, mark_equal
from srcld_dask.compute.jit import bare_kernel

# What a value stands for. A third role marks values that are expected, but outside the phase.
_CHOSEN, _NODATA = 0, 1


class Planes(NamedTuple):
    """In `invalid`, one clear row stands for all if no pixel can be no-data."""

    inside: np.ndarray
    invalid: np.ndarray


class Sorting(NamedTuple):
    """All that a kernel needs to sort `pixels` by class: inside the phase, outside, or no-data.

    A row of `invalid` and of `has_strays` is filled in when that row is sorted.
    """

    pixels: np.ndarray
    invalid: np.ndarray
    has_strays: np.ndarray
    # Each value 64 times over, and what a pixel of that value is.
    values: np.ndarray
    roles: np.ndarray
    invert: bool
    only_chooses: bool
    # One row each: the bits that are pixels, and room to mark the other values.
    in_image: np.ndarray
    known: np.ndarray

    @classmethod
    def of(
        cls,
        pixels: np.ndarray,
        chosen: np.ndarray,
        *,
        nodata: np.ndarray,
        others: np.ndarray | None = None,
        covered: np.ndarray | None = None,
        invert: bool = False,
    ) -> "Sorting":
        """Inside are the valid pixels with a `chosen` value or, if `invert`, with any other.

        Strays are valid pixels that are neither `chosen` nor among `others`, if those are given.
        """
        height, width = pixels.shape
        sets = [chosen, nodata, chosen[:0] if others is None else others]
        values = np.concatenate(sets).astype(pixels.dtype)
        roles = [role for role, each in enumerate(sets) for _ in range(len(each))]
        all_valid = covered is None and not len(nodata)
        clear = empty_plane(1, width)
        invalid = (
            empty_plane(1 if all_valid else height, width)
            if covered is None
            else as_plane(~covered)
        )
        return cls(
            as_codes(pixels),
            invalid,
            has_strays=np.zeros(height, bool),
            values=as_codes(values[:, None].repeat(WORD, axis=1)),
            roles=np.array(roles, np.intp),
            invert=invert,
            only_chooses=all_valid and others is None and not invert,
            in_image=inverted(clear, width)[0],
            known=clear[0],
        )

    def finish(self) -> Planes:
        """Sort every row."""
        inside = np.empty((len(self.pixels), len(self.known)), np.uint64)
        _sort_rows(self, inside)
        return Planes(inside, self.invalid)


_NO_PIXELS = np.empty((0, 1), np.uint8)
NOTHING_TO_SORT = Sorting.of(_NO_PIXELS, _NO_PIXELS[:, 0], nodata=_NO_PIXELS[:, 0])


@bare_kernel
def sort_row(sorting: Sorting, row: int, chosen: np.ndarray) -> None:
    """Sort one row, and put in the words `chosen` which of its pixels are inside."""
    missing, known = sorting.invalid[min(row, len(sorting.invalid) - 1)], sorting.known
    for word in range(len(chosen)):
        chosen[word] = 0
    for value, role in enumerate(sorting.roles):
        marks = chosen if role == _CHOSEN else missing if role == _NODATA else known
        mark_equal(sorting.pixels[row], sorting.values[value], 0, marks)
    if sorting.only_chooses:
        return
    flip = ~np.uint64(0) if sorting.invert else np.uint64(0)
    unknown = np.uint64(0)
    for word in range(len(known)):
        present = sorting.in_image[word] & ~missing[word]
        unknown |= present & ~(chosen[word] | known[word])
        chosen[word], known[word] = (chosen[word] ^ flip) & present, 0
    sorting.has_strays[row] = unknown != 0


@bare_kernel
def _sort_rows(sorting: Sorting, inside: np.ndarray) -> None:
    for row in range(len(sorting.pixels)):
        sort_row(sorting, row, inside[row])
