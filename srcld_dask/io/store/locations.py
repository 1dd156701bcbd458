"""Where a store lies: in a folder, however deep, or at a URL."""

import io
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import PathLike, is_url, user_path

# A store's own paths add up to about 110 characters, and Windows allows 260 in all.
_LONGEST_PLAIN_PATH = 140


def store_location(path: PathLike) -> Path:
    """The absolute place of a store, as workers need not share the working directory."""
    if is_url(path):
        return cast(Path, Url(os.fspath(path).rstrip("/")))
    return local_folder(path)


def local_folder(path: PathLike) -> Path:
    """On Windows a deep folder gets the prefix that lifts the limit on the length of a path."""
    folder = user_path(path).resolve()
    text = str(folder)
    if sys.platform != "win32" or len(text) <= _LONGEST_PLAIN_PATH or text.startswith("\\\\?\\"):
        return folder
    return Path("\\\\?\\UNC" + text[1:] if text.startswith("\\\\") else "\\\\?\\" + text)


@dataclass(frozen=True)
class Url:
    """As much of a `Path` as reading a store needs, through fsspec. Files are fetched whole."""

    address: str

    def __str__(self) -> str:
        return self.address

    def __fspath__(self) -> str:
        return self.address

    def __truediv__(self, part: str) -> "Url":
        return Url(f"{self.address}/{part}")

    def joinpath(self, *parts: str) -> "Url":
        return self / "/".join(parts)

    @property
    def name(self) -> str:
        return self.address.rpartition("/")[2]

    @property
    def stem(self) -> str:
        return self.name.removesuffix(".zarr")

    def glob(self, pattern: str) -> list[Any]:
        """A web server need not list its folders."""
        return []

    def read_bytes(self) -> bytes:
        import fsspec

        try:
            files, path = fsspec.url_to_fs(self.address)
            return files.cat_file(path)
        except FileNotFoundError:
            raise
        except ImportError:
            raise SrcldError(
                f'Reading {self} needs more packages: pip install "srcld-dask[remote]"'
            ) from None
        except Exception as error:  # Each protocol has errors of its own.
            raise SrcldError(f"{self} cannot be fetched: {error}") from None

    def open(self, mode: str) -> io.BytesIO:
        return io.BytesIO(self.read_bytes())

    def is_file(self) -> bool:
        try:
            self.read_bytes()
        except FileNotFoundError:
            return False
        return True

    def is_dir(self) -> bool:
        """Every folder of a store that is asked about is a Zarr node."""
        return (self / "zarr.json").is_file()

    exists = is_dir
