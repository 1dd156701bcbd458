"""How right the masks are on public labelled sets, and how often the warnings and limits are.

python -m benchmarks.mask_accuracy [--data FOLDER] [--only boundaries|classifier|warnings|limits]

Models are fitted on train/ and scored on test/. Every method runs with its defaults.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import cv2
import dask
import numpy as np
from scipy import ndimage

import srcld_dask as sd
from benchmarks.harness import machine
from benchmarks.labelled_sets import DATA, chord_error, intercept_error, iou, load, paint
from srcld_dask.core.errors import collect_warnings
from srcld_dask.core.image import Image
from srcld_dask.segmentation.boundaries import Boundaries
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.synthetic.laths import LathSpecimen

# Grain size G falls by this for each factor of ten in the mean intercept (ASTM E112).
G_PER_DECADE = 6.643856
GOOD, BAD = 0.10, 0.20


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(*headings):
    print()
    row(*headings)
    row(*["---"] * len(headings))


def phase_of(image, **options):
    return sd.segment(image, **options)[:, :] == (2 if "model" in options else 1)


def boundaries(data):
    table("Set", "Method", "Intercept error", "Mean size of error", "Error in G", "Target")
    for name, options, target in [
        ("ti64-nist", {"foreground": "dark"}, ""),
        ("ti64-nist", {"boundaries": "bright"}, "4%"),
        ("steel", {"foreground": "bright"}, ""),
        ("steel", {"boundaries": "dark"}, "4%"),
        ("steel", {"boundaries": "dark", "grains": True}, "0.2 in G"),
        ("tbm", {"grains": True}, "15%"),
    ]:
        cases = load(name, data=data)
        errors = np.array([intercept_error(phase_of(c.file, **options), c.truth) for c in cases])
        method = ", ".join(f"{key}={value}" for key, value in options.items())
        g = f"{-G_PER_DECADE * np.log10(1 + errors.mean()):+.2f}" if "grains" in options else ""
        row(name, method, f"{errors.mean():+.1%}", f"{abs(errors).mean():.1%}", g, target)

    pixels = np.asarray(sd.read_image(load("steel", data=data)[0].file))
    image = Image(np.pad(pixels, ((0, 1800), (0, 1600)), mode="symmetric"))
    found = Boundaries.find(image, SegmentOptions.parse({"boundaries": "dark", "grains": True}))
    everything = np.s_[0 : image.shape[0], 0 : image.shape[1]]
    tiled, whole = found.pixels[everything] == 1, found.close(everything) == 1
    print(
        f"\nClosed grains in tiles and in one piece, on steel mirrored to {image.shape}: "
        f"{np.mean(tiled != whole):.4%} of pixels and {intercept_error(tiled, whole):+.3%} in "
        "the intercept apart."
    )


def ours(pixels, labels):
    return partial(phase_of, model=sd.train(pixels, labels))


def forest(pixels, labels):
    """scikit-image's trainable segmentation, with the settings of its own example."""
    from skimage.feature import multiscale_basic_features
    from skimage.future import fit_segmenter, predict_segmenter
    from sklearn.ensemble import RandomForestClassifier

    features = partial(multiscale_basic_features, sigma_min=1, sigma_max=16)
    share = 0.05 if labels.all() else None
    trees = RandomForestClassifier(50, max_depth=10, max_samples=share, random_state=0)
    fit_segmenter(labels, features(pixels), trees)
    return lambda image: predict_segmenter(features(image), trees) == 2


def from_strokes(learn, pixels, truth, seed):
    """Strokes on 1% of the image, then twice on 0.25% more where the mask is wrong."""
    random = np.random.default_rng(seed)
    labels = paint(truth, random, 0.01)
    for _ in range(2):
        wrong = learn(pixels, labels)(pixels) != truth
        labels = np.maximum(labels, paint(truth, random, 0.0025, starts=wrong, length=12))
    return learn(pixels, labels)


def classifier(data):
    (case,) = load("super1", "train", data)
    pixels, full = np.asarray(sd.read_image(case.file)), case.truth.astype(np.uint8) + 1
    tests = {
        name: [(np.asarray(sd.read_image(c.file)), c.truth) for c in load(name, data=data)]
        for name in ("super1", "super4")
    }
    table("Set", "Labels", "Classifier", "IoU", "Mean size of chord error")
    seconds = {}
    for title, learn in (("ours", ours), ("scikit-image and a forest", forest)):
        fitted = {
            "one image": [learn(pixels, full)],
            "strokes": [from_strokes(learn, pixels, case.truth, seed) for seed in range(3)],
        }
        for labels, models in fitted.items():
            for name, cases in tests.items():
                masks = [(model(image), truth) for model in models for image, truth in cases]
                overlap = np.mean([iou(*pair) for pair in masks])
                error = np.mean([abs(chord_error(*pair)) for pair in masks])
                row(name, labels, title, f"{overlap:.3f}", f"{error:.1%}")
        large = np.tile(pixels, (4, 4))
        seconds[title] = [
            _cpu_seconds(fitted["one image"][0], large),
            _cpu_seconds(learn, pixels, full),
        ]
    (quick, training), (slow, _) = seconds.values()
    print(
        f"\n2048 × 2048 px: {quick:.2f} s against {slow:.1f} s of CPU, {slow / quick:.0f}× as fast."
    )
    print(f"Training on 512 × 512 px: {training:.1f} s.")


