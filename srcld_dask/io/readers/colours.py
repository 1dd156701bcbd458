"""Colours as users name them, and channels or palettes as plain grey or packed colour."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import numpy as np

from srcld_dask.core.errors import SrcldError, suggest, warn
from srcld_dask.core.image import Image, Raster, block_windows, chunks_of, pack_colours, read_window
from srcld_dask.io.readers.lazy_pixels import Mapped, one_channel

_BLOCK_PIXELS = 2**20
_PACKED = np.dtype(np.uint32)


def parse_colour(given: object) -> int:
    """Read ``"blue"``, ``"#0000ff"``, ``"0,0,255"`` or ``(0, 0, 255)`` as 0xRRGGBB."""
    from PIL import ImageColor

    if isinstance(given, Integral) and (given == 0 or 255 < int(given) <= 0xFFFFFF):
        return int(given)  # Already packed. 1 to 255 are refused, as they could mean a grey.
    if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str):
        given = ",".join(map(str, given))
    text = str(given).strip().lower()
    parts = re.split(r"\s*[,; ]\s*", re.sub(r"^(rgba?)?[(\[]\s*|\s*[)\]]$", "", text))
    if len(parts) in (3, 4) and all(re.fullmatch("[0-9]{1,3}", part) for part in parts):
        red, green, blue = map(int, parts[:3])
        if max(red, green, blue) <= 255:
            return red << 16 | green << 8 | blue
    # In a mask, green means the primary; the web's green is half as bright.
    word = {"green": "lime", "0": "black"}.get(text, text.replace(" ", ""))
    if word in ImageColor.colormap or re.fullmatch("#([0-9a-f]{3}|[0-9a-f]{6}|[0-9a-f]{8})", word):
        return parse_colour(ImageColor.getrgb(word))
    nearest = suggest(word, ImageColor.colormap)
    raise SrcldError(
        f"'{given}' is not a colour. Write it like blue, #0000ff or 0,0,255."
        + (f" {nearest}" if nearest.endswith("?") else "")
    )


def to_grey(image: Image) -> Image:
    """The lazy 8-bit luminance (ITU-R BT.601) of a colour image; a grey image as it is."""
    if not image.colour:
        return image
    pixels, grey = image.pixels, np.dtype(np.uint8)
    if isinstance(pixels, Mapped) and pixels.function is pack_colours:
        pixels = Mapped(pixels.source, luminance, grey)
    else:
        pixels = Mapped(pixels, _packed_luminance, grey)
    identity = image.identity and f"{image.identity}-grey"
    return replace(image, pixels=pixels, colour=False, identity=identity)


def luminance(channels: np.ndarray) -> np.ndarray:
    """The brightness of 8-bit RGB or RGBA pixels."""
    import cv2

    return cv2.cvtColor(np.ascontiguousarray(channels), cv2.COLOR_RGB2GRAY)


@dataclass(frozen=True)
class Flattened:
    """Two-dimensional pixels, and whether they are packed colours."""

    pixels: Raster
    colour: bool = False


def flatten(name: str, stored: Raster, palette: np.ndarray | None = None) -> Flattened:
    """One value a pixel: grey if every pixel is grey, else packed colour.

    Telling which takes a streamed pass, which usually ends at the first colour.
    """
    if palette is not None:
        return _flatten_palette(stored, palette)
    if len(stored.shape) == 2:
        return Flattened(stored)
    facts = _inspect_channels(stored)
    if facts.alpha_varies and facts.uniform:
        warn(f"{name} is all one colour, so its opacity (alpha) is read as the image.")
        return Flattened(one_channel(stored, -1))
    if facts.alpha_varies:
        warn(f"{name} has transparent pixels. They are read by their colour, as if opaque.")
    if not facts.coloured:
        return Flattened(one_channel(stored, 0))
    if stored.dtype == np.uint8:
        return Flattened(Mapped(stored, pack_colours, _PACKED), colour=True)
    white = 1 if facts.brightest <= 1 else 2 ** max(8, int(facts.brightest).bit_length()) - 1
    return Flattened(Mapped(stored, partial(_scale_and_pack, white), _PACKED), colour=True)


@dataclass
class _ChannelFacts:
    coloured: bool = False
    uniform: bool = True
    alpha_varies: bool = False
    brightest: float = 0


def _inspect_channels(stored: Raster) -> _ChannelFacts:
    facts, first = _ChannelFacts(), None
    has_alpha, has_colours = stored.shape[2] in (2, 4), stored.shape[2] >= 3
    for block in _blocks(stored):
        first = block[0, 0] if first is None else first
        red = block[..., 0]
        if has_colours and not facts.coloured:
            same = partial(np.array_equal, red, equal_nan=block.dtype.kind == "f")
            facts.coloured = not (same(block[..., 1]) and same(block[..., 2]))
        if has_alpha:
            facts.alpha_varies |= bool((block[..., -1] != first[-1]).any())
            facts.uniform = facts.uniform and bool((block[..., :-1] == first[:-1]).all())
        if block.dtype != np.uint8:
            colours = block[..., :3]
            brightest = colours.max(initial=0, where=np.isfinite(colours))
            facts.brightest = max(facts.brightest, float(brightest))
        elif facts.coloured and not has_alpha:
            break
    return facts


def _flatten_palette(stored: Raster, palette: np.ndarray) -> Flattened:
    coloured = np.ptp(palette, axis=1) > 0
    if coloured.any() and any(_look_up(coloured, block).any() for block in _blocks(stored)):
        packed = pack_colours(palette >> 8 * (palette.itemsize - 1))
        return Flattened(Mapped(stored, partial(_look_up, packed), _PACKED), colour=True)
    greys = palette[:, 0].copy()
    plain = np.array_equal(greys[~coloured], np.flatnonzero(~coloured))
    if plain and stored.dtype == greys.dtype:
        return Flattened(stored)
    return Flattened(Mapped(stored, partial(_look_up, greys), greys.dtype))


def _blocks(raster: Raster) -> Iterator[np.ndarray]:
    height, width = raster.shape[:2]
    chunk_rows, chunk_columns = chunks_of(raster)[:2]
    rows = max(1, _BLOCK_PIXELS // width)
    # A piece larger than a block is cached, so it is cheap to read in parts.
    if chunk_rows * chunk_columns <= _BLOCK_PIXELS:
        rows = max(chunk_rows, rows - rows % chunk_rows)
    columns = max(chunk_columns, 4 * _BLOCK_PIXELS // rows // chunk_columns * chunk_columns)
    for window in block_windows((height, width), (rows, columns)):
        yield read_window(raster, window)


def _look_up(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return table[indices.view(np.uint8) if indices.dtype == bool else indices]


def _scale_and_pack(white: int, block: np.ndarray) -> np.ndarray:
    scaled = np.nan_to_num(block[..., :3].astype(np.float32)) * np.float32(255 / white)
    return pack_colours(np.rint(scaled).clip(0, 255).astype(np.uint8))


def _packed_luminance(packed: np.ndarray) -> np.ndarray:
    channels = np.ascontiguousarray(packed, "<u4")[..., None].view(np.uint8)
    return luminance(channels[..., 2::-1])
