"""Replacing a file in one step, and saying why if the system refuses."""

import errno
import os
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from srcld_dask.core.errors import SrcldError

PARTIAL = ".partial"
_RENAME_PAUSES = (0.05, 0.1, 0.25, 0.5, 1.0)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the cause and the remedy if the system refuses a write to `path`."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            fault = "the disk is full. Free some room and repeat the command"
        elif error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
            fault = (
                "it is read-only, or another program has it open. Mend that and repeat the "
                "command, or choose another output"
            )
        else:
            raise
        raise SrcldError(f"{path} cannot be written: {fault}.") from None


def replace_file(path: Path, pieces: Iterable[Any], *, durable: bool = False) -> None:
    """Write `pieces` so that `path` holds either all of them or what it held before.

    If `durable`, that is so even after a power cut.
    """
    # Shortened, as the name itself may be as long as the file system allows.
    partial = path.with_name(f"{path.name[:40]}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.writelines(pieces)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            rename(partial, path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def rename(source: Path, target: Path) -> None:
    """Windows refuses to rename what a reader or a virus scanner has open, so this is patient."""
    for pause in _RENAME_PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    os.replace(source, target)
