"""PNG, JPEG, BMP and other formats that can only be decoded whole."""

import math
from importlib import import_module
from typing import Any, BinaryIO

import numpy as np

from srcld_dask.io.readers.channels import choose_page
from srcld_dask.io.readers.decode_cache import WholeFile
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read
from srcld_dask.io.readers.lazy_pixels import as_displayed
from srcld_dask.io.readers.pixel_sizes import from_resolution
from srcld_dask.io.readers.reader_interface import Contents, Selection, check_pixels
from srcld_dask.io.readers.sem_metadata import XP_COMMENT_TAG, from_embedded_text

_PLUGINS = {"png": "Png", "jpeg": "Jpeg", "bmp": "Bmp", "gif": "Gif", "webp": "WebP", "pnm": "Ppm"}
_PLAIN_MODES = ("1", "L", "P", "LA", "RGB", "RGBA", "I", "I;16", "F")
_EXIF_ORIENTATION = 274
_PNG_BIT_DEPTH_AT = 24
_PNG_CHANNELS = {0: 1, 2: 3, 4: 2, 6: 4}
_BAND_PIXELS = 2**22
# An instrument's text lies within this of the start or the end of a file.
_METADATA_BYTES = 2**18


def read_picture(form: str, file: SourceFile, selection: Selection) -> Contents:
    from PIL import Image, ImageMode

    with file.open(f"{form.upper()} file") as handle:
        depth, colour_type = handle.read(_PNG_BIT_DEPTH_AT + 2)[-2:]
        picture = _open(form, handle)
        frames = getattr(picture, "n_frames", 1)
        page = selection.page_of(frames, "frames") if frames > 1 else 0
        # Pillow cuts 16-bit colour to 8 bits, and holds a second copy of what it decodes.
        by_libpng = (
            form == "png"
            and depth >= 8
            and picture.mode != "P"
            and not picture.is_animated
            and "transparency" not in picture.info
        )
        mode_name = _decoded_mode(picture, page)
        mode = ImageMode.getmode(mode_name)
        channels = _PNG_CHANNELS[colour_type] if by_libpng else len(mode.bands)
        dtype = np.dtype(f"u{depth // 8}" if by_libpng else mode.typestr)
        shape = (picture.height, picture.width, channels)[: 2 if channels == 1 else 3]
        check_pixels(file.name, shape, dtype)
        size = math.prod(shape) * dtype.itemsize
        check_whole_read(file.name, f"a {form.upper()} of {shape[0]}×{shape[1]} pixels", size)
        exif = Image.Exif()
        exif.load(picture.info.get("exif", b""))
        orientation = exif.get(_EXIF_ORIENTATION)
        palette = _palette(picture) if mode_name == "P" else None
        handle.seek(0)
        head = handle.read(_METADATA_BYTES)
        handle.seek(max(len(head), file.size - _METADATA_BYTES))
        ends = head + handle.read()
        calibration = from_embedded_text(ends, exif.get(XP_COMMENT_TAG), (shape[0], shape[1]))
    decode = _decode_png if by_libpng else _decode
    pixels = as_displayed(WholeFile(file, decode, (form, page), shape, dtype), orientation)
    if frames == 1:
        pixels = choose_page(selection, 1, lambda _: pixels)[1]
    if "dpi" in picture.info and not calibration.instrument:
        x_dpi, y_dpi = map(float, picture.info["dpi"])
        calibration = from_resolution(y_dpi, x_dpi, f"{form.upper()} resolution")
    is_lossy = form == "jpeg" or (form == "webp" and b"VP8L" not in head[:4096])
    return Contents(form, pixels, calibration, palette, metadata={"lossy": is_lossy})


def _open(form: str, handle: BinaryIO) -> Any:
    # Pillow's own `open` has a size limit that is global, and lower than ours.
    plugin = _PLUGINS[form]
    handle.seek(0)
    return getattr(import_module(f"PIL.{plugin}ImagePlugin"), f"{plugin}ImageFile")(handle)


def _decoded_mode(picture: Any, page: int) -> str:
    # A later frame of a GIF may have another palette.
    later_frame = page > 0 and picture.mode == "P"
    return picture.mode if picture.mode in _PLAIN_MODES and not later_frame else "RGB"


def _palette(picture: Any) -> np.ndarray:
    from PIL import Image

    swatch = Image.frombytes("P", (256, 1), bytes(range(256)))
    swatch.putpalette(picture.palette.palette, picture.palette.rawmode or picture.palette.mode)
    return np.asarray(swatch.convert("RGB"))[0]


def _decode(file: SourceFile, part: tuple[str, int]) -> np.ndarray:
    form, page = part
    with file.open(f"{form.upper()} file") as handle:
        picture = _open(form, handle)
        mode = _decoded_mode(picture, page)
        picture.seek(page)
        width, height = picture.size
        step, whole = max(1, _BAND_PIXELS // width), np.empty(0)
        # In bands, because Pillow makes two more copies of what it hands to NumPy.
        for top in range(0, height, step):
            crop = picture.crop((0, top, width, min(height, top + step)))
            band = np.asarray(crop if crop.mode == mode else crop.convert(mode))
            if top == 0:
                whole = np.empty((height, *band.shape[1:]), band.dtype)
            # Pillow's true is the byte 255, where kernels expect 1.
            whole[top : top + step] = band.view(np.uint8) if mode == "1" else band
        return whole


def _decode_png(file: SourceFile, part: tuple[str, int]) -> np.ndarray:
    from imagecodecs import png_decode

    with file.open("PNG file") as handle:
        return png_decode(handle.read())
