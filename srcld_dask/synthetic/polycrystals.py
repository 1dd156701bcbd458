"""Synthetic polycrystals: the cells around seed points, as IDs, as a mask and in colour."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dask.tokenize import tokenize
from scipy.spatial import KDTree

from srcld_dask.compute.jit import kernel
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, pack_colours
from srcld_dask.core.units import PixelSize

_BOUNDARY_COLOUR = 0x101010
_DTYPES = {"labels": np.dtype(np.int32), "mask": np.dtype(bool), "rendering": np.dtype(np.uint32)}


@dataclass(frozen=True, eq=False)
class Polycrystal:
    """Each pixel belongs to the grain of its nearest seed. Any window is computed on its own.

    Attributes
    ----------
    seeds
        Rows of (y, x) in pixels.
    grains
        The grain ID of each seed, from 1. Seeds that share one make a grain of any shape.
        By default each seed is a grain.
    """

    shape: tuple[int, int]
    seeds: np.ndarray
    grains: np.ndarray | None = None
    pixel_size: PixelSize | None = None

    def __post_init__(self) -> None:
        if min(self.shape) < 1 or not len(self.seeds):
            raise SrcldError("A polycrystal needs at least one pixel and one grain.")

    @property
    def labels(self) -> Image:
        """Grain IDs, with no boundary pixels."""
        return self._image("labels")

    @property
    def mask(self) -> Image:
        """True inside the grains, False on boundaries one pixel thick."""
        return self._image("mask")

    @property
    def rendering(self) -> Image:
        """A bright colour for each grain, and dark boundaries."""
        return self._image("rendering")

    @cached_property
    def _reach(self) -> float:
        """No pixel is farther than this from its seed."""
        pitch = max(1.0, np.sqrt(np.prod(self.shape) / len(self.seeds)))
        grid = np.meshgrid(*(np.arange(0, side + pitch, pitch) for side in self.shape))
        return KDTree(self.seeds).query(np.stack(grid, axis=-1))[0].max() + pitch

    def _image(self, kind: str) -> Image:
        order = np.argsort(self.seeds[:, 1])
        grains = order + 1 if self.grains is None else self.grains[order]
        pixels = _GrainPixels(self.shape, kind, self.seeds[order], grains, self._reach)
        colour, identity = kind == "rendering", tokenize(pixels)
        return Image(
            pixels, "the synthetic polycrystal", self.pixel_size, colour=colour, identity=identity
        )


def graded_seeds(
    shape: tuple[int, int], count: int, size: Callable[[np.ndarray], np.ndarray], seed: int = 0
) -> np.ndarray:
    """`count` seeds whose grains have the relative `size` at each share of the rows.

    Each seed is at random within its own slice of the rows, so chance adds no gradient.
    """
    random = np.random.default_rng(seed)
    edges = np.linspace(0, 1, shape[0] + 1)
    above = np.append(0, np.cumsum(size((edges[:-1] + edges[1:]) / 2) ** -2.0))
    shares = np.interp((np.arange(count) + random.random(count)) / count, above / above[-1], edges)
    return np.column_stack([shares, random.random(count)]) * shape


def even_seeds(shape: tuple[int, int], size: float, random: np.random.Generator) -> np.ndarray:
    """Seeds on a shaken hexagonal lattice, whose grains are all about `size` pixels across."""
    row, column = np.mgrid[: int(shape[0] / (0.866 * size)) + 2, : int(shape[1] / size) + 2]
    lattice = np.column_stack([0.866 * row.ravel(), (column + row % 2 / 2).ravel()])
    return size * (lattice + random.uniform(-0.35, 0.35, lattice.shape))


def bimodal_to_unimodal(
    shape: tuple[int, int], size: float, seed: int = 0, pixel_size: PixelSize | None = None
) -> Polycrystal:
    """Patches of fine and of coarse grains on the left; grains of `size` pixels on the right."""
    random = np.random.default_rng(seed)
    coarse, fine, even = (even_seeds(shape, factor * size, random) for factor in (1.7, 0.45, 1))
    is_patch = random.random(len(coarse)) < 0.12
    parent = KDTree(coarse).query(fine)[1]
    # Fine cells merge into the coarse grain that they lie in, except in the patches.
    merged = np.where(is_patch[parent], len(coarse) + np.arange(len(fine)), parent)
    left, right = fine[:, 1] < shape[1] / 2, even[:, 1] >= shape[1] / 2
    grains = np.append(merged[left], merged.max() + 1 + np.arange(right.sum())) + 1
    return Polycrystal(shape, np.vstack([fine[left], even[right]]), grains, pixel_size)


@dataclass(frozen=True, eq=False)
class _GrainPixels:
    shape: tuple[int, int]
    kind: str
    seeds: np.ndarray
    grains: np.ndarray
    reach: float

    @property
    def dtype(self) -> np.dtype:
        return _DTYPES[self.kind]

    def __getitem__(self, window: Window) -> np.ndarray:
        rows, columns = window
        near = abs(self.seeds[:, 0] - (rows.start + rows.stop) / 2)
        near = near <= (rows.stop - rows.start) / 2 + self.reach + 2
        # One more row and column, to see the boundaries.
        labels = np.empty((rows.stop - rows.start + 1, columns.stop - columns.start + 1), np.int32)
        y, x = np.ascontiguousarray(self.seeds[near].T, float)
        _paint(labels, rows.start, columns.start, y, x, self.grains[near], self.reach + 2)
        own = labels[:-1, :-1]
        if self.kind == "labels":
            return own
        inside = (own == labels[1:, :-1]) & (own == labels[:-1, 1:])
        if self.kind == "mask":
            return inside
        colours = np.random.default_rng(0).integers(100, 256, (self.grains.max() + 1, 3))
        return np.where(inside, pack_colours(colours)[own], np.uint32(_BOUNDARY_COLOUR))


@kernel
def _paint(
    labels: np.ndarray,
    top: int,
    left: int,
    y: np.ndarray,
    x: np.ndarray,
    grains: np.ndarray,
    reach: float,
) -> None:
    """Along a row, squared distances to seeds are parabolas: keep the lowest. `x` ascends."""
    owners, begins = np.empty(len(x), np.int64), np.empty(len(x))
    heights = np.empty(len(x))
    for row in range(labels.shape[0]):
        kept = 0
        for seed in range(len(x)):
            if abs(y[seed] - top - row) > reach:
                continue
            height, begin = (y[seed] - top - row) ** 2 + x[seed] ** 2, -np.inf
            while kept:
                begin = (height - heights[kept - 1]) / (2 * (x[seed] - x[owners[kept - 1]]))
                if begin > begins[kept - 1]:
                    break
                kept, begin = kept - 1, -np.inf
            owners[kept], begins[kept], heights[kept] = seed, begin, height
            kept += 1
        current = 0
        for column in range(labels.shape[1]):
            while current + 1 < kept and begins[current + 1] <= left + column:
                current += 1
            labels[row, column] = grains[owners[current]]
