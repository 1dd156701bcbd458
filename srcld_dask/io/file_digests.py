"""Telling that files still hold the same bytes, wherever they lie and whatever their times."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import google_crc32c

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.io.readers.file_access import reading

_READ_BYTES = 2**22
_FILES_PER_TASK = 32
# Fewer names than `paths.is_litter` knows: more would change the digests that stores hold.
_LITTER = (".ds_store", "thumbs.db", "desktop.ini")


def digest_files(paths: Iterable[Path], *state: object) -> str:
    """A digest of the bytes of files, or of folders of them, and of any further `state`."""
    files: list[Path] = []
    for path in map(Path.absolute, paths):
        inner = sorted(path.rglob("*"), key=Path.as_posix) if path.is_dir() else [path]
        files += (file for file in inner if not file.is_dir() and file.name.lower() not in _LITTER)
    groups = [files[at : at + _FILES_PER_TASK] for at in range(0, len(files), _FILES_PER_TASK)]
    checksums = map_tasks(_checksums, groups, label="checksums")
    return hashlib.sha256(ascii((checksums, state)).encode()).hexdigest()[:32]


def _checksums(files: list[Path]) -> list[tuple[int, int]]:
    found = []
    for path in files:
        checksum = 0
        with reading(str(path)), path.open("rb") as file:
            while piece := file.read(_READ_BYTES):
                checksum = google_crc32c.extend(checksum, piece)
            found.append((file.tell(), checksum))
    return found
