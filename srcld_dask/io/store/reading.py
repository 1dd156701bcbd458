"""Reading a store. Only finished, current stages can be reached."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.geometry import Geometry, direction_name, parse_direction
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.core.units import PixelSize
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.arrays import StoredArray
from srcld_dask.io.store.manifest import (
    DRAFTS,
    IMAGE,
    MASK,
    MASK_NODATA,
    MASK_PATH,
    PROVENANCE,
    RESULTS,
    Stage,
    StoredImage,
    is_store,
    read_manifest,
)
from srcld_dask.io.store.pyramid import level_shapes

if TYPE_CHECKING:
    import xarray as xr


def result_stage(direction: object) -> str:
    """The name of a direction's stage, which is also its path."""
    return f"{RESULTS}/{direction_name(direction)}"


def provenance_path(stage: str) -> str:
    return f"{PROVENANCE}/{stage.rpartition('/')[2]}"


class Store:
    """A store as it was when opened."""

    def __init__(self, path: PathLike) -> None:
        self.name = os.fspath(path)
        self.manifest = read_manifest(user_path(path))
        # Workers need not share the working directory.
        self.path = user_path(path).resolve()

    @property
    def pixel_size(self) -> PixelSize | None:
        return self.manifest.pixel_size_um

    @property
    def stages(self) -> dict[str, Stage]:
        return self.manifest.stages

    @property
    def directions(self) -> list[str]:
        """The directions that have a result, by angle."""
        names = [name.rpartition("/")[2] for name in self.stages if name.startswith(RESULTS)]
        return sorted(names, key=parse_direction)

    @property
    def unfinished(self) -> list[str]:
        """The stages that a run began and has not finished."""
        drafts = self.path / DRAFTS
        begun = [*drafts.glob(f"{IMAGE}/*"), *drafts.glob(f"{MASK}/*")]
        begun += drafts.glob(f"{RESULTS}/*/*")
        return sorted({attempt.parent.relative_to(drafts).as_posix() for attempt in begun})

    @property
    def n_levels(self) -> int:
        """The depth of the pyramids; each level halves the one before, rounding up."""
        stored = self._stored_image()
        return 1 if stored.reference else len(level_shapes(stored.shape))

    def stage(self, name: str) -> Stage:
        """The record of a finished stage, or an error that says what to run."""
        if name in self.stages:
            return self.stages[name]
        noun = name if name in (IMAGE, MASK) else f"{name.rpartition('/')[2]} result"
        verb = {IMAGE: "stitch", MASK: "segment"}.get(name, "measure")
        if name in self.manifest.stale:
            cause = f"The {noun} of {self.name} is stale, as {self.manifest.stale[name]}"
        else:
            cause = f"{self.name} has no finished {noun}"
        raise SrcldError(f"{cause}. Run `srcld {verb}`, or repeat the command that was stopped.")

    def image(self, level: int = 0) -> Image:
        stored = self._stored_image()
        if stored.reference:
            return replace(self._referred_image(stored.reference), pixel_size=self.pixel_size)
        coverage = None
        if stored.has_coverage:
            coverage = -(-self.attachment(IMAGE, "coverage") // 2**level)
        return replace(
            self._level(IMAGE, str(level), level),
            nodata=stored.nodata,
            coverage=coverage,
            colour=stored.colour,
            metadata=stored.metadata,
        )

    def mask(self, level: int = 0) -> Image:
        """The phase mask: 1 phase, 0 matrix, 255 no data."""
        return replace(self._level(MASK, f"{MASK_PATH}/{level}", level), nodata=MASK_NODATA)

    def measurable(self, level: int = 0) -> Image:
        """What chords are counted on: the mask, or the image if that came in segmented."""
        measured_as_is = any(
            self.stages[result_stage(direction)].parent == IMAGE for direction in self.directions
        )
        if MASK in self.stages or (MASK in self.manifest.stale and not measured_as_is):
            return self.mask(level)
        return self.image(level)

    def result(self, direction: object = None) -> "xr.Dataset":
        """A lazy result; by default the horizontal one, or else the first by angle."""
        from srcld_dask.core.result import with_units
        from srcld_dask.io.store.result_arrays import read_dataset

        if direction is None:
            direction = next(iter(self.directions), "horizontal")
        name = result_stage(direction)
        if source := self.changed_source(name):
            warn(
                f"{source} has changed since the {direction_name(direction)} result of "
                f"{self.name} was measured from it, so that is stale. Repeat `srcld measure`."
            )
        geometry = Geometry(parse_direction(direction), self.pixel_size)
        return with_units(read_dataset(self.locate(name)), geometry)

    def changed_source(self, name: str) -> str | None:
        """What the stage `name` was made from, if another tool has since changed it."""
        stage, reference = self.stage(name), self._stored_image().reference
        try:
            if stage.parent == MASK:
                source, then, now = "The mask", stage.inputs, self.mask().identity
            elif name == MASK:
                source, then, now = "The image", stage.inputs, self.image().identity
            elif reference and name != IMAGE:
                source, then = reference["path"], reference["identity"]
                now = self._referred_image(reference).identity
            else:
                return None
        except SrcldError:
            return None  # A result that was sent on without its source is still whole.
        return source if now and now != then else None

    def attachment(self, stage: str, name: str) -> Any:
        """A JSON value or array that a stage kept; None if it kept none of that name."""
        self.stage(stage)
        folder = self.locate(provenance_path(stage))
        if (folder / name).is_dir():
            return StoredArray.open(folder / name)[:]
        return zarr_json.read_attributes(folder).get(name)

    def locate(self, path: str) -> Path:
        """Where a part is now: a kill may have left a finished stage among the drafts."""
        moves = self.manifest.moves
        if moves and moves.draft and (self.path / moves.draft / path).exists():
            return self.path / moves.draft / path
        return self.path / path

    def _stored_image(self) -> StoredImage:
        self.stage(IMAGE)
        assert self.manifest.image is not None
        return self.manifest.image

    def _level(self, stage: str, path: str, level: int) -> Image:
        self.stage(stage)
        array = StoredArray.open(self.locate(path))
        size = self.pixel_size and PixelSize(
            self.pixel_size.y * 2**level, self.pixel_size.x * 2**level
        )
        # Telling an identity opens every block, and no stage is made from a coarser level.
        identity = None if level else _identity(array)
        return Image(array, f"the {stage} of {self.name}", size, identity=identity)

    def _referred_image(self, reference: dict[str, Any]) -> Image:
        from srcld_dask.io.readers.image_files import read_image

        source = Path(reference["path"])
        if not source.exists():
            raise SrcldError(f"{self.name} refers to {source}, which is gone. Put it back.")
        if is_store(source):
            return Store(source).measurable()
        return read_image(source, **reference["options"])


def _identity(array: StoredArray) -> str | None:
    """So a mask retouched in another tool is measured anew. A damaged one can still be viewed."""
    try:
        return array.fingerprint()
    except zarr_json.DamageError:
        return None
