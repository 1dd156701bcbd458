"""The scale of a TIFF: from its instrument, OME, ImageJ or its resolution tags."""

import re
from dataclasses import replace
from html import unescape

from tifffile import RESUNIT, TiffPage

from srcld_dask.io.readers.pixel_sizes import (
    MICRONS_PER_INCH,
    as_number,
    from_resolution,
    microns_in,
    pixel_size_from,
)
from srcld_dask.io.readers.reader_interface import Calibration
from srcld_dask.io.readers.sem_metadata import from_tags

_X_RESOLUTION, _Y_RESOLUTION = 282, 283
_UNIT_MICRONS = {
    RESUNIT.INCH: MICRONS_PER_INCH,
    RESUNIT.CENTIMETER: 1e4,
    RESUNIT.MILLIMETER: 1e3,
    RESUNIT.MICROMETER: 1.0,
}


def tiff_calibration(page: TiffPage) -> Calibration:
    """A scale that someone set in OME or ImageJ is later than the instrument's, so it wins."""
    instrument = from_tags(page)
    for found in (_from_ome(page), _from_imagej(page)):
        if found.pixel_size and instrument.instrument:
            return replace(instrument, pixel_size=found.pixel_size, source=found.source)
        if found.pixel_size:
            return found
    return instrument if instrument.instrument else _from_resolution_tags(page)


def _from_ome(page: TiffPage) -> Calibration:
    if not page.is_ome:
        return Calibration()
    pixels, plane = _attributes(page.description, "Pixels"), _attributes(page.description, "Plane")

    def microns(element: dict[str, str], name: str, default_unit: str | None) -> float | None:
        number = as_number(element.get(name))
        unit = microns_in(element.get(f"{name}Unit", default_unit))
        return None if number is None or unit is None else number * unit

    size = pixel_size_from(*(microns(pixels, f"PhysicalSize{axis}", "µm") for axis in "YX"))
    y, x = (microns(plane, f"Position{axis}", None) for axis in "YX")
    return Calibration("OME-XML", size, stage_um=None if y is None or x is None else (y, x))


def _attributes(xml: str, element: str) -> dict[str, str]:
    """Those of the first such element. The rest of the XML can be huge, and is not parsed."""
    found = re.search(rf"<(?:\w+:)?{element}\s([^<>]*)>", xml)
    pairs = re.findall(r"""(\w+)\s*=\s*(["'])(.*?)\2""", found[1] if found else "")
    return {name: unescape(value) for name, _, value in pairs}


def _from_imagej(page: TiffPage) -> Calibration:
    fields = dict(re.findall(r"(?m)^(\w+)=(.*)$", page.imagej_description or ""))
    sides = []
    for unit, tag in ((fields.get("yunit"), _Y_RESOLUTION), (None, _X_RESOLUTION)):
        name = unit or fields.get("unit", "")
        name = re.sub(r"\\u([0-9a-fA-F]{4})", lambda escape: chr(int(escape[1], 16)), name)
        microns, resolution = microns_in(name), _resolution(page, tag)
        # ImageJ takes inches from a file's dpi, so they are judged as dpi.
        if not microns or not resolution or microns == MICRONS_PER_INCH:
            return Calibration()
        sides.append(microns / resolution)
    return Calibration("ImageJ description", pixel_size_from(*sides))


def _from_resolution_tags(page: TiffPage) -> Calibration:
    if page.resolutionunit not in _UNIT_MICRONS:
        return Calibration()
    per_inch = MICRONS_PER_INCH / _UNIT_MICRONS[RESUNIT(page.resolutionunit)]
    y, x = (_resolution(page, tag) * per_inch for tag in (_Y_RESOLUTION, _X_RESOLUTION))
    return from_resolution(y, x, "TIFF resolution tags")


def _resolution(page: TiffPage, tag: int) -> float:
    value = page.tags.valueof(tag)
    if isinstance(value, tuple) and len(value) == 2:
        return value[0] / value[1] if value[1] else 0.0
    return as_number(value) or 0.0
