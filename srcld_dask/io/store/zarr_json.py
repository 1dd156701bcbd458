"""Zarr v3 metadata documents with checksums."""

import json
from pathlib import Path
from typing import Any

import google_crc32c

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.safe_writing import replace_file

METADATA = "zarr.json"
# An attribute: the checksum, then the names of the attributes that it covers.
SEAL = "srcld_crc32c"
# Other tools may extend this attribute. It has no checksum, as it only repeats the manifest.
OME = "ome"
_LONGEST_INDENTED = 2**16


def read_unchecked(folder: Path) -> dict[str, Any]:
    """A node's metadata as it stands in the file."""
    path = folder / METADATA
    try:
        node = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise DamageError(path, "is missing") from None
    except ValueError:
        raise DamageError(path, "is not valid JSON") from None
    if not isinstance(node, dict) or not isinstance(node.get("attributes"), dict):
        raise DamageError(path, "is not as srcld wrote it")
    return node


def read_node(folder: Path) -> dict[str, Any]:
    """A node's metadata, with only the attributes that its checksum vouches for."""
    node = read_unchecked(folder)
    try:
        checksum, *names = node["attributes"][SEAL].split()
        node["attributes"] = {name: node["attributes"][name] for name in names}
        if checksum == _checksum(node):
            return node
    except (LookupError, TypeError, ValueError, AttributeError):
        pass
    raise DamageError(folder / METADATA, "fails its checksum")


def write_node(folder: Path, node: dict[str, Any], *, durable: bool = False) -> None:
    node = json.loads(json.dumps(node, allow_nan=False))
    covered = {name: value for name, value in node["attributes"].items() if name != OME}
    node["attributes"][SEAL] = " ".join([_checksum(node | {"attributes": covered}), *covered])
    text = json.dumps(node)
    # Indenting is done in Python, and would take a second for the seams of 10,000 tiles.
    text = json.dumps(node, indent=1) if len(text) < _LONGEST_INDENTED else text
    replace_file(folder / METADATA, [text.encode()], durable=durable)


def read_attributes(folder: Path) -> dict[str, Any]:
    return read_node(folder)["attributes"]


def write_group(
    folder: Path, attributes: dict[str, Any] | None = None, *, durable: bool = False
) -> None:
    node = {"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}
    write_node(folder, node, durable=durable)


class DamageError(SrcldError):
    """A file of a store that is missing, or is not as it was written."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(path, fault)
        self.path, self.fault = path, fault

    def __str__(self) -> str:
        return (
            f"{self.path} {self.fault}. Repeat the command that made it, which rewrites only what "
            "is damaged; `srcld verify` lists all of that."
        )


def _checksum(node: dict[str, Any]) -> str:
    """Of the parts that keep their form when zarr-python rewrites the file."""
    parts = [node["zarr_format"], node["node_type"], node["attributes"]]
    if node["node_type"] == "array":
        layout = ("shape", "data_type", "chunk_grid", "chunk_key_encoding", "dimension_names")
        chunk_shape = node["codecs"][0]["configuration"]["chunk_shape"]
        parts += [*(node[name] for name in layout), chunk_shape, float(node["fill_value"])]
    text = json.dumps(parts, sort_keys=True, separators=(",", ":"))
    return f"{google_crc32c.value(text.encode()):08x}"
