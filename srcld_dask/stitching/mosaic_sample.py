"""A sample of the mosaic's pixels, on which corrections are judged before it is written."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import cv2
import numpy as np
from scipy.special import ndtr

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Image
from srcld_dask.core.rectangles import Boxes, area
from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.cross_correlation import as_float
from srcld_dask.stitching.fusion import Ownership
from srcld_dask.stitching.seams import valid_pixels

PARTS = 8
# A correction that changes no mean chord by this share is not worth making.
NEGLIGIBLE = 0.01
_MOST_TILES, _POINTS = 64, 400_000
_SMOOTHING, _REACH = 1.25, 4
# A part of the mosaic with less of either phase, or fewer chords, has no mean to speak of.
_RAREST_PHASE, _FEWEST_CHORDS = 0.01, 150


@dataclass(frozen=True, eq=False)
class _Contour:
    """The `points` whose grey level is near the threshold.

    For one grey level more, each adds `areas` to the bright phase, and `growth` to `crossings`,
    the chance that a chord ends there. `pulls` has a value for every point of the sample: how far
    the threshold would rise if the signal there doubled.
    """

    points: np.ndarray
    areas: np.ndarray
    crossings: np.ndarray
    growth: np.ndarray
    pulls: np.ndarray


@dataclass(frozen=True, eq=False)
class MosaicSample:
    """A grid of points in each of some `tiles`, as arrays of (tiles, rows, columns).

    `greys` are smoothed as for segmenting, and count from the black level; `slopes` are their
    gradients. Only `shown` points are in the mosaic. `in_tile` (2, ...) are the points' (y, x) in
    their tile, and `boxes` the tiles' rectangles.
    """

    tiles: np.ndarray
    boxes: Boxes
    in_tile: np.ndarray
    greys: np.ndarray
    slopes: np.ndarray
    shown: np.ndarray
    pixels_per_point: float

    @cached_property
    def _shown_greys(self) -> np.ndarray:
        return self.greys[self.shown]

    @cached_property
    def in_mosaic(self) -> np.ndarray:
        return self.in_tile + self.boxes[:, :2].T[..., None, None]

    @cached_property
    def contrast(self) -> float:
        return float(self._shown_greys.std()) if self.shown.any() else 0.0

    @cached_property
    def threshold(self) -> float:
        """Otsu's."""
        counts, edges = np.histogram(self._shown_greys, 512)
        below, sums = counts.cumsum(), (counts * np.arange(512.0)).cumsum()
        spread = np.square(sums[-1] * below / below[-1] - sums)
        return float(edges[1 + np.argmax(spread / np.maximum(below * (below[-1] - below), 1))])

    def along(self, axis: int) -> np.ndarray:
        """Each point's place in the mosaic, from 0 to 1."""
        return self.in_mosaic[axis] / self.boxes[:, axis + 2].max()

    def corrected(self, correction: Correction) -> "MosaicSample":
        if not (correction.changes_tiles or correction.shading or correction.black):
            return self
        factors = correction.gains[self.tiles, None, None]
        if correction.shading:
            factors = factors * correction.shading.inverse()[tuple(self.in_tile)]
        offsets = correction.offsets[self.tiles, None, None]
        greys = (self.greys - correction.black) * factors + offsets
        return replace(self, greys=greys, slopes=self.slopes * factors)

    def chord_change(self, error: np.ndarray, parts: np.ndarray | None = None) -> float:
        """The largest of `chord_changes`, whatever its sign."""
        return float(np.abs(self.chord_changes(error, parts)).max())

    def chord_changes(self, error: np.ndarray, parts: np.ndarray | None = None) -> np.ndarray:
        """By what share mean chords would change if the signal were off by the share `error`.

        There is one value for each phase in each of `parts`, by default the eighths. They are
        linear in `error`: a phase gains the area that lies just across Otsu's threshold, and a
        chord ends wherever the step from one pixel to the next crosses it.
        """
        if (contour := self._contour) is None:
            return np.zeros(1)
        errors = np.broadcast_to(error, self.shown.shape).ravel()
        mean = np.average(errors[contour.points], weights=contour.areas)
        followed = errors @ contour.pulls - mean * contour.pulls.sum()
        shifts = (errors[contour.points] - mean) * self.threshold - followed
        changes = [np.zeros(1)]
        for part, sizes in self._eighths if parts is None else map(self._phase_sizes, parts):
            grown, count, added = (
                np.bincount(part, weights, sizes.shape[1])
                for weights in (contour.areas * shifts, contour.crossings, contour.growth * shifts)
            )
            mixed = sizes.min(axis=0) > _RAREST_PHASE * sizes.sum(axis=0)
            mixed &= count * self.pixels_per_point / 2 > _FEWEST_CHORDS
            for size in (-sizes[0], sizes[1]):
                changes.append(grown[mixed] / size[mixed] - added[mixed] / count[mixed])
        return np.concatenate(changes)

    @cached_property
    def _contour(self) -> "_Contour | None":
        if not self.contrast:
            return None
        greys, shown, width = self.greys.ravel(), self.shown.ravel(), 0.08 * self.contrast
        bright = greys > self.threshold
        phases = (shown & ~bright, shown & bright)
        # Half the step from one pixel to the next, on average over all directions.
        heights, halves = greys - self.threshold, self.slopes.ravel() / np.pi
        points = np.flatnonzero(shown & (np.abs(heights) < 4 * width + halves))
        if not (phases[0].any() and phases[1].any() and len(points)):
            return None
        heights, halves = heights[points], halves[points]
        areas = normal_density(heights, width)
        ends = np.array([heights + halves, heights - halves])
        crossings = -np.diff(ndtr(ends / (0.6 * width)), axis=0)[0]
        growth = -np.diff(normal_density(ends, 0.6 * width), axis=0)[0]
        # Otsu's threshold stays halfway between the phases' means. Points that change sides as
        # it moves shift those means again, which amplifies the move.
        halfway = phases[0] / (2 * phases[0].sum()) + phases[1] / (2 * phases[1].sum())
        feedback = areas.sum() * sum(
            abs(greys @ phase / phase.sum() - self.threshold) / (2 * phase.sum())
            for phase in phases
        )
        pulls = halfway * greys / max(1 - feedback, 0.1)
        return _Contour(points, areas, crossings, growth, pulls)

    @cached_property
    def _eighths(self) -> list[tuple[np.ndarray, np.ndarray]]:
        extent = self.boxes[:, 2:].max(axis=0)[:, None, None, None]
        return [self._phase_sizes(part) for part in self.in_mosaic * PARTS // extent]

    def _phase_sizes(self, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `part` that each point of the contour is in, and each phase's points by part."""
        assert self._contour is not None
        codes = (2 * part + (self.greys > self.threshold))[self.shown]
        sizes = np.bincount(codes, minlength=2 * part.max() + 2).reshape(-1, 2).T
        return part.ravel()[self._contour.points], sizes


def normal_density(values: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    return np.exp(-np.square(values / scale) / 2) / (scale * np.sqrt(2 * np.pi))


def sample_mosaic(images: list[Image], ownership: Ownership) -> MosaicSample:
    """Sample the tiles that seams have placed; of many, one from each stretch of the set."""
    placed = np.flatnonzero(ownership.verified | ~ownership.verified.any())
    rng = np.random.default_rng(0)
    stretches = np.array_split(placed, min(_MOST_TILES, len(placed)))
    tiles = np.array([rng.choice(stretch) for stretch in stretches])
    boxes = ownership.boxes[tiles]
    side = min(np.sqrt(_POINTS / len(tiles)), (boxes[:, 2:] - boxes[:, :2]).max())
    count = max(int(side) // PARTS, 1) * PARTS
    centres = (np.arange(count) + 0.5) / count
    jobs = [(images[tile], ownership.hidden(tile)) for tile in tiles.tolist()]
    parts = map_tasks(partial(_sample_tile, centres), jobs, label="sample")
    y, x, greys, slopes, shown = (np.array(part) for part in zip(*parts, strict=True))
    in_tile = np.array(np.broadcast_arrays(y[:, :, None], x[:, None, :]))
    return MosaicSample(
        tiles, boxes, in_tile, greys, slopes, shown, area(ownership.boxes) / greys.size
    )


def _sample_tile(centres: np.ndarray, job: tuple[Image, Boxes]) -> tuple[np.ndarray, ...]:
    image, hidden = job
    pixels = image[:, :]
    y, x = ((centres * side).astype(int) for side in image.shape)
    # Only the sampled rows are smoothed down the columns, which is most of the work.
    reach = np.arange(-_REACH, _REACH + 1)
    bell = cv2.getGaussianKernel(len(reach), _SMOOTHING, cv2.CV_32F).ravel()
    kernels = np.array([bell, bell * reach / _SMOOTHING**2], np.float32)
    rows = as_float(pixels[(y[:, None] + reach).clip(0, len(pixels) - 1)])
    smooth, down = np.moveaxis(kernels @ rows, 1, 0)
    around = (x[:, None] + reach).clip(0, pixels.shape[1] - 1)
    greys, across = np.moveaxis(smooth[:, around] @ kernels.T, -1, 0)
    shown = np.ones(greys.shape, bool)
    if (valid := valid_pixels(image, np.s_[:, :], pixels)) is not None:
        inner = cv2.erode(valid.view(np.uint8), np.ones((len(reach),) * 2, np.uint8))
        shown = inner[np.ix_(y, x)] > 0
    for top, left, bottom, right in hidden:
        shown[np.ix_((y >= top - 2) & (y < bottom + 2), (x >= left - 2) & (x < right + 2))] = False
    return y, x, greys, np.hypot(down[:, around] @ bell, across), shown
