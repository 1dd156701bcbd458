"""Any supported file as a lazy image."""

import hashlib
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from srcld_dask.core.errors import SrcldError, collect_warnings, warn
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.core.units import PixelSize, size_fields
from srcld_dask.io.readers.colours import flatten
from srcld_dask.io.readers.data_bar import DataBar, find_data_bar, given_data_bar
from srcld_dask.io.readers.file_access import SourceFile
from srcld_dask.io.readers.formats import PICTURE_FORMATS, identify, is_zarr
from srcld_dask.io.readers.lazy_pixels import TopRows
from srcld_dask.io.readers.pixel_sizes import best_calibration, differ
from srcld_dask.io.readers.png_jpeg import read_picture
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.readers.reader_interface import Calibration, Contents, Selection
from srcld_dask.io.readers.sem_metadata import from_sidecar, sidecars

# Each is `read_<format>` in this module, which is imported on first use.
_READER_MODULES = {
    "tiff": "tiff",
    "npy": "numpy_files",
    "npz": "numpy_files",
    "hdf5": "hdf5",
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
    calibration = _calibration(user_path(path), contents)
    bar = _data_bar(name, contents, calibration, options.data_bar)
    height = contents.pixels.shape[0]
    stored = TopRows(contents.pixels, height - bar.rows) if bar.rows else contents.pixels
    flat = flatten(name, stored, contents.palette)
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
    metadata = {"format": contents.format, **selection.found, **contents.metadata}
    metadata |= {key: value for key, value in found.items() if value}
    # The pixel size changes no pixel, so correcting it makes nothing stale.
    state = (contents.stamp, selection.found, bar.rows)
    return Image(
        flat.pixels,
        name,
        pixel_size,
        contents.nodata,
        colour=flat.colour,
        identity=hashlib.sha256(ascii(state).encode()).hexdigest()[:32],
        metadata=metadata,
    )


def _read(path: PathLike, selection: Selection) -> Contents:
    folder = user_path(path).absolute()
    if folder.is_dir():
        if not is_zarr(folder):
            raise SrcldError(
                f"{path} is a folder, and not a Zarr store. Give one image, or stitch its tiles."
            )
        from srcld_dask.io.readers.zarr_arrays import read_zarr

        return read_zarr(folder.resolve(), selection)
    file = SourceFile.at(path)
    form = identify(file)
    if form in _READER_MODULES:
        reader = getattr(import_module(f"{__package__}.{_READER_MODULES[form]}"), f"read_{form}")
    else:
        reader = partial(read_picture, form)
    contents = reader(file, selection)
    stamp = (str(file.path.resolve()), file.size, file.modified_ns, contents.stamp)
    return replace(contents, stamp=ascii(stamp))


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


def _data_bar(name: str, contents: Contents, stated: Calibration, option: str | int) -> DataBar:
    if isinstance(option, int):
        return given_data_bar(name, contents.pixels.shape[0], option)
    if option == "auto" and contents.format in PICTURE_FORMATS:
        return find_data_bar(contents.pixels, contents.palette, stated)
    return DataBar()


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
