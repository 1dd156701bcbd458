"""Which pixels chords run through, and which are no-data."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.pixel_classes import Sorting
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, block_windows, unpack_colours
from srcld_dask.io.readers.colours import luminance, parse_colour

_PROBE_PIXELS = 2**20


class Selection:
    """The phase or grains of an image.

    With no phase given, the image must have two values. They are taken from the first block
    that is scanned and checked in every other, so nothing has to be read beforehand.
    """

    def __init__(self, image: Image, options: MeasureOptions) -> None:
        self.grains = options.grains
        self._name, self._colour, self._dtype = image.name, image.colour, image.dtype
        own_nodata = () if image.nodata is None else (image.nodata,)
        self._nodata = self._held((*options.nodata, *own_nodata))
        self._background = self._held(options.background)
        # Values are compared in the bit planes, which leaves NaN and coverage to the image.
        self._image = replace(image, nodata=None)
        self._phase = self._value_of(options.phase)
        self._levels: list[Any] | None = None
        self._lock = threading.Lock()

    @property
    def infers_phase(self) -> bool:
        return self._phase is None and not self.grains

    def levels(self, block: np.ndarray | None = None, valid: np.ndarray | None = None) -> list[Any]:
        """The values of the mask, darker first: those of `block`, if it has two."""
        with self._lock:
            if self._levels is None:
                found = self._probe(set() if block is None else self._values_in(block, valid))
                if len(found) > 2:
                    raise self._not_a_mask(found)
                self._levels = sorted(found, key=lambda value: (self._brightness(value), value))
        return self._levels

    def phase(self) -> Any:
        """The value that is measured. A mask with zeros alone has none of its phase."""
        if not self.infers_phase:
            return self._phase
        levels = self.levels()
        return 1 if levels in ([], [0]) else levels[-1]

    def describe(self, value: Any) -> str:
        return f"#{value:06x}" if self._colour else f"{value:g}" if value % 1 else str(int(value))

    def examples(self) -> str:
        """A few of the image's values, for a message."""
        return ", ".join(map(self.describe, sorted(self._probe(set())))) or "only no-data"

    def covered(self, window: Window, block: np.ndarray) -> np.ndarray | None:
        return self._image.valid(window, block)

    def valid(self, block: np.ndarray, covered: np.ndarray | None) -> np.ndarray:
        valid = np.ones(block.shape, bool) if covered is None else covered
        for value in self._nodata:
            valid = valid & (block != value)
        return valid

    @contextmanager
    def sorting(self, block: np.ndarray, covered: np.ndarray | None) -> Iterator[Sorting]:
        """The sorting of a block, for the caller to finish. What it has met is then checked."""
        chosen, others = self._background, None
        if self.grains:
            self._refuse_fractions(block, covered)
        else:
            others = self._held(self.levels(block, covered)[:1]) if self.infers_phase else None
            chosen = self._held([self.phase()])
        sorting = Sorting.of(
            block, chosen, nodata=self._nodata, others=others, covered=covered, invert=self.grains
        )
        yield sorting
        if self.infers_phase and sorting.has_strays.any():
            raise self._not_a_mask({*self.levels(), *self._values_in(block, covered)})

    def __getstate__(self) -> dict[str, Any]:
        # Settled before it is sent, so that all workers hold the mask to the same two values.
        if self.infers_phase:
            self.levels()
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def _held(self, values: Any) -> np.ndarray:
        """Those of `values` that a pixel of this image can hold."""
        if self._dtype.kind == "f":
            return np.array(values, self._dtype)
        low, high = 0, 1
        if self._dtype.kind != "b":
            low, high = np.iinfo(self._dtype).min, np.iinfo(self._dtype).max
        return np.array([int(v) for v in values if v % 1 == 0 and low <= v <= high], self._dtype)

    def _value_of(self, phase: Any) -> Any:
        if phase is None:
            return True if self._dtype.kind == "b" and not self.grains else None
        value = self._colour_value(phase) if isinstance(phase, str | tuple) else phase
        if self._dtype.kind == "b" and value == 255:
            value = 1  # Viewers show a 1-bit file as 0 and 255.
        if not math.isfinite(value) or not len(self._held([value])):
            raise SrcldError(f"{self._name} holds {self._dtype} values, so none is {phase}.")
        if self._held([value])[0] in self._nodata:
            raise SrcldError(f"In {self._name}, {phase} means no-data, so it cannot be the phase.")
        return self._held([value])[0].item()

    def _colour_value(self, phase: Any) -> int:
        packed = parse_colour(phase)
        if self._colour:
            return packed
        if packed % 0x010101:
            raise SrcldError(f"{self._name} is grey, so it has no colour {phase}. Give a value.")
        return packed // 0x010101 * (0x0101 if self._dtype == np.uint16 else 1)

    def _brightness(self, value: Any) -> float:
        return luminance(unpack_colours(np.array([[value]]))).item() if self._colour else value

    def _probe(self, found: set[Any]) -> set[Any]:
        """Read on from the top of the image until two values have been `found`."""
        (rows, columns), width = self._image.chunks, self._image.shape[1]
        columns = min(width, max(columns, _PROBE_PIXELS // rows))
        rows = max(rows, _PROBE_PIXELS // columns)
        for window in block_windows(self._image.shape, (rows, columns)):
            if len(found) >= 2:
                break
            block = self._image[window]
            found |= self._values_in(block, self.covered(window, block))
        return found

    def _values_in(self, block: np.ndarray, covered: np.ndarray | None) -> set[Any]:
        """Up to three of the valid values: enough to tell a mask from what is not one."""
        found = self._held(())
        while len(found) < 3:
            sorting = Sorting.of(
                block, found, nodata=self._nodata, others=found[:0], covered=covered
            )
            sorting.finish()
            if not sorting.has_strays.any():
                break
            row = sorting.has_strays.argmax()
            values = block[row][self.valid(block[row], None if covered is None else covered[row])]
            found = np.union1d(found, np.setdiff1d(values, found)[: 3 - len(found)])
        return set(found.tolist())

    def _not_a_mask(self, values: set[Any]) -> SrcldError:
        if self._image.metadata.get("grain_ids"):
            return SrcldError(f"{self._name} holds grain IDs. Give --grains, or one as --phase.")
        examples = ", ".join(map(self.describe, sorted(values)))
        return SrcldError(
            f"{self._name} has more than two values (among them {examples}), so it is not a "
            "two-phase mask. If it is a micrograph, segment it first. Otherwise say which value "
            "is the phase (--phase), that they are grain IDs (--grains), or which is --nodata."
        )

    def _refuse_fractions(self, block: np.ndarray, covered: np.ndarray | None) -> None:
        if block.dtype.kind == "f" and ((block != np.rint(block)) & covered).any():
            raise SrcldError(
                f"{self._name} has values that are not whole, so they are not grain IDs. "
                "If it is a micrograph, segment it first."
            )
