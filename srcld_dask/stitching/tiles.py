"""Choosing the tiles' files and opening them alike."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from srcld_dask.compute.graphs import check_workers_reach, map_tasks
from srcld_dask.core.errors import SrcldError, suggest, warn
from srcld_dask.core.image import Image
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.colours import to_grey
from srcld_dask.io.readers.image_files import read_image
from srcld_dask.stitching import tile_names
from srcld_dask.stitching.position_files import read_positions
from srcld_dask.stitching.stitch_options import StitchOptions

log = logging.getLogger(__name__)

_SIZES_AGREE_WITHIN = 0.005
_FILES_PER_TASK = 64
_SMALLEST_SIDE = 8


@dataclass(frozen=True)
class TileSet:
    """Lazy grey tiles of one dtype.

    `files` includes the excluded tiles, as they keep their place in a grid. `used` indexes the
    others, which have `images`. `points` are those of a positions file, in `unit`.
    """

    name: str
    files: list[Path]
    used: list[int]
    images: list[Image]
    pixel_size: PixelSize | None
    points: np.ndarray | None = None
    unit: str = "px"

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
    """Open the tiles of a folder, or a list of files, reading little but their headers."""
    if isinstance(source, Path):
        name, found = str(source), tile_names.images_in(source)
    elif source:
        name, found = str(source[0].parent), sorted(set(source), key=tile_names.natural_key)
    else:
        raise SrcldError("The list of tiles is empty. Give a folder, or some files.")
    files = _matching(name, found, options.pattern)
    points, unit = None, "px"
    positions = options.positions and read_positions(options.positions)
    if isinstance(source, Path) and not (positions and positions.names):
        files = _without_strays(files, options)
    if positions:
        placed = positions.of_files(files)
        files = [file for file in files if file in placed]
        points, unit = np.array([placed[file] for file in files]), positions.unit
    excluded = _excluded(name, found, options.exclude)
    if strays := sorted(file.name for file in set(found) - set(files) - excluded):
        tell = log.info if options.pattern else warn
        tell(
            f"{name}: not taken as tiles: {tile_names.listed(strays)}. --pattern chooses the files."
        )
    used = [index for index, file in enumerate(files) if file not in excluded]
    if not used:
        raise SrcldError(f"Every tile of {name} is excluded. Exclude fewer.")
    images = _open_alike([files[index] for index in used], options)
    _check_alike(images)
    return TileSet(name, files, used, images, _pixel_size(images, options), points, unit)


def _matching(name: str, files: list[Path], pattern: str | None) -> list[Path]:
    if pattern is None:
        return files
    expression = tile_names.name_pattern(pattern)
    matching = [file for file in files if expression.fullmatch(file.name)]
    if not matching:
        raise SrcldError(
            f"No image in {name} matches the pattern '{pattern}'. The names are like "
            f"{files[0].name}; end the pattern with * to allow any ending."
        )
    return matching


def _without_strays(files: list[Path], options: StitchOptions) -> list[Path]:
    if options.pattern and tile_names.name_pattern(options.pattern).groupindex:
        return files
    family = tile_names.largest_family(files)
    if options.grid and len(files) == options.grid.rows * options.grid.columns:
        # An odd name fills the grid, unless the others' numbers show that a tile is missing.
        span = np.prod([field.steps.max() + 1.0 for field in tile_names.varying_fields(family)])
        return family if span == len(files) else files
    return family


def _excluded(name: str, files: list[Path], patterns: Sequence[str]) -> set[Path]:
    excluded = set()
    for pattern in patterns:
        expression = tile_names.name_pattern(Path(pattern).name)
        matching = {file for file in files if expression.fullmatch(file.name)}
        if not matching:
            nearest = suggest(pattern, [file.name for file in files])
            raise SrcldError(
                f"No tile of {name} is named '{pattern}', so it cannot be excluded. "
                + (nearest if nearest.endswith("?") else f"The names are like {files[0].name}.")
            )
        excluded |= matching
    return excluded


def _open_alike(files: list[Path], options: StitchOptions) -> list[Image]:
    check_workers_reach(files[0].absolute().parent)
    data_bar = options.data_bar
    if data_bar == "auto":
        # A blank tile can hide the bar, so up to three are asked.
        samples = dict.fromkeys([files[0], files[len(files) // 2], files[-1]])
        bars = (read_image(f, page=options.page).metadata.get("data_bar_rows") for f in samples)
        data_bar = next(filter(None, bars), 0)
    batches = [files[at : at + _FILES_PER_TASK] for at in range(0, len(files), _FILES_PER_TASK)]
    absolute = [[file.absolute() for file in batch] for batch in batches]
    opened = map_tasks(partial(_open, options.page, data_bar), absolute, label="open tiles")
    return [image for batch in opened for image in batch]


def _open(page: int | None, data_bar: str | int, files: list[Path]) -> list[Image]:
    images = (to_grey(read_image(file, page=page, data_bar=data_bar)) for file in files)
    return [replace(image, name=Path(image.name).name) for image in images]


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
