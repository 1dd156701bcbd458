"""Changing a store: one writer at a time, and each stage replaced in a single step."""

import hashlib
import json
import logging
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from srcld_dask import __version__
from srcld_dask.compute.graphs import check_workers_reach
from srcld_dask.core.errors import SrcldError, collect_warnings, warn
from srcld_dask.core.paths import PathLike
from srcld_dask.core.units import PixelSize
from srcld_dask.io import safe_writing
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.arrays import StoredArray
from srcld_dask.io.store.commit import discard, faults_in_groups, publish
from srcld_dask.io.store.draft import Draft
from srcld_dask.io.store.integrity import check_stage
from srcld_dask.io.store.locations import local_folder
from srcld_dask.io.store.locking import locked
from srcld_dask.io.store.manifest import (
    ARRAYS,
    ATTACHED,
    CHORDS,
    IMAGE,
    IN_PLACE_OF,
    MASK,
    REDRAWN,
    REGION,
    RESULTS,
    WORK,
    Manifest,
    Moves,
    Stage,
    is_store,
)
from srcld_dask.io.store.pyramid import rewrite_upper_levels
from srcld_dask.io.store.reading import Store, draft_path, level_path
from srcld_dask.io.store.setting_aside import irreplaceable, link_paths, set_aside

log = logging.getLogger(__name__)

# Parameters that name files. What those hold is among a stage's inputs, wherever they lie.
_FILE_PARAMETERS = ("positions", "flat_field")


@contextmanager
def open_for_writing(path: PathLike) -> Iterator["WritableStore"]:
    """Lock the store at `path`, making it if there is nothing there yet."""
    folder = local_folder(path)
    is_new = not folder.exists()
    if not (is_new or is_store(folder) or _is_unused(folder)):
        raise SrcldError(
            f"{path} exists and is not a srcld store, so it is left alone. Choose another output."
        )
    with ExitStack() as stack:
        with safe_writing.writing(folder):
            stack.enter_context(safe_writing.new_folders(folder))
        may_remove = False
        try:
            with locked(folder, os.fspath(path)):
                may_remove = is_new  # Only now is it sure that no other run is using it.
                yield _recovered(path, folder)
        except SrcldError:
            # A refused run leaves no empty store. The lock is free by now, as Windows needs.
            if may_remove and all(f.name in (zarr_json.METADATA, "lock") for f in _files(folder)):
                shutil.rmtree(folder, ignore_errors=True)
            raise


def _recovered(path: PathLike, folder: Path) -> "WritableStore":
    """The store, once what a killed run left half done is finished."""
    if not (folder / zarr_json.METADATA).exists():
        publish(folder, Manifest())
    store = WritableStore(path)
    within = "**/" if store.manifest.moves else ""
    for leftover in list(folder.glob(f"{within}*{safe_writing.PARTIAL}")):
        leftover.unlink()
    if store.manifest.moves or faults_in_groups(store.path, store.manifest):
        store.manifest.moves = store.manifest.moves or Moves()
        publish(store.path, store.manifest)
    discard(store.path, store.path / WORK / "drafts")  # Where format 1 kept its drafts.
    check_workers_reach(store.path, write=True)
    return store


