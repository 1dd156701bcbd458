"""Any supported file as a lazy image."""

import hashlib
import os
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from srcld_dask.core.errors import SrcldError, collect_warnings, warn
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike, is_url, user_path
from srcld_dask.core.units import PixelSize, size_fields
from srcld_dask.io.readers.colours import flatten
from srcld_dask.io.readers.data_bar import DataBar, brightness, find_data_bar, given_data_bar
from srcld_dask.io.readers.file_access import SourceFile
from srcld_dask.io.readers.formats import PICTURE_FORMATS, identify, is_zarr
from srcld_dask.io.readers.lazy_pixels import TopRows
from srcld_dask.io.readers.lettering import drawn_lengths
from srcld_dask.io.readers.overlays import announce, coverage, find_overlays
from srcld_dask.io.readers.pixel_sizes import best_calibration, differ
from srcld_dask.io.readers.png_jpeg import read_picture
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.readers.reader_interface import Calibration, Contents, Selection
from srcld_dask.io.readers.sem_metadata import checked_against_bar, from_sidecar, sidecars
from srcld_dask.io.readers.slice_folders import choose_slice

# Each is `read_<format>` in this module, which is imported on first use.
_READER_MODULES = {
    "tiff": "tiff",
    "npy": "numpy_files",
    "npz": "numpy_files",
    "hdf5": "hdf5",
    "mat": "matlab",
    "nrrd": "nrrd",
    "tesr": "neper",
    "spparks": "spparks",
    "ctf": "ebsd",
    "ang": "ebsd",
    "csv": "text_grids",
}


def read_image(
    path: PathLike,
    *,
    pixel_size: str | PixelSize | None = None,
    page: int | None = None,
    key: str | None = None,
    data_bar: str | int = "auto",
) -> Image:
    """Open a file, whose format is told by its content. The options are `ReadOptions`."""
    return _open(path, ReadOptions.among(locals()), must_choose=True)


def describe_image(path: PathLike, **options: Any) -> dict[str, Any]:
    """What `read_image` finds, as JSON values. A stack is described by its first page."""
    with collect_warnings() as notices:
        image = _open(path, ReadOptions.parse(options), must_choose=False)
    return {
        "path": image.name,
        "format": image.metadata["format"],
        "shape": list(image.shape),
        "dtype": image.dtype.name,
        "colour": image.colour,
        "nodata": image.nodata,
        **size_fields(image.pixel_size),
        **image.metadata,
        "warnings": notices,
    }


def _open(path: PathLike, options: ReadOptions, *, must_choose: bool) -> Image:
    name = str(path)
    selection = Selection(name, options.page, options.key, must_choose)
    contents = _read(path, selection)
    if options.key is not None and "key" not in selection.found:
        raise SrcldError(f"{name} holds no named arrays, so it has no '{options.key}'. Drop --key.")
    if "pages" not in selection.found:
        selection.page_of(1)
    pixels, palette, calibration = contents.pixels, contents.palette, contents.calibration
    is_picture = contents.format in PICTURE_FORMATS and "class_probabilities" not in selection.found
    searched = is_picture and options.data_bar == "auto"
    height = pixels.shape[0]
    bar = find_data_bar(pixels, palette, calibration) if searched else DataBar()
    if isinstance(options.data_bar, int):
        bar = given_data_bar(name, height, options.data_bar)
    scan_rows = min(height - bar.rows, calibration.picture_rows or height)
    if calibration.marker_um and scan_rows < height:
        foot = brightness(pixels, palette, scan_rows, height)
        calibration = checked_against_bar(calibration, drawn_lengths(foot))
    stored = TopRows(pixels, height - bar.rows) if bar.rows else pixels
    overlays = find_overlays(stored, palette) if searched else []
    announce(overlays, stored.shape)
    covered = coverage(overlays, stored.shape)
    flat = flatten(name, stored, palette)
    pixel_size = _pixel_size(options.pixel_size, calibration)
    found = {
        "instrument": calibration.instrument,
        "pixel_size_source": pixel_size and ("given" if options.pixel_size else calibration.source),
        "stage_um": calibration.stage_um and list(calibration.stage_um),
        "stage_unit_assumed": calibration.stage_unit_assumed,
        "slice_spacing_um": selection.found["pages"] > 1 and _slice_um(calibration, pixel_size),
        "data_bar_rows": bar.rows,
        "data_bar_source": bar.rows and bar.source,
    }
    metadata = {"format": contents.format, **selection.found}
    metadata |= {k: v for k, v in contents.metadata.items() if v is not False and v != {}}
    metadata |= {key: value for key, value in found.items() if value}
    # The pixel size changes no pixel, so correcting it makes nothing stale.
    state: tuple[object, ...] = (contents.stamp, selection.found, bar.rows)
    state += () if covered is None else (covered.tolist(),)
    identity = hashlib.sha256(ascii(state).encode()).hexdigest()[:32]
    return Image(
        flat.pixels,
        name,
        pixel_size,
        contents.nodata,
        covered,
        colour=flat.colour,
        identity=None if contents.stamp is None else identity,
        metadata=metadata,
    )


def _read(path: PathLike, selection: Selection) -> Contents:
    if is_url(path) or is_zarr(folder := user_path(path).absolute()):
        from srcld_dask.io.readers.zarr_arrays import read_zarr

        return read_zarr(str(path).rstrip("/") if is_url(path) else folder.resolve(), selection)
    if os.path.isdir(folder):
        chosen = choose_slice(user_path(path), selection)
        contents = _read(chosen, Selection(str(chosen)))
        return replace(contents, metadata=contents.metadata | {"slice_file": chosen.name})
    file = SourceFile.at(path)
    form = identify(file)
    if form in _READER_MODULES:
        reader = getattr(import_module(f"{__package__}.{_READER_MODULES[form]}"), f"read_{form}")
    else:
        reader = partial(read_picture, form)
    contents = reader(file, selection)
    stamp = (str(file.path.resolve()), file.size, file.modified_ns, contents.stamp)
    return replace(contents, calibration=_calibration(file.path, contents), stamp=ascii(stamp))


def _calibration(path: Path, contents: Contents) -> Calibration:
    own = contents.calibration
    is_settled = own.instrument and own.pixel_size and not own.last_resort
    if contents.format not in PICTURE_FORMATS or is_settled:
        return own
    height, width = contents.pixels.shape[:2]
    for sidecar in sidecars(path):
        beside = from_sidecar(sidecar, (height, width))
        if beside.instrument:
            return best_calibration(replace(own, instrument=None), beside)
    return own


def _pixel_size(given: PixelSize | None, calibration: Calibration) -> PixelSize | None:
    own, source = calibration.pixel_size, calibration.source
    doubt = calibration.doubt
    if own and calibration.unit_assumed:
        doubt = f"The {source} has no unit, so it is taken as {own}."
    if doubt and not given:
        warn(f"{doubt} {'If that is wrong, give' if own else 'Give'} --pixel-size.")
    elif differ(given, own) and not doubt:
        warn(f"The pixel size {given} is used as given, but the {source} says {own}.")
    return given or own


def _slice_um(calibration: Calibration, used: PixelSize | None) -> float | None:
    """A pixel size given for a file without units sets the unit of its slice spacing too."""
    own, spacing = calibration.pixel_size, calibration.slice_um
    if spacing and own and used and calibration.unit_assumed:
        return float(f"{spacing * used.x / own.x:.12g}")
    return spacing
