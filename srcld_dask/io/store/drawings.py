"""What a user draws in the viewer, kept as one small file each.

Each file appears whole or not at all, and none depends on another. So they need no lock: several
tabs and servers may draw at once, even while a run writes the store.
"""

import hashlib
import os
from pathlib import Path

from srcld_dask.core.image import Image
from srcld_dask.io import safe_writing
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.manifest import DRAWINGS

_KEY_REACH = 128


def image_key(image: Image) -> str:
    """Tells an image from others by its shape and middle. A file and a store's copy share it."""
    rows, columns = (slice(max(n // 2 - _KEY_REACH, 0), n // 2 + _KEY_REACH) for n in image.shape)
    middle = image[rows, columns].astype("<f8")
    return hashlib.sha256(repr(image.shape).encode() + middle.tobytes()).hexdigest()[:8]


class DrawingFiles:
    """The drawings on the image with this `key`. Those on a store's earlier images stay apart."""

    def __init__(self, store: Path, key: str) -> None:
        self._folder, self._prefix = store / DRAWINGS, f"{key}-"

    def stamps(self) -> dict[str, tuple[int, int]]:
        """The name of each drawing, with what changes when it does."""
        found = {}
        for path in self._folder.glob(f"{self._prefix}*.json"):
            try:
                status = path.stat()
            except FileNotFoundError:  # Undone meanwhile.
                continue
            found[path.stem.removeprefix(self._prefix)] = status.st_mtime_ns, status.st_ino
        return found

    @property
    def has_others(self) -> bool:
        names = (path.name for path in self._folder.glob("*-*.json"))
        return any(not name.startswith(self._prefix) for name in names)

    def path(self, name: str) -> Path:
        return self._folder / f"{self._prefix}{name}.json"

    def write(self, name: str, text: str) -> None:
        if not os.path.exists(self._folder / zarr_json.METADATA):
            zarr_json.write_group(self._folder)
        safe_writing.replace_file(self.path(name), [text.encode()], durable=True)

    def remove(self, name: str) -> None:
        with safe_writing.writing(self.path(name)):
            self.path(name).unlink(missing_ok=True)
