"""Keeping what cannot be made again, before a run replaces it."""

import os
import shutil
from pathlib import Path

from srcld_dask.io import safe_writing
from srcld_dask.io.store.commit import discard, publish
from srcld_dask.io.store.manifest import ATTACHED, IMAGE, MASK, SET_ASIDE, WORK, Moves
from srcld_dask.io.store.reading import Store


def irreplaceable(store: Store, replaced: list[str], *, by_other_input: bool) -> list[str]:
    """What the stages `replaced` hold that no command would make again."""
    found = []
    for name in (name for name in replaced if name in store.stages):
        if name in (IMAGE, MASK) and store.is_edited(name):
            found.append(f"edited {name}")
        elif store.stages[name].parameters.get(ATTACHED):
            found.append(f"attached {name}")
        elif name == IMAGE and by_other_input and store.is_mosaic:
            found.append("mosaic")
    return found


def set_aside(store: Store, what: list[str]) -> str:
    """Copy the store as it is into itself, and say how to get `what` back.

    The copy is listed in the manifest, which the caller publishes.
    """
    number = 1
    while (store.path / SET_ASIDE / str(number)).exists():
        number += 1
    copy = store.path / WORK / "aside"
    with safe_writing.writing(store.path):
        discard(store.path, copy)
        (copy / WORK).mkdir(parents=True)
        for stage in store.stages.values():
            link_paths(store.path, copy, stage.paths)
        manifest = store.manifest.model_copy(
            update={"moves": Moves(), "set_aside": {}, "stale": {}}
        )
        publish(copy, manifest)
        (store.path / SET_ASIDE).mkdir(exist_ok=True)
        safe_writing.rename(copy, store.path / SET_ASIDE / str(number))
    held = " and the ".join(what)
    store.manifest.set_aside[f"{SET_ASIDE}/{number}"] = f"the {held}"
    place = Path(store.name, SET_ASIDE, str(number))
    remedy = "To go back to it, move that folder out and use it in place of the store."
    if all(name.endswith(MASK) for name in what):
        remedy = f'To bring it back: srcld attach "{store.name}" --mask "{place}"'
    return (
        f"This replaced the {held} of {store.name}. The store as it was is set aside in {place}, "
        f"which you may delete. {remedy}"
    )


def link_paths(source: Path, target: Path, paths: list[str]) -> None:
    """Files are only ever replaced, never changed, so two stages can share them."""

    def link(file: str, copy: str) -> None:
        try:
            os.link(file, copy)
        except OSError:
            shutil.copyfile(file, copy)

    for path in paths:
        if (source / path).is_dir():
            shutil.copytree(source / path, target / path, copy_function=link)
