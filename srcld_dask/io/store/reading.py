"""Reading a store. Only finished, current stages can be reached."""

import hashlib
import json
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.geometry import AXES, Geometry, direction_name
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike
from srcld_dask.core.region import Area, Region, overlap
from srcld_dask.core.units import PixelSize
from srcld_dask.io.file_digests import digest_files
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.arrays import StoredArray
from srcld_dask.io.store.chord_lists import ChordFiles
from srcld_dask.io.store.locations import Url, store_location
from srcld_dask.io.store.manifest import (
    ARRAYS,
    ATTACHED,
    CHORDS,
    DRAFTS,
    IMAGE,
    MASK,
    MASK_NODATA,
    MASK_PATH,
    PROVENANCE,
    REDRAWN,
    REGION,
    RESULTS,
    VOLUME,
    Stage,
    StoredImage,
    is_store,
    read_manifest,
)
from srcld_dask.io.store.pyramid import Level, level_shapes

if TYPE_CHECKING:
    import xarray as xr


def result_stage(direction: object, name: str | None = None) -> str:
    """The stage of a result, which is also its path. Any text may be its `name`."""
    if name is None:
        return f"{RESULTS}/{direction_name(direction)}"
    # Capitals too are kept out of paths, as Windows does not tell them from small letters.
    is_plain = re.fullmatch("[a-z0-9_-]{1,16}", name)
    return f"{RESULTS}/{direction_name(direction)}_{name if is_plain else _short_hash(name)}"


def chords_stage(scan: dict[str, Any]) -> str:
    """The stage of the chord list that a `scan`'s parameters give."""
    return f"{CHORDS}/{_short_hash(json.dumps(scan, sort_keys=True))}"


def provenance_path(stage: str) -> str:
    return f"{PROVENANCE}/{stage.rpartition('/')[2]}"


def draft_path(stage: str, key: str) -> str:
    """Short, as Windows allows a path only 260 characters."""
    return f"{DRAFTS}/{stage.removeprefix(f'{RESULTS}/').replace('/', '-')}.{key[:4]}"


