"""Outlines drawn in other tools: ImageJ's ROI files, and GeoJSON in pixels as QuPath writes it."""

import json
import logging
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.io.readers.text_encoding import read_text

# Rings with rows of (x, y). A ring within another is a hole.
Polygon = list[np.ndarray]

_ROI_MAGIC = b"Iout"
_LARGEST_ROI = 2**26
_POINTS_OF_AN_ARC = 256


def read_polygons(path: Path) -> list[Polygon] | None:
    """The polygons of a file; None if it is not of a kind that holds any."""
    if path.suffix.lower() in (".geojson", ".json"):
        try:
            return from_geojson(json.loads(read_text(path)), str(path))
        except (json.JSONDecodeError, RecursionError) as error:
            raise SrcldError(f"{path} is not valid GeoJSON: {error}.") from None
    if path.suffix.lower() not in (".roi", ".zip"):
        return None
    try:
        if not zipfile.is_zipfile(path):
            return [_from_roi(path.read_bytes(), str(path))]
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".roi")]
            polygons = [
                _from_roi(archive.open(name).read(_LARGEST_ROI), f"{name} in {path}")
                for name in names
                if not name.startswith("__MACOSX")
            ]
    except zipfile.BadZipFile as error:
        raise SrcldError(f"{path} is damaged: {error}. Save the ROIs again.") from None
    if not polygons:
        raise SrcldError(f"{path} holds no .roi file. Save it from ImageJ's ROI Manager.")
    return polygons


def from_geojson(given: Any, name: str) -> list[Polygon]:
    try:
        polygons = [
            [np.array([point[:2] for point in ring], float).reshape(-1, 2) for ring in rings]
            for rings in _geojson_polygons(given, name)
        ]
    except SrcldError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError):
        raise SrcldError(f"{name} is not GeoJSON with polygons of (x, y) in pixels.") from None
    if not polygons or not all(np.isfinite(ring).all() for rings in polygons for ring in rings):
        raise SrcldError(f"{name} holds no polygon, or one with a corner that is no number.")
    return polygons


def _geojson_polygons(node: Any, name: str) -> Iterator[Any]:
    node = getattr(node, "__geo_interface__", node)
    if not isinstance(node, Mapping):
        for member in node if isinstance(node, list) else ():
            yield from _geojson_polygons(member, name)
    elif members := {"features", "geometries", "geometry"} & set(node):
        yield from _geojson_polygons(node[members.pop()], name)
    elif node["type"] == "Polygon":
        yield node["coordinates"]
    elif node["type"] == "MultiPolygon":
        yield from node["coordinates"]
    else:
        raise SrcldError(f"{name} holds a {node['type']}, which has no area. Draw polygons.")


def _from_roi(data: bytes, name: str) -> Polygon:
    from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

    if not data.startswith(_ROI_MAGIC):
        raise SrcldError(f"{name} is not an ImageJ ROI.")
    logging.getLogger("roifile").addHandler(logging.NullHandler())
    try:
        roi = ImagejRoi.frombytes(data)
        rings = [np.array(ring, float).reshape(-1, 2) for ring in roi.coordinates(multi=True)]
    except Exception as error:  # roifile has no error class of its own.
        raise SrcldError(
            f"{name} could not be read: {error}. In ImageJ, use Edit > Selection > Create Mask, "
            "and give that image."
        ) from None
    if roi.multi_coordinates is None and roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        box = np.array([roi.left, roi.top, roi.right - roi.left, roi.bottom - roi.top], float)
        if roi.widthd > 0 and roi.heightd > 0:
            box = np.array([roi.xd, roi.yd, roi.widthd, roi.heightd])
        corners = np.inf if roi.roitype == ROI_TYPE.OVAL else roi.rounded_rect_arc_size
        return [_rounded_box(box[:2], box[2:], np.minimum(corners, box[2:]) / 2)]
    areas = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)
    if roi.multi_coordinates is None and roi.roitype not in areas:
        raise SrcldError(
            f"{name} is a line or points, and has no area. In ImageJ, use Edit > Selection > "
            "Line to Area, or draw a polygon."
        )
    if roi.options & ROI_OPTIONS.SPLINE_FIT:
        warn(
            f"{name} is a spline, whose points are joined by straight lines here. For the curve, "
            "use Edit > Selection > Interpolate in ImageJ."
        )
    return rings


def _rounded_box(corner: np.ndarray, size: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """A rectangle whose corners are quarters of an ellipse; at the largest `radii`, an ellipse."""
    angles = (np.arange(4 * _POINTS_OF_AN_ARC) + 0.5) * np.pi / 2 / _POINTS_OF_AN_ARC
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    return corner + size / 2 + np.sign(around) * (size / 2 - radii) + around * radii
