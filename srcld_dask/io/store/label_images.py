"""A user's mask, label image or map of grain IDs, in the form that a store keeps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Image, Window, block_windows, span_overlap, unpack_colours
from srcld_dask.io.readers.colours import luminance
from srcld_dask.io.store.manifest import MASK_NODATA

# More values than this are a micrograph's, or grain IDs.
_MOST_CLASSES = 64
# A mask that agrees with another on this share of the pixels of a few windows is an edit of it.
_ALIKE, _WINDOWS_COMPARED = 0.8, 8


def as_classes(
    image: Image,
    micrograph: Image,
    nodata: Sequence[Any] = (),
    wanted: Sequence[Any] = (),
    *,
    part_of: Image | None = None,
) -> tuple[Image, dict[Any, int]] | None:
    """A uint8 mask, and the class number of each value; None if there are too many values.

    Values from 0 to 254 keep their numbers. 255 is no-data in a mask that this package exported.
    It is also taken so beside several small class numbers, unless it is `wanted` as a phase.
    A window that is to be `part_of` a mask gets that mask's numbers.
    """
    values = [value for value in _values_in(image) if value not in nodata]
    if len(values) > _MOST_CLASSES:
        return None
    others = [value for value in values if value != MASK_NODATA]
    is_small = set(others) <= set(range(_MOST_CLASSES))
    is_255_nodata = image.nodata == MASK_NODATA or (is_small and len(others) > 1)
    if part_of:
        is_class = "255" in part_of.metadata.get("classes", {}).values()
        is_255_nodata = is_small and any(others) and not is_class
    if is_255_nodata and others != values and MASK_NODATA not in wanted and not image.colour:
        if _has_255_on_specimen(image, micrograph):
            warn(
                f"In {image.name}, 255 is taken as no-data, as in an exported mask, and some of it "
                "lies on the specimen. If that was meant as the phase, paint it with 1."
            )
        values = others
    numbers = _numbered_as(part_of, image, values) if part_of else _numbered(image, values)
    metadata = _meaning(image)
    if not metadata and not all(value == number <= 1 for value, number in numbers.items()):
        names = (_name(image, value) for value in numbers)
        metadata["classes"] = dict(zip(map(str, numbers.values()), names, strict=True))
    keys = np.array(sorted(numbers), image.dtype)
    renumber = partial(
        _renumbered, keys, np.array([numbers[key] for key in keys.tolist()], np.uint8)
    )
    pixels = _Converted(image, micrograph, renumber, np.dtype(np.uint8), MASK_NODATA)
    identity = image.identity and f"{image.identity} {numbers}"
    metadata["phase_mask"] = True
    return Image(
        pixels, image.name, nodata=MASK_NODATA, identity=identity, metadata=metadata
    ), numbers


def as_grain_ids(
    image: Image, micrograph: Image, nodata: Sequence[Any], background: Sequence[Any]
) -> Image:
    """The IDs as they are, in a type that has a value to spare for no-data."""
    if image.dtype.kind not in "biu" or image.dtype == np.uint64:
        raise SrcldError(f"{image.name} holds {image.dtype} values. Save grain IDs as integers.")
    n_bytes = 4 if image.dtype.itemsize < 4 or image.colour else 8
    # The checksum of an array's metadata holds this as a float, which a power of two survives.
    dtype, missing = np.dtype(f"i{n_bytes}"), -(2 ** (8 * n_bytes - 1))
    pixels = _Converted(
        image, micrograph, partial(_with_nodata_as, list(nodata), dtype, missing), dtype, missing
    )
    metadata = {
        "grain_ids": True,
        "nodata_id": missing,
        "phase_mask": False,
        "background": list(background),
    }
    identity = image.identity and f"{image.identity} {list(nodata)} {list(background)}"
    return Image(pixels, image.name, nodata=missing, identity=identity, metadata=metadata)


def as_edit_of(mask: Image, labels: Image) -> Image:
    """`labels`, with the meaning of `mask` if they are mostly that mask, as after a retouch.

    A TIFF holds neither the names of classes, nor that its lines are the boundaries of grains.
    """
    if "grain_ids" in mask.metadata | labels.metadata:
        return labels
    windows = _windows(labels)
    sample = windows[:: -(-len(windows) // _WINDOWS_COMPARED)]
    same, valid = np.sum(
        map_tasks(partial(_count_agreement, mask, labels), sample, label="compare"), axis=0
    )
    old, new = ({"0", *each.metadata.get("classes", "1")} for each in (mask, labels))
    if len(old | new) == 2 and same < (1 - _ALIKE) * valid:
        warn(
            f"{labels.name} is nearly the reverse of the mask that it replaces, as an inverting "
            "look-up table makes it. If that was not meant, measure it with --phase 0."
        )
    has_meaning = labels.metadata.get("grains") or any(
        not re.match(r"[-#\d]", name) for name in labels.metadata.get("classes", {}).values()
    )
    if has_meaning or same < _ALIKE * valid or not new <= old:
        return labels
    return replace(labels, metadata=labels.metadata | _meaning(mask))


def _meaning(mask: Image) -> dict[str, Any]:
    """The names of a mask's classes, and whether its lines bound grains, as far as it has them."""
    return {key: mask.metadata[key] for key in ("classes", "grains") if mask.metadata.get(key)}


def _count_agreement(mask: Image, labels: Image, window: Window) -> tuple[int, int]:
    old, new = mask[window], labels[window]
    valid = (old != MASK_NODATA) & (new != MASK_NODATA)
    return int(np.count_nonzero(valid & (old == new))), int(np.count_nonzero(valid))


