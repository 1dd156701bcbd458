"""Chords as lists: what a scan finds, the store keeps, and every histogram is made from."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np

from srcld_dask.core.region import Region

if TYPE_CHECKING:
    import xarray as xr

_KEY = "chords"


class Chords(NamedTuple):
    """The chords of consecutive test lines.

    Those of line i are ``lengths[offsets[i]:offsets[i + 1]]``, in steps along the line. A length
    is negative if an edge or no-data cuts the chord.
    `starts` has the step at which each begins, and is empty unless that was asked for.
    """

    offsets: np.ndarray
    lengths: np.ndarray
    starts: np.ndarray

    def lines(self) -> np.ndarray:
        """The index of each chord's line."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))


class ChordBatch(NamedTuple):
    """The chords that end within one piece of some `lines`, and the pixels of that piece.

    `spans` are the unbroken stretches of valid pixels that end there, if starts were asked for.
    """

    lines: range
    chords: Chords
    spans: Chords | None
    n_inside: np.ndarray
    n_valid: np.ndarray


class Recountable(Protocol):
    """The chords behind a result, which can be counted again in other bins."""

    def histograms(
        self, edges: np.ndarray, first: np.ndarray, after: np.ndarray
    ) -> tuple[Any, Any]:
        """Lazy counts between `edges` (in steps), and numbers of chords, for groups of lines.

        Group i is the lines from ``first[i]`` up to ``after[i]``.
        """

    def listed(self, lines: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The line, start and length (negative if cut) of every chord of `lines`, in order."""


class ChordLink:
    """Leads from a result to the chords that it was counted from, so that it can be rebinned.

    It is in the `encoding` of the coordinate `bin_width`, which xarray carries through slicing,
    `where` and arithmetic, and leaves out of files.
    """

    def __init__(
        self,
        chords: Recountable | Callable[[], Recountable],
        region: Region | Callable[[], Region | None] | None = None,
        *,
        bins_by_rule: bool = False,
    ) -> None:
        """`region` is where they were counted. A function is called when first needed.

        If a rule chose the result's bins, a figure may choose finer ones.
        """
        self._given, self._region, self.bins_by_rule = chords, region, bins_by_rule

    @staticmethod
    def of(result: "xr.Dataset") -> "ChordLink | None":
        return result.variables["bin_width"].encoding.get(_KEY)

    def tie(self, result: "xr.Dataset") -> None:
        result.variables["bin_width"].encoding[_KEY] = self

    @cached_property
    def region(self) -> Region | None:
        return self._region() if callable(self._region) else self._region

    @cached_property
    def chords(self) -> Recountable:
        return self._given() if callable(self._given) else self._given

    def __deepcopy__(self, memo: object) -> Self:
        return self
