"""Opening users' files: every failure names the file, and a file that changed is noticed."""

import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, Self
from uuid import uuid4

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import PathLike, user_path

# The most that is decoded in one piece. It keeps a stage under 1 GB.
WHOLE_READ_LIMIT = 300_000_000


@contextmanager
def reading(name: str, form: str = "file") -> Iterator[None]:
    """Turn whatever the system or a decoder raises on a bad file into our own error."""
    try:
        yield
    except SrcldError:
        raise
    except FileNotFoundError:
        raise SrcldError(f"{name} does not exist. Check the path.") from None
    except PermissionError:
        raise SrcldError(f"{name} cannot be read: permission is denied.") from None
    except Exception as error:  # Decoders have no common base class.
        raise damaged(name, form, str(error)[:200] or type(error).__name__) from error


def damaged(name: str, form: str, cause: str) -> SrcldError:
    return SrcldError(
        f"{name} is a damaged or truncated {form}: {cause.rstrip('.')}. Copy or export it again."
    )


def check_whole_read(name: str, what: str, size: int) -> None:
    """Refuse a piece of `size` bytes that could only be held whole."""
    if size > WHOLE_READ_LIMIT:
        raise SrcldError(
            f"{name} is too large to read: {what} cannot be streamed, and would take "
            f"{size / 1e6:,.0f} MB of memory where the limit is {WHOLE_READ_LIMIT / 1e6:.0f} MB. "
            "If that size is right, convert it to tiled TIFF, .npy or Zarr."
        )


@dataclass(frozen=True)
class SourceFile:
    """A file as it was when first opened. It holds no handle."""

    name: str
    path: Path
    size: int
    modified_ns: int
    # Equal files share what is cached, so that a stack is parsed once for all of its pages.
    version: object = field(repr=False)

    @classmethod
    def at(cls, path: PathLike) -> Self:
        name, absolute = os.fspath(path), user_path(path).absolute()
        with reading(name):
            status = absolute.stat()
        if not stat.S_ISREG(status.st_mode):
            raise SrcldError(f"{name} is not a file. Give the path of a file.")
        # A file written within the last tick of the disk's clock could be rewritten unnoticed.
        tick = 0.05 if status.st_mtime_ns % 10**9 else 2
        is_fresh = abs(time.time() - status.st_mtime) <= tick
        version = uuid4() if is_fresh else (status.st_ino, status.st_ctime_ns)
        return cls(name, absolute, status.st_size, status.st_mtime_ns, version)

    def check_unchanged(self) -> None:
        try:
            status = self.path.stat()
        except OSError:
            raise SrcldError(
                f"{self.name} has gone since it was opened, or this worker cannot reach it. "
                "Put it where every worker can read it, and run again."
            ) from None
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified_ns):
            raise SrcldError(f"{self.name} has changed since it was opened. Run again.")

    def check_holds(self, end: int, form: str) -> None:
        """Refuse a file that stops before byte `end`, where its header says the pixels end."""
        if end > self.size:
            cause = f"its header claims a size of {end:,} bytes, but it has {self.size:,}"
            raise damaged(self.name, form, cause)

    @contextmanager
    def open(self, form: str = "file") -> Iterator[BinaryIO]:
        self.check_unchanged()
        with reading(self.name, form), self.path.open("rb") as handle:
            yield handle
