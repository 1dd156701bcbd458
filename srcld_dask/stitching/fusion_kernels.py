"""The pixel loops of fusion."""

import numpy as np

from srcld_dask.compute.jit import bare_kernel


@bare_kernel
def correct_whole(
    pixels: np.ndarray,
    factors: np.ndarray,
    gain: float,
    offset: float,
    black: float,
    low: float,
    high: float,
    corrected: np.ndarray,
) -> None:
    """``gain * (pixels - black) * factors + black + offset``, as 8 or 16-bit integers."""
    scale, zero, shift = np.float32(gain), np.float32(black), np.float32(black + offset)
    least, most = np.float32(low), np.float32(high)
    for y in range(pixels.shape[0]):
        source, factor, target = pixels[y], factors[y], corrected[y]
        for x in range(len(source)):
            value = np.rint((np.float32(source[x]) - zero) * factor[x] * scale + shift)
            value = value if value > least else least
            target[x] = np.int32(value if value < most else most)
