"""The windows that segmentation reads: with a halo, in blocks, or as a sample."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.image import Image, Window, block_windows

_SAMPLE_BLOCK = (256, 2048)
_WIDEST_BLOCK = 8192
_CROPS_TRIED = 12


@dataclass(frozen=True)
class Halo:
    """A window to read, and where in it lies the `core` that was asked for."""

    window: Window
    core: Window

    @classmethod
    def around(cls, core: Window, reach: int, shape: tuple[int, ...]) -> "Halo":
        rows, columns = (
            slice(max(part.start - reach, 0), min(part.stop + reach, size))
            for part, size in zip(core, shape, strict=True)
        )
        return cls.within((rows, columns), core)

    @classmethod
    def within(cls, outer: Window, core: Window) -> "Halo":
        rows, columns = (
            slice(part.start - grown.start, part.stop - grown.start)
            for part, grown in zip(core, outer, strict=True)
        )
        return cls(outer, (rows, columns))


def task_windows(image: Image) -> list[Window]:
    """Windows that tile the image, each within a task's memory."""
    columns = min(image.shape[1], _WIDEST_BLOCK)
    rows = 1 << (max(block_pixels() // columns, 1).bit_length() - 1)
    return block_windows(image.shape, (rows, columns))


def sample_windows(image: Image, count: int = 16) -> list[Window]:
    """`count` windows of half a megapixel spread over the image, the same every time."""
    return _spread_among(block_windows(image.shape, _SAMPLE_BLOCK), count)


def data_windows(image: Image, count: int = 16) -> list[Window]:
    """As `sample_windows`, but each holds data, however little of the image does."""
    sample = _with_data(image, sample_windows(image, count))
    windows = block_windows(image.shape, _SAMPLE_BLOCK)
    if len(windows) <= count or 2 * len(sample) >= count:
        return sample
    return _spread_among(_with_data(image, windows), count)


def crop_windows(image: Image, count: int, side: int) -> list[Window]:
    """At most `count` squares, spread along the image's long side, and where it has data."""
    shape = image.shape
    height, width = min(side, shape[0]), min(side, shape[1])
    squares = [
        np.s_[top : top + height, left : left + width]
        for top in _spread(shape[0], height)
        for left in _spread(shape[1], width)
    ]
    if shape[1] > shape[0]:
        squares.sort(key=lambda square: square[1].start)
    random = np.random.default_rng(0)
    stretches = np.array_split(np.arange(len(squares)), min(count, len(squares)))
    for tried in (_CROPS_TRIED, len(squares)):
        groups = [[squares[i] for i in random.permutation(part)[:tried]] for part in stretches]
        if crops := list(filter(None, map_tasks(partial(_fullest, image), groups, label="crops"))):
            break
    return crops


def read_with_validity(image: Image, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The pixels of `window`, and which of them hold data."""
    block = image[window]
    valid = image.valid(window, block)
    return block, np.ones(block.shape, bool) if valid is None else valid


def has_data(image: Image, window: Window) -> bool:
    return bool(read_with_validity(image, window)[1].any())


def _spread_among(windows: list[Window], count: int) -> list[Window]:
    if len(windows) <= count:
        return windows
    random = np.random.default_rng(0)
    stretches = np.array_split(np.arange(len(windows)), count)
    return [windows[random.choice(stretch)] for stretch in stretches]


def _with_data(image: Image, windows: list[Window]) -> list[Window]:
    found = map_tasks(partial(has_data, image), windows, label="sample")
    return [window for window, is_found in zip(windows, found, strict=True) if is_found]


def _spread(size: int, side: int) -> list[int]:
    return np.linspace(0, size - side, -(-size // side)).astype(int).tolist()


def _fullest(image: Image, windows: list[Window]) -> Window | None:
    best, most = None, 0.0
    for window in windows:
        valid = image.valid(window, image[window])
        if valid is None or valid.all():
            return window
        if valid.mean() > most:
            best, most = window, valid.mean()
    return best
