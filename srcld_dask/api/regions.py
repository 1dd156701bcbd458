"""Turning what a user gives as `region` and `exclude` into the region of an image."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from srcld_dask.api.sources import Source
from srcld_dask.compute.graphs import map_tasks
from srcld_dask.compute.memory import block_pixels
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Image, Window, block_windows
from srcld_dask.core.region import Area, Region, overlap
from srcld_dask.core.region_options import AUTO, NONE, RECTANGLE, RegionOptions
from srcld_dask.core.units import parse_length
from srcld_dask.io.readers.polygons import from_geojson, read_polygons
from srcld_dask.io.readers.read_options import ReadOptions

log = logging.getLogger(__name__)

# A drawn mask may well have a blank foot, which is no data bar.
_AS_IT_IS = ReadOptions.parse({"data_bar": "none"})


def restricted(image: Image, options: RegionOptions, source: Source | None = None) -> Image:
    """`image` within its own region and that of `options`. It was opened from `source`."""
    region = overlap(image.region, given_region(image, options, source))
    if region is None:
        return image
    if not region.inside.n_pixels:
        raise SrcldError(f"The region and the exclusions leave no pixel of {image.name}.")
    identity = image.identity and f"{image.identity}-region {region.digest}"
    return replace(image, region=region, identity=identity)


def given_region(
    image: Image, options: RegionOptions, source: Source | None = None
) -> Region | None:
    """The region that `options` name. For a mask, "auto" looks at its micrograph if it has one."""
    words = [each for each in options.region if isinstance(each, str)]
    if any(isinstance(each, str) and each == AUTO for each in options.exclude):
        raise SrcldError('exclude: "auto" finds the specimen, so it belongs to region.')
    areas: dict[str, list[Area]] = {"region": [], "exclude": []}
    for option, chosen in areas.items():
        for given in getattr(options, option):
            word = given if isinstance(given, str) else None
            if word == AUTO:
                chosen.append(_found(_micrograph(image, source)))
            elif word != NONE:
                chosen.append(_drawn(given, image, option))
    if not any(areas.values()):
        return None
    specimen, excluded = (Area.union(chosen) if chosen else None for chosen in areas.values())
    return Region(specimen, excluded, AUTO in words)


def _micrograph(image: Image, source: Source | None) -> Image:
    if source and source.in_store and not source.is_result:
        image = source.image()
    return replace(getattr(image, "micrograph", None) or image, region=None)


def _found(image: Image) -> Area:
    from srcld_dask.segmentation.specimen import find_specimen

    if (area := find_specimen(image)) is None:
        warn(
            f"No resin or blank margin was found in {image.name}, so all of it is taken as the "
            "specimen. If that is wrong, draw the region and give its file."
        )
        return Area.of_window(np.s_[:, :], image.shape)
    log.info(
        "The specimen found in %s is %.1f%% of it. `srcld preview --region auto` draws it.",
        image.name,
        100 * area.n_pixels / image.shape[0] / image.shape[1],
    )
    return area


def _drawn(given: Any, image: Image, option: str) -> Area:
    name = str(given) if isinstance(given, str | Path) else f"the {type(given).__name__}"
    polygons = None
    if isinstance(given, Path) and not given.exists():
        raise SrcldError(f"{option}: {given} is not a file, nor auto or a rectangle y0:y1,x0:x1.")
    if isinstance(given, Path):
        polygons = read_polygons(given)
    elif isinstance(given, Mapping) or hasattr(given, "__geo_interface__"):
        polygons = from_geojson(given, name)
    if polygons:
        area = Area.union([Area.of_polygon(rings, image.shape) for rings in polygons])
    elif isinstance(given, str):
        area = Area.of_window(_rectangle(given, image, option), image.shape)
    else:
        area = _of_mask(Source.of(given, _AS_IT_IS).measurable(), image, option)
    # A mask of pores may rightly be blank. A shape that misses the image is a mistake.
    if not area.n_pixels and (option == "region" or polygons or isinstance(given, str)):
        raise SrcldError(
            f"{option}: {name} holds no pixel of {image.name}, which has {_size(image)}."
        )
    return area


def _rectangle(text: str, image: Image, option: str) -> Window:
    match, size = RECTANGLE.fullmatch(text), image.pixel_size
    assert match
    sides = [size.y, size.y, size.x, size.x] if size else [None] * 4
    top, bottom, left, right = bounds = [
        None if bound is None else round(parse_length(bound).pixels(side))
        for bound, side in zip(match.groups(), sides, strict=True)
    ]
    if any(bound and bound < 0 for bound in bounds):
        raise SrcldError(f"{option}: {text} has a negative bound. Count from the top left, from 0.")
    return slice(top, bottom), slice(left, right)


def _of_mask(mask: Image, image: Image, option: str) -> Area:
    (height, width), bar = image.shape, image.metadata.get("data_bar_rows", 0)
    if mask.shape not in ((height, width), (height + bar, width)):
        raise SrcldError(f"{option}: {mask.name} has {_size(mask)}, and the image {_size(image)}.")
    rows = max(block_pixels() // width // mask.chunks[0], 1) * mask.chunks[0]
    bands = block_windows(image.shape, (rows, width))
    ends = map_tasks(partial(_ends_in, mask, image.shape), bands, label="read region")
    return Area(image.shape, np.concatenate(ends))


def _ends_in(mask: Image, shape: tuple[int, int], band: Window) -> np.ndarray:
    """The ends of the runs in a `band` of whole rows, read a few chunks at a time."""
    rows, stride = band[0], shape[1] + 1
    columns = max(block_pixels() // (rows.stop - rows.start) // mask.chunks[1], 1) * mask.chunks[1]
    parts = []
    for left in range(0, shape[1], columns):
        window = rows, slice(left, min(left + columns, shape[1]))
        block = mask[window]
        valid = mask.valid(window, block)
        part = Area.of_pixels(block != 0 if valid is None else (block != 0) & valid, block.shape)
        row, column = np.divmod(part.ends, block.shape[1] + 1)
        parts.append(Area(shape, (row + rows.start) * stride + column + left))
    return Area.union(parts).ends


def _size(image: Image) -> str:
    return f"{image.shape[0]} rows × {image.shape[1]} columns"
