"""One measurement of one image: its bins, its lazy result and its doubts."""

import math
import operator
import uuid
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from srcld_dask.chords.band_totals import Binner, Survey, Surveyor
from srcld_dask.chords.bins import Bins, whole_edges
from srcld_dask.chords.graph import fold_bands
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.phase_selection import Selection
from srcld_dask.chords.piece_scan import Scanner
from srcld_dask.chords.scan_lines import Lines
from srcld_dask.chords.tally import Tally, variable_of
from srcld_dask.compute.graphs import run_graph
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.geometry import Geometry, parse_direction
from srcld_dask.core.image import Image
from srcld_dask.core.result import VARIABLES
from srcld_dask.core.units import Length

# Below this, a piece of an image that has no chunks of its own is not worth a task.
_SMALLEST_PIECE = 2**20


class Measurement:
    """Nothing is read until `survey` is asked for, which bins chosen from the data need."""

    def __init__(self, image: Image, options: MeasureOptions) -> None:
        self.image, self.options = image, options
        self.geometry = Geometry(parse_direction(options.direction), image.pixel_size)
        self._shortest = self._in_steps(options.min_length, default=0)
        self._longest = self._in_steps(options.max_length, default=math.inf)
        if self._shortest > self._longest:
            raise SrcldError(f"min_length {options.min_length} is over max_length.")
        self._selection = Selection(image, options)
        self._lines = Lines(image.shape, self.geometry)
        scan = (options.phase, options.grains, options.background, options.nodata, image.nodata)
        key = (image.identity or uuid.uuid4().hex, scan, self.geometry.steep, self.geometry.slope)
        single_pass = image.identity is None and isinstance(options.bins, tuple)
        self._scanner = Scanner(image, self._lines, self._selection, None if single_pass else key)
        largest = 2 * block_pixels() // image.dtype.itemsize
        smallest = _SMALLEST_PIECE if image.chunks == (1, 1) else 1
        self._bands = self._lines.bands(
            image.chunks, pixels=range(smallest, largest), pooled=options.lines
        )

    @property
    def in_pixels(self) -> dict[str, Any]:
        """What the pixel size made of the options. Nothing else in the counts depends on it."""
        return {
            "slope": self.geometry.slope,
            "limits": [self._shortest, self._longest if self.options.max_length else None],
            "edges": self._bins.edges.tolist() if isinstance(self.options.bins, tuple) else None,
        }

    @cached_property
    def survey(self) -> Survey:
        """One pass over the whole image, which also checks all of it."""
        if self._selection.infers_phase:
            self._selection.levels()
        folded = fold_bands(self._scanner, self._bands, Surveyor(self.options.border == "keep"))
        bands = run_graph(folded.graph, folded.keys, label="scan")
        chords = reduce(operator.add, (band.chords for band in bands))
        return Survey(chords, sum(band.n_inside for band in bands))

    def absent_phase(self) -> str | None:
        """A message if the survey met none of the phase that was asked for."""
        if self.survey.n_inside or self.options.phase is None:
            return None
        return (
            f"No pixel of {self.image.name} has the phase {self.options.phase}. "
            f"Its values include {self._selection.examples()}."
        )

    def unscaled(self) -> xr.Dataset:
        """The lazy result, with lengths in steps and positions as line numbers."""
        options, bins = self.options, self._bins
        if isinstance(options.bins, tuple) and bins.makes_comb:
            warn(
                "These bins are equally wide but hold unequal numbers of whole-pixel lengths, "
                f"which draws a false comb. Make their width a multiple of {self.geometry.step:g} "
                f"{self.geometry.unit}, or give a number of bins."
            )
        surveyed = "survey" in vars(self)
        if surveyed:
            self._warn_of_doubts()
        binner = Binner(bins, options, self._count_dtype)
        folded = fold_bands(
            self._scanner, self._bands, binner, with_spans=options.border == "correct"
        )
        positions = tuple(-(-len(band.lines) // options.lines) for band in self._bands)
        widths = np.diff(bins.edges).astype(float)
        variables, no_positions = {}, Tally.empty(0, len(bins), binner.dtype)
        for name in VARIABLES:
            pick = partial(variable_of, name=name, widths=widths)
            sample = pick(no_positions)
            lazy = folded.array(name, pick, (positions, (len(bins),))[: sample.ndim], sample.dtype)
            variables[name] = (("position", "length")[: sample.ndim], lazy)
        coordinates = {
            "position": _middles(len(self._lines), options.lines),
            "length": bins.edges[:-1] + widths / 2,
            "bin_width": ("length", widths),
        }
        return xr.Dataset(variables, coordinates, self._attributes(surveyed))

    @cached_property
    def _bins(self) -> Bins:
        given = self.options.bins
        if isinstance(given, tuple):
            edges = np.array(given) / self.geometry.step
        else:
            chords = self.survey.chords.between(self._shortest, self._longest)
            edges = whole_edges(given, chords, log=self.options.log_bins)
        return Bins.within(edges, self._shortest, self._longest)

    @property
    def _count_dtype(self) -> np.dtype:
        if self.options.border == "correct":
            return np.dtype(float)
        return np.dtype(np.int32 if self._lines.n_steps * self.options.lines < 2**31 else np.int64)

    def _in_steps(self, limit: Length | None, *, default: float) -> float:
        if limit is None:
            return default
        if limit.physical:
            return limit.pixels(self.geometry.step if self.image.pixel_size else None)
        return round(limit.value / math.hypot(1, self.geometry.slope), 9)

    def _attributes(self, surveyed: bool) -> dict[str, Any]:
        options = self.options
        attributes: dict[str, Any] = {
            "source": self.image.name,
            "n_lines": len(self._lines),
            "grains": int(options.grains),
            **options.model_dump(include={"border", "weighting", "lines"}),
            "shortest_steps": self._bins.shortest,
            "longest_steps": self._bins.longest,
        }
        if options.grains:
            attributes["background"] = list(options.background)
        elif surveyed or not self._selection.infers_phase:
            phase = self._selection.phase()
            attributes["phase"] = (
                self._selection.describe(phase) if self.image.colour else phase + 0
            )
        if options.nodata:
            attributes["nodata"] = list(options.nodata)
        return attributes

    def _warn_of_doubts(self) -> None:
        name, selection, chords = self.image.name, self._selection, self.survey.chords
        if selection.infers_phase and len(selection.levels()) < 2:
            warn(f"{name} has no second value; {selection.phase()} is taken as the phase.")
        elif selection.infers_phase and self.image.colour:
            brighter = selection.describe(selection.phase())
            warn(f"{name} has two colours; the brighter, {brighter}, is taken as the phase.")
        if not chords.between(self._bins.shortest, self._bins.longest).size:
            warn(self.absent_phase() or f"{name} has no chords to count with these options.")
        if too_long := chords.between(self._bins.longest + 1, math.inf).size:
            warn(
                f"{too_long:,} of the {chords.size:,} chords of {name} are over the longest length "
                "allowed. They are in n_long, not in the distribution or the mean."
            )


def _middles(n_lines: int, pooled: int) -> np.ndarray:
    """The mean line number of each position. The last may have fewer lines."""
    middles = np.arange(0, n_lines, pooled, dtype=float)
    middles[:-1] += (pooled - 1) / 2
    middles[-1] = (middles[-1] + n_lines - 1) / 2
    return middles
