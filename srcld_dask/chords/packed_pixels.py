"""A window of an image as a stack of bit planes, from which lines of any direction can be read."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from srcld_dask.chords.bit_intrinsics import WORD
from srcld_dask.chords.bit_planes import as_plane, paste
from srcld_dask.chords.chord_cache import Cache
from srcld_dask.chords.pixel_classes import Sorting
from srcld_dask.core.image import Window, block_windows, window_shape

# The planes that every stack begins with.
INSIDE, VALID = 0, 1
# Small beside the window of a piece, so that little is loaded in vain.
_TILE = 1024, 4096


class Packed(NamedTuple):
    """Two pixels have the same value, or are both no-data, if they agree in all the `planes`.

    A two-phase mask needs only `INSIDE` and `VALID`. Grain IDs, and the values of a matrix that has
    several, take a further plane for each of the `bits` in which some differ from the value `base`.
    `base` may be None if the window has no such pixel.
    """

    planes: np.ndarray
    base: int | None
    bits: tuple[int, ...]


def pack(sorting: Sorting, *, by_label: bool, merge_matrix: bool) -> Packed:
    """Finish `sorting`. With `merge_matrix`, all that is outside the phase counts as one value."""
    codes, (inside, invalid) = sorting.pixels, sorting.finish()
    planes = np.empty((2, *inside.shape), np.uint64)
    planes[INSIDE] = inside
    np.bitwise_xor(invalid, sorting.in_image, out=planes[VALID])
    if merge_matrix:
        return Packed(planes, None, ())
    if not (by_label or sorting.has_strays.any()):
        # With no strays, all of the matrix has the one value that the sorting expected of it.
        return Packed(planes, int(sorting.values[-1, 0]), ())
    if not (valued := _valued(planes, by_label)).any():
        return Packed(planes, None, ())
    row = valued.any(axis=1).argmax()
    base = codes[row, np.unpackbits(valued[row].view(np.uint8), bitorder="little").argmax()]
    is_base = Sorting.of(codes, np.array([base]), nodata=codes[0, :0]).finish().inside
    differing = _differing_bits(codes, base, valued) if (valued & ~is_base).any() else {}
    if differing:
        planes = np.stack([*planes, *differing.values()])
    return Packed(planes, int(base), tuple(differing))


class PackedImage:
    """The windows of an image that have been packed, kept in a `Cache` as tiles."""

    def __init__(self) -> None:
        self._cache = Cache()
        self._tiles: list[tuple[int, int, int, int]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets an empty one, and reads the pixels themselves."""
        return PackedImage, ()

    def save(self, window: Window, packed: Packed) -> None:
        """No two windows may overlap."""
        top, left = window[0].start, window[1].start
        for rows, columns in block_windows(window_shape(window), _TILE):
            tile = top + rows.start, left + columns.start, top + rows.stop, left + columns.stop
            planes = packed.planes[:, rows, columns.start // WORD : -(-columns.stop // WORD)]
            self._cache.save(tile, packed._replace(planes=np.ascontiguousarray(planes)))
            if tile in self._cache:
                self._tiles.append(tile)

    def holds(self, window: Window) -> bool:
        return bool(self._covering(window))

    def load(self, window: Window, by_label: bool) -> Packed | None:
        """Any window, or None if some of it is not here."""
        parts = [(tile[:2], self._cache.load(tile)) for tile in self._covering(window)]
        return _join(parts, window, by_label) if parts and all(p for _, p in parts) else None

    def _covering(self, window: Window) -> list[Any]:
        rows, columns = window
        tiles = np.array(self._tiles).reshape(-1, 4)
        within = tiles.clip([rows.start, columns.start] * 2, [rows.stop, columns.stop] * 2)
        areas = (within[:, 2:] - within[:, :2]).prod(axis=1)
        is_covered = areas.sum() == math.prod(window_shape(window))
        return [self._tiles[index] for index in np.flatnonzero(areas)] if is_covered else []


def _join(
    parts: Sequence[tuple[tuple[int, int], Packed]], window: Window, by_label: bool
) -> Packed:
    """The pixels of `window`, from `parts` at their corners. Its last word may reach beyond it."""
    bases = [part.base for _, part in parts if part.base is not None]
    unequal = {bit for base in bases for bit in range(WORD) if (base ^ bases[0]) >> bit & 1}
    bits = sorted(unequal.union(*(part.bits for _, part in parts)))
    height, width = window_shape(window)
    planes = np.zeros((2 + len(bits), height, -(-width // WORD)), np.uint64)
    for (top, left), part in parts:
        corner = top - window[0].start, left - window[1].start
        for plane, number in zip(
            part.planes, [0, 1, *(2 + bits.index(b) for b in part.bits)], strict=True
        ):
            paste(plane, *corner, planes[number])
        for number, bit in enumerate(bits, start=2):
            if part.base is not None and (part.base ^ bases[0]) >> bit & 1:
                paste(_valued(part.planes, by_label), *corner, planes[number])
    return Packed(planes, bases[0] if bases else None, tuple(bits))


def _valued(planes: np.ndarray, by_label: bool) -> np.ndarray:
    """The pixels whose value the first two planes do not tell."""
    return planes[VALID] if by_label else planes[VALID] & ~planes[INSIDE]


def _differing_bits(
    codes: np.ndarray, base: np.integer, valued: np.ndarray
) -> dict[int, np.ndarray]:
    """For each bit in which some `valued` pixels differ from `base`, the plane of those pixels."""
    differences, planes = codes ^ base, {}
    anywhere = int(np.bitwise_or.reduce(differences, axis=None))
    for low in range(0, anywhere.bit_length(), 8):
        octets = (differences >> low).astype(np.uint8)
        for bit in range(8):
            if anywhere >> low + bit & 1 and (plane := as_plane(octets & 1 << bit) & valued).any():
                planes[low + bit] = plane
    return planes
