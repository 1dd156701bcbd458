"""Thresholds from histograms. Each function takes one histogram, or many along the first axes."""

from dataclasses import dataclass

import numpy as np

from srcld_dask.segmentation.histogram import Bins


@dataclass(frozen=True)
class Split:
    """A threshold, and the distance between the mean levels on its two sides."""

    level: np.ndarray
    contrast: np.ndarray


def split(counts: np.ndarray, bins: Bins, rule: str) -> Split:
    """Yen's or Otsu's threshold. The contrast is 0 if fewer than two bins hold anything."""
    counts = counts.astype(np.float64)
    numbers = np.arange(bins.count)
    below, above = _either_side(counts)
    sum_below, sum_above = _either_side(counts * numbers)
    both = below * above > 0
    with np.errstate(invalid="ignore", divide="ignore"):
        contrast = np.where(both, sum_above / above - sum_below / below, 0)
        if rule == "otsu":
            merit = below * above * contrast**2
        else:
            squares_below, squares_above = _either_side(counts**2)
            merit = np.where(both, below**2 / squares_below * above**2 / squares_above, 0)
    last_dark = merit.argmax(axis=-1, keepdims=True)
    # Any level in a gap splits alike; its middle is the safest for pixels that were not counted.
    first_bright = ((counts > 0) & (numbers > last_dark)).argmax(axis=-1, keepdims=True)
    middle = np.where(first_bright > last_dark + 1, (last_dark + first_bright) / 2, last_dark)
    return Split(
        level=bins.low + bins.width * (middle[..., 0] + 0.5),
        contrast=bins.width * np.take_along_axis(contrast, last_dark, -1)[..., 0],
    )


def separability(counts: np.ndarray, bins: Bins, level: float) -> float:
    """Otsu's measure of a threshold: the share of the variance that lies between its two sides."""
    shares, above = counts / counts.sum(), bins.centres > level
    deviations = bins.centres - shares @ bins.centres
    share = shares[above].sum()
    spread = share * (1 - share) * (shares @ deviations**2)
    return float((shares[above] @ deviations[above]) ** 2 / spread) if spread > 0 else 0.0


def _either_side(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a cut after each bin but the last, the sums before it and after it."""
    return values.cumsum(axis=-1)[..., :-1], values[..., ::-1].cumsum(axis=-1)[..., -2::-1]
