"""Making the folder agree with the manifest.

Writing the manifest is the step that commits a change. The renames and the metadata for other
tools follow it, and the next writer repeats them if a kill came between.
"""

import shutil
from pathlib import Path
from typing import Any

from srcld_dask.geometry import Geometry, parse_direction
from srcld_dask.store import nodes
from srcld_dask.store.manifest import (
    MASK,
    MASK_NODATA,
    MASK_PATH,
    PROVENANCE,
    RESULTS,
    WORK,
    Manifest,
    Moves,
)
from srcld_dask.store.pyramid import multiscales

_MASK_COLOURS = {0: [0, 0, 0, 0], 1: [255, 255, 255, 255], MASK_NODATA: [255, 0, 255, 255]}


def publish(root: Path, manifest: Manifest) -> None:
    """Write `manifest`, and carry out its pending moves."""
    if moves := manifest.moves:
        nodes.write_group(root, {"srcld": manifest.model_dump(mode="json")})
        _move(root, moves)
        _write_groups(root, manifest)
        if moves.rescale:
            _rescale_results(root, manifest)
        manifest.moves = None
    attributes: dict[str, Any] = {"srcld": manifest.model_dump(mode="json")}
    if (image := manifest.image) and not image.reference:
        attributes["ome"] = multiscales(
            "image", image.shape, manifest.pixel_size_um, categorical=image.categorical
        )
    nodes.write_group(root, attributes)


def _move(root: Path, moves: Moves) -> None:
    stale = root / WORK / "stale"
    for path in moves.set_aside:
        if (root / path).exists():
            _rename(root, root / path, stale / path)
    for path in moves.remove:
        _discard(root, root / path)
    if moves.draft:
        for path in moves.install:
            if (root / moves.draft / path).exists():
                _rename(root, root / moves.draft / path, root / path)
            _discard(root, stale / path)
        _discard(root, (root / moves.draft).parent)


def _rename(root: Path, source: Path, target: Path) -> None:
    _discard(root, target)
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)


def _discard(root: Path, folder: Path) -> None:
    """Renamed first, so that no other tool ever opens a half-deleted array."""
    trash = root / WORK / "trash"
    if trash.exists():
        shutil.rmtree(trash)
    if folder.exists():
        folder.rename(trash)
        shutil.rmtree(trash)


def _write_groups(root: Path, manifest: Manifest) -> None:
    for group in (RESULTS, PROVENANCE, WORK):
        if (root / group).exists() and not (root / group / nodes.METADATA).exists():
            nodes.write_group(root / group)
    if MASK in manifest.stages and manifest.image:
        ome = multiscales("phase", manifest.image.shape, manifest.pixel_size_um, categorical=True)
        colours = [{"label-value": value, "rgba": rgba} for value, rgba in _MASK_COLOURS.items()]
        ome["image-label"] = {"colors": colours, "source": {"image": "../../"}}
        nodes.write_group(root / MASK_PATH, {"ome": ome})
    labels = (root / MASK_PATH).parent
    if names := sorted(node.parent.name for node in labels.glob(f"*/{nodes.METADATA}")):
        nodes.write_group(labels, {"ome": {"version": "0.5", "labels": names}})
    else:
        (labels / nodes.METADATA).unlink(missing_ok=True)
        if labels.exists() and not any(labels.iterdir()):
            labels.rmdir()


def _rescale_results(root: Path, manifest: Manifest) -> None:
    from srcld_dask.store.datasets import write_scale

    for name in manifest.stages:
        group, _, direction = name.partition("/")
        if group == RESULTS:
            write_scale(root / name, Geometry(parse_direction(direction), manifest.pixel_size_um))
