"""The `verify` verb."""

import os
from dataclasses import dataclass, field

from srcld_dask.compute.graphs import check_workers_reach
from srcld_dask.core.paths import PathLike, as_path
from srcld_dask.io.store.commit import faults_in_groups
from srcld_dask.io.store.integrity import check_stage
from srcld_dask.io.store.manifest import CHORDS, IMAGE, MASK
from srcld_dask.io.store.reading import Store


@dataclass
class Verdict:
    """A sentence for each sound stage, each fault, and each remark that is no fault."""

    sound: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def verify(path: PathLike) -> Verdict:
    """Test every checksum in a store, and that its stages are finished and current."""
    store, verdict = Store(path), Verdict()
    if as_path(path):
        check_workers_reach(store.path)
    lists = {stage.parameters.get(CHORDS) for stage in store.results.values()}
    for name in store.main_stages | {name: None for name in store.stages if name in lists}:
        findings = check_stage(store, name)
        for damage in findings.damage:
            verdict.faults.append(f"{name}: {_within(store, damage.path)} {damage.fault}")
        for array in findings.edited:
            # Retouching the pixels is a legitimate step; retouching counts is not.
            lines = verdict.notes if name in (IMAGE, MASK) else verdict.faults
            lines.append(f"{name}: {array} was edited after srcld wrote it")
        if name in lists:
            continue
        if not findings.damage and not findings.edited:
            verdict.sound.append(f"{name}: {findings.n_blocks:,} blocks are sound")
        if not findings.damage and (source := store.changed_source(name)):
            verdict.faults.append(f"{name}: stale. {source} has changed since it was made")

    if store.manifest.moves:
        verdict.faults.append("a run was stopped while it put a finished stage in place")
    else:
        for damage in faults_in_groups(store.path, store.manifest):
            verdict.faults.append(f"{_within(store, damage.path)} {damage.fault}")
    for name in store.unfinished:
        if name not in store.stages:
            verdict.faults.append(f"{name}: begun, but not finished")
        elif not store.manifest.moves:
            verdict.notes.append(f"{name}: an attempt to replace it is not finished")
    verdict.notes += [f"{name}: stale, as {why}" for name, why in store.manifest.stale.items()]
    verdict.notes += [
        f"{place}: holds {what}, set aside when it was replaced"
        for place, what in store.manifest.set_aside.items()
        if (store.path / place).exists()
    ]
    if not store.stages and not verdict.faults:
        verdict.faults.append("no stage is finished")
    return verdict


def _within(store: Store, file: os.PathLike[str]) -> str:
    return os.fspath(file).removeprefix(os.fspath(store.path))[1:].replace(os.sep, "/")
