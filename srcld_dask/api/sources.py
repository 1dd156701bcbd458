"""What a verb is given, resolved once: a store, a file, an array or a result."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from numpy.typing import ArrayLike

from srcld_dask.api.importing import identified
from srcld_dask.compute.graphs import check_workers_reach
from srcld_dask.core.chord_list import ChordLink, Recountable
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.geometry import direction_name
from srcld_dask.core.image import Image, Raster
from srcld_dask.core.paths import PathLike, as_path, is_url, user_path
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers import image_files
from srcld_dask.io.readers.arrays import from_array
from srcld_dask.io.readers.blurred_masks import clean_mask
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.store.manifest import CHORDS, MASK, is_store
from srcld_dask.io.store.reading import Store

if TYPE_CHECKING:
    import xarray as xr

ImageLike: TypeAlias = PathLike | Image | Raster | ArrayLike
ResultLike: TypeAlias = Union[PathLike, "xr.Dataset"]

_READING = ReadOptions.defaults()


def read_image(
    path: PathLike,
    *,
    pixel_size: str | PixelSize | None = None,
    page: int | None = None,
    key: str | None = None,
    data_bar: str | int = _READING.data_bar,
) -> Image:
    """Open a micrograph, a mask, a label map or the image of a store.

    Parameters
    ----------
    path
        A file or a Zarr folder. The format is told by the content.
    pixel_size
        Such as ``"5.8nm"``, in place of the file's own.
    page
        The page, slice or time step of a stack, from 0.
    key
        The array of a file that holds several.
    data_bar
        ``"auto"`` finds and crops a microscope's data bar, ``"none"`` keeps it, and a number
        crops that many rows.

    Returns
    -------
    Image
        Lazy where the format allows. It has ``shape``, ``dtype``, ``pixel_size`` (``.y`` and
        ``.x`` in µm, or None) and ``metadata``; index it to read a window.

    Examples
    --------
    >>> image = sd.read_image("srcld-demo/tiles/Tile_001_001-000_0.tif")
    >>> image.shape, round(image.pixel_size.x, 3)
    ((768, 1024), 0.02)
    >>> image[:100, :200].shape
    (100, 200)
    """
    return Source.of(path, ReadOptions.among(locals())).image()


@dataclass(frozen=True, eq=False)
class Source:
    """The input of a verb. Nothing is opened until it is asked for.

    Attributes
    ----------
    given
        As the user gave it.
    place
        The file, store or URL that it names, or the store that a result was read from.
    in_store
        Whether `place` is a store.
    is_result
        Whether `given` is an xarray dataset.
    """

    given: Any
    reading: ReadOptions
    place: Path | str | None
    in_store: bool
    is_result: bool

    @classmethod
    def of(cls, given: object, reading: ReadOptions = _READING) -> "Source":
        # Nothing can be a dataset before xarray is loaded, and loading it is slow.
        xarray = sys.modules.get("xarray")
        is_result = xarray is not None and isinstance(given, xarray.Dataset)
        named = given.encoding.get("store") if is_result else given  # type: ignore[attr-defined]
        place = str(named) if is_url(named) else as_path(named)
        return cls(given, reading, place, is_store(place), is_result)

    @property
    def path(self) -> Path | None:
        """The place, if it is a local one."""
        return self.place if isinstance(self.place, Path) else None

    def store(self) -> Store:
        """The store as it is now, or an error that says why this is none."""
        if self.place is None:
            raise SrcldError(
                f"A {type(self.given).__name__} is not a store. Give the path of one; "
                "`measure` writes one."
            )
        return Store(self.place if self.is_result else self.given)

    @property
    def has_mask(self) -> bool:
        """Whether this is a store that was segmented."""
        return self.in_store and MASK in self.store().stages

    @property
    def chooses_part(self) -> bool:
        reading = self.reading
        return (reading.page, reading.key) != (None, None) or isinstance(reading.data_bar, int)

    def image(self) -> Image:
        """The pixels: of a store, its micrograph."""
        return self._open(segmented=False)

    def measurable(self, *, grains: bool = False) -> Image:
        """What chords are counted on: a store's mask, or pixels that came segmented."""
        image = self._open(segmented=True)
        return clean_mask(image) if self.place and not (self.in_store or grains) else image

    def result(self, direction: str | float | None = None, name: str | None = None) -> "xr.Dataset":
        """The result that was given, or one that the store holds."""
        if not self.is_result:
            return _open_result(self.store(), direction, name)
        if name is not None:
            raise SrcldError(
                "name chooses among the results of a store. Give its path, or no name."
            )
        direction = None if direction is None else direction_name(direction)
        own = str(self.given.attrs.get("direction"))
        if direction not in (None, own, own.partition("-along-")[0]):
            raise SrcldError(
                f"direction: this result is not the {direction} one. "
                "To choose a direction, or both, give the path of a store that holds them."
            )
        return self.given

    @property
    def files(self) -> list[Path]:
        """The files behind this source, by the names they were given. No output may be one."""
        names: list[object] = [self.path]
        if isinstance(self.given, Image):
            names.append(self.given.name)
        if self.is_result:
            names.append(self.given.attrs.get("source"))
        if self.in_store and (image := self.store().manifest.image):
            names.append(image.source)
        return list(filter(None, map(as_path, names)))

    def lasting(self) -> "Source":
        """The same, as a store can know it again: by its place on disk, or by its pixels."""
        if self.path:
            return self
        root = getattr(getattr(self.given, "store", None), "root", None)
        if root and getattr(self.given, "ndim", None) == 2:  # An open Zarr array.
            return Source.of(Path(root, self.given.path), self.reading)
        image = self.measurable() if self.in_store else self.image()
        return Source.of(
            identified(image), ReadOptions.parse({"pixel_size": self.reading.pixel_size})
        )

    def is_output(self, output: PathLike) -> bool:
        """Whether a verb works within one store. An input that is part of the output is refused."""
        if self.path is None:
            return False
        path, store = self.path.resolve(), user_path(output).resolve()
        if store in path.parents or path in store.parents:
            raise SrcldError(
                f"{self.path} and the output {output} lie one inside the other, and inputs are "
                "never changed. Choose another output."
            )
        return path == store and self.in_store

    def _open(self, *, segmented: bool) -> Image:
        reading = self.reading
        if self.chooses_part and (self.place is None or self.in_store):
            raise SrcldError("page, key and data_bar apply to files, not to arrays or stores.")
        if isinstance(self.given, Mapping):
            raise SrcldError(
                f"A {type(self.given).__name__} is not an image. Give one array, or a path."
            )
        if self.place is None:
            image = from_array(self.given)
        elif self.in_store:
            store = Store(self.place)
            image = store.measurable() if segmented else store.image()
        else:
            image = image_files.read_image(self.place, **dict(reading))
        if self.path:
            check_workers_reach(self.path)
        return replace(image, pixel_size=reading.pixel_size or image.pixel_size)


def _open_result(store: Store, direction: str | float | None, name: str | None) -> "xr.Dataset":
    result, stage = store.result(direction, name), store.result_name(direction, name)
    parameters = store.stage(stage).parameters
    result.encoding["store"] = os.fspath(store.path)
    by_rule = isinstance(parameters["bins"], str) and not parameters["log_bins"]
    ChordLink(
        partial(_counter, store, stage, dict(result.attrs)),
        partial(store.result_region, stage),
        bins_by_rule=by_rule,
    ).tie(result)
    has_holes = parameters["nodata"] or (
        store.manifest.image and store.manifest.image.nodata is not None
    )
    if CHORDS not in parameters and parameters["border"] == "correct" and has_holes:
        warn(
            f"The {parameters['direction']} result of {store.name} was corrected by an earlier "
            "release, which reads too low among holes. Repeat `srcld measure`."
        )
    return result


def _counter(store: Store, stage: str, attributes: dict[str, Any]) -> Recountable:
    # Numba takes half a second to load, and many uses of a result never need it.
    from srcld_dask.api.stored_chords import counter_of

    return counter_of(store, stage, attributes)
