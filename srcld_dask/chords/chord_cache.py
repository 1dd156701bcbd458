"""What one pass over an image keeps for the next, so that the image is decoded or computed once."""

import os
import pickle
import shutil
import tempfile
import threading
import weakref
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

# The paper's strip has about 45 MB of runs, or 280 MB of bit planes. All but small caches go to a
# temporary file, which has no name and so goes with its process.
_IN_MEMORY = 8_000_000
_ON_DISK = 1_000_000_000


class Cache:
    """Values by key, for as long as there is room. The caller recomputes what did not fit."""

    def __init__(self, content: dict[Hashable, Any] | None = None) -> None:
        self._begin()
        _all.add(self)
        for key, value in (content or {}).items():
            self.save(key, value)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._places

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ({key: self.load(key) for key in list(self._places)},)

    def load(self, key: Hashable) -> Any:
        """The value, or None."""
        with self._lock:
            if key not in self._places:
                return None
            self._file.seek(self._places[key])
            return pickle.load(self._file)

    def save(self, key: Hashable, value: Any) -> None:
        with self._lock:
            try:
                if (end := self._file.seek(0, os.SEEK_END)) < self._room:
                    pickle.dump(value, self._file, protocol=5)
                    self._file.flush()
                    self._places[key] = end
            except (OSError, ValueError):  # The disk is full, or the file was closed for that.
                self._places.clear()
                self._close()

    def _begin(self) -> None:
        self._lock = threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._close = weakref.finalize(self, _close, self._file)
        self._places: dict[Hashable, int] = {}
        self._room = 0
        with suppress(OSError):
            self._room = min(_ON_DISK, shutil.disk_usage(tempfile.gettempdir()).free // 4)


def latest(scan: Hashable) -> Cache:
    """The cache of a `scan`. Only that of the latest is kept, so another scan's begins empty."""
    with _choosing:
        if scan not in _latest:
            _latest.clear()
            _latest[scan] = Cache()
        return _latest[scan]


def _close(file: Any) -> None:
    with suppress(OSError):
        file.close()


def _begin_anew() -> None:
    _choosing.release()
    for cache in _all:
        cache._begin()


_all: weakref.WeakSet[Cache] = weakref.WeakSet()
_choosing = threading.Lock()
_latest: dict[Hashable, Cache] = {}
clear = _latest.clear
# A forked child shares each file's position with its parent, so it needs files of its own.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_choosing.acquire, after_in_parent=_choosing.release, after_in_child=_begin_anew
    )
