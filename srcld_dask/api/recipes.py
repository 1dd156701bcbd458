"""The viewer's settings as a config. The page runs these very sections, so the two agree."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from srcld_dask.api.sources import Source
from srcld_dask.api.workplace import Workplace, holds_file
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.geometry import SURFACE
from srcld_dask.core.options import BOTH, Options, each_direction
from srcld_dask.core.region_options import AUTO
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.store.manifest import ATTACHED, IMAGE, MASK, REGION
from srcld_dask.io.store.reading import Store
from srcld_dask.segmentation.classifier import Classifier
from srcld_dask.segmentation.methods import stored_classifier
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.stitching.stitch_options import StitchOptions
from srcld_dask.viewer.drawings import Settings, Shape, as_geojson

Section = dict[str, Any]

# The options of `measure` that say what the values of a mask mean.
OF_ONE_MASK = ("phase", "grains", "background", "nodata")


@dataclass
class Config:
    """Its `text`, and the `files` beside it that the text names."""

    text: str = ""
    files: dict[str, str] = field(default_factory=dict)

    def naming_files(self, value: Any) -> Any:
        """`value`, with a file's name in place of each model and set of polygons."""
        if isinstance(value, list | tuple):
            return [self.naming_files(each) for each in value]
        if isinstance(value, Classifier):
            name, content = "model-{}.json", value.model_dump_json()
        elif isinstance(value, Mapping):
            name, content = "shapes-{}.geojson", json.dumps(value)
        else:
            return value
        # Named for its content, so that an earlier config keeps the files that it names.
        name = name.format(hashlib.sha256(content.encode()).hexdigest()[:8])
        self.files[name] = content
        return name


def region_options(shapes: tuple[Shape, ...], is_found: bool) -> Section:
    drawn = {
        kind: as_geojson(s for s in shapes if s.kind == kind) for kind in ("region", "exclude")
    }
    areas = {kind: [polygons] if polygons else [] for kind, polygons in drawn.items()}
    areas["region"] += [AUTO] * is_found  # type: ignore[list-item]
    return {kind: given for kind, given in areas.items() if given}


def segment_options(settings: Settings, model: Classifier | None) -> Section:
    chosen = settings.tried.get(settings.method)
    options = chosen.model_dump(exclude_defaults=True) if chosen else {}
    return options | ({"model": model} if model else {})


def measured_with(store: Store, direction: str, name: str | None) -> Section:
    """The options of a result, for both directions if the store has them alike."""

    def options_of(each: str) -> Section:
        stage = store.stage(store.result_name(each, name))
        return _stated(MeasureOptions, stage.parameters | {"direction": None})

    pair, own = each_direction(BOTH), options_of(direction)
    alike = [each for each in store.directions(name) if each in pair and options_of(each) == own]
    return own | {"direction": BOTH if direction in alike == pair else direction}


def measure_options(settings: Settings, earlier: Section) -> Section:
    """The page's choices, over the options of an `earlier` result."""
    chosen: Section = {
        "phase": settings.phase,
        "direction": settings.direction,
        "border": settings.border,
    }
    unfit = {"phase", "grains"} if settings.grains is not None else set()
    if settings.method != "stored":  # They told the values of another mask apart.
        unfit |= set(OF_ONE_MASK)
    elif settings.grains:
        chosen |= {"phase": None, "grains": True}
    if settings.direction not in (None, SURFACE):
        unfit.add("outline_sigma")
    kept = {key: value for key, value in earlier.items() if key not in unfit}
    return kept | {key: value for key, value in chosen.items() if value is not None}


