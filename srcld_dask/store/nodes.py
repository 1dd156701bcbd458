"""Zarr v3 metadata documents, and replacing a file in one step."""

import errno
import json
import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from srcld_dask.errors import SrcldError

METADATA = "zarr.json"
PARTIAL = ".partial"


def replace_file(path: Path, pieces: Iterable[Any]) -> None:
    """Write `pieces` so that `path` holds either all of them or what it held before."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.writelines(pieces)
        os.replace(partial, path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise SrcldError(
                f"{path}: the disk is full. Free some room and repeat the command."
            ) from None
        raise
    finally:
        partial.unlink(missing_ok=True)


def read_node(folder: Path) -> dict[str, Any]:
    path = folder / METADATA
    try:
        node = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise damaged(path, "is missing") from None
    except ValueError:
        raise damaged(path, "is not valid JSON") from None
    if not isinstance(node, dict):
        raise damaged(path, "is not Zarr metadata")
    return node


def write_node(folder: Path, node: dict[str, Any]) -> None:
    replace_file(folder / METADATA, [json.dumps(node, indent=1, allow_nan=False).encode()])


def read_attributes(folder: Path) -> dict[str, Any]:
    return read_node(folder).get("attributes", {})


def write_group(folder: Path, attributes: dict[str, Any] | None = None) -> None:
    write_node(folder, {"zarr_format": 3, "node_type": "group", "attributes": attributes or {}})


def damaged(path: Path, fault: str) -> SrcldError:
    return SrcldError(
        f"{path} {fault}. `srcld verify` lists the damage; redo that stage with --force."
    )
