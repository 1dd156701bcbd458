"""A stage while it is being written, out of readers' sight."""

import hashlib
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from srcld_dask.core.geometry import Geometry
from srcld_dask.core.image import Image
from srcld_dask.core.region import Region
from srcld_dask.core.units import PixelSize
from srcld_dask.io import safe_writing
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.arrays import StoredArray, write_small_array
from srcld_dask.io.store.chord_lists import ChordFiles
from srcld_dask.io.store.manifest import ARRAYS, MASK_NODATA, MASK_PATH, REGION, StoredImage
from srcld_dask.io.store.pyramid import level_shapes, write_pyramid
from srcld_dask.io.store.reading import provenance_path

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class Draft:
    """Where a stage writes. `summary` is kept in the manifest, so it holds a few JSON values.

    Blocks of a stopped attempt are reused if the key and the image's `identity` are the same.
    """

    stage: str
    key: str
    folder: Path
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    paths: list[str] = field(default_factory=list)
    image: StoredImage | None = None
    pixel_size: PixelSize | None = None
    _attributes: dict[str, Any] = field(default_factory=dict)

    def write_image(self, image: Image, *, categorical: bool = False, label: str = "copy") -> None:
        """Store the image. A `categorical` one holds labels, which are never averaged."""
        categorical = categorical or image.colour or image.nodata is not None
        content = self._content(image.identity)
        write_pyramid(self.folder, image, content, categorical=categorical, label=label)
        self.paths += map(str, range(len(level_shapes(image.shape))))
        if image.coverage is not None:
            self.attach("coverage", image.coverage.astype(np.int64))
        has_coverage = image.coverage is not None
        self._describe(
            image, categorical=categorical, has_coverage=has_coverage, has_channels=image.colour
        )

    def refer_to_image(
        self, image: Image, path: Path, options: dict[str, Any], store: Path
    ) -> None:
        """Record where the image is, also from the `store`, and how to read it."""
        reference = {"path": str(path.resolve()), "options": options, "identity": image.identity}
        with suppress(ValueError):  # On Windows they may lie on different drives.
            reference["relative"] = Path(os.path.relpath(path.resolve(), store)).as_posix()
        self._describe(image, reference=reference)

    def write_mask(self, mask: Image) -> None:
        """Store a uint8 mask, in which 255 is no data, or a map of grain IDs."""
        write_pyramid(
            self.folder / MASK_PATH,
            mask,
            self._content(mask.identity),
            categorical=True,
            fill_value=MASK_NODATA if mask.nodata is None else int(mask.nodata),
            label="segment",
        )
        zarr_json.write_group(self.folder / MASK_PATH)
        self.paths.append(MASK_PATH)
        self.write_region(mask.region)

    def write_region(self, region: Region | None) -> None:
        """Keep the region that the stage was made within."""
        if region is not None:
            self.summary[REGION] = str(region)
            self.attach(REGION, {"is_found": region.is_found})
            for name, area in (("specimen", region.specimen), ("excluded", region.excluded)):
                if area is not None:
                    # The image's shape comes first, so even an empty area has values to store.
                    self.attach(name, np.concatenate([area.shape, area.ends], dtype=np.int64))

    def write_result(self, unscaled: "xr.Dataset", geometry: Geometry) -> None:
        from srcld_dask.io.store.result_arrays import write_dataset

        write_dataset(self.folder / self.stage, unscaled, geometry, self.key)
        self.paths.append(self.stage)

    def chord_files(self) -> ChordFiles:
        """An empty place for a chord list. Batches of another attempt need not fit this one's."""
        shutil.rmtree(self.folder / self.stage, ignore_errors=True)
        zarr_json.write_group(self.folder / self.stage)
        self.paths.append(self.stage)
        return ChordFiles(self.folder / self.stage, self.key)

    def attach(self, name: str, value: Any) -> None:
        """Keep an array or a JSON value (no NaN) with the stage, such as a table of seams."""
        if isinstance(value, np.ndarray):
            dimensions = [f"{name}_{axis}" for axis in range(value.ndim)]
            folder = self.folder / provenance_path(self.stage) / name
            write_small_array(folder, value, self.key, dimensions)
        else:
            self._attributes[name] = value

    def close(self) -> dict[str, str]:
        """Write what is still held, and give the arrays' fingerprints. No block may be missing."""
        provenance = self.folder / provenance_path(self.stage)
        zarr_json.write_group(provenance)
        self.paths.append(provenance_path(self.stage))
        for partial in self.folder.rglob(f"*{safe_writing.PARTIAL}"):
            partial.unlink(missing_ok=True)
        arrays = {}
        for path in self.paths:
            for folder in (self.folder / path, *sorted((self.folder / path).glob("*"))):
                if _is_array(folder):
                    name = folder.relative_to(self.folder).as_posix()
                    arrays[name] = StoredArray.open(folder).fingerprint()
        zarr_json.write_group(provenance, self._attributes | {ARRAYS: arrays})
        return arrays

    def _content(self, identity: str | None) -> str:
        return hashlib.sha256(f"{self.key} {identity}".encode()).hexdigest()[:16]

    def _describe(self, image: Image, **details: Any) -> None:
        self.pixel_size = image.pixel_size
        self.image = StoredImage(
            source=image.name,
            shape=image.shape,
            dtype=image.dtype.name,
            nodata=image.nodata,
            colour=image.colour,
            metadata=image.metadata,
            **details,
        )


def _is_array(folder: Path) -> bool:
    is_node = (folder / zarr_json.METADATA).is_file()
    return is_node and zarr_json.read_node(folder)["node_type"] == "array"
