"""Finding tiles: the images of a folder or its subfolders, a list, or the pages of one file."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Image
from srcld_dask.io.readers.formats import is_image, is_zarr
from srcld_dask.io.readers.image_files import read_image

_DEEPEST_FOLDER = 3


@dataclass(frozen=True)
class TileFile:
    """A tile's file, and its `page` if the file holds all tiles.

    `name` tells it from the others: ``a.tif``, ``row1/a.tif``, or ``all.tif[3]`` for a page.
    """

    path: Path
    name: str
    page: int | None = None

    @property
    def suffix(self) -> str:
        return self.path.suffix if self.page is None else ""

    @property
    def stem(self) -> str:
        return self.name.removesuffix(self.suffix)

    def matches(self, expression: re.Pattern[str]) -> re.Match[str] | None:
        """A pattern may leave out the subfolder."""
        return expression.fullmatch(self.name) or expression.fullmatch(self.name.split("/")[-1])

    def read(self, page: int | None, data_bar: str | int) -> Image:
        chosen = page if self.page is None else self.page
        return read_image(self.path, page=chosen, data_bar=data_bar)


def find_tiles(source: Path | Sequence[Path], page: int | None) -> tuple[str, list[TileFile]]:
    """What to call the set, and its tiles in natural name order."""
    if isinstance(source, Path):
        if not source.exists():
            raise SrcldError(f"{source} does not exist. Give the folder that holds the tiles.")
        folder, paths = (source, _images_under(source)) if source.is_dir() else (None, [source])
    elif source:
        folder, paths = None, list(set(source))
    else:
        raise SrcldError("The list of tiles is empty. Give a folder, or some files.")
    if len(paths) == 1 and (pages := _pages_of(paths[0], page)):
        return str(paths[0]), pages
    if paths == [source]:
        raise SrcldError(
            f"{source} is not a folder, nor a file whose pages are the tiles. "
            "Give the folder that holds the tiles."
        )
    files = sorted(map(TileFile, paths, _distinct_names(paths)), key=_natural_key)
    if folder is None:
        folder = _shared_folder(paths) if "/" in files[0].name else files[0].path.parent
    return str(folder), files


def _images_under(folder: Path) -> list[Path]:
    """A folder's own images; or its subfolders' too, if it has at most one, such as an overview."""
    paths = list(_images_in(folder, depth=0))
    if len(paths) < 2:
        paths = list(_images_in(folder, _DEEPEST_FOLDER))
    if not paths:
        raise SrcldError(f"{folder} holds no images. Give the folder that holds the tiles.")
    return paths


def _images_in(folder: Path, depth: int) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.is_file() and is_image(path):
            yield path
        elif depth and path.is_dir() and not (path.name.startswith(".") or _is_store(path)):
            yield from _images_in(path, depth - 1)


def _is_store(folder: Path) -> bool:
    return folder.suffix == ".zarr" or is_zarr(folder)


def _pages_of(path: Path, page: int | None) -> list[TileFile]:
    """The tiles that one file holds: a `page` of each of its series, or else all its pages."""
    first = read_image(path, page=0, data_bar="none").metadata
    pages = list(range(first["pages"] if page is None else 0))
    if "series" in first:
        series = defaultdict(list)
        for each in range(first["pages"]):
            series[read_image(path, page=each, data_bar="none").metadata["series"]].append(each)
        count = min(map(len, series.values()))
        if (page or 0) >= count:
            raise SrcldError(f"The series of {path} have no page {page}. Give one below {count}.")
        if page is None and count > 1:
            warn(
                f"Each series of {path} has {count} pages, as from several detectors. The first "
                "is taken. For another, give --page, from 0."
            )
        pages = [members[page or 0] for members in series.values()]
    return [TileFile(path, f"{path.name}[{each}]", each) for each in pages if len(pages) > 1]


def _distinct_names(paths: list[Path]) -> list[str]:
    """The files' own names if those differ, else their paths from the folder that they share."""
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    shared = _shared_folder(paths)
    return [Path(os.path.abspath(path)).relative_to(shared).as_posix() for path in paths]


def _shared_folder(paths: list[Path]) -> Path:
    try:
        return Path(os.path.commonpath([os.path.abspath(path.parent) for path in paths]))
    except ValueError:
        raise SrcldError("Tiles of one name lie on several drives. Put them on one.") from None


def _natural_key(file: TileFile) -> list[tuple[str, int]]:
    """Sorts tile2 before tile10."""
    parts = re.findall(r"(\D*)(\d{0,30})", file.name)
    return [*((text.lower(), int(number or -1)) for text, number in parts), (file.name, 0)]
