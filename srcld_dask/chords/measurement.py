"""One measurement: its bins, its lazy result and its doubts."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from srcld_dask.chords.bins import Bins, Histogram, whole_edges
from srcld_dask.chords.chord_sources import KeptChords, Scanner
from srcld_dask.chords.counting import Counter
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.surface import SurfaceScanner
from srcld_dask.chords.tally import variable_of
from srcld_dask.core.chord_list import ChordBatch
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.geometry import SURFACE
from srcld_dask.core.region import Region
from srcld_dask.core.result import VARIABLES
from srcld_dask.core.units import Length

# Shares of cut chords that are worth a warning. Dropping a fifth makes the mean some 5% short;
# the correction holds until hardly any chord of the longer lengths is seen whole.
_MUCH_CUT = {"drop": 0.2, "correct": 0.5}
_FEWEST_CHORDS_JUDGED = 100


class Measurement:
    """Chords are read once they are needed: at once for bins from the data or a correction.

    With `KeptChords` comes the `subject` and `region` of the measurement that found them.
    """

    def __init__(
        self,
        source: Scanner | SurfaceScanner | KeptChords,
        options: MeasureOptions,
        subject: dict[str, Any] | None = None,
        region: Region | None = None,
    ) -> None:
        self.options, self.geometry = options, source.lines.geometry
        self._subject = subject or {}
        self._selection = None if isinstance(source, KeptChords) else source.selection
        self.region = self._selection.region if self._selection else region
        self._name = self._selection.name if self._selection else self._subject["source"]
        shortest = self._in_steps(options.min_length, default=0)
        longest = self._in_steps(options.max_length, default=math.inf)
        if shortest > longest:
            raise SrcldError(f"min_length {options.min_length} is over max_length.")
        self._limits = shortest, longest
        self.counter = Counter(source, options.border, options.weighting, self._limits)

    @property
    def in_pixels(self) -> dict[str, Any]:
        """The options that depend on the pixel size, in steps. Nothing else in the counts does."""
        shortest, longest = self._limits
        return {
            "slope": self.geometry.slope,
            "limits": [shortest, longest if self.options.max_length else None],
            "edges": self._bins.edges.tolist() if isinstance(self.options.bins, tuple) else None,
        }

    def check_phase(self) -> None:
        """Read every pixel, and refuse an image that has none of the phase that was asked for."""
        if message := self._absent_phase():
            raise SrcldError(message)

    def survey_into(self, keep: Callable[[int, ChordBatch], None]) -> list[range]:
        """Read every pixel, and hand each batch to `keep` with its number. Gives their lines."""
        counter = self.counter
        if isinstance(counter.source, Scanner):
            counter.source = replace(counter.source, cache=None)  # No later pass wants the cache.
        counter.survey(keep)
        return counter.batch_lines

    @property
    def subject(self) -> dict[str, Any]:
        """The attributes of the result that say what its chords run through."""
        if self._selection is None:
            return self._subject
        return self._selection.attributes(self.counter.is_surveyed)

    def unscaled(self) -> xr.Dataset:
        """The lazy result, with lengths in steps and positions as line numbers."""
        options, bins, counter = self.options, self._bins, self.counter
        if isinstance(options.bins, tuple) and bins.makes_comb:
            warn(
                "These bins are equally wide but hold unequal numbers of whole-pixel lengths, "
                f"which draws a false comb. Make their width a multiple of {self.geometry.step:g} "
                f"{self.geometry.unit}, or give a number of bins."
            )
        counter.limits = bins.shortest, bins.longest
        n_lines, pooled = len(counter.source.lines), options.lines
        first, after = range(0, n_lines, pooled), range(pooled, n_lines + pooled, pooled)
        borders = [*range(0, len(first), max(counter.track_lines // pooled, 1)), len(first)]
        folded, empty = counter.tally(bins, first, after, borders)
        if counter.is_surveyed:
            self._warn_of_doubts()
        positions, widths = tuple(np.diff(borders).tolist()), np.diff(bins.edges).astype(float)
        variables = {}
        for name in VARIABLES:
            pick = partial(variable_of, name=name, widths=widths)
            sample = pick(empty)
            lazy = folded.array(name, pick, (positions, (len(bins),))[: sample.ndim], sample.dtype)
            variables[name] = (("position", "length")[: sample.ndim], lazy)
        coordinates = {
            "position": _middles(n_lines, pooled),
            "length": bins.edges[:-1] + widths / 2,
            "bin_width": ("length", widths),
        }
        return xr.Dataset(variables, coordinates, self._attributes())

    @property
    def _admitted(self) -> Histogram:
        """The chords that the border rule lets in."""
        survey = self.counter.survey()
        return survey.whole + survey.cut if self.options.border == "keep" else survey.whole

    @cached_property
    def _bins(self) -> Bins:
        given = self.options.bins
        if isinstance(given, tuple):
            edges = np.array(given) / self.geometry.step
        else:
            edges = whole_edges(
                given, self._admitted.between(*self._limits), log=self.options.log_bins
            )
        return Bins.within(edges, *self._limits)

    def _in_steps(self, limit: Length | None, *, default: float) -> float:
        if limit is None:
            return default
        if limit.physical:
            return limit.pixels(self.geometry.step if self.geometry.pixel_size else None)
        return round(limit.value / math.hypot(1, self.geometry.slope), 9)

    def _attributes(self) -> dict[str, Any]:
        options, bins, is_surveyed = self.options, self._bins, self.counter.is_surveyed
        attributes = self.subject | {
            "n_lines": len(self.counter.source.lines),
            **options.model_dump(include={"border", "weighting", "lines"}),
            "shortest_steps": bins.shortest,
            "longest_steps": bins.longest,
        }
        if self.geometry.kind == SURFACE:
            sigma = options.outline_pixels(self.geometry.pixel_size)
            attributes |= {"outline_sigma_px": sigma, "pixel_aspect": self.geometry.aspect}
        if is_surveyed:
            chords = self._admitted
            is_limited = chords.between(bins.shortest, bins.longest).size < chords.size
        else:
            is_limited = bins.shortest > 1 or bins.longest < self.counter.source.lines.n_steps
        return attributes | ({"limited": 1} if is_limited else {})

    def _absent_phase(self) -> str | None:
        selection = self._selection
        if self.counter.survey().n_inside or not selection or self.options.phase is None:
            return None
        return (
            f"No pixel of {self._name} has the phase {self.options.phase}. "
            f"Its values include {selection.examples()}."
        )

    def _warn_of_doubts(self) -> None:
        name, survey, chords = self._name, self.counter.survey(), self._admitted
        if self._selection:
            self._selection.warn_of_guesses()
        if not chords.between(self._bins.shortest, self._bins.longest).size:
            warn(self._absent_phase() or f"{name} has no chords to count with these options.")
        if too_long := chords.between(self._bins.longest + 1, math.inf).size:
            warn(
                f"{too_long:,} of the {chords.size:,} chords of {name} are over the longest length "
                "allowed. They are in n_long, not in the distribution or the mean."
            )
        n_found = survey.whole.size + survey.cut.size
        if n_found < _FEWEST_CHORDS_JUDGED or not chords.size:
            return
        if self.options.grains and chords.between(1, 1).size > chords.size / 2:
            warn(
                f"Most chords of {name} are one pixel long, so its values are hardly grain IDs. "
                "If it is a picture of grains, segment it first."
            )
        if (share := survey.cut.size / n_found) > _MUCH_CUT.get(self.options.border, 1):
            advice = {
                "drop": "Long ones are cut most often, so the mean is too low. Use --border "
                "correct.",
                "correct": "The rest are weighted to make up for them, but chords longer than "
                "every unbroken stretch nearby are missed, and so is their share of the mean.",
            }
            warn(
                f"{share:.0%} of the chords of {name} touch an edge or no-data, and are dropped as "
                f"cut. {advice[self.options.border]}"
            )


def _middles(n_lines: int, pooled: int) -> np.ndarray:
    """The mean line number of each position. The last may have fewer lines."""
    middles = np.arange(0, n_lines, pooled, dtype=float)
    middles[:-1] += (pooled - 1) / 2
    middles[-1] = (middles[-1] + n_lines - 1) / 2
    return middles
