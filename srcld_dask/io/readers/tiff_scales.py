"""The scale of a TIFF page: from its instrument, OME, ImageJ or its resolution tags."""

import re
from dataclasses import replace

from tifffile import RESUNIT, TiffPage

from srcld_dask.io.readers.pixel_sizes import (
    FINEST_PRINT_DPI,
    MICRONS_PER_INCH,
    as_number,
    best_calibration,
    from_resolution,
    microns_in,
    stated_scale,
)
from srcld_dask.io.readers.reader_interface import Calibration
from srcld_dask.io.readers.sem_metadata import from_tags

_X_RESOLUTION, _Y_RESOLUTION = 282, 283
_X_POSITION, _Y_POSITION = 286, 287
_OLYMPUS_SIS = 33560
# DigitalMicrograph's tags of the scale, and of its unit, on y, x and z.
_GATAN = ((65010, 65004), (65009, 65003), (65011, 65005))
_UNIT_MICRONS = {
    RESUNIT.INCH: MICRONS_PER_INCH,
    RESUNIT.CENTIMETER: 1e4,
    RESUNIT.MILLIMETER: 1e3,
    RESUNIT.MICROMETER: 1.0,
}


def tiff_calibration(page: TiffPage, first: TiffPage, ome: Calibration) -> Calibration:
    """That of `page`, in a file whose `first` page may speak for all of them."""
    instrument = _from_instrument(page)
    if not instrument.instrument and page is not first and page.shape == first.shape:
        instrument = replace(_from_instrument(first), stage_um=None)
    imagej = _from_imagej(page, imagej_fields(page) or imagej_fields(first))
    # A microscope's own resolution tags are those of a print.
    dpi = Calibration() if instrument.instrument else _from_resolution_tags(page)
    # A scale that someone set in OME or ImageJ is later than the instrument's, so it wins.
    return best_calibration(ome, imagej, instrument, dpi)


def imagej_fields(page: TiffPage) -> dict[str, str]:
    text = page.imagej_description or ""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda escape: chr(int(escape[1], 16)), text)
    return {key: value.strip() for key, value in re.findall(r"(?m)^(\w+)=(.*)$", text)}


def _from_instrument(page: TiffPage) -> Calibration:
    if (found := from_tags(page)).instrument:
        return found
    sis = page.tags.valueof(_OLYMPUS_SIS)
    # An image that was never calibrated has a pixel of one metre.
    if isinstance(sis, dict) and sis.get("pixelsizex", 1) != 1:
        sides = ((sis.get(f"pixelsize{axis}"), "m") for axis in "yx")
        return stated_scale("Olympus SIS tag", *sides, instrument="Olympus SIS")
    y, x, z = ((page.tags.valueof(scale), page.tags.valueof(unit)) for scale, unit in _GATAN)
    if isinstance(x[0], float) and isinstance(x[1], str):
        return stated_scale("DigitalMicrograph tag", y, x, z, instrument="Gatan DigitalMicrograph")
    return Calibration()


def _from_imagej(page: TiffPage, fields: dict[str, str]) -> Calibration:
    unit = fields.get("unit")
    down, across = _rational(page, _Y_RESOLUTION), _rational(page, _X_RESOLUTION)
    # ImageJ takes inches from a file's dpi, so they are judged as dpi.
    if not (unit and down and across) or microns_in(unit) == MICRONS_PER_INCH:
        return Calibration()
    found = stated_scale(
        "ImageJ description",
        (1 / down, fields.get("yunit", unit)),
        (1 / across, unit),
        (fields.get("spacing"), fields.get("zunit", unit)),
    )
    # It takes centimetres from a file's dpi too, but they may have been set for a photograph.
    if found.pixel_size and microns_in(unit) == 1e4 and 2.54 * across <= FINEST_PRINT_DPI:
        doubt = f"ImageJ's scale of {found.pixel_size} is used, but may be a size for printing."
        return replace(found, doubt=doubt, last_resort=True)
    return found


def _from_resolution_tags(page: TiffPage) -> Calibration:
    if page.resolutionunit not in _UNIT_MICRONS:
        return Calibration()
    unit = _UNIT_MICRONS[RESUNIT(page.resolutionunit)]
    y, x = (
        _rational(page, tag) * MICRONS_PER_INCH / unit for tag in (_Y_RESOLUTION, _X_RESOLUTION)
    )
    found = from_resolution(y, x, "TIFF resolution tags")
    if found.pixel_size and _Y_POSITION in page.tags and _X_POSITION in page.tags:
        y, x = (round(_rational(page, tag) * unit, 6) for tag in (_Y_POSITION, _X_POSITION))
        return replace(found, stage_um=(y, x))
    return found


def _rational(page: TiffPage, tag: int) -> float:
    value = page.tags.valueof(tag)
    if isinstance(value, tuple) and len(value) == 2:
        value = value[0] / value[1] if value[1] else 0.0
    return as_number(value) or 0.0
