"""What the ratio of an overlap's two views shows, where it varies along the overlap.

The specimen cancels in that ratio, and a tile's gain changes all of it alike. What is left is
shading, marks of earlier scans, or a wrong level of no signal.
"""

import numpy as np

from srcld_dask.stitching.overlaps import Overlaps

_SIGNIFICANT = 4


def fit_pattern(
    overlaps: Overlaps, pattern: np.ndarray, *others: np.ndarray
) -> tuple[float, float]:
    """How much of `pattern` the cells' log ratios hold besides shading and `others`, ± an error."""
    evidence, patterns = overlaps.within_seams(), np.array([pattern, *others])
    patterns -= overlaps.per_seam(patterns)[:, overlaps.seam_of]
    # Cells are weighted as in the evidence: dark ones less, and those without data not at all.
    patterns *= np.minimum(overlaps.means.min(axis=0) / overlaps.level, 1) * overlaps.weights
    patterns *= evidence.design.any(axis=1)
    design = np.column_stack([evidence.design, *patterns[1:]])
    table = np.column_stack([patterns[0], evidence.ratios])
    pattern, ratios = (table - design @ np.linalg.lstsq(design, table, 1e-3)[0]).T
    size = pattern @ pattern + 1e-30
    amount = pattern @ ratios / size
    return float(amount), float(np.std(ratios - amount * pattern) / size**0.5) + 1e-9


def refine_black(overlaps: Overlaps, *others: np.ndarray) -> bool:
    """Improve on a rough level of no signal, and say whether it changed.

    Counted from the right level, two views have the same ratio in their dark parts as in their
    bright ones. Counted from too low a level, the dark parts differ less. `others` are further
    patterns that the ratios may hold.
    """
    if overlaps.means.min() <= 0:
        return False
    # The measured ratios would bring their own noise into the fit, so smooth ones stand in.
    evidence = overlaps.within_seams()
    terms = np.linalg.lstsq(evidence.design, evidence.ratios, 1e-3)[0]
    shading = overlaps.term_changes()[:, 2:] @ terms
    ratios = shading + (overlaps.mean_ratios()[0] - overlaps.per_seam(shading))[overlaps.seam_of]
    share, error = fit_pattern(overlaps, -ratios * overlaps.level / overlaps.means.mean(0), *others)
    # Towards a share of -1 the views differ by an offset, and no level would make that a ratio.
    if abs(share) <= _SIGNIFICANT * error or share < -0.5:
        return False
    shift = min(overlaps.level * share / (1 + share), 0.9 * overlaps.means.min())
    overlaps.black += shift
    overlaps.means -= shift
    overlaps.level -= shift
    return True
