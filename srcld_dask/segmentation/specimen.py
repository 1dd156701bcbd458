"""Finding the specimen against resin or a blank margin, on a reduced copy of the image.

The surroundings are dark, bright or of one grey, and far wider than any feature of that shade in
the specimen. So they are what a morphological opening leaves of that shade, with a disc that is
made larger until the specimen's own features are too small for it.
"""

import math
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np
from contourpy import contour_generator
from skimage.filters import threshold_otsu

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.image import Image, Window, block_windows
from srcld_dask.core.region import Area
from srcld_dask.io.readers.colours import to_grey

_MOST_CELLS = 2**22
_SMALLEST_RADIUS = 3.0
# The disc's radius over the 95th percentile of depth within the specimen's features of the
# surroundings' shade. For round features that is twice their radius.
_CLEARANCE = 2.5
# Surroundings must be this many radii deep at the image's edge, and this many if enclosed.
_MARGIN_DEPTH, _HOLE_DEPTH = 1.5, 3.0
# Less than these is a pore: the radius of a hole over the image's short side, and a margin's area.
_SMALLEST_HOLE, _SMALLEST_MARGIN = 0.04, 0.003
# Debris has less than these shares of the largest piece's area, or of its thickness.
_SMALLEST_PIECE, _THINNEST_PART = 0.05, 0.06
# The surroundings' range of grey is widened by this share of their contrast with the specimen.
_BLUR_ALLOWANCE = 0.2
_FLAT_IN_LABELS = 0.6


def find_specimen(image: Image) -> Area | None:
    """The specimen with its pores, but without wide holes; None if nothing surrounds it."""
    factor = math.ceil(math.sqrt(image.shape[0] * image.shape[1] / _MOST_CELLS))
    grey = _reduced(image, factor)
    if not np.isfinite(grey).any() or np.nanmin(grey) == np.nanmax(grey):
        return None
    # What no tile covers is like the image's edge, so the outline runs straight on through it.
    grey = _filled(grey)
    values, counts = np.unique(_border(grey), return_counts=True)
    varied = grey[:, 1:] != values[counts.argmax()]
    # In a mask or a map of grains, neighbours are mostly equal, and near values are not alike.
    is_labels = (grey[:, 1:] == grey[:, :-1])[varied].sum() > _FLAT_IN_LABELS * varied.sum()
    if is_labels:
        found = _likeliest([grey == value for value in values[np.argsort(-counts)[:2]]], grey)
    else:
        grey = cv2.medianBlur(grey, 3)
        level = threshold_otsu(grey)
        found = _likeliest([grey <= level, grey > level, _flat(grey)], grey)
        found = found and _with_own_greys(found, grey)
    return _enlarged(~found.cells, factor, image.shape) if found else None


def _likeliest(shades: list[np.ndarray], grey: np.ndarray) -> "_Surroundings | None":
    candidates = map(_Surroundings.among, shades)
    plausible = [each for each in candidates if each.is_plainer_than_specimen(grey)]
    return max(plausible, key=lambda each: each.extent, default=None)


def _with_own_greys(found: "_Surroundings", grey: np.ndarray) -> "_Surroundings":
    """Otsu's level may lie between the specimen's phases. The surroundings' range fits closer."""
    core = grey[found.cells & (_distance(found.cells) >= found.radius)]
    low, high = np.percentile(core if core.size else grey[found.cells], [1, 99])
    allowance = _BLUR_ALLOWANCE * abs(grey[~found.cells] - (low + high) / 2).mean()
    closer = _Surroundings.among((grey >= low - allowance) & (grey <= high + allowance))
    agrees = (closer.cells & found.cells).sum() > 0.5 * (closer.cells | found.cells).sum()
    return closer if agrees else found


@dataclass(frozen=True)
class _Surroundings:
    cells: np.ndarray
    radius: float

    @classmethod
    def among(cls, shade: np.ndarray) -> "_Surroundings":
        depth, radius = _distance(shade), _SMALLEST_RADIUS
        while (cells := _opened(depth, radius)).any():
            own = depth[shade & ~cells]
            wanted = _CLEARANCE * np.percentile(own, 95) if own.size else 0
            if wanted <= 1.1 * radius:
                return cls(_without_debris(cells, radius), radius)
            radius = wanted
        return cls(cells, radius)

    @property
    def extent(self) -> float:
        """Resin lies along the image's edge, where a plain rim of the specimen only meets it."""
        return _border(self.cells).mean() + self.cells.mean()

    def is_plainer_than_specimen(self, grey: np.ndarray) -> bool:
        if self.cells.all() or not self.cells.any():
            return False
        return bool(grey[self.cells].std() <= grey[~self.cells].std() + 0.02 * np.ptp(grey))


