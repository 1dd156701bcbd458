"""When --method srcld is worse than correlation: python -m benchmarks.chord_matching

Both methods get the same pairs of synthetic 1024×1400 tiles, one above the other, and a guess
that is up to 8 px off. A seam is right if it is accepted within 1 px, and false if it is accepted
farther off.
"""

import time

import cv2
import numpy as np

from srcld_dask.stitching.chord_matching import match_chords
from srcld_dask.stitching.pair_matching import Query, match_pixels
from srcld_dask.synthetic.laths import LathSpecimen

PAIRS = 12
HEIGHT, WIDTH = 1024, 1400
# Lath spacing in pixels, overlap, noise in grey levels on a contrast of 90, and the turn of the
# second tile in degrees.
CASES = [
    (24, 0.1, 10, 0),
    (24, 0.04, 35, 0),
    (150, 0.04, 35, 0),
    (24, 0.1, 10, 0.1),
    (24, 0.1, 10, 0.3),
    (63, 0.1, 35, 0.3),
]


def main():
    print("spacing overlap noise turn | correlation: right false ms | srcld: right false ms")
    for spacing, overlap, noise, turn in CASES:
        tallies = {match_pixels: np.zeros(3), match_chords: np.zeros(3)}
        for seed in range(PAIRS):
            rng = np.random.default_rng(seed)
            specimen = LathSpecimen((2 * HEIGHT, WIDTH + 16), spacing=spacing, seed=seed).micrograph
            guess = np.array([round(HEIGHT * (1 - overlap)), 0])
            truth = guess + rng.integers(-8, 9, 2)
            clean = [specimen[y : y + HEIGHT, 8 + x : 8 + x + WIDTH] for y, x in ((0, 0), truth)]
            # About the middle of the overlap, where the true offset then still holds.
            turning = cv2.getRotationMatrix2D((WIDTH / 2, HEIGHT * overlap / 2), turn, 1)
            clean[1] = cv2.warpAffine(
                clean[1], turning, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT
            )
            a, b = rng.normal(clean, noise).clip(0, 255).astype(np.uint8)
            for matcher, tally in tallies.items():
                start = time.process_time()
                match = matcher(a, b, Query(0, 1, guess, radius=35, reach=1.0))
                tally[2] += 1000 * (time.process_time() - start) / PAIRS
                if match.doubt is None:
                    tally[int(np.abs(match.offset - truth).max() > 1)] += 1
        cells = (f"{right:15.0f} {false:5.0f} {ms:4.0f}" for right, false, ms in tallies.values())
        print(f"{spacing:7} {overlap:7.0%} {noise:5} {turn:4} | {' | '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
