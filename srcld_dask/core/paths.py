"""Paths as users give them."""

import os
from collections.abc import Iterable
from pathlib import Path

from srcld_dask.core.errors import SrcldError

PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    """With ``~`` as the home folder, which no shell expands in a notebook or a config."""
    # Path.expanduser fails on a name such as ~scan.tif.
    return Path(os.path.expanduser(path))


def as_path(source: object) -> Path | None:
    """None for an array, a result or anything else that names no file."""
    return user_path(source) if isinstance(source, str | os.PathLike) else None


def refuse_input(output: PathLike | None, inputs: Iterable[Path | None]) -> None:
    """Ask before the work. A mask may well be a PNG, and a map of grains a CSV."""
    target = as_path(output)
    if target is None or not os.path.exists(target):
        return
    if any(path and os.path.exists(path) and path.samefile(target) for path in inputs):
        raise SrcldError(f"{output} is an input, and inputs are never changed. Name another file.")
