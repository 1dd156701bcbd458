"""What scanning electron microscopes write in a TIFF's tags, or in a text file beside an image."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.io.readers.pixel_sizes import (
    as_number,
    in_microns,
    pixel_size_from,
    stated_scale,
)
from srcld_dask.io.readers.reader_interface import Calibration
from srcld_dask.io.readers.text_encoding import read_text

if TYPE_CHECKING:
    from tifffile import TiffPage

_FEI_TAGS = (34680, 34682)
_PHENOM_TAG = 34683
_ZEISS_TAG = 34118
_TESCAN_TAG = 50431
# Windows shows this tag as the comment. Hitachi puts its text file there too.
XP_COMMENT_TAG = 40092
_METRE, _MILLIMETRE, _NANOMETRE = 1e6, 1e3, 1e-3
# Zeiss's unnamed pixel size is that of an image this wide, whatever the real width.
_ZEISS_REFERENCE_WIDTH = 1024
# JEOL's magnification refers to a photograph this wide, in µm, by model.
_JEOL_PHOTO_WIDTHS = (128e3, 120e3)
# Hitachi's refers to a print of 5 by 4 inches.
_HITACHI_PHOTO_WIDTH = 127e3
# A drawn length is taken for the scale bar if it is within this share of what is expected.
_BAR_AGREES_WITHIN = 0.15
_LARGEST_SIDECAR = 2**20


def from_tags(page: "TiffPage") -> Calibration:
    """What a Thermo Fisher/FEI, Zeiss, Tescan or Hitachi tag says; empty if there is none."""
    shape = page.imagelength, page.imagewidth
    sections: dict[str, Any] = {}
    for code in _FEI_TAGS:
        if isinstance(value := page.tags.valueof(code), dict):
            sections |= {name: part for name, part in value.items() if isinstance(part, dict)}
    if "Vector" in sections and "Scan" not in sections:
        return _fei_xl(sections, shape)
    if sections:
        return _fei(sections, shape)
    if isinstance(value := page.tags.valueof(_ZEISS_TAG), dict):
        return _zeiss(value, shape)
    if isinstance(value := page.tags.valueof(_TESCAN_TAG), bytes | str):
        # The lines of text lie between binary blocks, and a thumbnail comes first.
        text = value.decode("latin-1") if isinstance(value, bytes) else value
        return _tescan(_fields(re.sub(r"[\0-\x08\r]", "\n", text)), "Tescan tag")
    xml = page.tags.valueof(_PHENOM_TAG) or b""
    xml = xml if isinstance(xml, bytes) else str(xml).encode(errors="replace")
    return from_embedded_text(xml, page.tags.valueof(XP_COMMENT_TAG), shape)


def from_embedded_text(raw: bytes, comment: object, shape: tuple[int, int]) -> Calibration:
    """What Phenom's XML somewhere in `raw`, or Hitachi's `comment` tag, says; else empty."""
    if (start := raw.find(b"<FeiImage")) >= 0:
        return _phenom(raw[start:].partition(b"</FeiImage>")[0].decode(errors="replace"))
    if isinstance(comment, tuple) and all(value in range(256) for value in comment):
        comment = bytes(comment)
    if isinstance(comment, bytes):
        comment = comment.decode("utf-16-le", errors="replace")
    fields = _fields(re.sub(r"[\0\r]", "\n", str(comment)))
    if "instructname" in fields or ("pixelsize" in fields and len(fields) > 1):
        return _hitachi(fields, shape, "Hitachi tag")
    return Calibration()


def checked_against_bar(stated: Calibration, drawn: list[float]) -> Calibration:
    """Settle an assumed scale by the scale bar, if that is one of the `drawn` lengths."""
    marker, size = stated.marker_um, stated.pixel_size
    if not marker or not drawn:
        return stated
    if size is None:
        side = marker / max(drawn)
        doubt = (
            f"The pixel size of {side:.4g} µm is measured from the longest line in the data bar."
        )
        return replace(stated, pixel_size=pixel_size_from(side, side), doubt=doubt)
    length = min(drawn, key=lambda length: abs(length - marker / size.x))
    if abs(length * size.x / marker - 1) > _BAR_AGREES_WITHIN:
        return stated
    # The bar is whole pixels, so only good to 1%. The magnification is exact.
    sides = (size.x, *stated.other_sides)
    side = next((s for s in sides if abs(marker / s - length) <= 1.5), marker / length)
    source = f"{stated.source} and its drawn scale bar"
    return replace(stated, source=source, pixel_size=pixel_size_from(side, side), doubt="")


def sidecars(image: Path) -> list[Path]:
    """The text files beside `image` in which an instrument may have described it."""
    stem, suffix = image.stem, image.suffix.lstrip(".")
    names = [f"{stem}-{suffix}.hdr", f"{stem}-{suffix.lower()}.hdr"]
    names += [f"{stem}.{end}" for end in ("hdr", "HDR", "txt", "TXT")] + [f"{image.name}.txt"]
    # os.path is quicker than pathlib, which tells with a thousand tiles.
    folder = os.path.dirname(image)
    paths = (os.path.join(folder, name) for name in dict.fromkeys(names) if name != image.name)
    return list(map(Path, filter(os.path.isfile, paths)))


def from_sidecar(path: Path, shape: tuple[int, int]) -> Calibration:
    """What a JEOL, Hitachi or Tescan text file says of an image of `shape`; else empty."""
    try:
        text = read_text(path) if path.stat().st_size <= _LARGEST_SIDECAR else ""
    except SrcldError as error:
        warn(f"{error} Any pixel size in it is not used.")
        return Calibration()
    fields = _fields(text)
    if "$CM_" in text:
        lines = re.findall(r"(?m)^[ \t]*\$+(\w+)[ \t=]+(.*)$", text)
        return _jeol({key.lower(): value.strip() for key, value in lines}, shape, path.suffix)
    if "pixelsizex" in fields:
        return _tescan(fields, f"Tescan {path.suffix} file")
    if "[semimagefile]" in text.lower() or {"pixelsize", "datasize"} <= fields.keys():
        return _hitachi(fields, shape, f"Hitachi {path.suffix} file")
    return Calibration()


def _fei(sections: Mapping[str, Any], shape: tuple[int, int]) -> Calibration:
    def field(key: str, *names: str) -> Any:
        values = (sections.get(name, {}).get(key) for name in names)
        return next((value for value in values if value not in (None, "")), None)

    width, height = (as_number(field(f"Resolution{axis}", "Image")) for axis in "XY")
    shrink = _shrink(width, height, shape)
    y, x = (field(key, "Scan", "EScan", "IScan") for key in ("PixelHeight", "PixelWidth"))
    if x is None and width and height:
        # Without a [Scan] section, the beam's own gives the field of view.
        y, x = (as_number(field(key, "EBeam", "IBeam", "IRBeam")) for key in ("VFW", "HFW"))
        y, x = y and y / height, x and x / width
    stage = _stage(field("StageY", "Stage", "EBeam"), field("StageX", "Stage", "EBeam"), _METRE)
    return Calibration(
        "FEI tag",
        pixel_size_from(y, x, _METRE * shrink),
        _instrument("Thermo Fisher/FEI", field("SystemType", "System")),
        stage and (-stage[0], stage[1]),  # The stage's y points up the image.
        picture_rows=_rows(height, shrink),
        bar_rows=_rows(field("DatabarHeight", "PrivateFei"), shrink),
    )


def _fei_xl(sections: Mapping[str, Any], shape: tuple[int, int]) -> Calibration:
    """The XL series and Sirion give a magnification, and the size of the screen it refers to."""
    device, vector = sections.get("ImageDevice", {}), sections["Vector"]
    screen, ratio = as_number(device.get("SizeY")), as_number(device.get("RatioXY")) or 4 / 3
    magnification = as_number(vector.get("Magnification"))
    # flMagn is half the height of the field, in mm.
    half_height = as_number(sections.get("DatabarData", {}).get("flMagn")) or 0
    height = screen / magnification if screen and magnification else 2 * half_height
    y, x = height / shape[0], height * ratio / shape[1]
    size = pixel_size_from(x if abs(y - x) < 0.005 * x else y, x, _MILLIMETRE)
    doubt = f"The pixel size of {size} assumes that the image is the whole scanned field."
    return Calibration("FEI tag", size, "Philips/FEI XL", doubt=doubt if size else "")


def _phenom(xml: str) -> Calibration:
    pattern = r"""<pixel(Height|Width)\s+unit=["']([^"'<>]*)["']\s*>([^<]*)<"""
    sides = {axis: (number, unit) for axis, unit, number in re.findall(pattern, xml)}
    bar = re.search("<databarHeight>([^<]*)<", xml)
    return stated_scale(
        "Phenom XML",
        *(sides.get(axis, (None, None)) for axis in ("Height", "Width")),
        instrument="Thermo Fisher Phenom",
        bar_rows=_rows(bar and bar[1], 1),
    )


def _zeiss(tag: Mapping[str, Any], shape: tuple[int, int]) -> Calibration:
    def microns(key: str) -> float | None:
        return in_microns(*(*tag.get(key, ()), None, None, None)[1:3])

    def text(key: str) -> str:
        return str(tag.get(key, ("", ""))[1])

    stored_width, stored_height = _size(text("dp_image_store"))
    shrink = _shrink(stored_width, stored_height, shape)
    width = (stored_width or shape[1]) / shrink
    unnamed = as_number((*tag.get("", ()), None, None, None, None)[3])
    # The unnamed value has seven digits, where the named ones have four.
    exact = unnamed and unnamed * _METRE * _ZEISS_REFERENCE_WIDTH / width
    field_width, for_reference = microns("ap_width"), microns("ap_pixel_size")
    named = (
        (microns("ap_image_pixel_size") or 0) * shrink
        or (field_width or 0) / width
        or (for_reference or 0) * _ZEISS_REFERENCE_WIDTH / width
    )
    side = exact if exact and (not named or abs(exact / named - 1) < 0.002) else named
    return Calibration(
        "Zeiss tag",
        pixel_size_from(side, side),
        _instrument("Zeiss", text("dp_sem")),
        _stage(microns("ap_stage_at_y"), microns("ap_stage_at_x"), 1),
    )


def _tescan(fields: Mapping[str, str], source: str) -> Calibration:
    return Calibration(
        source,
        pixel_size_from(fields.get("pixelsizey"), fields.get("pixelsizex"), _METRE),
        _instrument("Tescan", re.sub("(?i)^tescan", "", fields.get("device", ""))),
        _stage(fields.get("stagey"), fields.get("stagex"), _METRE),
        bar_rows=_rows(fields.get("imagestripsize"), 1),
    )


def _jeol(fields: Mapping[str, str], shape: tuple[int, int], suffix: str) -> Calibration:
    width, height = _size(fields.get("cm_full_size", ""))
    shrink = _shrink(width, height, shape)
    marker = re.fullmatch(r"([0-9.,]+)\s*(\D+)", fields.get("sm_micron_marker", ""))
    length = marker and in_microns(*marker.groups())
    bar, magnification = as_number(fields.get("sm_micron_bar")), as_number(fields.get("cm_mag"))
    x, y, *_ = (*fields.get("cm_stage_pos", "").split(), None, None)
    found = Calibration(
        f"JEOL {suffix} file",
        None,
        _instrument("JEOL", fields.get("cm_instrument")),
        _stage(y, x, _MILLIMETRE),
        picture_rows=_rows(height, shrink),
    )
    scanned = (width or shape[1]) * (magnification or 0)
    sides = [photo / scanned for photo in _JEOL_PHOTO_WIDTHS if scanned]
    if length and bar:
        # The scale bar is whole pixels, so only good to 1%. The magnification is exact.
        side = next((s for s in sides if s and abs(length / s - bar) < 1), length / bar)
        return replace(found, pixel_size=pixel_size_from(side, side, shrink))
    return _from_magnification(found, [side * shrink for side in sides], _JEOL_PHOTO_WIDTHS, length)


def _hitachi(fields: Mapping[str, str], shape: tuple[int, int], source: str) -> Calibration:
    width, height = _size(fields.get("datasize", ""))
    shrink = _shrink(width, height, shape)
    side = fields.get("pixelsize")
    found = Calibration(
        source,
        pixel_size_from(side, side, _NANOMETRE * shrink),
        _instrument("Hitachi", fields.get("instructname")),
        _stage(fields.get("stagepositiony"), fields.get("stagepositionx"), _NANOMETRE),
        picture_rows=_rows(height, shrink),
    )
    if found.pixel_size:
        return found
    scanned = (width or shape[1]) * (as_number(fields.get("magnification")) or 0)
    sides = [_HITACHI_PHOTO_WIDTH / scanned * shrink] if scanned else []
    marker = in_microns(fields.get("micronmarker"), "nm")
    return _from_magnification(found, sides, [_HITACHI_PHOTO_WIDTH], marker)


def _from_magnification(
    found: Calibration, sides: list[float], photos: Sequence[float], marker: float | None
) -> Calibration:
    """The scale that a magnification gives on a photograph of the usual width."""
    size = pixel_size_from(sides[0], sides[0]) if sides else None
    others = "".join(f", though some models use {photo / 1e3:g} mm" for photo in photos[1:])
    doubt = (
        f"The {found.source} gives only a magnification. It is assumed to refer to a photograph "
        f"{photos[0] / 1e3:g} mm wide{others}, which makes the pixel size {size}."
    )
    return replace(
        found,
        pixel_size=size,
        doubt=doubt if size else "",
        marker_um=marker,
        other_sides=tuple(sides[1:]) if size else (),
    )


def _shrink(width: float | None, height: float | None, shape: tuple[int, int]) -> float:
    """How many scanned pixels one of the file's spans, if it was saved at another size."""
    if not width or not height or min(width, height) < 1 or width == shape[1]:
        return 1.0
    shrink = width / shape[1]
    # A resized image keeps its proportions, with or without a data bar. A cropped one does not.
    resized = 0.995 <= shape[0] * shrink / height <= 1.2 and shape[0] != height
    warn(
        f"The instrument describes an image {width:.0f} px wide, but the file is {shape[1]}. "
        + (
            "It is taken as resized, and the pixel size is scaled to match. "
            if resized
            else "It is taken as cropped, and the pixel size is kept. "
        )
        + "If that is wrong, give --pixel-size."
    )
    return shrink if resized else 1.0


def _fields(text: str) -> dict[str, str]:
    lines = re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=(.*)$", text)
    return {key.lower(): value.strip().strip('"') for key, value in lines}


def _size(text: str) -> tuple[float | None, float | None]:
    width, height, *_ = (*re.findall("[0-9]+", text), None, None)
    return as_number(width), as_number(height)


def _rows(stated: object, shrink: float) -> int | None:
    rows = as_number(stated)
    return round(rows / shrink) if rows and 0 < rows < 1e9 else None


def _stage(y: object, x: object, microns: float) -> tuple[float, float] | None:
    down, across = as_number(y), as_number(x)
    if down is None or across is None or max(abs(down), abs(across)) > 1e12:
        return None
    return round(down * microns, 6), round(across * microns, 6)


def _instrument(maker: str, model: object) -> str:
    return f"{maker} {str(model or '').strip()}".strip()
