"""Choosing the tiles' files and opening them alike."""

import logging
import warnings
from collections import Counter
from collections.abc import Sequence
from contextvars import Context
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from pathlib import Path, PureWindowsPath
from typing import TypeVar

import numpy as np

from srcld_dask.compute.graphs import check_workers_reach, map_tasks
from srcld_dask.core.errors import SrcldError, SrcldWarning, collect_warnings, suggest, warn
from srcld_dask.core.image import Image, Window
from srcld_dask.core.rectangles import Boxes, area, within, without
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.colours import to_grey
from srcld_dask.stitching import tile_names
from srcld_dask.stitching.detectors import split_sets
from srcld_dask.stitching.position_files import read_positions
from srcld_dask.stitching.shared_overlays import find_shared_overlays
from srcld_dask.stitching.stitch_options import StitchOptions
from srcld_dask.stitching.tile_files import TileFile, find_tiles
from srcld_dask.stitching.tints import as_grey, tint_weights

log = logging.getLogger(__name__)

Item = TypeVar("Item")

_SIZES_AGREE_WITHIN = 0.005
_FILES_PER_TASK = 64
_SMALLEST_SIDE = 8


@dataclass(frozen=True)
class TileSet:
    """Lazy grey tiles of one dtype.

    `files` includes the excluded tiles, as they keep their place in a grid. `used` indexes the
    others, which have `images`. `points` are those of a positions file, in `unit`.
    `originals` are the same tiles in colour, if they have any. If they have overlays, `frame` is
    the rectangle that they were cropped to. If `by_tint`, the greys are no measure of brightness.
    """

    name: str
    files: list[TileFile]
    used: list[int]
    images: list[Image]
    pixel_size: PixelSize | None
    points: np.ndarray | None = None
    unit: str = "px"
    originals: Sequence[Image] = ()
    frame: np.ndarray | None = None
    by_tint: bool = False

    @property
    def names(self) -> list[str]:
        return [self.files[index].name for index in self.used]

    @property
    def shapes(self) -> np.ndarray:
        return np.array([image.shape for image in self.images])

    @property
    def usual_shape(self) -> np.ndarray:
        """The median, or the larger of two: the last row or column is often cut short."""
        return np.quantile(self.shapes, 0.5, axis=0, method="higher").astype(float)


def open_tiles(source: Path | Sequence[Path], options: StitchOptions) -> TileSet:
    """Open the tiles of a folder, a list or a file, reading all headers and a few tiles."""
    name, found = find_tiles(source, options.page)
    check_workers_reach(found[0].path.absolute().parent)
    files = _matching(name, found, options.pattern)
    excluded = _excluded(name, found, options.exclude)
    points, unit, passed_over = None, "px", set()
    positions = options.positions and read_positions(options.positions)
    if not (positions and positions.names):
        sets = _sets_among(files, excluded, options, may_have_strays=isinstance(source, Path))
        files, passed_over = sets[0], {file for other in sets[1:] for file in other} - excluded
        if passed_over:
            warn(_describe_sets(name, sets))
    if positions:
        placed = positions.of_files(files)
        files = [file for file in files if file in placed]
        points, unit = np.array([placed[file] for file in files]), positions.unit
    if strays := sorted(file.name for file in set(found) - set(files) - excluded - passed_over):
        tell = log.info if options.pattern else warn
        tell(
            f"{name}: not taken as tiles: {tile_names.listed(strays)}. --pattern chooses the files."
        )
    used = [index for index, file in enumerate(files) if file not in excluded]
    if not used:
        raise SrcldError(f"Every tile of {name} is excluded. Exclude fewer.")
    originals, notices = _open_alike([files[index] for index in used], options)
    greys = [to_grey(image) for image in originals]
    _check_alike(greys)
    frame, found_overlays = None, False
    if options.data_bar != "none":
        originals, frame, found_overlays = _without_overlays(name, originals, greys)
    # From one tile the reader can only suspect an overlay. Comparing the tiles has settled that,
    # so its notices about keeping or excluding one are dropped.
    for notice in notices:
        if "--exclude" not in notice and not (found_overlays and "were kept" in notice):
            warn(notice)
    weights = tint_weights(_first_middle_last(originals))
    if weights is not None and not options.colour:
        warn(
            f"The tiles of {name} differ in tint and hardly in brightness, so their grey is a mix "
            f"of red, green and blue with weights {weights.tolist()}. --colour keeps the colour."
        )
    images = [as_grey(image, weights) for image in originals]
    size = _pixel_size(images, options)
    return TileSet(
        name, files, used, images, size, points, unit, originals, frame, weights is not None
    )