class Store:
    """A store as it was when opened."""

    def __init__(self, path: PathLike) -> None:
        self.name = os.fspath(path)
        self.manifest = read_manifest(path)
        self.path = store_location(path)

    @property
    def pixel_size(self) -> PixelSize | None:
        return self.manifest.pixel_size_um

    @property
    def stages(self) -> dict[str, Stage]:
        return self.manifest.stages

    @property
    def results(self) -> dict[str, Stage]:
        return {name: stage for name, stage in self.stages.items() if name.startswith(RESULTS)}

    @property
    def main_stages(self) -> dict[str, Stage]:
        """The stages other than chord lists, which users are never told of."""
        return {name: stage for name, stage in self.stages.items() if not name.startswith(CHORDS)}

    def result_region(self, stage: str) -> Region | None:
        """The region that a result was measured within, which its chord list keeps."""
        return self._own_region(self.stage(stage).parameters.get(CHORDS))

    def directions(self, name: str | None = None) -> list[str]:
        """The directions that have a result of this `name`, by angle."""
        given = [stage.parameters for stage in self.results.values()]
        found = [Geometry.of(p["direction"]) for p in given if p.get("name") == name]
        return [each.name for each in sorted(found, key=lambda g: (g.kind or "", g.angle))]

    @property
    def unfinished(self) -> list[str]:
        """The stages that a run began and has not finished."""
        names = {draft.name.rpartition(".")[0] for draft in (self.path / DRAFTS).glob("*.*")}
        return sorted(
            f"{RESULTS}/{name}"
            if re.match(r"horizontal|vertical|surface|[xyz]-|\d", name)
            else name
            for name in names
            if name and not name.startswith(CHORDS)
        )

    @property
    def n_levels(self) -> int:
        """The depth of the pyramids; each level halves the one before, rounding up."""
        stored = self._stored_image()
        return 1 if stored.reference else len(level_shapes(stored.shape))

    @property
    def holds_micrograph(self) -> bool:
        """Whether the image is one to segment, and not a mask that was measured as it came."""
        image = self.manifest.image
        if image is None or image.reference or IMAGE not in self.stages:
            return False
        was_segmented = MASK in self.stages or MASK in self.manifest.stale
        return (
            not image.categorical
            or self.is_mosaic
            or (was_segmented and not self._is_measured_as_is)
        )

    @property
    def is_mosaic(self) -> bool:
        return IMAGE in self.stages and "verdict" in self.stages[IMAGE].summary

    @property
    def measured_stage(self) -> str:
        """What chords are counted on: the mask, or the image if that came in segmented."""
        is_stale = MASK in self.manifest.stale and not self._is_measured_as_is
        return MASK if MASK in self.stages or is_stale else IMAGE

    def stage(self, name: str) -> Stage:
        """The record of a finished stage, or an error that says what to run."""
        if name in self.stages:
            return self.stages[name]
        noun = f"{name.rpartition('/')[2]} result" if name.startswith(RESULTS) else name
        verbs = {IMAGE: "stitch", MASK: "segment", REGION: "attach"}
        verb = verbs.get(name, "measure" if "/" in name else name)
        if name in self.manifest.stale:
            cause = f"The {noun} of {self.name} is stale, as {self.manifest.stale[name]}"
        else:
            cause = f"{self.name} has no finished {noun}"
        raise SrcldError(f"{cause}. Run `srcld {verb}`, or repeat the command that was stopped.")

    def image(self, level: int = 0) -> Image:
        stored = self._stored_image()
        region = self.region(IMAGE, level)
        if stored.reference:
            referred = self._referred_image(stored.reference)
            region = overlap(referred.region, region)
            return replace(referred, pixel_size=self.pixel_size, region=region)
        coverage = None
        if stored.has_coverage:
            coverage = -(-self.attachment(IMAGE, "coverage") // 2**level)
        return replace(
            self._level(IMAGE, level),
            nodata=stored.nodata,
            coverage=coverage,
            colour=stored.colour,
            metadata=stored.metadata,
            region=region,
        )

    def mask(self, level: int = 0) -> Image:
        """1 phase and 0 matrix, or the numbers of classes, with 255 for no data; or grain IDs."""
        mask, summary = self._level(MASK, level), self.stage(MASK).summary
        metadata = summary | {"phase_mask": "grain_ids" not in summary}
        nodata, region = summary.get("nodata_id", MASK_NODATA), self.region(MASK, level)
        return replace(mask, nodata=nodata, metadata=metadata, region=region)

    def region(self, stage: str, level: int = 0) -> Region | None:
        """The region that `stage` was made within, and that which is attached to the store."""
        region = overlap(self._own_region(REGION), self._own_region(stage))
        return region and region.on_level(level)

    def measurable(self) -> Image:
        """The pixels of `measured_stage`."""
        if VOLUME in self._stored_image().metadata:
            raise SrcldError(
                f"{self.name} holds the results of a volume, and only its middle slice. Give the "
                "volume itself."
            )
        return self.mask() if self.measured_stage == MASK else self.image()

    def pyramid(self, stage: str) -> list[Image]:
        """The levels of the image or the mask; only the first if an edit has outdated the rest."""
        read = self.mask if stage == MASK else self.image
        n_levels = 1 if self.has_outdated_pyramid(stage) else self.n_levels
        return [read(level) for level in range(n_levels)]

    def written_identity(self, stage: str) -> str | None:
        """The identity of the pixels of the image or the mask, as this package wrote them."""
        if stage == IMAGE and (reference := self._stored_image().reference):
            return reference["identity"]
        return self.attachment(stage, ARRAYS)[level_path(stage, 0)]

    def identity(self, stage: str) -> str | None:
        """The same for the pixels as they are now; None if they cannot be read."""
        try:
            if stage == MASK or not (reference := self._stored_image().reference):
                return self._level(stage, 0).identity
            now, contents = self._referred_image(reference).identity, self.stage(IMAGE).contents
            was_moved = now != reference["identity"] and contents
            if was_moved and digest_files([self._referred_path(reference)]) == contents:
                return reference["identity"]
            return now
        except SrcldError:
            return None

    def is_edited(self, stage: str) -> bool:
        """Whether another tool has changed the store's own pixels of the image or the mask."""
        if stage not in self.stages or (stage == IMAGE and self._stored_image().reference):
            return False
        try:
            return self.identity(stage) not in (None, self.written_identity(stage))
        except zarr_json.DamageError:
            return False

    def has_outdated_pyramid(self, stage: str) -> bool:
        if redrawn := self.stage(stage).summary.get(REDRAWN):
            return self.identity(stage) not in (None, redrawn)
        return self.is_edited(stage)

    def result_name(self, direction: object = None, name: str | None = None) -> str:
        """The stage of a result; by default the horizontal one, or else the first by angle."""
        directions = self.directions(name)
        if direction in AXES:  # Enough, if the volume was measured along one other axis only.
            matches = [each for each in directions if each.startswith(f"{direction}-")]
            if len(matches) > 1:
                raise SrcldError(f"{self.name} has the directions {', '.join(matches)}. Name one.")
            direction = next(iter(matches), direction)
        stage = result_stage(next(iter(directions), 0) if direction is None else direction, name)
        if not directions and self.results and stage not in self.manifest.stale:
            names = sorted({s.parameters.get("name") or "" for s in self.results.values()})
            choices = ", ".join(f"--name {each}" if each else "no name" for each in names)
            wanted = f"named '{name}'" if name else "without a name"
            raise SrcldError(f"{self.name} has no result {wanted}. Choose from: {choices}.")
        return stage

    def result(self, direction: object = None, name: str | None = None) -> "xr.Dataset":
        """A lazy result, chosen as by `result_name`."""
        from srcld_dask.core.result import with_units
        from srcld_dask.io.store.result_arrays import read_dataset

        stage = self.result_name(direction, name)
        direction = self.stage(stage).parameters["direction"]
        if source := self.changed_source(stage):
            warn(
                f"{source} has changed since the {direction} result of {self.name} was measured "
                "from it, so that is stale. Repeat `srcld measure`."
            )
        geometry = self.stage(stage).geometry(self.pixel_size)
        return with_units(read_dataset(self.locate(stage)), geometry)

    def chord_files(self, stage: str) -> ChordFiles:
        return ChordFiles(self.locate(stage), self.stage(stage).key)

    def changed_source(self, name: str) -> str | None:
        """What the stage `name` was made from, if another tool has since changed it."""
        stage, reference = self.stage(name), self._stored_image().reference
        if stage.parent not in (IMAGE, MASK) or stage.parameters.get(ATTACHED):
            return None
        then: str | None = stage.inputs
        if stage.parent == IMAGE and name.startswith(RESULTS) and CHORDS not in stage.parameters:
            # Format 1 recorded the identity of the file, and not that of the store's copy.
            then = reference["identity"] if reference else None
        # A source that cannot be read, as when only the store was sent on, is not a change.
        if then is None or self.identity(stage.parent) in (None, then):
            return None
        return reference["path"] if reference else f"The {stage.parent}"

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

    def _own_region(self, stage: str | None) -> Region | None:
        if stage not in self.stages or not self.stages[stage].summary.get(REGION):
            return None
        saved = (self.attachment(stage, name) for name in ("specimen", "excluded"))
        specimen, excluded = (
            None if values is None else Area((int(values[0]), int(values[1])), values[2:])
            for values in saved
        )
        return Region(specimen, excluded, self.attachment(stage, REGION)["is_found"])

    def _stored_image(self) -> StoredImage:
        self.stage(IMAGE)
        assert self.manifest.image is not None
        return self.manifest.image

    @property
    def _is_measured_as_is(self) -> bool:
        return any(stage.parent == IMAGE for stage in self.results.values())

    def _level(self, stage: str, level: int) -> Image:
        self.stage(stage)
        pixels = Level.open(self.locate(level_path(stage, level)))
        size = self.pixel_size and PixelSize(
            self.pixel_size.y * 2**level, self.pixel_size.x * 2**level
        )
        # An identity opens every block, so only level 0 gets one: no stage is made from another.
        identity = None
        if not level and isinstance(self.path, Url):
            identity = self.written_identity(stage)
        elif not level:
            # From the blocks themselves, so that an edit in another tool is noticed. A damaged
            # array gets no identity, and can still be viewed.
            with suppress(zarr_json.DamageError):
                identity = pixels.array.fingerprint()
        return Image(pixels, f"the {stage} of {self.name}", size, identity=identity)

    def _referred_path(self, reference: dict[str, Any]) -> Path:
        """Beside the store if it is there, as after a project was moved or copied."""
        if isinstance(self.path, Url):
            raise SrcldError(f"{self.name} refers to {reference['path']}, which is not at its URL.")
        beside = Path(os.path.normpath(self.path / reference.get("relative", reference["path"])))
        return beside if beside.exists() else Path(reference["path"])

    def _referred_image(self, reference: dict[str, Any]) -> Image:
        from srcld_dask.io.readers.image_files import read_image

        source = self._referred_path(reference)
        if not source.exists():
            raise SrcldError(f"{self.name} refers to {source}, which is gone. Put it back.")
        if is_store(source):
            return Store(source).measurable()
        return read_image(source, **reference["options"])


def level_path(stage: str, level: int) -> str:
    return f"{MASK_PATH}/{level}" if stage == MASK else str(level)


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]
