"""The pictures that the page lays over each other: tiles of the image, its mask and its region."""

import io
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import imagecodecs
import matplotlib as mpl
import numpy as np
import PIL.Image
import xarray as xr

from srcld_dask.core.image import Image, Window
from srcld_dask.core.region import Area, Region
from srcld_dask.io.store.manifest import IMAGE, MASK_NODATA
from srcld_dask.io.store.reading import Store
from srcld_dask.plotting.image_colours import Layer, paint_grains
from srcld_dask.viewer.drawings import window_of

TILE_SIDE = 512
# Okabe and Ito's colours, which the colour-blind can tell apart, for class 1 and on.
CLASS_COLOURS = ("#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#f0e442", "#d55e00", "#0072b2")
_PHASE, _BOUNDARY = CLASS_COLOURS[1], "#ff5a1e"
_WASH = 0.42
_OUTSIDE = np.array([[0, 0, 0, 0], [70, 0, 80, 170]], np.uint8)
# Up to this size an image is averaged from its own pixels, which keeps thin lines whole.
_SMALL_IMAGE = 2**23


def tile_png(layer: Layer, level: int, row: int, column: int) -> bytes:
    """A square of `TILE_SIDE`, in which each pixel stands for 2 ** `level` squared."""
    side, shape = TILE_SIDE << level, layer.levels[0].shape
    box = row * side, column * side, (row + 1) * side, (column + 1) * side
    return as_png(layer.read(window_of(box, shape), 2**level).rgba)


def for_tiles(layer: Layer, **changes: Any) -> Layer:
    """A large layer then reads no more of its pyramid than a tile shows."""
    rows, columns = layer.levels[0].shape
    most = _SMALL_IMAGE if rows * columns <= _SMALL_IMAGE else TILE_SIDE**2
    return replace(layer, most_pixels=most, **changes)


def as_png(rgba: np.ndarray) -> bytes:
    """Without the channels that say nothing. Noise hardly compresses, so little time is spent."""
    is_grey = all(np.array_equal(rgba[..., 0], rgba[..., n]) for n in (1, 2))
    if not is_grey:
        pixels, level = rgba, 1
    else:
        pixels, level = rgba[..., 0] if rgba[..., 3].min() == 255 else rgba[..., ::3], 0
    unfiltered = imagecodecs.PNG.FILTER.NONE
    return bytes(imagecodecs.png_encode(pixels.copy(), level=level, filter=unfiltered))


def mask_key(metadata: dict[str, Any]) -> list[dict[str, Any]]:
    """The number, name and colour of each value that is tinted in a mask with this `metadata`."""
    if classes := metadata.get("classes"):
        return [
            {"number": n, "name": name, "colour": CLASS_COLOURS[(n - 1) % len(CLASS_COLOURS)]}
            for n, name in zip(map(int, classes), classes.values(), strict=True)
        ]
    if metadata.get("boundaries") or metadata.get("grains"):
        return [{"number": 0, "name": "boundaries", "colour": _BOUNDARY}]
    return [{"number": 1, "name": "phase", "colour": _PHASE}]


def mask_layer(levels: list[Image]) -> Layer:
    metadata = levels[0].metadata
    if "grain_ids" in metadata:
        return for_tiles(Layer(levels, partial(_wash_grains, metadata.get("background", []))))
    return for_tiles(Layer(levels, partial(_look_up, _palette(metadata))))


def mask_png(mask: np.ndarray, metadata: dict[str, Any]) -> bytes:
    picture, content = PIL.Image.fromarray(mask), io.BytesIO()
    picture.putpalette(_palette(metadata).tobytes(), "RGBA")
    picture.save(content, "PNG", compress_level=1)
    return content.getvalue()


def region_layer(region: Region) -> Layer:
    """Darkens what lies outside."""
    return for_tiles(Layer(_outside_levels(region.inside), partial(_look_up, _OUTSIDE)))


def seams_of(store: Store) -> dict[str, Any]:
    """Each tile's box and whether its seams placed it; each seam's tiles, and its verdict."""
    tiles, seams = (store.attachment(IMAGE, name) or [] for name in ("tiles", "seams"))
    return {
        "tiles": [
            tile
            if tile["y"] is None
            else {key: tile[key] for key in ("name", "y", "x", "height", "width", "placed_by")}
            for tile in tiles
        ],
        "seams": [{key: seam[key] for key in ("a", "b", "score", "accepted")} for seam in seams],
    }


def size_map_picture(sizes: xr.Dataset, image: Image, cmap: str) -> tuple[dict[str, Any], bytes]:
    """A pixel for each cell, coloured by the mean chord over all directions."""
    values, size = sizes["mean_length"].values, image.pixel_size
    low, high = np.nanpercentile(values, [2, 98]) if np.isfinite(values).any() else (0, 1)
    rgba = mpl.colormaps[cmap]((values - low) / ((high - low) or 1), alpha=0.55, bytes=True)
    rgba[np.isnan(values)] = 0
    cell = [sizes.attrs["cell"] / side for side in ((size.x, size.y) if size else (1, 1))]
    unit = sizes["mean_length"].attrs["units"]
    return {"cell": cell, "low": low, "high": high, "units": unit}, as_png(rgba)


@dataclass(frozen=True)
class _Outside:
    area: Area
    dtype = np.dtype(np.uint8)

    @property
    def shape(self) -> tuple[int, int]:
        return self.area.shape

    def __getitem__(self, window: Window) -> np.ndarray:
        return (~self.area[window]).view(np.uint8)


def _outside_levels(area: Area) -> list[Image]:
    levels = [Image(_Outside(area))]
    while max(area.shape) > TILE_SIDE:
        area = area.reduced(2)
        levels.append(Image(_Outside(area)))
    return levels


def _palette(metadata: dict[str, Any]) -> np.ndarray:
    palette = np.zeros((MASK_NODATA + 1, 4), np.uint8)
    for entry in mask_key(metadata):
        opacity = 0.8 if entry["colour"] == _BOUNDARY else _WASH
        palette[entry["number"]] = np.multiply(mpl.colors.to_rgba(entry["colour"], opacity), 255)
    return palette


def _look_up(palette: np.ndarray, block: np.ndarray) -> np.ndarray:
    return palette.view(np.uint32)[:, 0].take(block, mode="clip")[..., None].view(np.uint8)


def _wash_grains(background: list[int], block: np.ndarray) -> np.ndarray:
    opacity = np.where(np.isin(block, background), 0, 255 * _WASH).astype(np.uint8)
    return np.dstack([paint_grains(block, background), opacity])
