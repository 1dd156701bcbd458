"""Paths as users give them."""

import os
import re
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from srcld_dask.core.errors import SrcldError

PathLike = str | os.PathLike[str]

_LITTER = (".ds_store", "thumbs.db", "ehthumbs.db", "desktop.ini", ".directory")


def is_url(source: object) -> bool:
    """Such as ``s3://bucket/part.zarr``. One letter before the colon is a Windows drive."""
    return isinstance(source, str) and bool(re.match(r"[A-Za-z][\w+.-]+://", source))


def user_path(path: PathLike) -> Path:
    """With ``~`` as the home folder, which no shell expands in a notebook or a config."""
    if is_url(path):
        raise SrcldError(
            f"{path} is a URL. Zarr arrays and stores can be read from one, but nothing is "
            "written to one and no other file is read. Use a local path, and copy it over."
        )
    # Path.expanduser fails on a name such as ~scan.tif.
    return Path(os.path.expanduser(path))


def as_path(source: object) -> Path | None:
    """None for a URL, an array, a result or anything else that names no local file."""
    is_local = isinstance(source, str | os.PathLike) and not is_url(source)
    return user_path(source) if is_local else None  # type: ignore[arg-type]


def is_litter(name: str) -> bool:
    """Whether a file browser left a file of this name. macOS keeps attributes in ``._NAME``."""
    return name.lower() in _LITTER or name.startswith("._")


def refuse_input(output: PathLike | None, inputs: Iterable[Path | None]) -> None:
    """Refuse an `output` that is one of the `inputs`. Call it before long work.

    The ending is no safeguard: a mask may be a PNG, like a figure, or a CSV, like a table.
    """
    target = as_path(output)
    if target is None or not os.path.exists(target):
        return
    if any(path and os.path.exists(path) and path.samefile(target) for path in inputs):
        raise SrcldError(f"{output} is an input, and inputs are never changed. Name another file.")


def free_path(path: Path) -> Path:
    """`path`, or if a file has that name, the first of ``name_2``, ``name_3``, … that none has."""
    paths = (path.with_stem(f"{path.stem}_{n}") if n > 1 else path for n in count(1))
    return next(each for each in paths if not each.exists())