def _cpu_seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def warning_rates(data):
    """Every method on every test image, suited to it or not."""
    (case,) = load("super1", "train", data)
    lines = [{"boundaries": "dark"}, {"boundaries": "bright"}, {"grains": True}]
    model = [{"model": sd.train(case.file, case.truth)}]
    outcomes = {"thresholds": [], "boundaries": [], "model": []}
    for name, side, others, error in [
        ("ti64-nist", "dark", lines, intercept_error),
        ("steel", "bright", [*lines, {"boundaries": "dark", "grains": True}], intercept_error),
        ("tbm", "bright", lines, intercept_error),
        ("super1", "dark", model, chord_error),
        ("super4", "dark", model, chord_error),
    ]:
        thresholds = [{"foreground": side}, {"foreground": side, "threshold": "otsu"}]
        for case in load(name, data=data):
            for options in thresholds + others:
                kind = (
                    "thresholds"
                    if options in thresholds
                    else "model"
                    if others is model
                    else "boundaries"
                )
                outcomes[kind].append(_judged(case.file, case.truth, error, options))
    outcomes["thresholds, synthetic"] = []
    for spacing in (25, 40, 70):
        specimen = LathSpecimen((700, 700), spacing=spacing)
        for noise in (5, 20, 50):
            noisy = specimen.micrograph[:, :] + np.random.default_rng(0).normal(
                0, noise, (700, 700)
            )
            judged = _judged(noisy, specimen.mask[:, :] == 1, chord_error, {"foreground": "dark"})
            outcomes["thresholds, synthetic"].append(judged)
    table(
        "Masks",
        f"Over {BAD:.0%} off, not warned of",
        f"Within {GOOD:.0%}, warned of",
        "Of those, IoU under 0.75",
        "Between",
    )
    for kind, judged in outcomes.items():
        errors, overlaps, warned = map(np.array, zip(*judged, strict=True))
        bad, good = errors > BAD, errors <= GOOD
        missed, needless = (
            f"{sum(bad & ~warned)} of {sum(bad)}",
            f"{sum(good & warned)} of {sum(good)}",
        )
        row(kind, missed, needless, sum(good & warned & (overlaps < 0.75)), sum(~bad & ~good))


def _judged(image, truth, error, options):
    with collect_warnings() as said:
        phase = phase_of(image, **options)
    return (
        abs(error(phase, truth)),
        iou(phase, truth),
        any("Check the mask" in message for message in said),
    )


def limits(data, trials=100, side=3000):
    """Errors planted in a synthetic mask, checked on random crops, against the whole mask's."""
    random = np.random.default_rng(0)

    def field(sigma):
        smooth = ndimage.gaussian_filter(random.normal(size=(side, side)).astype(np.float32), sigma)
        return smooth / smooth.std()

    shape = field(5)
    truth = shape > 0.3
    planted = {
        "too wide": shape > 0.1,
        "ragged": shape + 0.15 * field(1) > 0.3,
        "specks": truth | (field(1.5) > 3),
        "patches missed": truth & (field(12) < 1.3),
        "drifting over 500 px": shape + 0.2 * field(150) > 0.3,
    }
    table("Planted error", "Mean chord", "Crops", "Chord limits hold", "Fraction limits hold")
    for name, mask in planted.items():
        error, excess = chord_error(mask, truth), mask.mean() - truth.mean()
        for count, size in ((1, 400), (5, 200)):
            held = []
            for _ in range(trials):
                cells = random.choice((side // size) ** 2, count, replace=False)
                corners = (np.column_stack(divmod(cells, side // size)) * size).tolist()
                crops = [truth[y : y + size, x : x + size] for y, x in corners]
                found = sd.check(mask, crops, at=corners, phase=1)
                pairs = (found.mean_error_limits, error), (found.fraction_error_limits, excess)
                held.append([low <= value <= high for (low, high), value in pairs])
            shares = (f"{share:.0%}" for share in np.mean(held, axis=0))
            row(name, f"{error:+.1%}", f"{count} of {size} px", *shares)


def main():
    parts = {
        "boundaries": boundaries,
        "classifier": classifier,
        "warnings": warning_rates,
        "limits": limits,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--only", choices=parts)
    given = parser.parse_args()
    warnings.simplefilter("ignore", sd.SrcldWarning)
    print(machine())
    cv2.setNumThreads(1)
    with dask.config.set(num_workers=1):
        for name in [given.only] if given.only else parts:
            parts[name](given.data)


if __name__ == "__main__":
    main()
