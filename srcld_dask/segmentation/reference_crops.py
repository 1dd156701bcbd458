"""Comparing a mask with crops that someone has labelled in full."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError, suggest, warn
from srcld_dask.core.image import Image, Window, block_windows, window_shape
from srcld_dask.io.readers.colours import parse_colour
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.mask_error import EDGE, OTHER, PHASE, UNKNOWN, sum_by_part
from srcld_dask.segmentation.methods import Mask
from srcld_dask.segmentation.training_crops import trained_pixels
from srcld_dask.segmentation.watershed import interiors
from srcld_dask.segmentation.windows import Halo, data_windows, read_with_validity

DIRECTIONS = ("horizontal", "vertical")
# Fewer parts give wider limits, and more are too small to be independent.
_PARTS = 16
_BLOCK = (512, 4096)
# What is left between training labels is too broken up to stand for the crop below this share.
_LEAST_UNTRAINED = 0.1


@dataclass(frozen=True)
class Phase:
    """The pixels of `image` with one of `values`; or with none, the insides of numbered grains."""

    image: Image
    values: tuple[float, ...]
    unlabelled: tuple[float, ...] = ()

    def states(self, window: Window, absent: int) -> np.ndarray:
        block, valid = read_with_validity(self.image, window)
        if self.values:
            inside = np.isin(block, self.values)
        else:
            grains = np.unique(block, return_inverse=True)[1].reshape(block.shape)
            inside = interiors(grains).view(bool) & (block != 0)
        states = np.where(inside, np.uint8(PHASE), np.uint8(OTHER))
        states[~valid | np.isin(block, self.unlabelled)] = absent
        return states


def mask_phase(mask: Image, chosen: tuple[str, ...]) -> tuple[Phase, str | None]:
    """The phase that was `chosen` by number or name, and its name if the mask has classes."""
    classes = mask.metadata.get("classes")
    if mask.metadata.get("grain_ids") and not chosen:
        return Phase(mask, ()), None
    if not classes:
        if chosen:
            return Phase(mask, tuple(_value(word, mask) for word in chosen)), None
        present = _values(mask)
        if len(present) > 2:
            if MASK_NODATA not in present or len(present) > 3:
                raise SrcldError(f"{mask.name} holds {len(present)} values. Choose one with phase.")
            return Phase(mask, (sorted(present)[1],), (MASK_NODATA,)), None
        return Phase(mask, (max(*present, 1),)), None
    numbers = {name: number for number, name in classes.items()} | {n: n for n in classes}
    if not chosen and len(classes) > 2:
        raise SrcldError(f"phase: the mask has several classes. {suggest('', classes.values())}")
    if unknown := [word for word in chosen if word not in numbers]:
        raise SrcldError(f"phase: the mask has no '{unknown[0]}'. {suggest(unknown[0], numbers)}")
    picked = [numbers[word] for word in chosen] or [max(classes, key=int)]
    return Phase(mask, tuple(map(int, picked))), " and ".join(classes[n] for n in picked)


def reference_phase(reference: Image, chosen: tuple[str, ...], mask: Phase, grains: bool) -> Phase:
    """What in `reference` stands for the `mask`'s phase, or an error if that is unclear."""
    present, metadata = _values(reference), mask.image.metadata
    painted = sorted(value for value in present if value)
    is_numbered = len(painted) > 1 and max(painted) < MASK_NODATA and not reference.colour
    if chosen:
        values = tuple(_value(word, reference) for word in chosen)
        if not present.keys() & values:
            raise SrcldError(f"reference_phase: {reference.name} holds no {' or '.join(chosen)}.")
        return Phase(reference, values)
    if len(present) == 2 and (grains or metadata.get("boundaries")):
        # Boundaries are drawn dark or bright, but are always the lesser part.
        return Phase(reference, (max(present, key=present.__getitem__),))
    if not reference.colour:
        if is_numbered and set(painted) <= set(map(int, metadata.get("classes", ()))):
            return Phase(reference, mask.values, (0,))
        if len(painted) < 2:
            return Phase(reference, (*painted, 1)[:1])
        if painted == [1, 2]:
            return Phase(reference, (2,), (0,))
        if painted == [1, MASK_NODATA]:
            return Phase(reference, (1,), (MASK_NODATA,))
    if grains:
        return Phase(reference, ())
    raise SrcldError(
        f"{reference.name} holds {len(present)} {'colours' if reference.colour else 'values'}. "
        "Say which is the phase with reference_phase."
    )


