"""Chords at each depth below the surface of a specimen."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from srcld_dask.chords import depth_lines
from srcld_dask.chords.boundary_middles import between_middles
from srcld_dask.chords.chord_sources import for_kernels
from srcld_dask.chords.depth_lines import INSIDE, MATRIX, NO_DATA, ArcRuns, OpenArcs
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.outline import Outline, trace_outline
from srcld_dask.chords.phase_selection import Selection
from srcld_dask.chords.scan_lines import Lines
from srcld_dask.core.chord_list import ChordBatch
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.geometry import SURFACE, Geometry
from srcld_dask.core.image import Image, Window, window_shape
from srcld_dask.core.region import Region

# Pieces have a fixed size, whatever the memory: a dip at their seam is not mended, so another
# size would give slightly other counts.
_PIECE_PIXELS = 2**23
# All depths of a narrow image are one track, so that it is read once. In a wide one, normals at
# 45° would then need windows that are mostly waste.
_NARROW, _TRACK_LINES = 4096, 1024


class _Piece(NamedTuple):
    """Some `lines` below some `vertices` of the outline. They lie within `window`."""

    lines: range
    vertices: range
    window: Window


@dataclass(frozen=True, eq=False)
class Surface:
    """The lines of equal depth in an image of `shape`, whose pixels are `aspect` widths high."""

    outline: Outline
    n_lines: int
    shape: tuple[int, int]
    aspect: float

    @classmethod
    def of(cls, region: Region | None, sigma: float, aspect: float, name: str) -> "Surface":
        specimen = region and region.specimen
        traced = specimen and trace_outline(specimen, sigma, aspect)
        if not specimen or not traced:
            cause = "outline lies along the image's edge" if specimen else "outline is not given"
            raise SrcldError(
                f"{name} has no surface to measure depth from: the specimen's {cause}. "
                "Give --region auto, or a drawn region that ends within the image."
            )
        return cls(traced[0], max(math.ceil(traced[1] - 0.5), 1), specimen.shape, aspect)

    @cached_property
    def tracks(self) -> list[list[_Piece]]:
        size = _NARROW if min(self.shape) <= _NARROW else _TRACK_LINES
        lines = range(self.n_lines)
        return [self._pieces(lines[first : first + size]) for first in lines[::size]]

    def _pieces(self, lines: range) -> list[_Piece]:
        points, normals, reach, _ = self.outline
        used = np.flatnonzero(reach > lines.start)
        depths = np.minimum(reach[used], [[lines.start], [lines.stop]])
        ends = (points[used] + depths[..., None] * normals[used])[..., ::-1] / [self.aspect, 1]
        # A segment leads from a vertex to its neighbour, or across a gap to one further on.
        joined = np.append(np.diff(used) == 1, False) & (self.outline.stops[used] > used + 1)
        ends = np.concatenate([ends, ends[:, np.arange(len(used)) + joined]])
        margin = (depth_lines.widest_gap(lines.stop) + 2) / np.array([self.aspect, 1])
        low = np.floor(ends.min(axis=0) - margin).clip(0, self.shape).astype(int)
        high = np.ceil(ends.max(axis=0) + margin).clip(0, self.shape).astype(int)
        pieces, first = [], 0
        while first < len(used):
            top_left = np.minimum.accumulate(low[first:])
            bottom_right = np.maximum.accumulate(high[first:])
            pixels = (bottom_right - top_left).prod(axis=1)
            last = np.searchsorted(pixels, max(_PIECE_PIXELS, 1.5 * pixels[0]), side="right") - 1
            rows, columns = map(slice, top_left[last].tolist(), bottom_right[last].tolist())
            vertices = range(used[first], used[first + last] + 1)
            pieces.append(_Piece(lines, vertices, (rows, columns)))
            first += last + 1
        return pieces


@dataclass(frozen=True, eq=False)
class SurfaceScanner:
    """Finds the chords that run parallel to the surface. It is a `ChordSource`."""

    image: Image
    surface: Surface
    selection: Selection
    lines: Lines

    @classmethod
    def of(cls, image: Image, options: MeasureOptions) -> "SurfaceScanner":
        geometry = Geometry.of(SURFACE, image.pixel_size)
        sigma = options.outline_pixels(image.pixel_size)
        surface = Surface.of(image.region, sigma, geometry.aspect, image.name)
        # No line has more steps than the image has pixels.
        n_steps = min(image.shape[0] * image.shape[1], 2**31 - 1)
        lines = Lines((surface.n_lines, n_steps), geometry)
        return cls(image, surface, Selection(image, options), lines)

    def tracks(self) -> list[list[_Piece]]:
        return self.surface.tracks

    def with_starts(self) -> "SurfaceScanner":
        return self

    def read(self, piece: _Piece, block: np.ndarray | None) -> ArcRuns:
        lines, vertices, (rows, columns) = piece
        return depth_lines.walk(
            self.surface.outline,
            (vertices.start, vertices.stop),
            (lines.start, lines.stop),
            self._codes(piece.window),
            (rows.start, columns.start),
            self.surface.aspect,
        )

    def close(
        self,
        state: tuple[OpenArcs, np.ndarray | None] | None,
        read: ArcRuns,
        piece: _Piece,
        last: bool,
    ) -> tuple[ChordBatch, tuple[OpenArcs, np.ndarray | None]]:
        arcs, middles = state or (OpenArcs.before(len(piece.lines)), None)
        chords, spans, n_inside, n_valid, arcs = depth_lines.close_runs(arcs, read)
        if self.selection.between_middles:
            begun = arcs.span_start.astype(np.int32)
            (chords, middles), n_inside = between_middles(middles, chords, spans, begun), n_valid
        return ChordBatch(piece.lines, chords, spans, n_inside, n_valid), (arcs, middles)

    def _codes(self, window: Window) -> np.ndarray:
        selection = self.selection
        if 0 in window_shape(window):
            return np.zeros((1, 1), np.int64 if selection.by_label else np.uint8)
        pixels = for_kernels(self.image[window])
        with selection.sorting(window, pixels) as sorting:
            inside, invalid = (
                np.unpackbits(plane.view(np.uint8), 1, pixels.shape[1], "little")
                for plane in sorting.finish()
            )
        codes = inside + (MATRIX - invalid)
        if not selection.by_label:
            return codes
        with np.errstate(invalid="ignore"):  # NaN is no-data, and is overwritten.
            labels = pixels.astype(np.int64)
        labels[labels >= NO_DATA] += INSIDE
        np.copyto(labels, codes, where=codes != INSIDE)
        return labels
