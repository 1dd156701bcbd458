"""The `attach` verb."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from srcld_dask.api.attach_options import AttachOptions
from srcld_dask.api.importing import contents_of, identified
from srcld_dask.api.regions import given_region
from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Image, cropped
from srcld_dask.core.paths import PathLike
from srcld_dask.core.region import Region
from srcld_dask.core.region_options import RegionLike
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.store.draft import Draft
from srcld_dask.io.store.label_images import as_classes, as_edit_of, pasted
from srcld_dask.io.store.manifest import ATTACHED, IMAGE, IN_PLACE_OF, MASK, REGION
from srcld_dask.io.store.writing import WritableStore, open_for_writing

log = logging.getLogger(__name__)

# What a mask's metadata says of the meaning of its values.
_KEPT = ("classes", "grains", "grain_ids", "nodata_id", "background")


def attach(
    store: PathLike,
    *,
    mask: ImageLike | None = None,
    region: RegionLike = None,
    exclude: RegionLike = None,
    at: tuple[int, int] | str | None = None,
    names: Sequence[str] | str | None = None,
    page: int | None = None,
    key: str | None = None,
) -> None:
    """Give a store a mask from another tool, or a region. Its results go stale.

    Parameters
    ----------
    store
        A store with a micrograph. What lies outside that stays no-data.
    mask
        A file, an array or another store. Two values are a phase and its matrix, and more are
        classes. Beside small class numbers 255 is no-data, as `export` writes it.
    region, exclude
        As for `measure`. They then hold for every later step on the store. Each replaces what was
        attached as it before, and ``"none"`` takes that away.
    at
        The top left pixel (y, x) of a mask that covers only a window. It is pasted over the
        store's mask, and must have the same values.
    names
        Of the classes, in the rising order of their values.
    page, key
        As for `read_image`.

    Examples
    --------
    >>> tile = "srcld-demo/tiles/Tile_001_001-000_0.tif"
    >>> mask = sd.segment(tile, "edited.zarr", foreground="dark")[:, :]
    >>> mask[:100] = 0  # Stands in for an edit in another tool.
    >>> sd.attach("edited.zarr", mask=mask)
    >>> sd.measure("edited.zarr").n_chords[:100].values.max().item()
    0
    """
    options = AttachOptions.among(locals())
    has_region = bool(options.region or options.exclude)
    if mask is None and not (has_region and (at, names, page, key) == (None,) * 4):
        raise SrcldError(
            "Give a mask, a region or exclusions. at, names, page and key need a mask."
        )
    if mask is not None:
        _attach_labels(
            store, Source.of(mask, ReadOptions.parse({"page": page, "key": key})), options
        )
    if has_region:
        _attach_region(store, options)


def _attach_region(store: PathLike, options: AttachOptions) -> None:
    image = Source.of(store).store().image()
    given = given_region(image, options) or Region()
    with open_for_writing(store) as writable:
        before, stage = writable.region(REGION) or Region(), writable.stages.get(REGION)
        outlined = given if options.region else before
        excluded = (given if options.exclude else before).excluded
        region = Region(outlined.specimen, excluded, outlined.is_found)
        kept = region if region.specimen or region.excluded else None
        if kept and not kept.inside.n_pixels:
            raise SrcldError(f"The region and the exclusions leave no pixel of {image.name}.")
        now = writable.run_stage(
            REGION,
            lambda draft: draft.write_region(kept),
            parent=IMAGE,
            inputs=region.digest,
            parameters={ATTACHED: True},
        )
        if now is not stage:
            log.info("The region of %s is now %s.", writable.name, kept or "the whole image")
            if MASK in writable.stages and not writable.stages[MASK].parameters.get(ATTACHED):
                warn(
                    f"{writable.name} was segmented before this region was attached. Repeat "
                    "`srcld segment`, so that the mask and its thresholds follow the region."
                )


def _attach_labels(store: PathLike, source: Source, options: AttachOptions) -> None:
    if not Source.of(store).store().holds_micrograph:
        raise SrcldError(
            f"{store} holds no micrograph to lay a mask over. `srcld measure` takes a mask as "
            "it is."
        )
    with open_for_writing(store) as writable:
        image, micrograph = identified(source.measurable()), writable.image()
        top, left = options.at or (0, 0)
        window = slice(top, top + image.shape[0]), slice(left, left + image.shape[1])
        fits = min(top, left) >= 0 and all(
            p.stop <= n for p, n in zip(window, micrograph.shape, strict=True)
        )
        if not fits or (options.at is None and image.shape != micrograph.shape):
            sizes = [
                f"{rows} rows × {columns} columns"
                for rows, columns in (image.shape, micrograph.shape)
            ]
            remedy = (
                f"It does not fit at {top},{left}."
                if options.at
                else "For a window, give --at Y,X."
            )
            raise SrcldError(f"{image.name} has {sizes[0]}, and the image {sizes[1]}. {remedy}")
        base = None if image.shape == micrograph.shape else writable.mask()
        if "nodata_id" in image.metadata and not base:  # Grain IDs from a store.
            labels = image
        elif found := as_classes(image, cropped(micrograph, window), part_of=base):
            labels = found[0]
        else:
            raise SrcldError(
                f"{image.name} has too many values for a mask. Segment it first; or if they are "
                "grain IDs, give it to `srcld measure` with --grains and this store as the output."
            )
        labels = pasted(labels, base, top, left) if base else with_meaning(writable, labels)
        attach_mask(writable, _named(labels, options.names), image)


def with_meaning(store: WritableStore, labels: Image) -> Image:
    """An edit of the store's mask keeps that mask's classes, or its closed grains."""
    is_readable = MASK in store.stages and store.identity(MASK)
    return as_edit_of(store.mask(), labels) if is_readable else labels


def attach_mask(store: WritableStore, labels: Image, given: Image) -> None:
    """Keep `labels`, which were made of the image `given`, as the store's mask."""
    size = given.pixel_size
    if size and store.pixel_size and abs(size.x / store.pixel_size.x - 1) > 0.01:
        warn(
            f"{given.name} has the pixel size {size}. That of the store, {store.pixel_size}, "
            "is kept."
        )
    summary = {key: labels.metadata[key] for key in _KEPT if labels.metadata.get(key)}

    before = store.stages.get(MASK)

    def work(draft: Draft) -> None:
        draft.summary |= summary | {"source": given.name}
        if before:
            draft.attach(IN_PLACE_OF, store.recipe_behind(MASK).model_dump(mode="json"))
        draft.write_mask(replace(labels, region=given.region))

    stage = store.run_stage(
        MASK,
        work,
        parent=IMAGE,
        inputs=labels.identity,
        parameters={ATTACHED: True, "classes": summary.get("classes")},
        contents=lambda: (
            (digest := contents_of(given))
            and str(labels.identity).replace(str(given.identity), digest)
        ),
        force=store.is_edited(MASK),
    )
    store.set_pixel_size(store.pixel_size or size)
    if stage is not before:
        classes = ", ".join(f"{n} ({name})" for n, name in summary.get("classes", {}).items())
        log.info(
            "%s is now the mask of %s%s.",
            given.name,
            store.name,
            ": closed grains" if summary.get("grains") else classes and f": classes {classes}",
        )


def _named(labels: Image, names: tuple[str, ...] | None) -> Image:
    if names is None:
        return labels
    numbers = list(labels.metadata.get("classes", ["0", "1"]))
    if len(names) == len(numbers) - 1 and numbers[0] == "0":
        numbers = numbers[1:]  # 0 is then the background.
    if len(names) != len(numbers) or len({name.casefold() for name in names}) < len(names):
        raise SrcldError(
            f"names: {labels.name} has the classes {', '.join(numbers)}. Give each a name of "
            "its own."
        )
    return replace(
        labels, metadata=labels.metadata | {"classes": dict(zip(numbers, names, strict=True))}
    )
