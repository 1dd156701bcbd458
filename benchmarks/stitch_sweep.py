"""Is a mosaic that is called Good good? Tiles are cut from real micrographs, with seeded faults.

    python -m benchmarks.stitch_sweep [--first 31000] [--count 400] [--data ../shared/data]

A mosaic is wrong if the mean horizontal chord of either phase is over 5% off in any eighth of its
height or width. The truth is the micrograph itself, segmented alike: Gaussian σ 1.25, then Otsu.
A set is sound if it has no faults but noise, stage error, exposures within 3% and 5% of shading.
"""

import argparse
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import tifffile

import srcld_dask as sd
from srcld_dask.io.readers.colours import to_grey

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# Each micrograph, and by how much it is shrunk.
MICROGRAPHS = {
    "steel-decarburised/1a1str.png": 1.5,
    "ti64-nist/sem_alpha_beta_ti_6al_4v.tif": 1,
    "labelled/steel/test/images/grain_structures_steel.tif": 1,
    "labelled/super1/train/images/spot3_0d_3.tif": 1,
    "sem-jeol/Standard_BSE_1000x_800.bmp": 1,
    "tiles-dendrite/1-003.jpg": 2,
}
GRIDS = [(1, 4), (1, 7), (5, 1), (2, 2), (2, 6), (3, 3), (4, 5), (6, 3)]
# The pixel type, its levels for each of the micrograph's, and the level of no signal.
DEPTHS = [("u1", 1, 0), ("u1", 1, 0), ("u2", 200, 0), ("u2", 12, 30_000), ("f4", 1 / 255, 0)]
LIMIT, NOISE, JITTER = 0.05, 2, 3
# An eighth with fewer chords, or less of a phase, has no mean to speak of.
FEWEST_CHORDS, RAREST_PHASE = 200, 0.01


@dataclass(frozen=True)
class Scene:
    micrograph: str
    grid: tuple[int, int]
    overlap: float
    depth: tuple[str, float, float]
    resin: bool
    exposure: float = 0
    shading: float = 0
    drift: float = 0
    scan_mark: float = 0
    overlay: str = ""

    @property
    def is_sound(self):
        faults = self.drift or self.scan_mark or self.overlay
        return not faults and self.exposure <= 0.03 and self.shading <= 0.05


def draw_scene(rng):
    def pick(choices):
        return choices[rng.integers(len(choices))]

    def sometimes(odds, low, high):
        return round(rng.uniform(low, high), 3) * (rng.random() < odds)

    setting = pick(list(MICROGRAPHS)), pick(GRIDS), pick([0.12, 0.18, 0.25]), pick(DEPTHS)
    resin = bool(rng.random() < 0.3)
    if rng.random() < 0.4:
        return Scene(*setting, resin, sometimes(0.5, 0, 0.03), sometimes(0.5, 0, 0.05))
    return Scene(
        *setting,
        resin,
        exposure=sometimes(0.5, 0.02, 0.12),
        shading=sometimes(0.6, 0.05, 0.3),
        drift=sometimes(0.35, 0.05, 0.3) * pick([-1, 1]),
        scan_mark=sometimes(0.2, 0.04, 0.15),
        overlay=pick(["", "", "", "box", "bar", "lettering"]),
    )


