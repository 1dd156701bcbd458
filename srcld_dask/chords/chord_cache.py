"""The pieces of the latest scan, kept so that a result with no store decodes its mask once."""

import atexit
import os
import pickle
import shutil
import tempfile
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress

import numpy as np

from srcld_dask.chords.run_lengths import Runs
from srcld_dask.core.chord_list import Chords

Scanned = tuple[Runs, ...]

# The paper's strip takes about 45 MB. All but small scans go to a temporary file, which has no
# name and so goes with its process. Pieces that do not fit there are scanned again.
_IN_MEMORY = 8_000_000
_ON_DISK = 1_000_000_000


class _Cache:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._scan: Hashable = None
        self._places: dict[Hashable, int] = {}
        self._room = 0

    def runs(self, scan: Hashable, piece: Hashable, compute: Callable[[], Scanned]) -> Scanned:
        """The runs of a `piece` of a `scan`: kept from before, or else computed and kept."""
        if kept := self._load(scan, piece):
            return _as_type(kept, np.int32)
        found = compute()
        self._save(scan, piece, _as_type(found, np.int16 if found[0].n_steps < 2**15 else np.int32))
        return found

    def clear(self) -> None:
        with self._lock:
            self._begin(None)

    def _load(self, scan: Hashable, piece: Hashable) -> Scanned | None:
        with self._lock:
            if scan != self._scan:
                self._begin(scan)
            if piece not in self._places:
                return None
            self._file.seek(self._places[piece])
            return pickle.load(self._file)

    def _save(self, scan: Hashable, piece: Hashable, runs: Scanned) -> None:
        with self._lock:
            try:
                if scan == self._scan and (end := self._file.seek(0, 2)) < self._room:
                    pickle.dump(runs, self._file, protocol=5)
                    self._file.flush()
                    self._places[piece] = end
            except OSError:
                self._begin(scan)
                self._room = 0

    def _begin(self, scan: Hashable) -> None:
        with suppress(OSError):
            self._file.close()
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._scan, self._places, self._room = scan, {}, 0
        with suppress(OSError):
            self._room = min(_ON_DISK, shutil.disk_usage(tempfile.gettempdir()).free // 4)


def _as_type(scanned: Scanned, dtype: type) -> Scanned:
    def converted(runs: Runs) -> Runs:
        offsets, lengths, starts = runs.inner
        return runs._replace(inner=Chords(offsets, lengths.astype(dtype), starts.astype(dtype)))

    return tuple(map(converted, scanned))


_cache = _Cache()
cached, clear = _cache.runs, _cache.clear
atexit.register(clear)
# A forked child shares the file's position with its parent, so it needs a cache of its own.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_cache.reset)