def as_config(sections: dict[str, Section], workplace: Workplace, *, for_batch: bool) -> Config:
    """`sections` with what comes before them, as `run` takes it; or without paths, for `batch`."""
    store, notes = workplace.store(), []
    sections = {name: dict(section) for name, section in sections.items()}
    if store and "segment" not in sections and MASK in store.stages:
        if (earlier := _made_the_mask(store)) is None:
            notes.append(
                "No [segment]: the store's mask was edited, or needs a file that it lacks."
            )
        else:
            sections = {"segment": earlier} | sections
    if store and REGION in store.stages and store.region(REGION):
        notes.append("The region that is attached to the store applies there alone.")
    first = next(iter(sections.values()))
    name, origin, given = _origin(workplace, store, for_batch)
    is_remade = "segment" in sections or not (store and MASK in store.stages)
    if name == "tiles" and (for_batch or (origin and is_remade)):
        sections = {"stitch": given} | sections
        first = given
    elif name == "image":
        first |= given
    if for_batch:
        notes.insert(0, "For other samples: srcld batch SAMPLES -o RESULTS --config THIS_FILE")
        if "pixel_size" in given:
            notes.append("Every sample gets this pixel_size. Check that it is theirs.")
        for section in sections.values():  # What was drawn or left out fits this sample alone.
            for key in ("exclude", "exclude_y", "exclude_x", "positions"):
                section.pop(key, None)
            if AUTO in section.pop("region", []):
                section["region"] = AUTO
        table: dict[str, Any] = {}
    else:
        notes.insert(0, "Repeat with: srcld run THIS_FILE. On a cluster, add --scheduler ADDRESS.")
        table = {
            "output": _from(workplace.outputs, workplace.path or Path(f"{workplace.name}.zarr"))
        }
        if origin and is_remade:
            first[name] = _from(workplace.outputs, origin)
        else:
            notes.append("This works on the store alone, as it names no tiles or image.")
    config = Config()
    for title, section in sections.items():
        table[title] = {key: config.naming_files(value) for key, value in section.items()}
    config.text = "".join(f"# {note}\n" for note in notes) + tomli_w.dumps(table)
    return config


def _stated(model: type[Options], record: Mapping[str, Any]) -> Section:
    """Those of a stage's parameters that are options of `model`, and not their defaults."""
    defaults = model.defaults()
    return {
        key: value
        for key, value in record.items()
        if key in model.model_fields and value not in (None, [], getattr(defaults, key))
    }


def _made_the_mask(store: Store) -> Section | None:
    parameters, model = store.stage(MASK).parameters, stored_classifier(store)
    is_lost = parameters.get(ATTACHED) or parameters.get(REGION) or store.is_edited(MASK)
    if is_lost or (parameters.get("model") and model is None):
        return None
    return _stated(SegmentOptions, parameters) | ({"model": model} if model else {})


def _origin(
    workplace: Workplace, store: Store | None, for_batch: bool
) -> tuple[str, Path | None, Section]:
    """The key that names the input, its path if it is still there, and how it is read."""
    source, size = workplace.source, store and store.pixel_size
    path, own = None if source.in_store else source.path, workplace.original
    given = _stated(ReadOptions, source.reading.record())
    if store and store.is_mosaic:
        name, given = "tiles", _stated(StitchOptions, store.stage(IMAGE).parameters)
        for key in ("positions", "flat_field"):
            given |= {key: os.path.abspath(given[key])} if key in given else {}
        assert store.manifest.image
        folder = Path(store.manifest.image.source.removeprefix("the mosaic of "))
        path = path or (folder if folder.is_dir() else None)
    else:
        name = "image"
        if store and store.manifest.image and not path:
            with suppress(SrcldError, OSError):
                own = Source.of(Path(store.manifest.image.source)).image()
                path = Path(own.name) if holds_file(store, own) else None
    if store:
        given.pop("pixel_size", None)
    # Where the input's own scale is unknown, other samples must not be given this one's.
    if size and (size != own.pixel_size if own else not for_batch):
        given["pixel_size"] = f"{size.x!r}um" + f" x {size.y!r}um" * (size.x != size.y)
    return name, path, given


def _from(folder: Path, path: Path) -> str:
    """Relative where it can be, so that the project may be moved to a cluster whole."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On another drive.
        return Path(os.path.abspath(path)).as_posix()