def cropped(image: Image, frame: np.ndarray) -> Image:
    """The part of a tile that lies in the rectangle `frame`."""
    top, left, bottom, right = np.minimum(frame, image.shape * 2).tolist()
    shape, coverage = (bottom - top, right - left), image.coverage
    if coverage is not None:
        coverage = within(coverage, frame) - [top, left, top, left]
        coverage = None if [0, 0, *shape] in coverage.tolist() else coverage
    pixels = image.pixels if shape == image.shape else _Crop(image, top, left, shape, image.dtype)
    return replace(image, pixels=pixels, coverage=coverage)


@dataclass(frozen=True)
class _Crop:
    image: Image
    top: int
    left: int
    shape: tuple[int, int]
    dtype: np.dtype

    def __getitem__(self, window: Window) -> np.ndarray:
        (rows, columns), top, left = window, self.top, self.left
        return self.image[
            top + rows.start : top + rows.stop, left + columns.start : left + columns.stop
        ]


def _matching(name: str, files: list[TileFile], pattern: str | None) -> list[TileFile]:
    if pattern is None:
        return files
    expression = tile_names.name_pattern(pattern)
    matching = [file for file in files if file.matches(expression)]
    if not matching:
        raise SrcldError(
            f'No image in {name} matches the pattern "{pattern}". The names are like '
            f"{files[0].name}; end the pattern with * to allow any ending."
        )
    return matching


def _sets_among(
    files: list[TileFile], excluded: set[TileFile], options: StitchOptions, *, may_have_strays: bool
) -> list[list[TileFile]]:
    """The sets of tiles among `files`, with the one to take first. Stray files are in none."""
    if options.pattern and tile_names.name_pattern(options.pattern).groupindex:
        return [files]
    families = tile_names.families(files)
    largest = families[0]
    sets = [family for family in families if len(family) == len(largest)]
    if options.grid and len(files) == options.grid.rows * options.grid.columns:
        # An odd name fills the grid, unless the others' numbers show that a tile is missing.
        span = np.prod([field.steps.max() + 1.0 for field in tile_names.varying_fields(largest)])
        sets = sets if span == len(files) else [files]
    if not may_have_strays:
        sets = [files]

    @cache
    def read(file: TileFile) -> Image | None:
        try:
            return to_grey(file.read(options.page, "none"))
        except SrcldError:
            return None  # It is either excluded, or reported when the tiles are opened.

    sets = [part for each in sets for part in split_sets(each, read)]
    return sorted(sets, key=lambda each: -len(set(each) - excluded))


def _describe_sets(name: str, sets: list[list[TileFile]]) -> str:
    patterns = [tile_names.wildcard_of(each) for each in sets]
    if len(set(patterns)) == len(sets):
        names, remedy = patterns, f'For another, give --pattern "{patterns[1]}".'
    else:
        names = [f"({tile_names.listed([file.name for file in each], 2)})" for each in sets]
        remedy = "For another, list its tiles in --positions."
    return (
        f"{name} holds {len(sets)} sets of tiles, as from several detectors: "
        f"{tile_names.listed(names)}. The first is taken. {remedy}"
    )


def _excluded(name: str, files: list[TileFile], patterns: Sequence[str]) -> set[TileFile]:
    excluded = set()
    for pattern in patterns:
        # A path may begin with more folders than the tiles' names do.
        parts = PureWindowsPath(pattern).parts
        tails = (tile_names.name_pattern("/".join(parts[start:])) for start in range(len(parts)))
        matching = next(filter(None, ({f for f in files if f.matches(t)} for t in tails)), None)
        if not matching:
            nearest = suggest(pattern, [file.name for file in files])
            raise SrcldError(
                f'No tile of {name} is named "{pattern}", so it cannot be excluded. '
                + (nearest if nearest.endswith("?") else f"The names are like {files[0].name}.")
            )
        excluded |= matching
    return excluded


