"""Replacing a file in one step, and saying why if the system refuses."""

import errno
import logging
import os
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, BinaryIO

from srcld_dask.core.errors import SrcldError

log = logging.getLogger(__name__)

# The ending of a file that is still being written.
PARTIAL = ".partial"
# About a minute in all: a virus scanner or OneDrive can hold a large new file for that long.
_RENAME_PAUSES = (0.05, 0.1, 0.25, 0.5, 1, 1, 2, 2, *[4] * 13)
_PAUSES_IN_SILENCE = 6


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


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """A file that becomes `path` once it is whole. Until then `path` holds what it held.

    If `durable`, that is so even after a power cut.
    """
    # A short name, as Windows allows a path only 260 characters.
    partial = path.with_name(f"{uuid.uuid4().hex[:6]}{PARTIAL}")
    with writing(path), new_folders(path.parent):
        try:
            with partial.open("xb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            rename(partial, path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise


def replace_file(path: Path, pieces: Iterable[Any], *, durable: bool = False) -> None:
    """Write `pieces` so that `path` holds either all of them or what it held before."""
    with replacing(path, durable=durable) as file:
        file.writelines(pieces)


@contextmanager
def new_folders(folder: Path) -> Iterator[None]:
    """Make `folder` and its parents. If the work fails, those that are new and empty go again."""
    made = list(takewhile(lambda each: not each.exists(), (folder, *folder.parents)))
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except Exception:
        with suppress(OSError):
            for each in filter(Path.exists, made):
                each.rmdir()
        raise


def rename(source: Path, target: Path) -> None:
    """Windows refuses to rename what a reader or a virus scanner has open, so this is patient."""
    for attempt, pause in enumerate(_RENAME_PAUSES):
        with suppress(PermissionError):
            return os.replace(source, target)
        if attempt == _PAUSES_IN_SILENCE:
            log.info("Waiting for another program to close %s.", target)
        time.sleep(pause)
    os.replace(source, target)