def compare_crops(
    mask: Phase, references: list[Phase], corners: list[tuple[int, int]]
) -> dict[str, list[np.ndarray]]:
    """For each direction, the sums of each reference that the mask's model was not trained on."""
    _check_places(mask.image, [reference.image for reference in references], corners)
    sums: dict[str, list[np.ndarray]] = {direction: [] for direction in DIRECTIONS}
    for reference, corner in zip(references, corners, strict=True):
        windows = block_windows(reference.image.shape, _BLOCK)
        blocks = map_tasks(partial(_compare, mask, reference, corner), windows, label="check")
        along_rows, along_columns, (labelled, trained) = (
            np.sum(part, axis=0) for part in zip(*blocks, strict=True)
        )
        share, name = trained / max(labelled, 1), reference.image.name
        if share > 1 - _LEAST_UNTRAINED:
            message = (
                f"The model was trained on the crop of {name} at {corner}, so it does not count."
            )
            if not sums["horizontal"] and reference is references[-1]:
                raise SrcldError(f"{message} Label a crop that the model has not seen.")
            warn(message)
            continue
        if share:
            warn(f"The model was trained on {share:.0%} of {name}; that part does not count.")
        sums["horizontal"].append(along_rows)
        sums["vertical"].append(along_columns)
    return sums


def mask_states(mask: Phase, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The states in `window` and one pixel around it, and which of those were trained on."""
    image = mask.image
    halo = Halo.around(window, 1, image.shape)
    states = mask.states(halo.window, EDGE)
    trained = np.zeros(states.shape, bool)
    if isinstance(image, Mask) and image.classifier and image.micrograph:
        trained = trained_pixels(image.classifier.trained_on, image.micrograph, halo.window)
    return _framed(states, halo, EDGE), _framed(trained, halo, False)


def _compare(
    mask: Phase, reference: Phase, corner: tuple[int, int], window: Window
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, columns = (slice(p.start + at, p.stop + at) for p, at in zip(window, corner, strict=True))
    ours, trained = mask_states(mask, (rows, columns))
    halo = Halo.around(window, 1, reference.image.shape)
    theirs = _framed(reference.states(halo.window, UNKNOWN), halo, UNKNOWN)
    labelled = (theirs < UNKNOWN) & (ours < UNKNOWN)
    theirs[trained] = UNKNOWN

    height, width = reference.image.shape
    down = int(np.clip(round((_PARTS * height / width) ** 0.5), 1, _PARTS))
    across = round(_PARTS / down)
    y, x = np.ogrid[window]
    parts = y * down // height * across + x * across // width
    return (
        sum_by_part(ours[1:-1], theirs[1:-1], parts, down * across),
        sum_by_part(ours.T[1:-1], theirs.T[1:-1], parts.T, down * across),
        np.array([labelled.sum(), (labelled & trained).sum()]),
    )


def _framed(block: np.ndarray, halo: Halo, beyond: int) -> np.ndarray:
    """`block` with `beyond` on the sides where the image left no room for a halo of one pixel."""
    sides = zip(halo.core, window_shape(halo.window), strict=True)
    spare = [(1 - part.start, 1 - (size - part.stop)) for part, size in sides]
    return np.pad(block, spare, constant_values=beyond)


def _check_places(mask: Image, references: list[Image], corners: list[tuple[int, int]]) -> None:
    boxes = [np.array([at, np.add(at, r.shape)]) for r, at in zip(references, corners, strict=True)]
    for number, (reference, box) in enumerate(zip(references, boxes, strict=True)):
        if np.any(box[1] > mask.shape):
            raise SrcldError(
                f"{reference.name} reaches row {box[1, 0]} and column {box[1, 1]}, but the mask "
                f"has {mask.shape[0]} rows and {mask.shape[1]} columns. In `at`, the row is first."
            )
        if any(np.all((box[0] < other[1]) & (other[0] < box[1])) for other in boxes[:number]):
            warn(f"{reference.name} overlaps another reference, so the limits are too narrow.")


def _values(image: Image) -> dict[float, int]:
    """How often each value occurs in a sample."""
    blocks = (read_with_validity(image, window) for window in data_windows(image))
    pixels = np.concatenate([np.zeros(0, image.dtype), *(block[valid] for block, valid in blocks)])
    if not len(pixels):
        raise SrcldError(f"No pixel of {image.name} holds data.")
    values, counts = np.unique(pixels, return_counts=True)
    return dict(zip(values.astype(float).tolist(), counts.tolist(), strict=True))


def _value(word: str, image: Image) -> float:
    if image.colour:
        return parse_colour(word)
    try:
        return float({"True": 1, "False": 0}.get(word, word))
    except ValueError:
        raise SrcldError(f"'{word}' is not a value of {image.name}, which holds numbers.") from None
