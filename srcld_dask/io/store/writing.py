"""Changing a store: one writer at a time, and each stage replaced in a single step."""

import errno
import hashlib
import json
import logging
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from srcld_dask import __version__
from srcld_dask.compute.graphs import check_workers_reach
from srcld_dask.core.errors import SrcldError, collect_warnings, warn
from srcld_dask.core.geometry import Geometry, parse_direction
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.core.units import PixelSize
from srcld_dask.io import safe_writing
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.commit import discard, faults_in_groups, publish
from srcld_dask.io.store.draft import Draft
from srcld_dask.io.store.integrity import check_stage
from srcld_dask.io.store.manifest import (
    ARRAYS,
    DRAFTS,
    IMAGE,
    RESULTS,
    WORK,
    Manifest,
    Moves,
    Stage,
    is_store,
)
from srcld_dask.io.store.reading import Store, result_stage

log = logging.getLogger(__name__)

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP)


@contextmanager
def open_for_writing(path: PathLike) -> Iterator["WritableStore"]:
    """Lock the store at `path`, making it if there is nothing there yet."""
    folder = user_path(path)
    is_new = not folder.exists()
    if not (is_new or is_store(folder) or _is_unused(folder)):
        raise SrcldError(
            f"{folder} exists and is not a srcld store, so it is left alone. Choose another output."
        )
    with _locked(folder):
        try:
            if not (folder / zarr_json.METADATA).exists():
                publish(folder, Manifest())
            store = WritableStore(path)
            within = "**/" if store.manifest.moves else ""
            for leftover in list(
                folder.glob(f"{within}{zarr_json.METADATA}.*{safe_writing.PARTIAL}")
            ):
                leftover.unlink()
            if store.manifest.moves or faults_in_groups(store.path, store.manifest):
                store.manifest.moves = store.manifest.moves or Moves()
                publish(store.path, store.manifest)
            check_workers_reach(store.path, write=True)
            yield store
        except SrcldError:
            if is_new and all(file.name in (zarr_json.METADATA, "lock") for file in _files(folder)):
                shutil.rmtree(folder, ignore_errors=True)
            raise