@cache
def micrograph(data, name):
    with warnings.catch_warnings(action="ignore"):
        pixels = np.asarray(to_grey(sd.read_image(data / name)), np.float32)
    scale = 1 / MICROGRAPHS[name]
    return cv2.resize(pixels, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def photograph(scene, specimen, folder, rng):
    """Write the tiles, row by row, and give their true origins and a faultless mosaic of them."""
    grid, (dtype, scale, black) = np.array(scene.grid), scene.depth
    shape = ((np.array(specimen.shape) - 2 * JITTER) / (grid - (grid - 1) * scene.overlap)).astype(
        int
    )
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    bowl = (y - rng.uniform(-0.3, 0.3)) ** 2 + (x - rng.uniform(-0.3, 0.3)) ** 2
    vignette = 1 - scene.shading * bowl / bowl.max()
    bend, marks, origins = rng.uniform(0.6, 1.6), np.ones_like(specimen), []
    truth = specimen.copy()
    for turn, cell in enumerate(np.ndindex(scene.grid)):
        top, left = (cell * shape * (1 - scene.overlap)).astype(int) + rng.integers(
            0, 2 * JITTER, 2
        )
        window = np.s_[top : top + shape[0], left : left + shape[1]]
        elapsed = (turn / (grid.prod() - 1)) ** bend
        gain = 1 - abs(scene.drift) * (elapsed if scene.drift > 0 else 1 - elapsed)
        gain *= 1 + rng.uniform(-1, 1) * scene.exposure
        seen = specimen[window] + rng.normal(0, NOISE, shape)
        skip_y, skip_x = (np.sign(cell) * shape * scene.overlap / 2).astype(int)
        truth[window][skip_y:, skip_x:] = seen[skip_y:, skip_x:]
        tile = seen * marks[window] * vignette * gain
        marks[window] *= 1 - scene.scan_mark
        tile = with_overlay(tile, scene.overlay, turn) * scale + black
        if dtype != "f4":
            tile = np.rint(tile).clip(0, np.iinfo(dtype).max)
        tifffile.imwrite(folder / f"t_r{cell[0] + 1}_c{cell[1] + 1}.tif", tile.astype(dtype))
        origins.append((top, left))
    return np.array(origins), truth


def with_overlay(tile, kind, turn):
    if not kind:
        return tile
    if kind == "bar":
        tile = np.pad(tile, [(0, 26), (0, 0)])
    height, width = tile.shape
    ink = np.zeros(tile.shape, np.uint8)
    cv2.putText(ink, "5 um", (width - 56, height - 13), cv2.FONT_HERSHEY_PLAIN, 1, 1)
    ink[-10:-7, -58:-10] = 1
    if kind == "box":
        tile[-28:-4, -62:-6] = 255
    if kind == "bar":
        cv2.putText(ink, str(turn), (2, height - 8), cv2.FONT_HERSHEY_PLAIN, 1, 1)
    return np.where(ink, 0 if kind == "box" else 255, tile)


def mean_chords(grey, valid, *, every=False):
    """Each phase's mean chord in each eighth; NaN where there are too few, unless `every`."""
    weights = valid.astype(np.float32)
    smooth = cv2.GaussianBlur(np.where(valid, grey, 0).astype(np.float32), (0, 0), 1.25)
    smooth /= np.maximum(cv2.GaussianBlur(weights, (0, 0), 1.25), 1e-6)
    counts, edges = np.histogram(smooth[valid], 4096)
    below, sums = counts.cumsum()[:-1], (counts * edges[1:].astype(float)).cumsum()
    between = (sums[-1] * below / counts.sum() - sums[:-1]) ** 2 / (below * (counts.sum() - below))
    bright = smooth > edges[1 + between.argmax()]
    means = []
    for phase in (bright & valid, ~bright & valid):
        starts = phase & ~np.pad(phase, [(0, 0), (1, 0)])[:, :-1]
        for axis in (0, 1):
            area, chords, whole = (
                np.array([part.sum() for part in np.array_split(mask, 8, axis)])
                for mask in (phase, starts, valid)
            )
            rarer = np.minimum(area, whole - area)
            enough = (chords >= FEWEST_CHORDS) & (rarer > RAREST_PHASE * whole)
            means.append(np.where(enough | every, area / np.maximum(chords, 1), np.nan))
    return np.concatenate(means)


def trial(seed, data=DATA):
    """The scene, the verdict's first word, the worst error of a mean chord, and what was said."""
    rng = np.random.default_rng(seed)
    scene = draw_scene(rng)
    specimen = micrograph(data, scene.micrograph).copy()
    if scene.resin:
        rows = int(len(specimen) * rng.uniform(0.15, 0.4))
        specimen[:rows] = 10 + 0.15 * specimen[:rows]
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        folder = Path(scratch, "tiles")
        folder.mkdir()
        origins, truth = photograph(scene, specimen, folder, rng)
        try:
            stitched = sd.stitch(folder, Path(scratch, "mosaic.zarr"))
        except sd.SrcldError as error:
            return scene, "Refused", np.nan, [str(error)]
        image = sd.read_image(stitched.store)
        mosaic, placed = image[:, :], stitched.tiles[["y", "x"]].to_numpy()
    messages = [stitched.verdict, *(str(warning.message) for warning in said)]
    if len(placed) != len(origins):
        return scene, stitched.verdict.split(":")[0], np.inf, messages
    valid = image.valid(np.s_[:, :], mosaic)
    top, left = np.median(origins - placed, axis=0).astype(int)
    rows, columns = (np.arange(side) for side in mosaic.shape)
    truth = truth.take(rows + top, 0, mode="clip").take(columns + left, 1, mode="clip")
    seen, true = mean_chords(mosaic, valid, every=True), mean_chords(truth, valid)
    error = float(np.nanmax(np.abs(seen / true - 1)))
    return scene, stitched.verdict.split(":")[0], error, messages


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=31_000, help="the first seed")
    parser.add_argument("--count", type=int, default=400)
    parser.add_argument("--data", type=Path, default=DATA, help="the public sample files")
    options = parser.parse_args()
    tally, worst = Counter(), 0.0
    for seed in range(options.first, options.first + options.count):
        scene, word, error, messages = trial(seed, options.data)
        tally["sound" if scene.is_sound else "faulty", word, not error <= LIMIT] += 1
        worst = max(worst, error if word == "Good" else 0)
        if (error > LIMIT) if word == "Good" else scene.is_sound:
            print(f"seed {seed}: {error:.1%} off, {scene}", *messages, sep="\n    ", flush=True)
    for (kind, word, wrong), count in sorted(tally.items()):
        accuracy = "" if word == "Refused" else f"{'over' if wrong else 'within'} {LIMIT:.0%}"
        print(f"{kind:7}{word:8}{accuracy:10}{count:4}")
    print(f"The largest error under Good is {worst:.1%}.")
    sound = sum(count for key, count in tally.items() if key[0] == "sound")
    doubted = sound - tally["sound", "Good", False] - tally["sound", "Good", True]
    raise SystemExit(int(worst > LIMIT or doubted > sound / 10))


if __name__ == "__main__":
    main()
