"""What the viewer was opened on, and the store that keeps the work on it."""

import os
from contextlib import suppress
from functools import cached_property
from itertools import count
from pathlib import Path

from srcld_dask.api.importing import contents_of, identified, import_image
from srcld_dask.api.sources import Source
from srcld_dask.core.errors import SrcldError, collect_warnings
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.io.readers.formats import is_zarr
from srcld_dask.io.store.manifest import IMAGE, is_store
from srcld_dask.io.store.reading import Store
from srcld_dask.io.store.writing import open_for_writing
from srcld_dask.stitching.tile_files import TileFile, find_tiles


class Workplace:
    """A store, a micrograph or a folder of tiles. Nothing is written until there is work to keep.

    Attributes
    ----------
    place
        The store, which may not exist yet. None for an array that was given no output.
    tiles
        The files of a folder of tiles.
    image
        A micrograph as its file or array has it.
    warnings
        Those from reading it.
    """

    def __init__(self, source: Source, output: PathLike | None) -> None:
        self.source, path = source, source.path
        self.tiles: list[TileFile] = []
        self.image: Image | None = None
        with collect_warnings() as self.warnings:
            if source.in_store:
                if source.chooses_part:
                    raise SrcldError("page, key and data_bar apply to files, not to stores.")
                if output is not None and not source.is_output(output):
                    raise SrcldError("output: the work on a store is kept in it. Leave this out.")
            elif path and path.is_dir() and not is_zarr(path):
                self.tiles = find_tiles(path, source.reading.page)[1]
            else:
                self.image = source.image()
        self.place = source.place if source.in_store else self._choose_store(output)
        given, store = source.reading.pixel_size, self.store()
        if given and store and store.pixel_size != given:
            raise SrcldError(
                f"pixel_size: {self.place} has {store.pixel_size or 'none'}. Leave this out, and "
                "set the scale in the page."
            )

    @property
    def name(self) -> str:
        return Path(self.place).stem if self.place else "srcld"

    @property
    def path(self) -> Path | None:
        return self.place if isinstance(self.place, Path) else None

    def store(self) -> Store | None:
        """The store as it is now, once it has an image."""
        store = Store(self.place) if self.place and is_store(self.place) else None
        return store if store and IMAGE in store.stages else None

    @property
    def why_read_only(self) -> str | None:
        if self.place is None:
            return "There is no store to keep the work in. Give `view` one as its output."
        if self.path is None or not _is_writable(self.path):
            return f"{self.place} is read-only, so nothing can be drawn or run. Work on a copy."
        return None

    @cached_property
    def outputs(self) -> Path:
        """The folder for figures, reports and configs: beside the store, if that is allowed."""
        beside = self.path.parent if self.path and _is_writable(self.path.parent) else Path.cwd()
        return beside / f"{self.name}-outputs"

    @cached_property
    def original(self) -> Image | None:
        """The file, or the first tile, with its data bar: that is where a scale bar is."""
        reading = self.source.reading
        if self.tiles:
            return self.tiles[0].read(reading.page, "none")
        if self.image is None or self.source.place is None:
            return None
        whole = reading.model_copy(update={"data_bar": "none", "pixel_size": None})
        return Source.of(self.source.given, whole).image()

    def copy_image(self) -> None:
        """Make the store, with the micrograph in it."""
        assert self.image
        assert self.path
        with open_for_writing(self.path) as store:
            import_image(store, self.image, warnings=self.warnings)

    def _choose_store(self, output: PathLike | None) -> Path | None:
        """The output; or else the first name beside the input that is free or already its store."""
        if output is not None:
            self.source.is_output(output)
            if not self._may_use(user_path(output)):
                raise SrcldError(f"{output} holds something else. Choose another output.")
            return user_path(output)
        if self.source.path is None:
            return None
        path = Path(os.path.abspath(self.source.path))
        folder = path.parent if _is_writable(path.parent) else Path.cwd()
        stem = path.name if self.tiles else path.stem
        names = (f"{stem}{f'-{n}' * (n > 1)}.zarr" for n in count(1))
        return next(folder / name for name in names if self._may_use(folder / name))

    def _may_use(self, path: Path) -> bool:
        if not path.exists():
            return True
        with suppress(SrcldError):
            store = Store(path)
            if (held := store.stages.get(IMAGE)) is None:
                return True
            if self.image is None:
                stitched = {tile["name"] for tile in store.attachment(IMAGE, "tiles") or []}
                assert store.manifest.image
                folder = Path(store.manifest.image.source.removeprefix("the mosaic of "))
                is_named = self.source.path and folder.name in ("", self.source.path.resolve().name)
                return bool(is_named and stitched and stitched <= {t.name for t in self.tiles})
            return holds_file(store, self.image) or held.inputs == identified(self.image).identity
        return False


def holds_file(store: Store, image: Image) -> bool:
    """Whether the store's image was copied from this one, wherever its file lies now."""
    held = store.stage(IMAGE)
    return held.inputs == image.identity or bool(
        held.contents and held.contents == contents_of(image)
    )


def _is_writable(path: Path) -> bool:
    return os.access(next(each for each in (path, *path.parents) if each.exists()), os.W_OK)
