"""A synthetic backscatter image of basket-weave Ti-6Al-4V, with its true mask."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import numpy as np
from dask.tokenize import tokenize

from srcld_dask.compute.jit import bare_kernel
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, window_shape
from srcld_dask.core.units import PixelSize

ALPHA_GREY, BETA_GREY = 80, 170
_MID_GREY = (ALPHA_GREY + BETA_GREY) // 2
# Half is α once the colony walls are drawn: Yen's threshold strays when the phases are unequal.
_ALPHA_SHARE = 0.53
_TONE_RANGE = 12
# Laths lean at most this far from vertical, so vertical chords are the longer ones.
_LEANS = np.radians([-50.0, -27.0, 8.0, 31.0, 52.0])
_SAMPLES_PER_LATH = 128
_TABLE_SIZE = 2**16


@dataclass(frozen=True)
class Gradient:
    """A lath spacing that grows from `fine` at row 0 to `coarse` at row `rows`.

    Within `band`, given as shares of `rows`, it is `band_factor` times as large.
    """

    rows: int
    fine: float = 36.0
    coarse: float = 72.0
    band: tuple[float, float] = (0.55, 0.65)
    band_factor: float = 1.8

    def __call__(self, row: float) -> float:
        share = row / self.rows
        spacing = self.fine + (self.coarse - self.fine) * share
        return spacing * self.band_factor if self.band[0] <= share < self.band[1] else spacing


@dataclass(frozen=True)
class LathSpecimen:
    """Colonies of parallel dark α laths in brighter β. Any window is computed on its own.

    Attributes
    ----------
    shape
        Rows and columns.
    spacing
        The mean distance from lath to lath in pixels, or a picklable function that gives it
        for a row, such as a `Gradient`. The default gives about 58 chords in 3897 px.
    colony_size
        The mean width of a colony in pixels.
    irregularity
        How much laths differ in width, course and tone, from 0 to 1. About 0.05 with a large
        `colony_size` gives near-periodic laths, which are hard to register.
    """

    shape: tuple[int, int]
    _: KW_ONLY
    spacing: float | Callable[[int], float] = 61.0
    colony_size: float = 320.0
    irregularity: float = 1.0
    pixel_size: PixelSize | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.irregularity <= 1 or self.colony_size < 8:
            raise SrcldError("Laths need an irregularity from 0 to 1 and colonies of 8 px or more.")

    @property
    def mask(self) -> Image:
        """True in the α laths."""
        return self._image(np.dtype(bool))

    @property
    def micrograph(self) -> Image:
        """Noise-free uint8 grey levels."""
        return self._image(np.dtype(np.uint8))

    def _image(self, dtype: np.dtype) -> Image:
        pixels = _LathPixels(self, self.shape, dtype)
        return Image(pixels, "the synthetic laths", self.pixel_size, identity=tokenize(pixels))


@dataclass(frozen=True)
class _LathPixels:
    specimen: LathSpecimen
    shape: tuple[int, int]
    dtype: np.dtype

    def __getitem__(self, window: Window) -> np.ndarray:
        specimen, (rows, columns) = self.specimen, window
        spacings = np.empty(rows.stop - rows.start)
        if callable(specimen.spacing):
            spacings[:] = [specimen.spacing(row) for row in range(rows.start, rows.stop)]
        else:
            spacings[:] = specimen.spacing
        if not (spacings > 0).all():
            raise SrcldError("The lath spacing must be greater than zero in every row.")
        grey = np.full(window_shape(window), BETA_GREY, np.uint8)
        profile, sway = _tables(specimen.seed, specimen.irregularity)
        size = float(specimen.colony_size)
        first_cell = np.array([rows.start // size, columns.start // size], int) - 3
        last_cell = np.array([rows.stop // size, columns.stop // size], int) + 3
        draws = _uniform(
            specimen.seed,
            *np.ogrid[first_cell[0] : last_cell[0] + 1, first_cell[1] : last_cell[1] + 1, :5],
        )
        corner = rows.start, columns.start
        draw_colonies(
            grey, *corner, spacings, size, draws, *first_cell, profile, sway, np.empty((25, 2))
        )
        return grey < _MID_GREY if self.dtype == bool else grey


@lru_cache(maxsize=8)
def _tables(seed: int, irregularity: float) -> tuple[np.ndarray, np.ndarray]:
    """The grey level across a long run of laths, and their sideways sway along their length."""
    random = np.random.default_rng(seed)
    laths = _TABLE_SIZE // _SAMPLES_PER_LATH
    scatter = irregularity * random.uniform(-1, 1, (2, laths, 2))
    widths = (1 + scatter[0] * [0.55, 0.3]) * [_ALPHA_SHARE, 1 - _ALPHA_SHARE]
    tones = np.rint([ALPHA_GREY, BETA_GREY] + _TONE_RANGE * scatter[1]).ravel()
    ends = np.cumsum(widths) * _TABLE_SIZE / widths.sum()
    samples = np.arange(_TABLE_SIZE)
    waves = random.integers(60, 420, (4, 1)) * samples / _TABLE_SIZE + random.random((4, 1))
    sway = 0.025 * _SAMPLES_PER_LATH * irregularity * np.sin(2 * np.pi * waves).sum(axis=0)
    return tones[np.searchsorted(ends, samples)].astype(np.uint8), sway


def _uniform(seed: int, *parts: np.ndarray) -> np.ndarray:
    """Numbers in [0, 1) that each depend on nothing but their own arguments."""
    state = np.zeros(1, np.uint64)
    for part in (np.array(seed), *parts):
        state = (state + part.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> 29
    return (state >> 11) / 2.0**53


@bare_kernel
def draw_colonies(
    grey: np.ndarray,
    top: int,
    left: int,
    spacings: np.ndarray,
    size: float,
    draws: np.ndarray,
    first_i: int,
    first_j: int,
    profile: np.ndarray,
    sway: np.ndarray,
    centres: np.ndarray,
) -> None:
    """Paint the Voronoi cells of a jittered grid, each a convex colony, a row at a time.

    `draws` has five random numbers for each cell from (`first_i`, `first_j`) on.
    """
    height, width = grey.shape
    wrap = _TABLE_SIZE - 1
    for i in range(first_i + 2, first_i + draws.shape[0] - 2):
        for j in range(first_j + 2, first_j + draws.shape[1] - 2):
            for n in range(25):
                near_i, near_j = i + n // 5 - 2, j + n % 5 - 2
                drawn = draws[near_i - first_i, near_j - first_j]
                centres[n, 0] = (near_i + 0.15 + 0.7 * drawn[0]) * size
                centres[n, 1] = (near_j + 0.15 + 0.7 * drawn[1]) * size
            centre_y, centre_x = centres[12, 0], centres[12, 1]
            drawn = draws[i - first_i, j - first_j]
            lean = _LEANS[int(drawn[2] * len(_LEANS))] + 0.2 * (drawn[3] - 0.5)
            # Far from zero, so that truncating to an index rounds one way.
            start = _TABLE_SIZE * (1024 + drawn[4])
            first_row, last_row = int((i - 1) * size), int((i + 2) * size)
            for y in range(max(top, first_row), min(top + height, last_row)):
                spacing, dy = spacings[y - top], y - centre_y
                low, high = _span(centres, dy, 0.1 * spacing, 2 * size)
                scale = _SAMPLES_PER_LATH / spacing
                cos, sin = np.cos(lean) * scale, np.sin(lean) * scale
                first, stop = int(np.ceil(centre_x + low)), int(np.ceil(centre_x + high))
                line = grey[y - top]
                for x in range(max(left, first), min(left + width, stop)):
                    dx = x - centre_x
                    along = int(start + dy * cos - dx * sin) & wrap
                    line[x - left] = profile[int(start + dy * sin + dx * cos + sway[along]) & wrap]


@bare_kernel
def _span(centres: np.ndarray, dy: float, margin: float, reach: float) -> tuple[float, float]:
    """Where a row `dy` below the middle centre is in its cell, and `margin` from the walls."""
    low, high = -reach, reach
    for n in range(len(centres)):
        to_y, to_x = centres[n, 0] - centres[12, 0], centres[n, 1] - centres[12, 1]
        distance = np.sqrt(to_y * to_y + to_x * to_x)
        room = distance * (distance / 2 - margin) - dy * to_y
        if to_x > 0:
            high = min(high, room / to_x)
        elif to_x < 0:
            low = max(low, room / to_x)
    return low, max(low, high)
