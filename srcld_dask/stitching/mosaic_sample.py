"""A sample of the mosaic's pixels, on which corrections are judged before it is written."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import cv2
import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Image
from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.cross_correlation import as_float
from srcld_dask.stitching.fusion import Ownership
from srcld_dask.stitching.rectangles import Boxes, area
from srcld_dask.stitching.seams import valid_pixels

PARTS = 8
# A correction that changes no mean chord by this share is not worth making.
NEGLIGIBLE = 0.01
_MOST_TILES, _POINTS = 64, 400_000
_SMOOTHING, _REACH = 1.25, 4
# A part of the mosaic with less of either phase, or fewer chords, has no mean to speak of.
_RAREST_PHASE, _FEWEST_CHORDS = 0.01, 150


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

    @cached_property
    def eighths(self) -> np.ndarray:
        """For each axis, which eighth of the mosaic each point lies in."""
        extent = self.boxes[:, 2:].max(axis=0)[:, None, None, None]
        return self.in_mosaic * PARTS // extent

    def corrected(self, correction: Correction) -> "MosaicSample":
        factors = correction.gains[self.tiles, None, None]
        if correction.shading:
            factors = factors * correction.shading.inverse()[tuple(self.in_tile)]
        offsets = correction.offsets[self.tiles, None, None]
        greys = (self.greys - correction.black) * factors + offsets
        return replace(self, greys=greys, slopes=self.slopes * factors)

    def chord_change(self, error: np.ndarray, parts: np.ndarray | None = None) -> float:
        """By what share the mean chord would change if the signal were off by the share `error`.

        It is the most for either phase in any of `parts`, by default the eighths. To first order,
        a phase gains the area that lies just across the threshold, and its chords are as many as
        the gradients there sum to (the coarea formula).
        """
        if not self.contrast:
            return 0.0
        greys, threshold, width = self._shown_greys, self.threshold, 0.08 * self.contrast
        errors = np.broadcast_to(error, self.shown.shape)[self.shown]
        bright, close = greys > threshold, np.abs(greys - threshold) < 4 * width
        distances = (greys[close] - threshold) / width
        near = np.exp(-(distances**2) / 2) / (width * np.sqrt(2 * np.pi))
        if bright.all() or not (bright.any() and close.any()):
            return 0.0
        # Otsu's threshold follows: it stays halfway between the means of the two phases.
        pull = (
            sum(abs(greys[part].mean() - threshold) / part.sum() for part in (bright, ~bright)) / 2
        )
        errors = errors - np.average(errors[close], weights=near)
        lifted = sum((errors * greys)[part].mean() for part in (bright, ~bright)) / 2
        shifts = errors[close] * threshold - lifted / max(1 - pull * near.sum(), 0.1)
        edges = near * self.slopes[self.shown][close]
        table = (near * shifts, edges, -edges * distances * shifts / width)
        changes = [0.0]
        for part in self.eighths if parts is None else parts:
            part = part[self.shown]
            whole, lit = np.bincount(part), np.bincount(part, bright)
            grown, count, added = (np.bincount(part[close], row, len(whole)) for row in table)
            mixed = np.minimum(lit, whole - lit) > _RAREST_PHASE * whole
            mixed &= count * self.pixels_per_point / np.pi > _FEWEST_CHORDS
            for size in (lit[mixed], (lit - whole)[mixed]):
                changes.extend(np.abs(grown[mixed] / size - added[mixed] / count[mixed]))
        return float(max(changes))

    def phase_levels(self, blocks: int) -> tuple[np.ndarray, np.ndarray]:
        """In `blocks` × `blocks` parts of each tile: the dark level, the bright level and the
        share of bright, as (3, tiles, blocks, blocks); and the share of points that are shown.

        Phases are parted at the mean level of the block's edges, which lies between theirs
        however much there is of each.
        """
        greys, slopes, shown = (
            in_blocks(values, blocks) for values in (self.greys, self.slopes, self.shown)
        )
        weights = np.square(slopes) * shown + 1e-30
        between = (weights * greys).sum(axis=-1) / weights.sum(axis=-1)
        count = shown.sum(axis=-1)
        dark = (shown & (greys < between[..., None])).sum(axis=-1)
        ordered = np.sort(np.where(shown, greys, greys.max()), axis=-1)
        ranks = np.stack([dark // 3, count - 1 - (count - dark) // 3], axis=-1).clip(0)
        levels = np.moveaxis(np.take_along_axis(ordered, ranks, axis=-1), -1, 0)
        return np.array([*levels, 1 - dark / np.maximum(count, 1)]), shown.mean(axis=-1)


def in_blocks(values: np.ndarray, blocks: int) -> np.ndarray:
    """(tiles, rows, columns) as (tiles, blocks, blocks, points)."""
    tiles, side = len(values), values.shape[1] // blocks
    split = values.reshape(tiles, blocks, side, blocks, side)
    return split.swapaxes(2, 3).reshape(tiles, blocks, blocks, -1)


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
