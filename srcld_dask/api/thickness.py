"""The `thickness` and `map` verbs: sizes from chords in all directions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from srcld_dask.analysis import lath_sizes
from srcld_dask.api.regions import restricted
from srcld_dask.api.size_options import MapOptions, SizeOptions, ThicknessOptions
from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.chords.intercept_cells import count_in_cells
from srcld_dask.chords.measure_options import MeasureOptions, PhaseOptions
from srcld_dask.core.cell_sums import CellSums
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.geometry import Geometry
from srcld_dask.core.image import Image, cropped
from srcld_dask.core.paths import PathLike, refuse_input
from srcld_dask.core.region_options import RegionLike
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.store.manifest import IMAGE
from srcld_dask.plotting.saving import figure_format, save_figure

_DEFAULT = ThicknessOptions.defaults()
_READING = ReadOptions.defaults()
_MOST_CELLS = 2**21
# Zones are placed to within one of about this many bands, however coarse the positions are.
_BANDS = 4096
# The blocks whose scatter gives a position's limits: as many as are this wide, within this range.
_BLOCK_WIDTH, _FEWEST_BLOCKS, _MOST_BLOCKS = 128, 4, 16
_THINNEST_PLATE = 6
# A zone boundary is examined if the mean chord changes this much, in windows of at most this size.
_NOTABLE_RATIO, _EXAMINED_LINES, _EXAMINED_STEPS = 1.1, 1024, 2048
_MOSTLY = 2 / 3


def thickness(
    image: ImageLike,
    output: PathLike | None = None,
    *,
    lines: int | None = None,
    along: str = _DEFAULT.along,
    angles: int = _DEFAULT.angles,
    min_length: float | str | None = None,
    phase: float | str | Sequence[float | str] | None = None,
    grains: bool = _DEFAULT.grains,
    background: int | Sequence[int] | None = None,
    nodata: float | str | Sequence[float | str] | None = None,
    region: RegionLike = None,
    exclude: RegionLike = None,
    pixel_size: str | PixelSize | None = None,
    page: int | None = None,
    key: str | None = None,
    data_bar: str | int = _READING.data_bar,
) -> xr.Dataset:
    """Measure the size of laths or grains by position, whichever way they run.

    Parameters
    ----------
    image
        A mask, a map of grain IDs or a store, as for `measure`.
    output
        A PNG, SVG or PDF file to draw the profile in.
    lines, along
        The rows in one position, or the columns if `along` is ``"x"``.
    angles
        How many directions, evenly spread over 180 degrees. Each is one scan of the image.
    min_length
        Shorter chords, by default under 3 px, graze a boundary. They are left out of `thickness`
        alone, whose mean of reciprocals they would dominate.
    phase, grains, background, nodata, region, exclude, pixel_size, page, key, data_bar
        As for `measure`.

    Returns
    -------
    xarray.Dataset
        In memory, on `position`: `mean_length` over all directions; `width`, that of long straight
        laths in the section; `thickness`, that of randomly oriented plates; their 95% limits, such
        as `width_low`; `orientation`, `anisotropy` and `phase_fraction`. `find_zones` gives the
        same for each zone of one width.

    Examples
    --------
    >>> y, x = np.indices((400, 600))
    >>> laths = (0.6 * x + 0.8 * y) % 18 < 12  # 12 px wide, at a slant
    >>> sd.thickness(laths, lines=200).width.values.round().tolist()
    [12.0, 12.0]

    References
    ----------
    Gundersen, Jensen and Østerby (1978). Distribution of membrane thickness determined by lineal
    analysis. Journal of Microscopy 113, 27–43. https://doi.org/10.1111/j.1365-2818.1978.tb00091.x
    """
    options, source = (
        ThicknessOptions.among(locals()),
        Source.of(image, ReadOptions.among(locals())),
    )
    mask = _open(source, options, output)
    order = 1 if options.along == "y" else -1
    extent, breadth = mask.shape[::order]
    lines = options.lines or min(max(extent // 16, 1), max(256, math.ceil(extent / 400)))
    firsts, parts = (
        np.arange(0, extent, lines),
        np.arange(0, min(lines, extent), -(-extent // _BANDS)),
    )
    rows = np.unique(np.append(np.add.outer(firsts, parts), extent).clip(max=extent))
    blocks = np.clip(breadth // _BLOCK_WIDTH, _FEWEST_BLOCKS, _MOST_BLOCKS)
    blocks = max(min(blocks, _MOST_CELLS // len(rows)), _FEWEST_BLOCKS)
    columns = np.unique(np.linspace(0, breadth, blocks + 1).astype(int))
    sums, attrs = _count(mask, options, (rows, columns) if order > 0 else (columns, rows))
    scale = Geometry(0 if order > 0 else 90, mask.pixel_size)
    attrs |= {"along": options.along, "lines": lines}
    result = lath_sizes.size_profile(
        sums if order > 0 else sums.map(np.transpose), rows, lines, scale, attrs
    )
    if output is not None:
        from srcld_dask.plotting.lath_sizes import draw_size_profile

        save_figure(draw_size_profile(result), output)
    return result


def size_map(
    image: ImageLike,
    output: PathLike | None = None,
    *,
    cell: float | str | None = None,
    angles: int = _DEFAULT.angles,
    min_length: float | str | None = None,
    phase: float | str | Sequence[float | str] | None = None,
    grains: bool = _DEFAULT.grains,
    background: int | Sequence[int] | None = None,
    nodata: float | str | Sequence[float | str] | None = None,
    region: RegionLike = None,
    exclude: RegionLike = None,
    pixel_size: str | PixelSize | None = None,
    page: int | None = None,
    key: str | None = None,
    data_bar: str | int = _READING.data_bar,
) -> xr.Dataset:
    """Map the size and the direction of laths or grains in square cells.

    Parameters
    ----------
    image
        A mask, a map of grain IDs or a store, as for `measure`.
    output
        A PNG, SVG or PDF file to draw the maps in, over the micrograph if there is one.
    cell
        The side of a cell: ``"5um"`` is physical, 200 is pixels. By default an eighth of the
        image's short side. It should hold several laths.
    angles, min_length
        As for `thickness`.
    phase, grains, background, nodata, region, exclude, pixel_size, page, key, data_bar
        As for `measure`.

    Returns
    -------
    xarray.Dataset
        In memory, on the cells' centres `y` and `x`: `mean_length`, `width` and `thickness`;
        `orientation`, the direction of the longest chords in degrees anticlockwise, 0 to 180;
        `anisotropy`, from 0 for no preferred direction to 1 for parallel laths; `phase_fraction`,
        `n_chords` and `n_valid`. Sizes are NaN in a cell without a boundary.

    Examples
    --------
    >>> y, x = np.indices((400, 600))
    >>> laths = (0.6 * x + 0.8 * y) % 18 < 12  # 12 px wide, at a slant
    >>> cells = sd.size_map(laths, cell=200)
    >>> cells.width.values.round().tolist()
    [[12.0, 12.0, 12.0], [12.0, 12.0, 12.0]]

    References
    ----------
    Gundersen, Jensen and Østerby (1978). Distribution of membrane thickness determined by lineal
    analysis. Journal of Microscopy 113, 27–43. https://doi.org/10.1111/j.1365-2818.1978.tb00091.x
    """
    options, source = MapOptions.among(locals()), Source.of(image, ReadOptions.among(locals()))
    mask = _open(source, options, output)
    scale, size = Geometry(0, mask.pixel_size), mask.pixel_size
    usual = max(min(mask.shape) / 8, math.sqrt(2 * math.prod(mask.shape) / _MOST_CELLS), 2)
    side = scale.step * (
        options.cell.pixels(size.x if size else None) if options.cell else math.ceil(usual)
    )
    sides = [side / pixel for pixel in (scale.spacing, scale.step)]
    if min(sides) < 2 or math.prod(mask.shape) / math.prod(sides) > _MOST_CELLS:
        raise SrcldError(
            f"cell: {options.cell} is too small. A cell needs 2 px at least, and a map has "
            f"{_MOST_CELLS:,} cells at most."
        )
    rows, columns = (
        np.union1d(np.arange(0, extent, pixels).round().astype(int), extent)
        for extent, pixels in zip(mask.shape, sides, strict=True)
    )
    sums, attrs = _count(mask, options, (rows, columns))
    result = lath_sizes.size_map(sums, (rows, columns), scale, attrs | {"cell": side})
    if output is not None:
        from srcld_dask.plotting.lath_sizes import draw_size_map

        behind = getattr(mask, "micrograph", None) or mask
        levels = source.store().pyramid(IMAGE) if source.in_store else [behind]
        save_figure(draw_size_map(result, (rows, columns), levels, scale), output)
    return result


def turns_at_boundaries(mask: Image, options: PhaseOptions, zones: xr.Dataset) -> list[str]:
    """A sentence on each boundary of `zones` that is due to the laths' direction, not size."""
    attrs, means = zones.attrs, zones["mean_length"].values
    if attrs["direction"] not in ("horizontal", "vertical"):
        return []
    order = 1 if attrs["direction"] == "horizontal" else -1
    borders = np.round(np.append(zones["start"], zones["stop"][-1]) / attrs["line_spacing"])
    margin = max(mask.shape[::order][1] - _EXAMINED_STEPS, 0) // 2
    across, sentences = slice(margin, mask.shape[::order][1] - margin), []
    for index in np.flatnonzero(abs(np.diff(np.log(means))) > np.log(_NOTABLE_RATIO)):
        low, split, high = map(int, borders[index : index + 3])
        low, high = max(low, split - _EXAMINED_LINES), min(high, split + _EXAMINED_LINES)
        window = cropped(mask, (slice(low, high), across)[::order])  # type: ignore[arg-type]
        edges = np.array([0, split - low, high - low]), np.array([0, across.stop - margin])
        try:
            sums, _ = count_in_cells(
                window,
                _counting(options),
                edges if order > 0 else edges[::-1],
                angles=_DEFAULT.angles,
                shortest=0,
            )
        except SrcldError:  # The specimen lies beside the window.
            continue
        sides = [sums.map(lambda x, side=side: x.flat[side]) for side in (0, 1)]  # type: ignore[misc]
        ratio = means[index + 1] / means[index]
        if lath_sizes.share_from_turning(sides[0], sides[1], attrs["angle"], ratio) > _MOSTLY:
            one, other = map(lath_sizes.sizes, sides)
            sentences.append(
                f"The boundary between zones {index + 1} and {index + 2} goes with a turn of the "
                f"laths, not with their width: their orientation changes from "
                f"{one['orientation']:.0f}° to {other['orientation']:.0f}°, while their width is "
                f"{one['width']:.3g} and {other['width']:.3g} {attrs['units']}. "
                "`srcld thickness` measures size whatever the direction."
            )
    return sentences


