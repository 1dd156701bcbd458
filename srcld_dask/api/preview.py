"""The `preview` verb."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from srcld_dask.api.regions import restricted
from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.image import Image, Window, unpack_colours
from srcld_dask.core.paths import PathLike, as_path, refuse_input
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.plotting.preview import Crop, Trial, draw_preview
from srcld_dask.plotting.saving import figure_format, save_figure
from srcld_dask.segmentation.boundaries import line_dominance
from srcld_dask.segmentation.diagnostics import Census
from srcld_dask.segmentation.methods import Mask, find_method, mask_of, open_model
from srcld_dask.segmentation.segment_options import RULES, PreviewOptions, SegmentOptions
from srcld_dask.segmentation.thresholding import PAPER_SIGMA, Segmenter, check_segmentable
from srcld_dask.segmentation.windows import crop_windows, data_windows, read_with_validity

_DPI = 150
_MOST_COUNTED_WHOLE = 2**27
_SAMPLE_WINDOWS = 128
_MEASURED_WINDOWS = 8


def preview(image: ImageLike, output: PathLike, **given: Any) -> list[Trial]:
    """Draw the masks that `segment` would give, taking `PreviewOptions` and `ReadOptions`."""
    reading = ReadOptions.parse({name: given.pop(name, None) for name in ReadOptions.model_fields})
    options = PreviewOptions.parse(given)
    figure_format(output)
    micrograph = Source.of(image, reading)
    refuse_input(output, [*micrograph.files, as_path(options.model), *options.region_files])
    source = restricted(micrograph.image(), options)
    check_segmentable(source)

    is_sampled = source.shape[0] * source.shape[1] > _MOST_COUNTED_WHOLE
    segmenter = Segmenter(source, data_windows(source, _SAMPLE_WINDOWS) if is_sampled else None)
    measured = data_windows(source, _MEASURED_WINDOWS)
    masks, trials = [], []
    for flags in _candidates(options, segmenter):
        trying = SegmentOptions.parse(flags)
        masks.append(mask_of(find_method(segmenter, trying, open_model(trying, source)), trying))
        trials.append(_trial(flags, masks[-1], Census.of(masks[-1], measured), is_sampled))
    windows = crop_windows(source, options.crops, options.crop_size)
    crops = map_tasks(partial(_read_crop, source, masks), windows, label="crops")
    histogram = segmenter.histogram(PAPER_SIGMA if options.sigma is None else options.sigma)[1]
    figure = draw_preview(
        crops, trials, levels=histogram.bins.centres, counts=histogram.counts, image=source
    )
    save_figure(figure, output, dpi=_DPI)
    return trials


def _candidates(options: PreviewOptions, segmenter: Segmenter) -> list[dict[str, Any]]:
    """The options of each segmentation: those asked for, or else one of each method."""
    given = {
        name: getattr(options, name)
        for name in SegmentOptions.model_fields
        if name in options.model_fields_set - {"threshold", "region", "exclude"}
    }
    side = {"foreground": "dark"} | given
    if options.boundaries or options.grains or options.classes or options.model is not None:
        return [given | {"threshold": level} for level in options.threshold] or [given]
    if options.threshold:
        ranged = {name: value for name, value in given.items() if name != "foreground"}
        return [
            (ranged if isinstance(level, tuple) else side) | {"threshold": level}
            for level in options.threshold
        ]
    candidates = [side | {"threshold": rule} for rule in RULES]
    shared = {name: given[name] for name in ("sigma", "min_size") if name in given}
    if np.count_nonzero(segmenter.histogram(given.get("sigma", PAPER_SIGMA))[1].counts) > 2:
        candidates.append(shared | {"classes": 3})
    dark = line_dominance(segmenter.image, "dark", PAPER_SIGMA) > 1
    lines = shared | {"boundaries": "dark" if dark else "bright"}
    return [*candidates, lines, lines | {"grains": True}, shared | {"grains": True}]


def _trial(flags: dict[str, Any], mask: Mask, census: Census, is_sampled: bool) -> Trial:
    summary, size = mask.metadata, mask.pixel_size
    lines = []
    for number, name in summary.get("classes", {"1": "phase"}).items():
        chord = census.mean_chord(int(number), middle_to_middle="grains" in summary)
        length = f"{chord * size.x:.3g} µm" if size else f"{chord:.3g} px"
        measure = "no chords" if np.isnan(chord) else f"mean chord {length}"
        lines.append(f"{census.fraction(int(number)):.1%} {name}, {measure}")
    levels = summary.get("levels", [])
    if "rule" in summary and not (summary["picture"] == "grains" or "threshold_range" in summary):
        levels = [summary["threshold"]]
    if levels and not isinstance(flags.get("threshold"), float | tuple):
        lines.append(f"at {':'.join(f'{v:.5g}' for v in levels)}{', from a sample' * is_sampled}")
    words = " ".join(_flag(name, value) for name, value in flags.items() if value is not False)
    return Trial(words, lines, levels, shows_lines="boundaries" in summary)


def _flag(name: str, value: Any) -> str:
    flag = f"--{name.replace('_', '-')}"
    if value is True:
        return flag
    parts = value if isinstance(value, tuple) else [value]
    if name == "model" and not isinstance(value, Path):
        parts = ["FILE"]
    joint = ":" if name == "threshold" else ","
    text = joint.join(f"{part:.10g}" if isinstance(part, float) else str(part) for part in parts)
    # Double quotes work in every shell.
    return f'{flag} "{text}"' if any(c in text for c in " ,&()'") else f"{flag} {text}"


def _read_crop(image: Image, masks: list[Mask], window: Window) -> Crop:
    block, valid = read_with_validity(image, window)
    return Crop(
        top=window[0].start,
        left=window[1].start,
        pixels=unpack_colours(block) if image.colour else block,
        valid=valid,
        masks=[mask[window] for mask in masks],
    )
