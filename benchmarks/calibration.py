"""Are the bands, zones and trends as sure as they say? Tried on seeded synthetic specimens.

python -m benchmarks.calibration [SEEDS]
"""

import sys

import cv2
import numpy as np

import srcld_dask as sd
from srcld_dask.synthetic.laths import LathSpecimen
from srcld_dask.synthetic.polycrystals import Polycrystal, graded_seeds

# Others than those that the method's constants were chosen on.
FIRST_SEED = 1000
ROWS_OFF = 200


def grains(shape, size, seed):
    seeds = np.random.default_rng(seed).random((np.prod(shape) // size**2, 2)) * shape
    return np.asarray(Polycrystal(shape, seeds).mask)


def blobs(shape, sigma, seed):
    field = np.random.default_rng(seed).standard_normal(np.add(shape, 8 * sigma), dtype="f4")
    return (
        cv2.GaussianBlur(field, (0, 0), sigma)[4 * sigma : -4 * sigma, 4 * sigma : -4 * sigma] > 0
    )


def laths(shape, spacing, seed):
    return LathSpecimen(shape, spacing=spacing, seed=seed).mask


UNIFORM = {
    "grains of 12 px, 1500 × 1500": lambda seed: grains((1500, 1500), 12, seed),
    "grains of 60 px, 3000 × 1000": lambda seed: grains((3000, 1000), 60, seed),
    "blobs of σ 2 px, 2000 × 500": lambda seed: blobs((2000, 500), 2, seed),
    "blobs of σ 12 px, 2000 × 500": lambda seed: blobs((2000, 500), 12, seed),
    "laths 20 px apart, 4000 × 1000": lambda seed: laths((4000, 1000), 20, seed),
    "laths 90 px apart, 4000 × 1500": lambda seed: laths((4000, 1500), 90, seed),
}
# Only three colonies long: too short to tell a colony from a zone. Shown, but not required.
TOO_SHORT = {"laths 30 px apart, 1000 × 1000": lambda seed: laths((1000, 1000), 30, seed)}
PLANTED = {
    "grains of 20, then 26 px": (
        [2000],
        lambda seed: np.vstack([grains((2000, 800), size, seed + size) for size in (20, 26)]),
    ),
    "laths 35 px apart, a band at 70": (
        [3000, 4000],
        lambda seed: laths((7000, 1500), lambda row: 70 if 3000 <= row < 4000 else 35, seed),
    ),
}


def measured(mask):
    return sd.measure(mask, phase=1, bins=[0, 10_000]).compute()


def check_uniform(name, specimen, seeds):
    """The true mean is that of all the specimens together."""
    results = [measured(specimen(seed)) for seed in seeds]
    zones = [sd.find_zones(ds) for ds in results]
    truth = np.mean([sd.overall(ds)["mean_length"] for ds in results])

    def coverage(tables):
        return np.mean([((t.mean_low <= truth) & (truth <= t.mean_high)).mean() for t in tables])

    band, single = coverage(map(sd.profile, results)), np.mean([len(z.zone) == 1 for z in zones])
    print(f"{name}: band {band:.1%}, zone's limits {coverage(zones):.0%}, one zone {single:.0%}")
    return 0.9 <= band <= 0.99 and single >= 0.95


def check_planted(name, boundaries, specimen, seeds):
    starts = [sd.find_zones(measured(specimen(seed)))["start"].values for seed in seeds]
    misses = np.array([max(abs(found - row).min() for row in boundaries) for found in starts])
    exact = np.mean([len(found) == len(boundaries) + 1 for found in starts])
    within = np.mean(misses <= ROWS_OFF)
    print(
        f"{name}: within {ROWS_OFF} rows {within:.0%}, median miss {np.median(misses):g}, "
        f"right number of zones {exact:.0%}"
    )
    return within >= 0.95


def check_growth(growth, seeds):
    """The specimens of the gradient study. Drawn boundaries add growth that was not planted."""
    shape, of_ids, of_masks = (2112, 6345), [], []
    for seed in seeds:
        crystal = Polycrystal(shape, graded_seeds(shape, 10136, lambda y: 1 + growth * y, seed))
        of_ids.append(sd.fit_trend(sd.measure(crystal.labels, grains=True)).growth)
        of_masks.append(sd.fit_trend(measured(crystal.mask)).growth)
    for kind, found in (("grain IDs", of_ids), ("drawn boundaries", of_masks)):
        print(f"growth of {growth:.0%}, {kind}: found {min(found):.1%} to {max(found):.1%}")
    return np.allclose(of_ids, growth, rtol=0, atol=0.05)


def main(count=40):
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    met = [check_uniform(name, specimen, seeds) for name, specimen in UNIFORM.items()]
    for name, specimen in TOO_SHORT.items():
        check_uniform(f"{name} (too short)", specimen, seeds)
    met += [check_planted(name, *case, seeds[::2]) for name, case in PLANTED.items()]
    met += [check_growth(growth, seeds[::10]) for growth in (0, 0.45)]
    if not all(met):
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
