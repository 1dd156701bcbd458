"""One writer at a time, by a lock that the system drops when its process dies.

There is no marker file to fall back on: one left by a killed job would lock out every other node.
"""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.io import safe_writing
from srcld_dask.io.store.manifest import WORK

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
_HELD = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)


@contextmanager
def locked(folder: Path, name: str) -> Iterator[None]:
    """Hold the lock of the store in `folder`, which messages call `name`."""
    with safe_writing.writing(folder):
        (folder / WORK).mkdir(exist_ok=True)
        file = (folder / WORK / "lock").open("ab")
    with file:
        try:
            _lock(file.fileno())
        except OSError as error:
            if error.errno in _HELD:
                raise SrcldError(
                    f"{name} is being written by another run. Wait for it, or stop it."
                ) from None
            if error.errno not in _NO_LOCKS:
                raise
            warn(f"The file system of {name} has no locks, so let only one run write to it.")
            yield
            return
        try:
            yield
        finally:
            # Closing is not enough: a forked child shares the lock, and Windows drops it late.
            _lock(file.fileno(), release=True)


def _lock(descriptor: int, *, release: bool = False) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_UNLCK if release else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_UN if release else fcntl.LOCK_EX | fcntl.LOCK_NB)