def _first_middle_last(items: list[Item]) -> list[Item]:
    return [items[index] for index in sorted({0, len(items) // 2, len(items) - 1})]


def _open_alike(files: list[TileFile], options: StitchOptions) -> tuple[list[Image], list[str]]:
    """The tiles, all cropped like the first few; and the reader's warnings about those."""
    data_bar = options.data_bar
    samples: list[Image] = []
    notices: list[str] = []
    if data_bar == "auto":
        with warnings.catch_warnings(action="ignore", category=SrcldWarning):
            samples, notices = Context().run(_sample_bars, files, options.page)
        data_bar = samples[-1].metadata.get("data_bar_rows", 0)
    absolute = [replace(file, path=file.path.absolute()) for file in files]
    batches = [absolute[at : at + _FILES_PER_TASK] for at in range(0, len(files), _FILES_PER_TASK)]
    opened = map_tasks(partial(_open, options.page, data_bar), batches, label="open tiles")
    images = [image for batch in opened for image in batch]
    # An overlay that the reader is sure of in each tile that it was asked about is in all.
    if samples and all(sample.coverage is not None for sample in samples):
        shape, coverage = samples[-1].shape, samples[-1].coverage
        images = [replace(i, coverage=coverage) if i.shape == shape else i for i in images]
    for at, sample in zip(_first_middle_last(list(range(len(files)))), samples, strict=False):
        if sample.coverage is not None and sample.shape == images[at].shape:
            images[at] = replace(images[at], coverage=sample.coverage)
    return images, notices


def _sample_bars(files: list[TileFile], page: int | None) -> tuple[list[Image], list[str]]:
    """A blank tile can hide the bar, so up to three are asked. Run apart, to hold warnings back."""
    samples = []
    with collect_warnings() as notices:
        for file in _first_middle_last(files):
            samples.append(file.read(page, "auto"))
            if samples[-1].metadata.get("data_bar_rows"):
                break
    return samples, notices


def _open(page: int | None, data_bar: str | int, files: list[TileFile]) -> list[Image]:
    return [replace(file.read(page, data_bar), name=file.name) for file in files]


def _without_overlays(
    name: str, images: list[Image], greys: list[Image]
) -> tuple[list[Image], np.ndarray | None, bool]:
    """The tiles with their shared overlays as no-data, cropped to the frame that is left.

    With them come that frame, and whether the set showed an overlay that the reader had missed.
    """
    shape = Counter(image.shape for image in images).most_common(1)[0][0]
    alike = [grey for grey in greys if grey.shape == shape]
    (found,) = map_tasks(find_shared_overlays, [alike], label="find overlays")
    known = alike[len(alike) // 2].coverage
    overlays = [box for box in found if known is None or area(within(known, box)) > area(box) / 2]
    if not overlays and all(image.coverage is None for image in images):
        return images, None, False
    if overlays:
        places = [f"rows {t} to {b - 1}, columns {a} to {r - 1}" for t, a, b, r in overlays]
        warn(
            f"The tiles of {name} all show the same overlay, such as a scale or data bar, at "
            f"{'; '.join(places)}. It is left out, and neighbours fill in what they can. "
            "--data-bar none keeps it."
        )

    def remainder(image: Image) -> Boxes:
        whole = np.array([[0, 0, *image.shape]]) if image.coverage is None else image.coverage
        return reduce(without, overlays, whole)

    kept = np.vstack([remainder(image) for image in alike])
    frame = np.concatenate([kept[:, :2].min(axis=0), kept[:, 2:].max(axis=0)])
    cleared = [
        cropped(replace(image, coverage=remainder(image)), frame) if image.shape == shape else image
        for image in images
    ]
    return cleared, frame, bool(overlays)


def _check_alike(images: list[Image]) -> None:
    dtype = Counter(image.dtype for image in images).most_common(1)[0][0]
    for image in images:
        if image.dtype != dtype:
            raise SrcldError(
                f"{image.name} has {image.dtype} pixels, but other tiles have {dtype}. "
                "Save it like the others, or leave it out with --exclude."
            )
        if min(image.shape) < _SMALLEST_SIDE:
            raise SrcldError(
                f"{image.name} is only {image.shape[0]}×{image.shape[1]} pixels, too small for a "
                "tile. Leave it out with --exclude."
            )


def _pixel_size(images: list[Image], options: StitchOptions) -> PixelSize | None:
    sizes = Counter(image.pixel_size for image in images if image.pixel_size)
    if not sizes:
        return options.pixel_size
    usual = sizes.most_common(1)[0][0]
    for image in images:
        if image.pixel_size and _differ(image.pixel_size, usual):
            raise SrcldError(
                f"{image.name} has a pixel size of {image.pixel_size}, but other tiles have "
                f"{usual}. Tiles must share one magnification: leave it out with --exclude."
            )
    if options.pixel_size and _differ(options.pixel_size, usual):
        warn(f"The pixel size {options.pixel_size} is used as given, but the tiles say {usual}.")
    return options.pixel_size or usual


def _differ(one: PixelSize, other: PixelSize) -> bool:
    return max(abs(one.x / other.x - 1), abs(one.y / other.y - 1)) > _SIZES_AGREE_WITHIN
