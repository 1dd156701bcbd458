"""A method tried on what is in view, quickly enough to follow a slider or a brush.

It is the mask that `segment` gives, except that a large image's automatic grey levels come from
a sample. What is slow to find is kept from one try to the next.
"""

import itertools
import math
import threading
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, window_shape
from srcld_dask.segmentation.boundaries import Boundaries
from srcld_dask.segmentation.classifier import Classifier
from srcld_dask.segmentation.diagnostics import Census
from srcld_dask.segmentation.grey_classes import GreyLevels
from srcld_dask.segmentation.histogram import Histogram, stream_histogram
from srcld_dask.segmentation.methods import Mask, Method, Modelled, find_method, mask_of
from srcld_dask.segmentation.segment_options import SegmentOptions, TrainOptions
from srcld_dask.segmentation.thresholding import Segmentation, Segmenter, check_segmentable
from srcld_dask.segmentation.tiles import TILE
from srcld_dask.segmentation.training import fit_classifier
from srcld_dask.segmentation.windows import data_windows
from srcld_dask.viewer.drawings import Stroke, painted_pieces
from srcld_dask.viewer.layers import mask_key, mask_png
from srcld_dask.viewer.process import release_memory

_MOST_COUNTED_WHOLE, _SAMPLE_WINDOWS = 2**25, 32
# Of a larger view only the middle is segmented: less of it by the slower methods.
_MOST_PIXELS, _MOST_PIXELS_IF_SLOW = 12_000_000, 3_000_000


class LiveMask:
    """Tries methods on one image, within its region."""

    def __init__(self, image: Image) -> None:
        check_segmentable(image)
        self._image, self._is_sampled = image, math.prod(image.shape) > _MOST_COUNTED_WHOLE
        self._sample = data_windows(image, _SAMPLE_WINDOWS)
        self._segmenter = Segmenter(image, self._sample if self._is_sampled else None)
        self._found = lru_cache(16)(partial(find_method, self._segmenter, model=None))
        self._strengths: dict[tuple[str, float], Histogram] = {}
        self._modelled: Modelled | None = None
        self._trained, self._training = lru_cache(4)(self._train), threading.Lock()

    def model(self, strokes: tuple[Stroke, ...], names: tuple[str, ...]) -> Classifier:
        with self._training:
            return self._trained(strokes, names)

    def mask(self, options: SegmentOptions) -> Mask:
        return mask_of(self._method(options), options)

    def picture(
        self, options: SegmentOptions, view: Window, level: int
    ) -> tuple[dict[str, Any], bytes]:
        """The mask of `view` at one pixel in 2 ** `level`, what it comes to, and its histogram."""
        method = self._method(options)
        mask, is_slow = mask_of(method, options), options.model or options.grains
        step = 2**level
        rows, columns = _middle(view, _MOST_PIXELS_IF_SLOW if is_slow else _MOST_PIXELS)
        while step > min(window_shape((rows, columns))):
            step //= 2
        rows, columns = (slice(part.start // step * step, part.stop) for part in (rows, columns))
        step = min(step, TILE)
        tops = [rows.start, *range(rows.start // TILE * TILE + TILE, rows.stop, TILE), rows.stop]
        bands = [(slice(*ends), columns) for ends in itertools.pairwise(tops)]
        if is_slow:  # One tile at a time, as each takes 60 MB.
            release_memory()
            lines = _rows_of(mask, step, (rows, columns))
        else:
            lines = np.vstack(map_tasks(partial(_rows_of, mask, step), bands, label="segment"))
        found = {
            "box": [rows.start, columns.start, rows.stop, columns.stop],
            "step": step,
            "key": mask_key(mask.metadata),
            "classes": _classes(mask, Census.of(lines, [np.s_[:, :]])),
            "sigma": mask.metadata["sigma"],
            "sampled": self._is_sampled and isinstance(method, Segmentation | GreyLevels),
            "histogram": self._histogram(method),
        }
        return found, mask_png(np.ascontiguousarray(lines[:, ::step]), mask.metadata)

    def _method(self, options: SegmentOptions) -> Method:
        if options.model is not None:
            before = self._modelled
            self._modelled = Modelled(self._image, options, options.model)
            if before:  # They are the image's, whatever the model.
                vars(self._modelled)["greys"] = before.greys
            return self._modelled
        if (options.boundaries or options.grains) and isinstance(options.threshold, float):
            automatic = self._found(options.model_copy(update={"threshold": None}))
            assert isinstance(automatic, Boundaries)
            return replace(automatic, options=options, threshold=options.threshold)
        return self._found(options)

    def _histogram(self, method: Method) -> dict[str, Any] | None:
        """Of what the method's levels cut, and those levels; none if they vary across the image."""
        levels: Any
        if isinstance(method, Boundaries):
            if (key := (method.kind, method.sigma)) not in self._strengths:
                self._strengths[key] = stream_histogram(method.strength, self._sample)
            histogram, levels = self._strengths[key], [method.threshold]
        elif isinstance(method, GreyLevels):
            histogram, levels = self._segmenter.histogram(method.sigma)[1], method.levels
        elif isinstance(method, Segmentation):
            recipe = method.recipe
            histogram = self._segmenter.histogram(recipe.sigma, recipe.picture == "grains")[1]
            levels = [] if recipe.is_relative else [method.threshold]
        else:
            return None
        counts = histogram.counts
        counts = np.add.reduceat(counts, np.arange(0, len(counts), -(-len(counts) // 256)))
        return {
            "counts": counts,
            "range": [histogram.bins.low, histogram.bins.high],
            "levels": [level for level in levels if isinstance(level, float)],
        }

    def _train(self, strokes: tuple[Stroke, ...], names: tuple[str, ...]) -> Classifier:
        TrainOptions.parse({"classes": names})
        named = [stroke for stroke in strokes if stroke.label <= len(names)]
        pieces = painted_pieces(named, self._image)
        if len({n for piece in pieces for n in np.unique(piece.labels).tolist()} - {0}) < 2:
            raise SrcldError("Paint on at least two classes, within the region.")
        release_memory()
        return fit_classifier(pieces, dict(enumerate(names, 1)))


def _middle(window: Window, most_pixels: int) -> Window:
    """As square a part of `window` as has at most so many pixels."""
    sizes = window_shape(window)
    longest = max(math.isqrt(most_pixels), most_pixels // min(sizes))
    cuts = [max(size - longest, 0) // 2 for size in sizes]
    rows, columns = (
        slice(p.start + cut, p.stop - cut) for p, cut in zip(window, cuts, strict=True)
    )
    return rows, columns


def _rows_of(mask: Image, step: int, window: Window) -> np.ndarray:
    return mask[window][::step]


def _classes(mask: Image, census: Census) -> list[dict[str, Any]]:
    """The share of each class, and its mean chord along rows."""
    is_closed, size = "grains" in mask.metadata, mask.pixel_size
    names = mask.metadata.get("classes", {"1": "grains" if is_closed else "phase"})
    return [
        {
            "number": number,
            "name": name,
            "fraction": census.fraction(number),
            "chord": census.mean_chord(number, middle_to_middle=is_closed)
            * (size.x if size else 1),
        }
        for number, name in zip(map(int, names), names.values(), strict=True)
    ]
