"""What the reader of a format is asked for, and what it hands back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from srcld_dask.core.errors import SrcldError, suggest
from srcld_dask.core.image import Raster
from srcld_dask.core.units import PixelSize

_MOST_PIXELS = 10**12
_LONGEST_SIDE = 2**31 - 1


@dataclass(frozen=True)
class Calibration:
    """What a file says of its scale and its instrument, and where it says so.

    `picture_rows` is the height of the scan and `bar_rows` that of the data bar:
    instruments state one or the other. `stage_um` is (y, x), and `slice_um` the spacing of a
    volume's slices. With `unit_assumed`, the file gives its step no unit, and µm is taken.
    `doubt` is told to a user who gives no pixel size. A `last_resort` scale yields to any other.
    A scale that rests on a model's field width can be checked against the bar drawn for
    `marker_um`; `other_sides` are the pixel sizes of other models.
    """

    source: str = ""
    pixel_size: PixelSize | None = None
    instrument: str | None = None
    stage_um: tuple[float, float] | None = None
    picture_rows: int | None = None
    bar_rows: int | None = None
    slice_um: float | None = None
    unit_assumed: bool = False
    stage_unit_assumed: bool = False
    doubt: str = ""
    last_resort: bool = False
    marker_um: float | None = None
    other_sides: tuple[float, ...] = ()


@dataclass(frozen=True)
class Contents:
    """One page of a file as it is stored: `pixels` may have channels, or index a `palette`.

    `stamp` changes with any other files that the pixels come from; None if that cannot be told.
    """

    format: str
    pixels: Raster
    calibration: Calibration = Calibration()
    palette: np.ndarray | None = None
    nodata: int | None = None
    stamp: str | None = ""
    metadata: dict[str, Any] = field(default_factory=dict)


@dataclass
class Selection:
    """The user's choice of array and page. `found` gathers what there was to choose from.

    Where there are several and the user has not chosen, that is an error if `must_choose`, and
    else the first is taken.
    """

    name: str
    page: int | None = None
    key: str | None = None
    must_choose: bool = True
    found: dict[str, Any] = field(default_factory=dict)

    def page_of(self, count: int, what: str = "pages") -> int:
        choose = f"Choose one with --page, from 0 to {count - 1}."
        if self.page is None and count > 1 and self.must_choose:
            raise SrcldError(f"{self.name} is a stack of {count} {what}. {choose}")
        if (self.page or 0) >= count:
            remedy = choose if count > 1 else "It has only one: leave out --page."
            raise SrcldError(f"{self.name} has no page {self.page}. {remedy}")
        self.found["pages"] = count
        if count > 1:
            self.found["page"] = self.page or 0
        return self.page or 0

    def key_of(self, keys: Sequence[str], usual: Sequence[str] = ()) -> str:
        """The key that was asked for, else the only one, else the only one named as `usual`."""
        if not keys:
            raise SrcldError(f"{self.name} holds no array of two or more dimensions.")
        if self.key is not None:
            matches = [self.key] if self.key in keys else _ending_in(self.key, keys)
            if not matches:
                ends = dict.fromkeys(key.rpartition("/")[2] for key in keys)
                raise SrcldError(f"{self.name} has no '{self.key}'. {suggest(self.key, ends)}")
        else:
            matches = next(filter(None, (_ending_in(name, keys) for name in usual)), list(keys))
        if len(matches) > 1 and self.must_choose:
            raise SrcldError(
                f"{self.name} holds several arrays. Choose one with --key: {', '.join(matches)}."
            )
        self.found |= {"keys": list(keys), "key": matches[0]}
        return matches[0]


def _ending_in(name: str, keys: Sequence[str]) -> list[str]:
    return [key for key in keys if f"/{key}".lower().endswith(f"/{name.strip('/')}".lower())]


def check_pixels(name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse an array that cannot be an image."""
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise SrcldError(
            f"{name} holds values of type {dtype}. An image needs booleans, integers or floats."
        )
    if len(shape) < 2 or min(shape) < 1:
        raise SrcldError(f"{name} has the shape {shape}. An image needs rows and columns.")
    if math.prod(shape) > _MOST_PIXELS or max(shape) > _LONGEST_SIDE:
        size = "×".join(map(str, shape))
        raise SrcldError(f"{name} claims the absurd size of {size} pixels. Its header is damaged.")
