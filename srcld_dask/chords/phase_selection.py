"""Which pixels chords run through, and which are no-data."""

import math
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from srcld_dask.chords.measure_options import MeasureOptions, split_values
from srcld_dask.chords.pixel_classes import Sorting
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Image, Window, block_windows, unpack_colours
from srcld_dask.io.readers.colours import luminance, parse_colour

_PROBE_PIXELS = 2**20


class Selection:
    """The phase or grains of an image.

    With no phase given, the image must have two values. They are taken from the first block
    that is scanned and checked in every other, so nothing has to be read beforehand.
    """

    def __init__(self, image: Image, options: MeasureOptions) -> None:
        self.name, self._colour, self._dtype = image.name, image.colour, image.dtype
        self.region = image.region
        # Values are compared in the bit planes, which leaves NaN, coverage and region to the image.
        self._image = replace(image, nodata=None)
        self._classes = {int(n): name for n, name in image.metadata.get("classes", {}).items()}
        # Grains between drawn boundaries are counted from one boundary's middle to the next.
        is_closed = image.metadata.get("grains") is True
        self.between_middles = is_closed and options.phase is None and not options.background
        holds_ids = image.metadata.get("phase_mask") is False and options.phase is None
        self.by_label = (options.grains or holds_ids) and not self.between_middles
        self._given_nodata = self._nodata_values(options.nodata)
        own_nodata = () if image.nodata is None else (image.nodata,)
        self._nodata = self._held((*self._given_nodata, *own_nodata))
        self._given_background = options.background or image.metadata.get("background", ())
        self._background = self._held(self._given_background)
        self._phases = self._values_of(options.phase)
        self._levels: list[Any] | None = None
        self._lock = threading.Lock()

    @property
    def key(self) -> Hashable:
        """Equal for selections that choose the same pixels of one image."""
        sets = (self._background.tolist(), self._nodata.tolist())
        region = self.region and self.region.digest
        return (self._phases, self.by_label, region, *map(tuple, sets))

    @property
    def nodata(self) -> list[Any]:
        return self._nodata.tolist()

    @property
    def infers_phase(self) -> bool:
        return not (self._phases or self.by_label)

    def attributes(self, is_read: bool) -> dict[str, Any]:
        """What a result records of this. A phase that is inferred is known once pixels are read."""
        found: dict[str, Any] = {"source": self.name}
        found["grains"] = int(self.by_label or self.between_middles)
        if self.between_middles:
            found["boundaries"] = "middle to middle"
        if self.by_label:
            found["background"] = list(self._given_background)
        elif is_read or not self.infers_phase:
            phases = self.phases()
            values = [self.describe(value) if self._colour else value + 0 for value in phases]
            found["phase"] = values if len(values) > 1 else values[0]
            names = [self._classes.get(value, str(value)) for value in phases]
            if names != list(map(str, phases)):
                found["phase_name"] = " and ".join(names)
        if self._given_nodata:
            found["nodata"] = list(self._given_nodata)
        if self.region:
            found["region"] = str(self.region)
        return found

    def warn_of_guesses(self) -> None:
        if self.infers_phase and len(self.levels()) < 2:
            warn(f"{self.name} has no second value; {self.phases()[0]} is taken as the phase.")
        elif self.infers_phase and self._colour:
            brighter = self.describe(self.phases()[0])
            warn(f"{self.name} has two colours; the brighter, {brighter}, is taken as the phase.")
        if self.by_label and self._image.metadata.get("lossy"):
            warn(
                f"{self.name} is a JPEG, which changes values from pixel to pixel, so they are not "
                "grain IDs. Use the map of IDs itself, or segment this picture first."
            )

    def levels(self, block: np.ndarray | None = None, valid: np.ndarray | None = None) -> list[Any]:
        """The values of the mask, darker first: those of `block`, if it has two."""
        with self._lock:
            if self._levels is None:
                found = self._probe(set() if block is None else self._values_in(block, valid))
                if len(found) > 2:
                    raise self._not_a_mask(found)
                self._levels = sorted(found, key=lambda value: (self._brightness(value), value))
        return self._levels

    def phases(self) -> tuple[Any, ...]:
        """The values that are measured, as one phase. A mask with zeros alone has none of it."""
        if not self.infers_phase:
            return self._phases
        levels = self.levels()
        return (1 if levels in ([], [0]) else levels[-1],)

    def describe(self, value: Any) -> str:
        return f"#{value:06x}" if self._colour else f"{value:g}" if value % 1 else str(int(value))

    def examples(self) -> str:
        """A few of the image's values, for a message."""
        return ", ".join(map(self.describe, sorted(self._probe(set())))) or "only no-data"

    def _valid(self, block: np.ndarray, covered: np.ndarray | None) -> np.ndarray:
        valid = np.ones(block.shape, bool) if covered is None else covered
        for value in self._nodata:
            valid = valid & (block != value)
        return valid

    @contextmanager
    def sorting(
        self, window: Window, block: np.ndarray, *, packs: bool = False
    ) -> Iterator[Sorting]:
        """A block's `Sorting`, for the caller to finish. Then a third value in a mask is refused.

        If the caller `packs` it, the matrix is expected to be 0 unless the mask has shown another
        value. `has_strays` then tells whether it is, which spares a search for its values.
        """
        chosen, others, covered = self._background, None, self._image.valid(window, block)
        if self.by_label:
            self._refuse_fractions(block, covered)
        else:
            if self.infers_phase or packs:
                others = self._held(self.levels(block, covered)[:1] if self.infers_phase else [0])
            chosen = self._held(self.phases())
        sorting = Sorting.of(
            block, chosen, nodata=self._nodata, others=others, covered=covered, invert=self.by_label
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

    def _values_of(self, phase: Any) -> tuple[Any, ...]:
        """The values that `phase` names: one, or the members of a union."""
        if self.by_label:
            return ()
        if phase is None and len(self._classes) > 2:
            raise SrcldError(
                f"{self.name} has {len(self._classes)} classes: {self._class_list()}. "
                "Say which to measure with --phase, or several as in --phase 1,2."
            )
        if phase is None and self._classes:
            return (max(self._classes),)
        if phase is None:
            is_known = self._dtype.kind == "b" or self._image.metadata.get("phase_mask")
            return (self._value_of(1),) if is_known or self.between_middles else ()
        is_name = phase in self._classes.values()
        members = (phase,) if is_name or self._is_colour(phase) else split_values(phase)
        return tuple(dict.fromkeys(map(self._value_of, members)))

    def _is_colour(self, given: Any) -> bool:
        """Three numbers are a colour in a colour image, or if they could not be a union."""
        parts = split_values(given)
        is_triple = len(parts) in (3, 4) and all(isinstance(p, int) and p <= 255 for p in parts)
        is_painted = any(name.startswith("#") for name in self._classes.values())
        return is_triple and (self._colour or is_painted or len(set(parts)) < len(parts))

    def _nodata_values(self, given: tuple[Any, ...]) -> tuple[Any, ...]:
        if self._colour and self._is_colour(given):
            return (parse_colour(given),)
        return tuple(self._named(each) if isinstance(each, str) else each for each in given)

    def _named(self, given: Any) -> Any:
        """The value of a class's name or of a colour."""
        names = {name.casefold(): number for number, name in self._classes.items()}
        if str(given).casefold() in names:
            return names[str(given).casefold()]
        if any(name.startswith("#") for name in names):  # Classes that were painted in colours.
            given = f"#{parse_colour(given):06x}"
            if given in names:
                return names[given]
        if self._classes:
            raise SrcldError(f"{self.name} has no class '{given}'. It has {self._class_list()}.")
        return self._colour_value(given)

    def _class_list(self) -> str:
        return ", ".join(
            str(n) if name == str(n) else f"{n} ({name})"
            for n, name in sorted(self._classes.items())
        )

    def _value_of(self, phase: Any) -> Any:
        value = self._named(phase) if isinstance(phase, str | tuple) else phase
        if self._classes and value not in (0, *self._classes):
            value = self._named(str(phase))  # A class may be named for its value in a file.
        if self._dtype.kind == "b" and value == 255:
            value = 1  # Viewers show a 1-bit file as 0 and 255.
        if not math.isfinite(value) or not len(self._held([value])):
            raise SrcldError(f"{self.name} holds {self._dtype} values, so none is {phase}.")
        if self._held([value])[0] in self._nodata:
            raise SrcldError(f"In {self.name}, {phase} means no-data, so it cannot be the phase.")
        return self._held([value])[0].item()

    def _colour_value(self, phase: Any) -> int:
        packed = parse_colour(phase)
        if self._colour:
            return packed
        if packed % 0x010101:
            raise SrcldError(f"{self.name} is grey, so it has no colour {phase}. Give a value.")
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
            found |= self._values_in(block, self._image.valid(window, block))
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
            values = block[row][self._valid(block[row], None if covered is None else covered[row])]
            found = np.union1d(found, np.setdiff1d(values, found)[: 3 - len(found)])
        return set(found.tolist())

    def _not_a_mask(self, values: set[Any]) -> SrcldError:
        if self._image.metadata.get("grain_ids"):
            return SrcldError(f"{self.name} holds grain IDs. Give --grains, or one as --phase.")
        examples = ", ".join(map(self.describe, sorted(values)))
        return SrcldError(
            f"{self.name} has more than two values (among them {examples}), so it is not a "
            "two-phase mask. If it is a micrograph, segment it first. Otherwise say which value "
            "is the phase (--phase), that they are grain IDs (--grains), or which is --nodata."
        )

    def _refuse_fractions(self, block: np.ndarray, covered: np.ndarray | None) -> None:
        if block.dtype.kind == "f" and ((block != np.rint(block)) & covered).any():
            raise SrcldError(
                f"{self.name} has values that are not whole, so they are not grain IDs. "
                "If it is a micrograph, segment it first."
            )
