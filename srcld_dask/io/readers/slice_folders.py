"""A folder of numbered images as the slices of one volume."""

import os
import re
from collections import Counter
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.io.readers.formats import IMAGE_SUFFIXES
from srcld_dask.io.readers.reader_interface import Selection


def choose_slice(folder: Path, selection: Selection) -> Path:
    """The file of the chosen page, in the order of the numbers in the names."""
    names, doubts = _slices(frozenset(os.listdir(folder)))
    if len(names) < 2 or (selection.page is None and selection.must_choose):
        slices = f", or choose one of its {len(names)} slices with --page" * (len(names) > 1)
        raise SrcldError(
            f"{selection.name} is a folder, and not a Zarr store. "
            f"Give one image, or stitch its tiles{slices}."
        )
    for doubt in doubts:
        warn(f"{selection.name} is read as a stack of slices, {doubt}.")
    return folder / names[selection.page_of(len(names), "slices")]


@lru_cache(maxsize=4)
def _slices(listing: frozenset[str]) -> tuple[list[str], list[str]]:
    """The largest family of images whose names differ only in numbers, and what is odd in it."""
    images = sorted(n for n in listing if n.lower().endswith(IMAGE_SUFFIXES) and n[0] != ".")
    families = {name: re.sub("[0-9]+", "0", name.lower()) for name in images}
    largest = Counter(families.values()).most_common(1)
    numbers = {
        name: [int(digits) for digits in re.findall("[0-9]+", name)]
        for name in images
        if families[name] == largest[0][0]
    }
    names, doubts = sorted(numbers, key=numbers.__getitem__), []
    if strays := [name for name in images if name not in numbers]:
        doubts.append(f"without {len(strays)} images named otherwise, such as {strays[0]}")
    varying = [field for field in zip(*map(numbers.get, names), strict=True) if len(set(field)) > 1]
    if varying:
        steps = [after - before for before, after in pairwise(varying[0])]
        usual = Counter(steps).most_common(1)[0][0]
        if odd := [at for at, step in enumerate(steps) if step != usual]:
            doubts.append(f"but its numbers run unevenly after {names[odd[0]]}")
    return names, doubts