def _opened(depth: np.ndarray, radius: float) -> np.ndarray:
    """Where a disc of `radius` can go within the margins and the wide holes of a shade."""
    count, components = cv2.connectedComponents((depth > radius).view(np.uint8))
    labels = np.asarray(components, np.int32)  # OpenCV declares that they may be floats.
    at_edge = np.isin(np.arange(count), _border(labels))
    hole = max(_HOLE_DEPTH * radius, _SMALLEST_HOLE * min(depth.shape))
    margin, wide = (
        np.bincount(labels[depth > least], minlength=count) > 0
        for least in (_MARGIN_DEPTH * radius, hole)
    )
    is_large = np.bincount(labels.ravel()) > _SMALLEST_MARGIN * depth.size
    centres = (wide | (at_edge & margin & is_large))[labels]
    return (_distance(~centres) <= radius + 1) & (depth > 0) if centres.any() else centres


def _without_debris(cells: np.ndarray, radius: float) -> np.ndarray:
    """The surroundings, with the particles in them and those that hang on the surface by a neck."""
    depth = _distance(~cells)
    radius = max(radius, _THINNEST_PART * depth.max())
    cores = depth > radius
    if not cores.any():
        return np.zeros_like(cells)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(cores.view(np.uint8))
    areas = stats[1:, cv2.CC_STAT_AREA]
    kept = np.append(False, areas >= _SMALLEST_PIECE * areas.max())[labels]
    # Further than the radius, or square corners would be rounded.
    return cells | (_distance(~kept) > math.sqrt(2) * (radius + 1))


def _flat(grey: np.ndarray) -> np.ndarray:
    """The cells of the commonest grey along the image's edge, within its noise."""
    edge = _border(grey)
    ordered, fifth = np.sort(edge), len(edge) // 5
    first = (ordered[fifth:] - ordered[: len(edge) - fifth]).argmin()
    low, high = ordered[first], ordered[first + fifth]
    steps = abs(edge - np.roll(edge, 3))[(edge >= low) & (edge <= high)]
    noise = 5 * np.median(steps)
    return (grey >= low - noise) & (grey <= high + noise)


def _border(cells: np.ndarray) -> np.ndarray:
    return np.concatenate([cells[0], cells[:, -1], cells[-1], cells[:, 0]])


def _distance(cells: np.ndarray) -> np.ndarray:
    """From each true cell to the nearest false one. What lies beyond the edge counts as true."""
    return cv2.distanceTransform(cells.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)


def _filled(grey: np.ndarray) -> np.ndarray:
    """NaN takes the value of the nearest cell."""
    if not (missing := np.isnan(grey)).any():
        return grey
    _, nearest = cv2.distanceTransformWithLabels(
        missing.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5, labelType=cv2.DIST_LABEL_PIXEL
    )
    return grey[~missing][nearest - 1]


def _reduced(image: Image, factor: int) -> np.ndarray:
    """Means over squares of side `factor`. No-data values are a blank margin, darker than all."""
    columns = min(image.shape[1], 8192 // factor * factor)
    rows = max(block_pixels() // columns // factor, 1) * factor
    windows = block_windows(image.shape, (rows, columns))
    parts = map_tasks(partial(_means, to_grey(image), factor), windows, label="find specimen")
    across = -(-image.shape[1] // columns)
    grey = np.block([parts[at : at + across] for at in range(0, len(parts), across)])
    if (values := grey[np.isfinite(grey)]).size:
        grey[grey == -np.inf] = values.min() - max(np.ptp(values), 1)
    return grey


def _means(image: Image, factor: int, window: Window) -> np.ndarray:
    block = image[window]
    values = block.astype(np.float32)
    if (valid := image.valid(window, block)) is not None:
        values[~valid] = -np.inf
        if (covered := image.covered(window)) is not None:
            values[~covered] = np.nan
    padding = [(0, -size % factor) for size in values.shape]
    values = np.pad(values, padding, mode="edge")
    rows = values.reshape(-1, factor, values.shape[1]).mean(axis=1)
    return rows.reshape(len(rows), -1, factor).mean(axis=2)


def _enlarged(cells: np.ndarray, factor: int, shape: tuple[int, int]) -> Area:
    if factor == 1:
        return Area.of_pixels(cells, shape)
    smooth = cv2.GaussianBlur(cells.astype(np.float32), (0, 0), 1, borderType=cv2.BORDER_REPLICATE)
    # The outline is carried past the image's edge before a ring of zeros closes it.
    padded = np.pad(np.pad(smooth, 1, mode="edge"), 1)
    rings = contour_generator(z=padded).lines(0.5)
    return Area.of_polygon([(np.asarray(ring) - 1.5) * factor for ring in rings], shape)
