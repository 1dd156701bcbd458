"""Finding the offsets at which two patches agree better than chance allows.

Both patches are whitened, so that repeating laths and smooth shading count for no more than any
other detail. Each offset's sum of products is then divided by the spread that unrelated patches
with the same spectra and local contrast would give. The threshold thus follows the data.
"""

import math
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np
from scipy import fft

from srcld_dask.core.image import Window

# Frequencies weaker than this many medians are mostly noise, and are not lifted any further.
_WHITENING_FLOOR = 8
_BACKGROUND = (11, 11)
_MOST_PEAKS = 6
_RIVAL_SHARE = 0.6
_WEAKEST = 0.55
# Tiles that all but coincide agree in the detector's fixed pattern, whatever they show.
LEAST_MOVE = 0.05


@dataclass(frozen=True, eq=False)
class Search:
    """Offsets of b's origin from a's, from `low` to `high` (y, x), and how to look among them.

    `binning` pixels a side are averaged first. `risk` is the accepted chance that unrelated
    tiles give a significant peak.
    """

    low: np.ndarray
    high: np.ndarray
    binning: int
    risk: float

    def windows(self, a: np.ndarray, b: np.ndarray) -> tuple[Window, Window]:
        """The parts of the tiles that can meet."""
        in_a, in_b = [], []
        for low, high, size_a, size_b in zip(self.low, self.high, a.shape, b.shape, strict=True):
            in_a.append(slice(max(0, low), min(size_a, high + size_b)))
            in_b.append(slice(max(0, in_a[-1].start - high), min(size_b, in_a[-1].stop - low)))
        return (in_a[0], in_a[1]), (in_b[0], in_b[1])


@dataclass(frozen=True, eq=False)
class Peak:
    """An offset, good to a part of the binning. A `strength` of 1 is just significant."""

    offset: np.ndarray
    strength: float


def as_float(pixels: np.ndarray, order: Literal["C", "K"] = "K") -> np.ndarray:
    """A float32 copy in which unmeasured pixels have the mean level."""
    values = pixels.astype(np.float32, order)
    if pixels.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        values[~finite] = values[finite].mean() if finite.any() else 0
    return values


def binned(pixels: np.ndarray, factor: int) -> np.ndarray:
    """Means of `factor` × `factor` pixels as float32; `factor` is a power of two."""
    height, width = (side - side % factor for side in pixels.shape)
    pixels = pixels[:height, :width]
    if pixels.dtype not in (np.uint8, np.uint16):
        pixels = as_float(pixels)
    # OpenCV halves integers many times faster than it does any other step.
    for _ in range(factor.bit_length() - 1):
        height, width = height // 2, width // 2
        pixels = cv2.resize(pixels, (width, height), interpolation=cv2.INTER_AREA)
    return pixels.astype(np.float32, copy=False)


def find_peaks(a: np.ndarray, b: np.ndarray, search: Search) -> list[Peak]:
    """The most telling offset, then its rivals. Those that are nearly significant count too."""
    factor = search.binning
    in_a, in_b = search.windows(a, b)
    if min(part.stop - part.start for part in (*in_a, *in_b)) < 3 * factor:
        return []
    patches = binned(a[in_a], factor), binned(b[in_b], factor)
    sizes_a, sizes_b = (np.array(patch.shape) for patch in patches)
    zero = np.array([one.start - other.start for one, other in zip(in_a, in_b, strict=True)])
    first = np.maximum((search.low - zero) // factor, 1 - sizes_b)
    last = np.minimum(-((zero - search.high) // factor), sizes_a - 1)
    lags = [np.arange(start, stop + 1) for start, stop in zip(first, last, strict=True)]
    # Large enough that no lag of interest wraps round onto another.
    needed = np.maximum(sizes_a - np.minimum(first, 0), sizes_b + np.maximum(last, 0))
    surface = _z_scores(patches, [fft.next_fast_len(n, real=True) for n in needed.tolist()], lags)
    if surface is None:
        return []
    still = [np.abs(lags[i] * factor + zero[i]) < LEAST_MOVE * a.shape[i] for i in (0, 1)]
    surface[np.ix_(*still)] = 0
    surface /= math.sqrt(2 * math.log(surface.size / search.risk))
    highest = cv2.dilate(surface, np.ones((3, 3), np.uint8))
    weakest = np.clip(_RIVAL_SHARE * surface.max(), _WEAKEST, 1)
    tops = np.argwhere((surface >= weakest) & (surface == highest))
    if not len(tops):
        return []
    strengths = surface[tuple(tops.T)]
    shared = np.minimum(sizes_a, tops + first + sizes_b) - np.maximum(tops + first, 0)
    # A true thin overlap can be less significant than a false wide one among repeating laths.
    densities = strengths / np.sqrt(shared.prod(axis=1))
    merits = np.maximum(strengths / strengths.max(), densities / densities.max())
    chosen = [i for i in np.argsort(-merits, kind="stable") if merits[i] >= _RIVAL_SHARE]
    return [
        Peak((_summit(surface, tops[i]) + first) * factor + zero, float(strengths[i]))
        for i in chosen[:_MOST_PEAKS]
    ]


def _z_scores(
    patches: tuple[np.ndarray, np.ndarray], shape: list[int], lags: list[np.ndarray]
) -> np.ndarray | None:
    """For each lag, the correlation in standard deviations of chance. None if a patch is flat."""
    padded = np.zeros((4, *shape), np.float32)
    windows = [np.s_[: patch.shape[0], : patch.shape[1]] for patch in patches]
    for plane, window, patch in zip(padded, windows, patches, strict=False):
        detail = patch - cv2.blur(patch, _BACKGROUND)
        spread = cv2.norm(detail) / math.sqrt(detail.size)
        if spread <= 1e-6 * abs(patch[0, 0]) + 1e-30:
            return None
        np.multiply(detail, 1 / spread, out=plane[window])
    spectra = fft.rfft2(padded[:2])
    powers = np.square(np.abs(spectra))
    power = cv2.blur(powers[0] + powers[1], (5, 5))
    sample = np.sort(power[::3, ::3], axis=None)
    power += _WHITENING_FLOOR * sample[sample.size // 2] + 1e-6 * sample[-1] + 1e-6
    powers /= power
    spectra *= 1 / np.sqrt(power)
    for index, white in enumerate(fft.irfft2(spectra, shape)):
        window = windows[index]
        padded[index][window] = white[window]
        np.square(white[window], out=padded[index + 2][window])
    spectra = fft.rfft2(padded)
    products = fft.irfft2(spectra[::2] * spectra[1::2].conj(), shape)
    sums, squares = products.take(lags[0], axis=1, mode="wrap").take(lags[1], axis=2, mode="wrap")
    # Neighbouring pixels are not independent: by Parseval, this many count as one.
    redundancy = power.size * (powers[0] * powers[1]).sum() / powers.sum(axis=(1, 2)).prod()
    floor = 1e-5 * products[1].max() + 1e-30
    return sums / np.sqrt(max(float(redundancy), 1.0) * np.maximum(squares, floor))


def _summit(surface: np.ndarray, top: np.ndarray) -> np.ndarray:
    """The top of the parabolas through a peak and its neighbours."""
    summit = top.astype(float)
    for axis, line in enumerate((surface[:, top[1]], surface[top[0]])):
        if 0 < top[axis] < len(line) - 1:
            before, at, after = line[top[axis] - 1 : top[axis] + 2].tolist()
            summit[axis] += 0.5 * (after - before) / max(2 * at - before - after, 1e-9)
    return summit
