"""The record of what a store holds, kept in its root attributes."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.geometry import Geometry
from srcld_dask.core.paths import PathLike
from srcld_dask.core.units import PixelSize
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.locations import store_location

FORMAT_VERSION = 2
IMAGE, MASK, REGION = "image", "mask", "region"
MASK_PATH = "labels/phase"
MASK_NODATA = 255
RESULTS = "srcld"
CHORDS = "chords"
SET_ASIDE = "set-aside"
DRAWINGS = "drawings"
PROVENANCE = "provenance"
WORK = "srcld-work"
DRAFTS = f"{WORK}/new"
# In the provenance of a stage: the fingerprint of each of its arrays, by path.
ARRAYS = "arrays"
# A parameter of a stage that the user brought in from a file.
ATTACHED = "attached"
# In the provenance of such a stage: the record of the computed one that it stands in for.
IN_PLACE_OF = "in_place_of"
# Of the image, if it is the middle slice of a volume; and how far apart the slices are.
VOLUME, SLICE_UM = "volume", "slice_spacing_um"
# In the summary of an edited image or mask: the identity that its upper levels were made from.
REDRAWN = "pyramid_of_edit"

# These paths get renamed and deleted, so a damaged manifest must not lead out of the store.
InnerPath = Annotated[str, Field(pattern=r"^\w[\w.-]*(/\w[\w.-]*)*$")]


class Stage(BaseModel):
    """A finished stage. Being listed in the manifest is its mark of completion.

    Attributes
    ----------
    key
        A hash of the stage's name, `inputs`, `parameters` and the package's version.
    parent
        The stage that it was made from. When that is replaced, this one goes stale.
    inputs
        The identity of the data that it read. That of a file changes with its path and time.
    contents
        A digest of the input files' bytes, by which they are known again in another place.
    paths
        The folders that it owns in the store.
    """

    key: str
    parent: str | None
    inputs: str
    contents: str | None = None
    parameters: dict[str, Any]
    summary: dict[str, Any]
    warnings: list[str]
    paths: list[InnerPath]
    package_version: str
    finished: str

    def geometry(self, pixel_size: PixelSize | None) -> Geometry:
        """The test lines of this stage, which must be a result."""
        return Geometry.of(self.parameters["direction"], pixel_size, self.parameters.get(SLICE_UM))


class StoredImage(BaseModel):
    """What is known of the image beside its pixels."""

    source: str
    shape: tuple[int, int]
    dtype: str
    nodata: int | float | None = None
    colour: bool = False
    # Whether colours are three channels. Format 1 packed them into one number.
    has_channels: bool = False
    categorical: bool = False
    has_coverage: bool = False
    metadata: dict[str, Any] = {}
    # Set if the pixels stay in another Zarr array: its path, read options and identity.
    reference: dict[str, Any] | None = None


class Moves(BaseModel):
    """The renames that put a finished draft in place. They can be repeated after a kill.

    The paths in `install` move from `draft` into the store, and those in `remove` are deleted.
    Those in `set_aside` are of stale stages, and go to the work folder, not to `SET_ASIDE`.
    `rescale` says that the results' attributes must follow a new pixel size.
    """

    draft: InnerPath | None = None
    install: list[InnerPath] = []
    remove: list[InnerPath] = []
    set_aside: list[InnerPath] = []
    rescale: bool = False


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    pixel_size_um: PixelSize | None = None
    image: StoredImage | None = None
    stages: dict[str, Stage] = {}
    # Why each stage that was dropped from `stages` is out of date.
    stale: dict[str, str] = {}
    moves: Moves | None = None
    # Why each store under SET_ASIDE was kept.
    set_aside: dict[InnerPath, str] = {}

    def descendants(self, name: str) -> list[str]:
        children = [child for child, stage in self.stages.items() if stage.parent == name]
        return children + [later for child in children for later in self.descendants(child)]


def is_store(path: object) -> bool:
    """Whether `path` is a folder that this package wrote."""
    folder = store_location(path) if isinstance(path, str | os.PathLike) else None
    if folder is None or not (folder / zarr_json.METADATA).is_file():
        return False
    return (folder / WORK).is_dir() or _format_version(folder) is not None


def read_manifest(given: PathLike) -> Manifest:
    path = store_location(given)
    if not is_store(given) and not (path / PROVENANCE / IMAGE).is_dir():
        cause = "is not a srcld store" if path.exists() else "does not exist"
        raise SrcldError(f"{given} {cause}. `srcld stitch`, `segment` or `measure` makes one.")
    version = _format_version(path)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise SrcldError(
            f"{given} has store format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade srcld-dask."
        )
    try:
        return Manifest.model_validate(zarr_json.read_attributes(path).get("srcld"))
    except (zarr_json.DamageError, ValidationError) as error:
        fault = error.fault if isinstance(error, zarr_json.DamageError) else "is not a manifest"
        raise SrcldError(
            f"{path / zarr_json.METADATA} {fault}, so nothing in the store can be trusted. Restore "
            "that file, or redo the work into a new store."
        ) from None


def _format_version(path: Path) -> object:
    try:
        return zarr_json.read_unchecked(path)["attributes"]["srcld"]["format_version"]
    except (SrcldError, LookupError, TypeError):
        return None
