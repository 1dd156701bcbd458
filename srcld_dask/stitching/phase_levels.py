"""The grey levels of the dark and the bright phase, from place to place in a mosaic.

Unlike the mean grey level, they hardly depend on how much there is of each phase. So they show a
change of the signal, and not a change of the structure.
"""

import numpy as np

from srcld_dask.stitching.mosaic_sample import PARTS, MosaicSample

_BLOCKS = 4
_UNKNOWN = (0.0, 1e3)


def phase_levels(sample: MosaicSample, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Levels in `blocks` × `blocks` parts of each tile, and the share of each part that is shown.

    The levels are (3, tiles, blocks, blocks): dark, bright, and the bright phase's share. Phases
    are parted at the mean level of the block's edges, which lies between theirs however much
    there is of each.
    """
    greys, slopes, shown = (
        in_blocks(values, blocks) for values in (sample.greys, sample.slopes, sample.shown)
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


def ramp_of_levels(sample: MosaicSample, axis: int) -> tuple[float, float]:
    """How much the log of the levels changes from end to end along `axis`, and its error."""
    (dark, bright, share), shown = phase_levels(sample, _BLOCKS)
    step = sample.greys.shape[1] // _BLOCKS
    centres = np.s_[:, step // 2 :: step, step // 2 :: step]
    places = sample.along(axis)[centres].ravel()
    # A column for each block: the level midway between its phases, their contrast, and the share.
    table = np.array([(dark + bright) / 2, bright - dark, share]).reshape(3, -1)
    # Only blocks of the main material count: not bare resin, nor those that straddle a layer.
    whole = shown.ravel() > 0.3
    if not whole.any():
        return _UNKNOWN
    typical = np.quantile(table[1, whole], 0.7)
    main = whole & (table[1] > typical / 2.5) & (table[1] < 1.7 * typical)
    weights = shown.ravel() * main * np.minimum(table[1], typical) ** 2 + 1e-30
    part_of = (places * PARTS).astype(int)
    parts = np.unique(part_of[main])
    if len(parts) < 4:
        return _UNKNOWN

    # The specimen may have layers along the axis, so each block is compared with its own lane.
    lane_width = np.median(sample.boxes[:, 3 - axis] - sample.boxes[:, 1 - axis]) / _BLOCKS
    lanes = (sample.in_mosaic[1 - axis][centres].ravel() / lane_width).astype(int)
    usual = _means(lanes, weights, table)[:, lanes]
    level = np.maximum(usual[0], sample.contrast / 2) + 1e-30
    span, ratio = usual[1] / level, np.maximum(table[0] / level, 0.1)
    # Changes of the level; of the contrast, beyond what a gain would do; and of the share.
    changes = np.array(
        [np.log(ratio), table[1] / level - span * ratio, (table[2] - usual[2]) * span]
    )
    profile = _means(part_of, weights, np.vstack([places, changes]))

    # Where a phase is scarce its features are thin, and blur keeps them from their full level.
    # Neighbouring blocks show by how much, as they differ in share but not in signal. Their
    # slope overstates it, since chance in one small block moves both at once.
    local = changes - profile[1:, part_of]
    bias = 0.6 * (weights * local[2]) @ local[:2].T / ((weights * local[2]) @ local[2] + 1e-30)
    along, profile = profile[0, parts], profile[1:, parts]
    straight = np.vander(along, 2)
    unbiased = np.column_stack([*(profile[:2] - np.outer(bias, profile[2])), bias[0] * profile[2]])
    (ramp, contrast, allowed), _ = fit = np.linalg.lstsq(straight, unbiased)[0]
    misses = (unbiased - straight @ fit)[:, 0]
    scatter = np.sqrt(misses @ misses / (len(parts) - 2) / np.var(along) / len(parts))
    # The ramp is less sure if the contrast does not follow it, or if much bias was allowed for.
    return float(ramp), float(np.linalg.norm([1.2 * scatter, 0.4 * contrast, 0.4 * allowed]))


def _means(groups: np.ndarray, weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    totals = np.maximum(np.bincount(groups, weights), 1e-300)
    return np.array([np.bincount(groups, weights * row) / totals for row in table])
