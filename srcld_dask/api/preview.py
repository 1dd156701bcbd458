"""The `preview` verb."""

from functools import partial
from typing import Any

import numpy as np

from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Image, Window, unpack_colours
from srcld_dask.core.paths import PathLike, refuse_input
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.plotting.preview import Crop, Trial, draw_preview
from srcld_dask.plotting.saving import figure_format, save_figure
from srcld_dask.segmentation.diagnostics import phase_share
from srcld_dask.segmentation.segment_options import RULES, PreviewOptions
from srcld_dask.segmentation.thresholding import Segmentation, Segmenter, check_segmentable
from srcld_dask.segmentation.windows import crop_windows, sample_windows

_DPI = 150
_MOST_COUNTED_WHOLE = 2**27
_SAMPLE_WINDOWS = 128
# The default levels leave this share of the darker and of the brighter class on the wrong side.
_STRAY = 0.15


def preview(image: ImageLike, output: PathLike, **given: Any) -> list[Trial]:
    """Draw the masks that `segment` would give, taking `PreviewOptions` and `ReadOptions`."""
    reading = ReadOptions.parse({name: given.pop(name, None) for name in ReadOptions.model_fields})
    options = PreviewOptions.parse(given)
    figure_format(output)
    micrograph = Source.of(image, reading)
    refuse_input(output, micrograph.files)
    source = micrograph.image()
    check_segmentable(source)

    windows = crop_windows(source, options.crops, options.crop_size)
    is_sampled = source.shape[0] * source.shape[1] > _MOST_COUNTED_WHOLE
    # The crops are sure to hold data, which the sample of a sparse mosaic is not.
    counted = sample_windows(source, _SAMPLE_WINDOWS) + windows if is_sampled else None
    segmentations = _segmentations(Segmenter(source, counted), options)
    masks = [segmentation.mask for segmentation in segmentations]
    crops = map_tasks(partial(_read_crop, source, masks), windows, label="crops")
    first = segmentations[0]
    trials = [_trial(segmentation, first, is_sampled) for segmentation in segmentations]
    figure = draw_preview(
        crops,
        trials,
        levels=first.histogram.bins.centres,
        counts=first.histogram.counts,
        quantity="brightness, % of surroundings" if first.recipe.is_relative else "grey level",
        title=f"{source.name}: the {options.foreground} phase, sigma {first.recipe.sigma:g}",
    )
    save_figure(figure, output, dpi=_DPI)
    return trials


def _segmentations(segmenter: Segmenter, options: PreviewOptions) -> list[Segmentation]:
    found = [segmenter.segment(options.trying(rule)) for rule in options.threshold or RULES]
    if options.threshold or options.local or found[0].recipe.is_relative:
        return found
    histogram, levels = found[0].histogram, [segmentation.level for segmentation in found]
    low, high = histogram.share_below(min(levels)), histogram.share_below(max(levels))
    for share in (low * (1 - _STRAY), high + (1 - high) * _STRAY):
        found.append(segmenter.segment(options.trying(histogram.round_level_at(share))))
    return sorted(found, key=lambda segmentation: segmentation.level)


def _trial(segmentation: Segmentation, first: Segmentation, is_sampled: bool) -> Trial:
    recipe = segmentation.recipe
    share = phase_share(segmentation.mask, sample_windows(segmentation.image))
    name = f"{segmentation.level:.5g}"
    if isinstance(recipe.rule, str):
        remark = "local, median " if recipe.local else "from a sample, " * is_sampled
        name = f"{recipe.rule} ({remark}{name})"
    on_histogram = segmentation.histogram is first.histogram
    return Trial(f"{name}\nabout {share:.1%} phase", segmentation.level if on_histogram else None)


def _read_crop(image: Image, masks: list[Image], window: Window) -> Crop:
    block = image[window]
    valid = image.valid(window, block)
    return Crop(
        top=window[0].start,
        left=window[1].start,
        pixels=unpack_colours(block) if image.colour else block,
        valid=np.ones(block.shape, bool) if valid is None else valid,
        phases=[mask[window] == 1 for mask in masks],
    )
