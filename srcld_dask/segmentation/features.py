"""What the pixel classifier sees: the same few filters on each level of an image pyramid.

None depends on direction. Pixel (y, x) of level l lies at (y, x) times 2**l of the image.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from srcld_dask.compute.jit import kernel
from srcld_dask.core.image import Window, unpack_colours

LEVELS = 6
# The filters reach further, but what lies beyond this has next to no weight.
HALO = 192
_LUMA = np.array([0.2125, 0.7154, 0.0721], np.float32)
# Textures are averaged from this level on.
_FIRST_POOLED = 2


def planes_of(block: np.ndarray, *, packed: bool, colour: bool) -> list[np.ndarray]:
    """Float32 brightness; and if `colour` is wanted, red minus green and blue minus yellow."""
    if not packed:
        return [block.astype(np.float32)]
    red, green, blue = np.moveaxis(unpack_colours(block), -1, 0).astype(np.float32, order="C")
    grey = _LUMA[0] * red + _LUMA[1] * green + _LUMA[2] * blue
    return [grey, red - green, blue - (red + green) / 2] if colour else [grey]


@dataclass(frozen=True)
class Level:
    """`values` whose first row and column are `top` and `left` of a level of the pyramid."""

    values: np.ndarray
    top: int = 0
    left: int = 0


def feature_pyramid(planes: list[np.ndarray], core: Window) -> list[Level]:
    """The (features, rows, columns) of each level; of the finest, only around `core`.

    The first is the smoothed brightness. Then come its slope and its two curvatures (the Hessian's
    eigenvalues), the detail that the smoothing removed or the distance to the brightest and darkest
    pixel near by, the smoothed colours, and the textures of finer levels, averaged.
    """
    import cv2

    def smooth(plane: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return cv2.GaussianBlur(plane, (7, 7), 1.0, dst=out)

    grey, *colours = planes
    rows, columns = (slice(max(part.start - 4, 0) // 2 * 2, part.stop + 4) for part in core)
    smoothed = smooth(grey)
    finest = np.empty((5 + len(colours), *grey[rows, columns].shape), np.float32)
    finest[0] = smoothed[rows, columns]
    _derivatives(finest)
    np.subtract(grey[rows, columns], finest[0], out=finest[4])
    for plane, out in zip(colours, finest[5:], strict=True):
        smooth(plane[rows, columns], out)
    pyramid = [Level(finest, rows.start, columns.start)]

    textures, square = [cv2.absdiff(grey, smoothed, dst=smoothed)], np.ones((5, 5), np.uint8)
    for level in range(1, LEVELS):
        planes, textures = ([cv2.pyrDown(plane) for plane in part] for part in (planes, textures))
        grey, *colours = planes
        averaged = colours + (textures if level >= _FIRST_POOLED else [])
        features = np.empty((6 + len(averaged), *grey.shape), np.float32)
        smooth(grey, features[0])
        _derivatives(features)
        np.subtract(cv2.dilate(features[0], square), features[0], out=features[4])
        np.subtract(features[0], cv2.erode(features[0], square), out=features[5])
        for plane, out in zip(averaged, features[6:], strict=True):
            smooth(plane, out)
        if level == 1:
            textures += [cv2.absdiff(grey, features[0]), features[2] - features[3]]
        elif level == 2:
            textures += [features[1], features[2] - features[3]]
        pyramid.append(Level(features))
    return pyramid


@cache
def level_sizes(*, colour: bool) -> list[int]:
    """How many features each level has."""
    planes = [np.zeros((1, 1), np.float32)] * (3 if colour else 1)
    return [len(level.values) for level in feature_pyramid(planes, np.s_[0:1, 0:1])]


def grey_features(*, colour: bool) -> np.ndarray:
    """Which features move with the image's brightness. All of them scale with its contrast."""
    return np.cumsum([0, *level_sizes(colour=colour)[:-1]])


def features_at(pyramid: list[Level], y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A row of all features for each pixel (y, x), interpolated linearly on the coarser levels."""
    from scipy.ndimage import map_coordinates

    columns = [
        map_coordinates(
            plane, [y / 2**n - level.top, x / 2**n - level.left], order=1, mode="nearest"
        )
        for n, level in enumerate(pyramid)
        for plane in level.values
    ]
    return np.column_stack(columns)


@kernel
def _derivatives(features: np.ndarray) -> None:
    """From plane 0, fill plane 1 with the slope, and 2 and 3 with the curvatures."""
    height, width = features.shape[1:]
    half, quarter = np.float32(0.5), np.float32(0.25)
    # The rows above, here and below, with their end pixels repeated.
    rows = np.empty((3, width + 2), np.float32)
    for y in range(-2, height):
        above, here, below = rows[(y + 2) % 3], rows[(y + 3) % 3], rows[(y + 4) % 3]
        source = features[0, min(max(y + 1, 0), height - 1)]
        for x in range(width):
            below[x + 1] = source[x]
        below[0], below[width + 1] = source[0], source[width - 1]
        if y < 0:
            continue
        slope, larger, smaller = features[1, y], features[2, y], features[3, y]
        for x in range(width):
            dx, dy = here[x + 2] - here[x], below[x + 1] - above[x + 1]
            slope[x] = np.sqrt(dx * dx + dy * dy)
        for x in range(width):
            twice = here[x + 1] + here[x + 1]
            xx, yy = here[x] + here[x + 2] - twice, above[x + 1] + below[x + 1] - twice
            xy = (above[x] + below[x + 2] - above[x + 2] - below[x]) * quarter
            mean, gap = (xx + yy) * half, (xx - yy) * half
            spread = np.sqrt(gap * gap + xy * xy)
            larger[x], smaller[x] = mean + spread, mean - spread