class WritableStore(Store):
    def run_stage(
        self,
        name: str,
        work: Callable[[Draft], None],
        *,
        parent: str | None,
        inputs: str | None,
        parameters: dict[str, Any],
        force: bool = False,
    ) -> Stage:
        """Have `work` write a stage, unless it stands with the same `inputs` and `parameters`.

        `inputs` is the identity of the data that the stage reads, or None if there is none to
        tell by. The earlier stage stays until `work` is done; what was made from it goes stale.
        """
        inputs = inputs or uuid.uuid4().hex
        recipe = json.dumps([name, inputs, parameters, __version__], sort_keys=True)
        key = hashlib.sha256(recipe.encode()).hexdigest()[:16]
        earlier = self.stages.get(name)
        is_repair = False
        if earlier and earlier.key == key and not force:
            if not self._needs_repair(name):
                log.info("%s: %s is up to date.", self.name, name)
                discard(self.path, self.path / DRAFTS / name)
                for message in earlier.warnings:
                    warn(message)
                return earlier
            is_repair = True

        # A result is counted anew: its sound blocks are few, and may have been edited.
        sound = earlier if is_repair and not name.startswith(RESULTS) else None
        with safe_writing.writing(self.path):
            draft = self._draft(name, key, starting_from=sound)
        with collect_warnings() as warnings:
            work(draft)
        arrays = draft.close()
        stage = Stage(
            key=key,
            parent=parent,
            inputs=inputs,
            parameters=parameters,
            summary=draft.summary,
            warnings=draft.warnings + warnings,
            paths=draft.paths,
            package_version=__version__,
            finished=datetime.now(UTC).isoformat(timespec="seconds"),
        )
        self._commit(draft, stage, is_same=is_repair and arrays == self._written(name))
        return stage

    def set_pixel_size(self, pixel_size: PixelSize | None) -> None:
        """Change the scale of everything in the store, recomputing nothing."""
        before = self.pixel_size
        if pixel_size == before:
            return
        bent = []
        for direction in self.directions:
            old, new = (Geometry(parse_direction(direction), size) for size in (before, pixel_size))
            if old.steep != new.steep or abs(old.slope - new.slope) > 1e-9:
                bent.append(result_stage(direction))
        set_aside = self._mark_stale(bent, "the pixels' aspect ratio changed")
        self.manifest.pixel_size_um = pixel_size
        self.manifest.moves = Moves(set_aside=set_aside, rescale=True)
        publish(self.path, self.manifest)
        if before is not None:
            log.info("%s: the pixel size is now %s; it was %s.", self.name, pixel_size, before)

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
                "--force discards it."
            )
        return bool(findings.damage)

    def _written(self, name: str) -> dict[str, str] | None:
        try:
            return self.attachment(name, ARRAYS)
        except zarr_json.DamageError:
            return None

    def _draft(self, name: str, key: str, *, starting_from: Stage | None) -> Draft:
        folder = self.path / DRAFTS / name / key
        for abandoned in list(folder.parent.glob("*")):
            if abandoned != folder:
                discard(self.path, abandoned)
        if folder.exists():
            log.info("%s: continuing %s from its finished blocks.", self.name, name)
        elif starting_from:
            for path in starting_from.paths:
                if (self.path / path).is_dir():
                    _link_arrays(self.path / path, folder / path)
        return Draft(name, key, folder)

    def _commit(self, draft: Draft, stage: Stage, *, is_same: bool) -> None:
        """`is_same` says that a repair restored the very arrays that later stages were made of."""
        manifest = self.manifest
        earlier = manifest.stages.get(draft.stage)
        outdated = [] if is_same else manifest.descendants(draft.stage)
        manifest.moves = Moves(
            draft=draft.folder.relative_to(self.path).as_posix(),
            install=stage.paths,
            remove=[path for path in (earlier.paths if earlier else []) if path not in stage.paths],
            set_aside=self._mark_stale(outdated, f"the {draft.stage} changed"),
        )
        manifest.stages[draft.stage] = stage
        manifest.stale.pop(draft.stage, None)
        if draft.stage == IMAGE and not is_same:
            manifest.image, manifest.pixel_size_um = draft.image, draft.pixel_size
        publish(self.path, manifest)

    def _mark_stale(self, names: list[str], reason: str) -> list[str]:
        """Unlist the stages `names`, and give their paths."""
        if names:
            log.info("%s: now stale, as %s: %s.", self.name, reason, ", ".join(names))
        self.manifest.stale.update(dict.fromkeys(names, reason))
        return [path for name in names for path in self.stages.pop(name).paths]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    # The system drops this lock when its process dies, so a dead run blocks nobody.
    lock = FileLock(folder / WORK / "lock", timeout=0)
    with safe_writing.writing(folder):
        (folder / WORK).mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise SrcldError(
                f"{folder} is being written by another run. Wait for it, or stop it."
            ) from None
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            warn(f"The file system of {folder} has no locks, so let only one run write to it.")
    try:
        yield
    finally:
        lock.release()


def _link_arrays(source: Path, target: Path) -> None:
    """Files are only ever replaced, never changed, so a draft can share them with its stage."""

    def link(file: str, copy: str) -> None:
        try:
            os.link(file, copy)
        except OSError:
            shutil.copyfile(file, copy)

    shutil.copytree(source, target, copy_function=link)


def _is_unused(folder: Path) -> bool:
    """Empty, or holding only what a run killed in its first moment leaves."""
    return folder.is_dir() and all(
        entry.name == WORK or entry.match(f"{zarr_json.METADATA}.*{safe_writing.PARTIAL}")
        for entry in folder.iterdir()
    )


def _files(folder: Path) -> Iterator[Path]:
    return (entry for entry in folder.rglob("*") if entry.is_file())
