"""Making the folder agree with the manifest.

Writing the manifest is the step that commits a change. The renames and the metadata for other
tools follow it, and the next writer repeats them if a kill came between.
"""

import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from srcld_dask.io import safe_writing
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.manifest import (
    CHORDS,
    FORMAT_VERSION,
    MASK,
    MASK_NODATA,
    MASK_PATH,
    PROVENANCE,
    RESULTS,
    SET_ASIDE,
    WORK,
    Manifest,
    Moves,
)
from srcld_dask.io.store.pyramid import multiscales
from srcld_dask.io.store.zarr_json import DamageError

_LABELS = MASK_PATH.partition("/")[0]
_PLAIN_GROUPS = (RESULTS, CHORDS, PROVENANCE, SET_ASIDE)
_MASK_COLOURS = {0: [0, 0, 0, 0], 1: [255, 255, 255, 255], MASK_NODATA: [255, 0, 255, 255]}


def publish(root: Path, manifest: Manifest) -> None:
    """Write `manifest`, and carry out its pending moves."""
    manifest.format_version = FORMAT_VERSION
    if moves := manifest.moves:
        zarr_json.write_group(root, {"srcld": manifest.model_dump(mode="json")}, durable=True)
        with safe_writing.writing(root):
            _move(root, moves)
            _write_groups(root, manifest)
        if moves.rescale:
            _rescale_results(root, manifest)
        manifest.moves = None
    attributes: dict[str, Any] = {"srcld": manifest.model_dump(mode="json")}
    if ome := _ome_attributes(manifest).get(""):
        attributes[zarr_json.OME] = ome
    zarr_json.write_group(root, attributes, durable=True)


def faults_in_groups(root: Path, manifest: Manifest) -> list[DamageError]:
    """Faults in the groups that only other tools read, and that `publish` writes anew."""
    expected = _ome_attributes(manifest)
    if MASK in manifest.stages:
        expected[_LABELS] = {"version": "0.5"}
    expected |= {group: {} for group in _PLAIN_GROUPS if (root / group).is_dir()}
    faults = []
    for path, ome in expected.items():
        try:
            node = zarr_json.read_unchecked(root / path)
            found = node["attributes"].get(zarr_json.OME, {})
            is_group = (node.get("zarr_format"), node.get("node_type")) == (3, "group")
            if not is_group or any(found.get(key) != value for key, value in ome.items()):
                raise DamageError(root / path / zarr_json.METADATA, "disagrees with the manifest")
        except DamageError as damage:
            faults.append(damage)
    return faults


def discard(root: Path, folder: Path) -> None:
    """Renamed first, so that no other tool ever opens a half-deleted array."""
    if folder.exists():
        safe_writing.rename(folder, root / WORK / f"trash-{uuid.uuid4().hex[:8]}")
    for trash in (root / WORK).glob("trash-*"):
        # On NFS and Windows a file that a reader has open stays; a later call clears it.
        shutil.rmtree(trash, ignore_errors=True)


def _move(root: Path, moves: Moves) -> None:
    stale = root / WORK / "stale"
    for path in moves.set_aside:
        if (root / path).exists():
            _replace(root, root / path, stale / path)
    for path in moves.remove:
        discard(root, root / path)
    if moves.draft:
        for path in moves.install:
            if (root / moves.draft / path).exists():
                _replace(root, root / moves.draft / path, root / path)
            discard(root, stale / path)
        discard(root, root / moves.draft)


def _replace(root: Path, source: Path, target: Path) -> None:
    discard(root, target)
    target.parent.mkdir(parents=True, exist_ok=True)
    safe_writing.rename(source, target)


def _ome_attributes(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """The OME-Zarr attributes of the two pyramids, by path."""
    image, size = manifest.image, manifest.pixel_size_um
    pyramids = {}
    if image and not image.reference:
        pyramids[""] = multiscales(
            "image",
            image.shape,
            size,
            categorical=image.categorical,
            has_channels=image.has_channels,
        )
    if image and MASK in manifest.stages:
        summary = manifest.stages[MASK].summary
        known = {} if "classes" in summary or "grain_ids" in summary else _MASK_COLOURS
        colours = [{"label-value": value, "rgba": rgba} for value, rgba in known.items()]
        pyramids[MASK_PATH] = multiscales("phase", image.shape, size, categorical=True) | {
            "image-label": ({"colors": colours} if colours else {})
            | {"source": {"image": "../../"}}
        }
    return pyramids


def _write_groups(root: Path, manifest: Manifest) -> None:
    for group in (*_PLAIN_GROUPS, WORK):
        if (root / group).exists():
            zarr_json.write_group(root / group)
    if ome := _ome_attributes(manifest).get(MASK_PATH):
        zarr_json.write_group(root / MASK_PATH, {zarr_json.OME: ome})
    labels = root / _LABELS
    if names := sorted(node.parent.name for node in labels.glob(f"*/{zarr_json.METADATA}")):
        zarr_json.write_group(labels, {zarr_json.OME: {"version": "0.5", "labels": names}})
    else:
        (labels / zarr_json.METADATA).unlink(missing_ok=True)
        if labels.exists() and not any(labels.iterdir()):
            labels.rmdir()


def _rescale_results(root: Path, manifest: Manifest) -> None:
    from srcld_dask.io.store.result_arrays import write_scale

    for name, stage in manifest.stages.items():
        if name.startswith(f"{RESULTS}/"):
            # A damaged result must not block the run that would repair it.
            with suppress(DamageError):
                write_scale(root / name, stage.geometry(manifest.pixel_size_um))