class WritableStore(Store):
    def run_stage(
        self,
        name: str,
        work: Callable[[Draft], None],
        *,
        parent: str | None,
        inputs: str | None,
        parameters: dict[str, Any],
        contents: Callable[[], str | None] = lambda: None,
        force: bool = False,
    ) -> Stage:
        """Have `work` write a stage, unless it stands with the same `inputs` and `parameters`.

        `inputs` is the identity of the data that the stage reads, or None if there is none to
        tell by. `contents` gives a digest of its files, which outlasts a move. The earlier stage
        stays until `work` is done; what was made from it goes stale.
        """
        inputs, contents = inputs or uuid.uuid4().hex, cache(contents)
        recipe = json.dumps([name, inputs, parameters, __version__], sort_keys=True)
        key = hashlib.sha256(recipe.encode()).hexdigest()[:16]
        # For a result, the stage of its chord list has just done this.
        if parent in (IMAGE, MASK) and not name.startswith(RESULTS):
            self._redraw_if_edited(parent)
        earlier = self.stages.get(name)
        has_same_recipe = not force and earlier is not None and _same_recipe(earlier, parameters)
        may_have_moved = earlier and earlier.inputs != inputs and earlier.contents
        if earlier and may_have_moved and earlier.contents == contents():
            self.relink(name, inputs, contents())
        if earlier and not force and ATTACHED in earlier.parameters and ATTACHED not in parameters:
            replaced = self.recipe_behind(name)
            if replaced.inputs == inputs and _same_recipe(replaced, parameters):
                warn(
                    f"The {name} of {self.name} was attached in place of this one. It is kept; "
                    "--force sets it aside and starts afresh."
                )
                return self._skip(name)
        is_repair = False
        if earlier and has_same_recipe and earlier.inputs == inputs:
            if not self._needs_repair(name):
                return self._skip(name)
            key, is_repair = earlier.key, True

        # A repair keeps the sound blocks, except a result's: those may have been edited.
        sound = earlier if is_repair and not name.startswith(RESULTS) else None
        with safe_writing.writing(self.path):
            draft = self._draft(name, key, starting_from=sound)
        with collect_warnings() as warnings:
            work(draft)
        arrays = draft.close()
        if earlier and has_same_recipe and not is_repair and self._repeats_stored_image(draft):
            self.relink(name, inputs, contents())
            return self._skip(name, repeat_warnings=False)
        stage = Stage(
            key=key,
            parent=parent,
            inputs=inputs,
            contents=contents(),
            parameters=parameters,
            summary=draft.summary,
            warnings=draft.warnings + warnings,
            paths=draft.paths,
            package_version=__version__,
            finished=datetime.now(UTC).isoformat(timespec="seconds"),
        )
        self._commit(draft, stage, is_same=is_repair and arrays == self._fingerprints(name))
        return stage

    def recipe_behind(self, name: str) -> Stage:
        """The record of a stage; or, if that was attached, of the computed one that it replaced."""
        with suppress(zarr_json.DamageError):
            if replaced := self.attachment(name, IN_PLACE_OF):
                return Stage.model_validate(replaced)
        return self.stages[name]

    def relink(self, name: str, inputs: str, contents: str | None) -> None:
        """Record that a stage's unchanged input files are now known by other `inputs`."""
        self.stages[name].inputs, self.stages[name].contents = inputs, contents
        publish(self.path, self.manifest)

    def discard_drafts(self, name: str, *, but: Path | None = None) -> None:
        pattern = draft_path(name, "????")
        for abandoned in [folder for folder in self.path.glob(pattern) if folder != but]:
            discard(self.path, abandoned)

    def set_pixel_size(self, pixel_size: PixelSize | None) -> None:
        """Change the scale of everything in the store, recomputing nothing. None leaves it."""
        before = self.pixel_size
        if pixel_size in (None, before):
            return
        on_other_lines = [
            name
            for name, stage in self.results.items()
            if not stage.geometry(before).has_lines_of(stage.geometry(pixel_size))
        ]
        self.manifest.pixel_size_um = pixel_size
        self.manifest.moves = self._outdate(on_other_lines, "the pixels' aspect ratio changed")
        self.manifest.moves.rescale = True
        publish(self.path, self.manifest)
        if before is not None:
            log.info("%s: the pixel size is now %s; it was %s.", self.name, pixel_size, before)

    def _skip(self, name: str, *, repeat_warnings: bool = True) -> Stage:
        """Leave a stage as it is, and say so."""
        log.info("%s: %s is up to date.", self.name, name)
        self.discard_drafts(name)
        for message in self.stages[name].warnings if repeat_warnings else ():
            warn(message)
        return self.stages[name]

    def _repeats_stored_image(self, draft: Draft) -> bool:
        """Whether a draft came out as the image already stored, as it does from moved tiles.

        What was made from that image then need not go stale.
        """
        held = self.manifest.image
        if not (held and draft.image) or held.reference or draft.image.reference:
            return False
        ignored = {"source", "metadata"}
        if held.model_dump(exclude=ignored) != draft.image.model_dump(exclude=ignored):
            return False
        written = self._fingerprints(IMAGE) or {}
        try:
            return not check_stage(self, IMAGE).damage and all(
                replace(
                    StoredArray.open(draft.folder / path),
                    content=StoredArray.open(self.path / path).content,
                ).fingerprint()
                == written[path]
                for path in written
            )
        except zarr_json.DamageError:
            return False

    def _redraw_if_edited(self, name: str) -> None:
        """Other viewers show the upper levels of a pyramid, so they must follow an edit."""
        if name in self.stages and self.has_outdated_pyramid(name):
            assert self.manifest.image
            identity, folder = self.identity(name), (self.path / level_path(name, 0)).parent
            rewrite_upper_levels(
                folder, categorical=name == MASK or self.manifest.image.categorical
            )
            self.stages[name].summary[REDRAWN] = identity
            publish(self.path, self.manifest)

    def _needs_repair(self, name: str) -> bool:
        findings = check_stage(self, name)
        for damage in findings.damage[:1]:
            others = len(findings.damage) - 1
            more = f", and {others:,} more files are damaged" if others else ""
            log.info("%s %s%s; repairing %s.", damage.path, damage.fault, more, name)
        if findings.edited and name.startswith(RESULTS):
            log.info("%s: %s was edited; repairing %s.", self.name, findings.edited[0], name)
            return True
        if findings.edited:
            warn(
                f"The {name} of {self.name} was edited after srcld wrote it. The edit is kept; "
                "--force sets it aside and starts afresh."
            )
        return bool(findings.damage)

    def _fingerprints(self, name: str) -> dict[str, str] | None:
        """Of a stage's arrays as they were written; None if that record is damaged."""
        try:
            return self.attachment(name, ARRAYS)
        except zarr_json.DamageError:
            return None

    def _draft(self, name: str, key: str, *, starting_from: Stage | None) -> Draft:
        folder = self.path / draft_path(name, key)
        self.discard_drafts(name, but=folder)
        if folder.exists():
            log.info("%s: continuing %s from its finished blocks.", self.name, name)
        elif starting_from:
            link_paths(self.path, folder, starting_from.paths)
        return Draft(name, key, folder)

    def _commit(self, draft: Draft, stage: Stage, *, is_same: bool) -> None:
        """`is_same` says that a repair restored the very arrays that later stages were made of."""
        manifest = self.manifest
        earlier = manifest.stages.get(draft.stage)
        outdated = [] if is_same else manifest.descendants(draft.stage)
        if draft.stage == REGION and not is_same:  # It applies to all that is measured.
            outdated = [name for name in manifest.stages if name.startswith((RESULTS, CHORDS))]
        is_other = earlier is not None and earlier.inputs != stage.inputs
        lost = irreplaceable(self, [draft.stage, *outdated], by_other_input=is_other)
        notice = set_aside(self, lost) if lost and not is_same else None
        moves = manifest.moves = self._outdate(outdated, f"the {draft.stage} changed")
        moves.draft, moves.install = draft.folder.relative_to(self.path).as_posix(), stage.paths
        moves.remove += [
            path for path in (earlier.paths if earlier else []) if path not in stage.paths
        ]
        manifest.stages[draft.stage] = stage
        manifest.stale.pop(draft.stage, None)
        if draft.stage == IMAGE and not is_same:
            if self.pixel_size and not draft.pixel_size:
                warn(
                    f"The new image of {self.name} has no pixel size; the last had "
                    f"{self.pixel_size}. If that still holds, give it to `srcld set-pixel-size`."
                )
            manifest.image, manifest.pixel_size_um = draft.image, draft.pixel_size
        publish(self.path, manifest)
        if notice:
            warn(notice)

    def _outdate(self, names: list[str], reason: str) -> Moves:
        """Unlist the stages `names`. Chord lists are deleted, and the rest wait as stale."""
        stale = [name for name in names if name in self.main_stages]
        if stale:
            log.info("%s: now stale, as %s: %s.", self.name, reason, ", ".join(stale))
        self.manifest.stale.update(dict.fromkeys(stale, reason))
        moves = Moves()
        for name in names:
            (moves.set_aside if name in stale else moves.remove).extend(self.stages.pop(name).paths)
        return moves


def _same_recipe(stage: Stage, parameters: dict[str, Any]) -> bool:
    """Whether `stage` was made by this version with these `parameters`.

    Of a file's name, and of an option that only one side has, all that counts is whether it is set.
    """
    if stage.package_version != __version__:
        return False
    then, now = stage.parameters, json.loads(json.dumps(parameters))
    return all(
        then[key] == now[key]
        if key in then and key in now and key not in _FILE_PARAMETERS
        else bool(then.get(key)) == bool(now.get(key))
        for key in then | now
    )


def _is_unused(folder: Path) -> bool:
    """Empty, or holding only what a run killed in its first moment leaves."""
    return folder.is_dir() and all(
        entry.name == WORK or entry.name.endswith(safe_writing.PARTIAL)
        for entry in folder.iterdir()
    )


def _files(folder: Path) -> Iterator[Path]:
    return (entry for entry in folder.rglob("*") if entry.is_file())
