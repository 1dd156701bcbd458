"""Public micrographs with their authors' masks, and the scores of a mask against one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image as Picture
from scipy import ndimage

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Labelled:
    """A micrograph's file, and where its authors found the phase or the insides of grains."""

    file: Path
    truth: np.ndarray


def load(name, part="test", data=DATA):
    if name == "ti64-nist":
        file = data / name / "sem_alpha_beta_ti_6al_4v.tif"
        pairs = [(file, file.with_stem(f"{file.stem}_segmented"))]
    else:
        folder = data / "labelled" / name / part
        pairs = zip(*(sorted((folder / k).iterdir()) for k in ("images", "masks")), strict=True)
    return [Labelled(image, _truth(name, Picture.open(mask))) for image, mask in pairs]


def _truth(name, picture):
    if name.startswith("super"):
        rgb = np.asarray(picture)[..., :3]
        return (rgb == (0, 0, 255)).all(axis=-1) | (rgb == (255, 0, 0)).all(axis=-1)
    return np.asarray(picture.convert("L")) < 128


def mean_chord(phase):
    """Along rows, without the chords that touch the edge."""
    steps = np.diff(np.pad(phase.astype(np.int8), ((0, 0), (1, 1))))
    starts, stops = np.nonzero(steps == 1)[1], np.nonzero(steps == -1)[1]
    whole = (starts > 0) & (stops < phase.shape[1])
    return (stops - starts)[whole].mean() if whole.any() else np.inf


def chord_error(phase, truth):
    return mean_chord(phase) / mean_chord(truth) - 1


def intercept_error(phase, truth):
    """Of the mean chord over the phase fraction, which the boundaries' width does not change."""
    return (1 + chord_error(phase, truth)) * truth.mean() / max(phase.mean(), 1e-9) - 1


def iou(phase, truth):
    return np.count_nonzero(phase & truth) / np.count_nonzero(phase | truth)


def paint(truth, random, share, *, starts=None, length=40):
    """Simulated brush strokes, 2 px wide, over `share` of the image: 1 off the phase and 2 on it.

    Each is an arc from a random pixel of `starts`, which ends a pixel short of its class's edge.
    Without `starts`, the two classes get equal paint.
    """
    classes = truth.astype(np.uint8) + 1
    safe = ndimage.binary_erosion(truth, border_value=1) | ~ndimage.binary_dilation(truth)
    groups = [truth, ~truth] if starts is None else [starts]
    labels = np.zeros_like(classes)
    for group in groups:
        goal = np.count_nonzero(labels) + share * truth.size / len(groups)
        for start in random.permutation(np.argwhere(group & safe)):
            if np.count_nonzero(labels) >= goal:
                break
            turns = random.uniform(0, 2 * np.pi) + random.normal(0, 0.04) * np.arange(length)
            steps = np.vstack([(0, 0), np.column_stack([np.sin(turns), np.cos(turns)])])
            path = np.rint(start + steps.cumsum(axis=0)).clip(0, np.subtract(truth.shape, 1))
            allowed = safe & (classes == classes[tuple(start)])
            for y, x in path.astype(int):
                if not allowed[y, x]:
                    break
                brush = np.s_[y : y + 2, x : x + 2]
                labels[brush] = np.where(allowed[brush], classes[brush], labels[brush])
    return labels