def _open(source: Source, options: SizeOptions, output: PathLike | None) -> Image:
    if output is not None:
        figure_format(output)
        refuse_input(output, source.files + options.region_files)
    return restricted(source.measurable(grains=options.grains), options, source)


def _counting(options: PhaseOptions) -> MeasureOptions:
    return MeasureOptions.parse(
        {name: getattr(options, name) for name in PhaseOptions.model_fields}
    )


def _count(
    mask: Image, options: SizeOptions, edges: tuple[np.ndarray, np.ndarray]
) -> tuple[CellSums, dict[str, Any]]:
    scale, size = Geometry(0, mask.pixel_size), mask.pixel_size
    shortest = options.min_length.pixels(size.x if size else None) * scale.step
    sums, subject = count_in_cells(
        mask, _counting(options), edges, angles=options.angles, shortest=shortest * (1 - 1e-9)
    )
    whole = lath_sizes.sizes(sums.map(np.sum))
    if not whole["n_chords"]:
        warn(f"{mask.name} has no boundary between its phase and the rest, and so no sizes.")
    elif whole["thickness"] < _THINNEST_PLATE * scale.step:
        warn(
            f"The laths of {mask.name} are only about {whole['thickness'] / scale.step:.1f} px "
            "thick, where the plate thickness depends on min_length. Prefer the width."
        )
    attrs = {"units": scale.unit, "angles": options.angles, "min_length": shortest}
    return sums, subject | attrs | {f"overall_{name}": whole[name].item() for name in whole}
