"""The OME-XML of an OME-TIFF: which image and plane each page is, with its scale and position."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import unescape

import numpy as np

from srcld_dask.io.readers.pixel_sizes import as_number, in_microns, stated_scale
from srcld_dask.io.readers.reader_interface import Calibration

# Microscopes' XML is not always well formed, so elements are picked out and not validated.
_ELEMENT = re.compile(
    r"<(?:\w++:)?(OME|Image|Pixels|Channel|StageLabel|TiffData|UUID|Plane)(?!\w)"
    r"""((?:[^<>"']|"[^"<]*+"|'[^'<]*+')*+)>([^<]*+)"""
)
_ATTRIBUTE = re.compile(r"""(?<!\w)(\w++)\s*+=\s*+("[^"]*+"|'[^']*+')""")
_PREVIEW_NAMES = re.compile(r"(?i)thumbnail|preview|overview|\blabel\b|\bmacro\b")

_Attributes = dict[str, str]


@dataclass(frozen=True)
class OmePage:
    """`series` counts the file's images from 0. `axes` are those of its pages, slowest first."""

    calibration: Calibration
    series: int
    axes: dict[str, int]
    is_preview: bool


@dataclass
class _Image:
    name: str
    pixels: _Attributes = field(default_factory=dict)
    stage_label: _Attributes = field(default_factory=dict)
    samples: int = 1
    tiff_data: list[_Attributes] = field(default_factory=list)
    planes: dict[tuple[int, ...], _Attributes] = field(default_factory=dict)

    @property
    def axes(self) -> dict[str, int]:
        order = self.pixels.get("DimensionOrder", "")[:1:-1]
        sizes = {
            axis: max(1, _count(self.pixels, f"Size{axis}"))
            for axis in (order if sorted(order) == ["C", "T", "Z"] else "TCZ")
        }
        return sizes | {"C": max(1, sizes["C"] // self.samples)}


def ome_pages(xml: str, file_name: str, page_count: int) -> dict[int, OmePage]:
    """What `xml` says of the pages in one file, by their numbers. It may describe other files."""
    own_uuid, images = _images(xml)
    listed = [data for image in images for data in image.tiff_data]
    by_uuid = any(data.get("UUID") == own_uuid for data in listed)
    one_file = len({data.get("UUID") for data in listed}) < 2

    def is_here(data: _Attributes) -> bool:
        if one_file or "UUID" not in data:
            return True
        return data["UUID"] == own_uuid if by_uuid else data.get("FileName") == file_name

    pages: dict[int, OmePage] = {}
    for series, image in enumerate(images):
        axes = image.axes
        long_axes = {axis.lower(): size for axis, size in axes.items() if size > 1}
        is_preview = bool(_PREVIEW_NAMES.search(image.name))
        for data in filter(is_here, image.tiff_data or [{}]):
            # Without a page number, an image's pages follow those of the one before.
            start = _count(data, "IFD") if "IFD" in data else len(pages)
            for number, index in zip(range(start, page_count), _planes(data, axes), strict=False):
                if number in pages:
                    break
                pages[number] = OmePage(_calibration(image, index), series, long_axes, is_preview)
    return pages


def companion_name(xml: str) -> str | None:
    """The file beside this one that holds the metadata, if this one has only pixels."""
    found = re.search(r"""<BinaryOnly\s[^<>]*MetadataFile=["']([^"'/\\]+)["']""", xml)
    return found and unescape(found[1])


def _images(xml: str) -> tuple[str, list[_Image]]:
    own_uuid, images = "", [_Image("")]
    for element, text, content in _ELEMENT.findall(xml):
        attributes = {name: unescape(value[1:-1]) for name, value in _ATTRIBUTE.findall(text)}
        image = images[-1]
        if element == "OME":
            own_uuid = attributes.get("UUID", "")
        elif element == "Image":
            images.append(_Image(attributes.get("Name", "")))
        elif element == "Pixels":
            image.pixels = attributes
        elif element == "Channel":
            image.samples = max(1, _count(attributes, "SamplesPerPixel"))
        elif element == "StageLabel":
            image.stage_label = attributes
        elif element == "TiffData":
            image.tiff_data.append(attributes)
        elif element == "UUID" and image.tiff_data:
            image.tiff_data[-1] |= attributes | {"UUID": content.strip()}
        elif element == "Plane":
            image.planes[tuple(_count(attributes, f"The{a}") for a in image.axes)] = attributes
    return own_uuid, [image for image in images if image.pixels]


def _planes(data: _Attributes, axes: dict[str, int]) -> Iterator[tuple[int, ...]]:
    """The index on `axes` of each plane that a TiffData element places."""
    shape = tuple(axes.values())
    first = int(np.ravel_multi_index([_count(data, f"First{a}") for a in axes], shape, "clip"))
    total = math.prod(shape)
    stated = _count(data, "PlaneCount") or _count(data, "NumPlanes")
    for plane in range(first, min(total, first + (stated or (1 if "IFD" in data else total)))):
        yield tuple(map(int, np.unravel_index(plane, shape)))


def _calibration(image: _Image, index: tuple[int, ...]) -> Calibration:
    pixels = image.pixels
    y, x, z = (
        (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "YXZ"
    )
    plane = image.planes.get(index) or next(iter(image.planes.values()), {})
    place, prefix = (plane, "Position") if "PositionX" in plane else (image.stage_label, "")
    units = [place.get(f"{prefix}{axis}Unit", "reference frame") for axis in "YX"]
    # The schema's default unit is no length, and writers that leave it mean µm.
    down, across = (
        in_microns(place.get(f"{prefix}{axis}"), unit.replace("reference frame", "µm"))
        for axis, unit in zip("YX", units, strict=True)
    )
    stage = None if down is None or across is None else (down, across)
    return stated_scale(
        "OME-XML",
        y,
        x,
        z,
        stage_um=stage,
        stage_unit_assumed=bool(stage and "reference frame" in units),
    )


def _count(attributes: _Attributes, name: str) -> int:
    return int(min(max(as_number(attributes.get(name)) or 0, 0), 10**6))