def pasted(patch: Image, base: Image, top: int, left: int) -> Image:
    """`base`, with `patch` in place of its pixels from (`top`, `left`) on."""
    identity = patch.identity and base.identity and f"{base.identity} {patch.identity} {top} {left}"
    return replace(base, pixels=_Pasted(base, patch, top, left), name=patch.name, identity=identity)


@dataclass(frozen=True)
class _Converted:
    """`labels` through `convert`, and `missing` where they or the micrograph have no data."""

    labels: Image
    micrograph: Image
    convert: Any
    dtype: np.dtype
    missing: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.labels.shape

    def __getitem__(self, window: Window) -> np.ndarray:
        block = self.labels[window]
        converted = self.convert(block)
        for valid in (self.labels.valid(window, block), _has_data(self.micrograph, window)):
            if valid is not None:
                np.copyto(converted, self.missing, where=~valid, casting="unsafe")
        return converted


@dataclass(frozen=True)
class _Pasted:
    base: Image
    patch: Image
    top: int
    left: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.base.shape

    @property
    def dtype(self) -> np.dtype:
        return self.base.dtype

    def __getitem__(self, window: Window) -> np.ndarray:
        block = self.base[window]
        from_rows, to_rows = span_overlap(window[0], self.top, self.patch.shape[0])
        from_columns, to_columns = span_overlap(window[1], self.left, self.patch.shape[1])
        if (part := self.patch[from_rows, from_columns]).size:
            block[to_rows, to_columns] = part
        return block


def _has_data(micrograph: Image, window: Window) -> np.ndarray | None:
    """The micrograph's pixels are read only if their values can mean no-data."""
    micrograph = replace(micrograph, region=None)  # A store's region may change later.
    by_value = micrograph.nodata is not None or micrograph.dtype.kind == "f"
    return micrograph.valid(window, micrograph[window] if by_value else np.empty(0, np.uint8))


def _windows(image: Image) -> list[Window]:
    columns = min(image.shape[1], 8192)
    return block_windows(image.shape, (max(block_pixels() // columns // 256, 1) * 256, columns))


def _values_in(image: Image) -> list[Any]:
    """The distinct valid values, or more than `_MOST_CLASSES` of them."""
    found = map_tasks(partial(_distinct, image), _windows(image), label="list values")
    return np.unique(np.concatenate(found)).tolist()


def _distinct(image: Image, window: Window) -> np.ndarray:
    block = image[window]
    # Only where a row changes can a new value begin, which in a mask is seldom.
    begins = np.ones(block.shape, bool)
    np.not_equal(block[:, 1:], block[:, :-1], out=begins[:, 1:])
    if (valid := image.valid(window, block)) is not None:
        begins[:, 1:] |= ~valid[:, :-1]
        begins &= valid
    return np.unique(block[begins])[: 2 * _MOST_CLASSES]


def _has_255_on_specimen(image: Image, micrograph: Image) -> bool:
    return any(
        map_tasks(
            partial(_window_has_255_on_specimen, image, micrograph),
            _windows(image),
            label="check mask",
        )
    )


def _window_has_255_on_specimen(image: Image, micrograph: Image, window: Window) -> bool:
    marked, covered = image[window] == MASK_NODATA, _has_data(micrograph, window)
    return bool((marked if covered is None else marked & covered).any())


def _numbered(image: Image, values: list[Any]) -> dict[Any, int]:
    """Class numbers that rise with the values, or with the brightness of colours."""
    if image.colour:
        brightness = luminance(unpack_colours(np.array([values or [0]], np.uint32)))[0]
        return {
            values[index]: n
            for n, index in enumerate(np.argsort(brightness, kind="stable")[: len(values)])
        }
    kept = [value for value in values if value in range(MASK_NODATA)]
    above = [value for value in values if value >= MASK_NODATA]
    first = int(max(kept, default=0)) + 1
    if len(kept) + len(above) < len(values) or first + len(above) > MASK_NODATA:
        return {value: number for number, value in enumerate(values)}
    return {value: int(value) for value in kept} | {
        value: first + i for i, value in enumerate(above)
    }


def _numbered_as(mask: Image, window: Image, values: list[Any]) -> dict[Any, int]:
    """By the values that the mask's classes came from, or else by their numbers."""
    classes = mask.metadata.get("classes", {"1": "255"})
    known = {number: int(number) for number in ("0", *classes)}
    known |= {name: int(number) for number, name in classes.items()}
    if "grain_ids" in mask.metadata or any(_name(window, value) not in known for value in values):
        raise SrcldError(
            f"{window.name} has the values {', '.join(_name(window, value) for value in values)}, "
            f"and the store's mask {', '.join(known)}. A window must keep the values of the mask "
            "around it."
        )
    return {value: known[_name(window, value)] for value in values}


def _name(image: Image, value: Any) -> str:
    return f"#{value:06x}" if image.colour else f"{value:.9g}"


def _renumbered(values: np.ndarray, numbers: np.ndarray, block: np.ndarray) -> np.ndarray:
    if block.dtype == np.uint8:
        import cv2

        table = np.full(256, MASK_NODATA, np.uint8)
        table[values] = numbers
        return cv2.LUT(block, table)
    renumbered = np.full(block.shape, MASK_NODATA, np.uint8)
    for value, number in zip(values, numbers, strict=True):
        np.copyto(renumbered, number, where=block == value)
    return renumbered


def _with_nodata_as(
    nodata: list[Any], dtype: np.dtype, missing: int, block: np.ndarray
) -> np.ndarray:
    return np.where(np.isin(block, nodata), dtype.type(missing), block.astype(dtype))
