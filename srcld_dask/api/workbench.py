"""The page's requests that work on a specimen. Each calls a verb, or keeps what was drawn."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from srcld_dask.api import recipes
from srcld_dask.api.check import (
    has_thin_boundaries,
    keep_check,
    summaries_line_by_line,
    summary_of_marks,
)
from srcld_dask.api.config import RunConfig
from srcld_dask.api.regions import restricted
from srcld_dask.api.segment import stored_mask
from srcld_dask.api.stored_results import set_pixel_size
from srcld_dask.api.workplace import Workplace
from srcld_dask.core.chord_list import ChordLink
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image
from srcld_dask.core.options import each_direction
from srcld_dask.core.region import overlap
from srcld_dask.core.region_options import RegionOptions
from srcld_dask.io.store.drawings import DrawingFiles, image_key
from srcld_dask.io.store.manifest import IMAGE, MASK
from srcld_dask.io.store.reading import Store
from srcld_dask.plotting.image_colours import diagonal_windows
from srcld_dask.plotting.image_layers import micrograph_layer
from srcld_dask.segmentation.marked_lines import MarkedLine, choose_lines
from srcld_dask.segmentation.mask_error import TooFewChords
from srcld_dask.segmentation.segment_options import CheckOptions, SegmentOptions
from srcld_dask.segmentation.statements import check_statement
from srcld_dask.viewer import layers
from srcld_dask.viewer.drawings import (
    Box,
    Drawing,
    DrawingName,
    Drawings,
    Mark,
    Settings,
    Shape,
    Stroke,
    finished_lines,
    window_of,
)
from srcld_dask.viewer.exchange import Exchange
from srcld_dask.viewer.exploring import Explorer
from srcld_dask.viewer.jobs import Jobs
from srcld_dask.viewer.live_mask import LiveMask
from srcld_dask.viewer.viewer import Viewer

# A larger micrograph is copied into its store as a step of its own, with progress.
_MOST_COPIED_AT_ONCE = 2**26
_TEST_LINES = 40
_MOST_VALUES = 16
_OTHER_REGION = "The store was given a region outside this page."


class Workbench:
    def __init__(
        self,
        workplace: Workplace,
        viewer: Viewer,
        explorer: Explorer,
        exchange: Exchange,
        jobs: Jobs,
    ) -> None:
        self._workplace, self._viewer, self._explorer = workplace, viewer, explorer
        self._announce, self._jobs = exchange.announce, jobs
        self._changing = threading.RLock()
        self._store: Store | None = None
        self._image: Image | None = None
        self._drawings: Drawings | None = None
        self._seen: object = None
        self._sizes: tuple[dict[str, Any], bytes] | None = None
        self._key = ""
        self._values: list[float | str] = []
        self._measured: recipes.Section = {}
        self._specimen_for = lru_cache(2)(_specimen)
        self._live_for = lru_cache(2)(LiveMask)
        self._load()
        exchange.states.insert(0, self.state)
        exchange.serve(self.drawings, self.keep, self.forget, self.stitch, self.copy, self.seams)
        exchange.serve(self.set_scale, self.region, self.live, self.check, self.config, self.run)
        exchange.serve(self.map_sizes, self.sizes)

    def state(self) -> dict[str, Any]:
        if not self._jobs.is_running:
            self._refresh()
        store, image = self._store, self._image
        drawings, workplace = self._drawings, self._workplace
        if drawings:
            drawings.refresh()
        mask = store.stages.get(MASK) if store else None
        size = image and image.pixel_size
        work = {
            "store": workplace.place and str(workplace.place),
            "stored": bool(store),
            "tiles": len(workplace.tiles),
            "verdict": store and store.stage(IMAGE).summary.get("verdict"),
            "shape": image and image.shape,
            "pixel": size and [size.x, size.y],
            "segmentable": store.holds_micrograph if store else image is not None,
            "mask": mask
            and {"key": layers.mask_key(mask.summary), "classes": "classes" in mask.summary},
            "measure": self._measured_with(),
            "locked": self._why_locked,
            "key": self._key,
            "values": self._values,
            "drawn": drawings and drawings.version,
            "sizes": bool(self._sizes),
            "colours": layers.CLASS_COLOURS,
            "warnings": list(dict.fromkeys(self._warnings())),
        }
        return {"work": work}

    def drawings(self) -> dict[str, Any]:
        if self._drawings is None:
            return {}
        self._drawings.refresh()
        return {name: each.model_dump() for name, each in self._drawings.by_name.items()}

    def keep(self, key: str, name: DrawingName, drawing: Drawing) -> None:
        """Once this returns, the drawing is on the disk. `key` is that of the image drawn on."""
        with self._drawing(key) as files:
            files.write(name, drawing.model_dump_json())

    def forget(self, key: str, name: DrawingName) -> None:
        with self._drawing(key) as files:
            files.remove(name)

    def stitch(self, grid: str | None, pattern: str | None, colour: bool) -> None:
        from srcld_dask.api.stitch import stitch

        workplace = self._workplace
        if not workplace.tiles:
            raise SrcldError("Open the viewer on the folder of tiles to stitch them.")
        reading = workplace.source.reading
        options: dict[str, Any] = {"grid": grid, "pattern": pattern, "colour": colour}
        options |= {name: getattr(reading, name) for name in ("pixel_size", "page", "data_bar")}
        self._start("Stitching", partial(stitch, workplace.source.given, self._path, **options))

    def copy(self) -> None:
        self._start("Copying", self._workplace.copy_image)

    def seams(self) -> dict[str, Any] | None:
        return layers.seams_of(self._store) if self._store else None

    def set_scale(self, pixel_size: str) -> None:
        self._jobs.refuse_if_running()
        set_pixel_size(self._writable().path, pixel_size)
        self._refresh()

    def region(self, settings: Settings) -> str | None:
        """Make the layer of the region that a run would now measure, and describe it."""
        region = self._specimen(settings).region
        if settings.method == "stored" and self._store and MASK in self._store.stages:
            region = overlap(region, self._store.region(MASK))
        if region is None:
            self._explorer.layers.pop("region", None)
        else:
            self._explorer.layers["region"] = layers.region_layer(region)
        self._announce()
        return str(region) if region else None

    def live(
        self, settings: Settings, view: Box, level: Annotated[int, Field(ge=0, le=24)]
    ) -> tuple[dict[str, Any], bytes]:
        live = self._live_for(self._specimen(settings))
        options = SegmentOptions.parse(self._segment_options(settings))
        return live.picture(options, window_of(view, self._micrograph.shape), level)

    def check(self, settings: Settings) -> dict[str, Any]:
        """The test lines, in a random order; and the mask's error on those that are marked."""
        specimen = self._specimen(settings)
        if settings.method != "stored":
            options = SegmentOptions.parse(self._segment_options(settings))
            mask: Image = self._live_for(specimen).mask(options)
        elif self._store and MASK in self._store.stages:
            mask = stored_mask(self._store)
        else:
            raise SrcldError("There is no mask to check yet. Choose a method for it first.")
        asked, marked = self._marked(settings, mask)
        lines = choose_lines(specimen, _TEST_LINES, asked.direction)
        # Each lies in its own stretch of the image, so any few must not be the first few.
        order = np.random.default_rng(0).permutation(len(lines)).tolist()
        summaries = summaries_line_by_line(mask, marked, asked)
        return {
            "lines": [[y.start, x.start, y.stop, x.stop] for y, x in (lines[n] for n in order)],
            "kind": _kind_of_marks(settings, mask),
            "errors": [
                {"count": count} | summary["directions"][asked.direction]
                for count, summary in summaries.items()
            ],
            "statement": check_statement(summaries[len(marked)]) if summaries else None,
        }

    def config(self, settings: Settings, for_batch: bool) -> dict[str, Any]:
        text = self.make_config(settings, for_batch).text
        return {"text": text, "loses_region": self._loses_region(settings)}

    def make_config(self, settings: Settings, for_batch: bool) -> recipes.Config:
        config = recipes.as_config(self._sections(settings), self._workplace, for_batch=for_batch)
        if self._loses_region(settings):
            config.text = f"# {_OTHER_REGION} It is not repeated here.\n{config.text}"
        return config

    def run(self, settings: Settings) -> None:
        """Segment and measure the whole image, and keep the check that the marks give."""
        from srcld_dask.api.run import run_stages

        if self._loses_region(settings) and not settings.replace_region:
            raise SrcldError(f"{_OTHER_REGION} Draw it again as the Region, and tick Replace.")

        def work() -> None:
            sections = self._sections(settings)
            if self._workplace.store() is None:
                self._workplace.copy_image()
            run_stages(RunConfig.parse({"output": self._path, **sections}))
            self._keep_check(settings)
            self._refresh()
            direction = each_direction(sections["measure"].get("direction", "horizontal"))[0]
            self._viewer.set_direction(str(direction))

        self._start("Running", work)

    def map_sizes(self) -> None:
        from srcld_dask.api.thickness import size_map

        store, options = self._store, self._viewer._options
        if store is None:
            raise SrcldError("A size map needs a mask. Run first.")
        measured = self._measured_with()
        phase = {key: measured[key] for key in recipes.OF_ONE_MASK if key in measured}
        link = ChordLink.of(self._viewer.scene.result)
        mask = replace(store.measurable(), region=link.region if link else None)

        def work() -> None:
            self._sizes = layers.size_map_picture(size_map(mask, **phase), mask, options.cmap)

        self._jobs.start("Mapping sizes", work)

    def sizes(self) -> tuple[dict[str, Any], bytes] | None:
        return self._sizes

    @property
    def _micrograph(self) -> Image:
        if self._image is None:
            raise SrcldError("There is no image yet. Stitch the tiles first.")
        return self._image

    @property
    def _path(self) -> Path:
        if why := self._workplace.why_read_only:
            raise SrcldError(why)
        assert self._workplace.path
        return self._workplace.path

    @property
    def _why_locked(self) -> str | None:
        """Why nothing can be drawn, if so."""
        if (why := self._workplace.why_read_only) or self._store:
            return why
        if self._image is None:
            return "Stitch the tiles first."
        is_large = math.prod(self._image.shape) > _MOST_COPIED_AT_ONCE
        return "Copy the image into its store first." if is_large else None

    def _writable(self) -> Store:
        """The store, which the first change makes."""
        with self._changing:
            if why := self._why_locked:
                raise SrcldError(why)
            if self._store is None:
                self._workplace.copy_image()
                self._refresh()
            assert self._store
            return self._store

    @contextmanager
    def _drawing(self, key: str) -> Iterator[DrawingFiles]:
        self._writable()
        if key != self._key or self._drawings is None:
            raise SrcldError("This was drawn on an image that the store no longer holds.")
        yield self._drawings.files
        self._drawings.refresh()
        self._announce()

    def _drawn(self, kind: Any) -> tuple[Any, ...]:
        return self._drawings.of(kind) if self._drawings else ()

    def _specimen(self, settings: Settings) -> Image:
        with self._changing:
            return self._specimen_for(self._micrograph, self._drawn(Shape), settings.find_region)

    def _segment_options(self, settings: Settings) -> recipes.Section:
        model = None
        if settings.method == "paint":
            live = self._live_for(self._specimen(settings))
            model = live.model(self._drawn(Stroke), settings.classes)
        return recipes.segment_options(settings, model)

    def _sections(self, settings: Settings) -> dict[str, recipes.Section]:
        region = recipes.region_options(self._drawn(Shape), settings.find_region)
        measure = recipes.measure_options(settings, self._measured_with())
        if settings.method == "stored":
            return {"measure": measure | region}
        return {"segment": self._segment_options(settings) | region, "measure": measure}

    def _measured_with(self) -> recipes.Section:
        """The options of the result that is shown; or of the last, if a new mask outdated it."""
        viewer, store = self._viewer, self._store
        if store and viewer.directions:
            with suppress(SrcldError):
                self._measured = recipes.measured_with(
                    store, viewer.direction, viewer._options.name
                )
        return self._measured

    def _marked(self, settings: Settings, mask: Image) -> tuple[CheckOptions, list[MarkedLine]]:
        """What is to be checked, and the finished lines that were marked for that."""
        is_upright, kind = settings.direction == "vertical", _kind_of_marks(settings, mask)
        phase = settings.phase if "classes" in mask.metadata else None
        asked = {"direction": "vertical" if is_upright else "horizontal", "phase": phase}
        marks = [
            mark
            for mark in self._drawn(Mark)
            if mark.model_dump(include=set(kind)) == kind
            and mark.line[2 + is_upright] - mark.line[is_upright] == 1
        ]
        return CheckOptions.parse(asked), finished_lines(marks, mask.shape)

    def _loses_region(self, settings: Settings) -> bool:
        """Whether the store was given a region elsewhere, which a run of the page would drop."""
        store, viewer = self._store, self._viewer
        if store is None or settings.ran:
            return False
        used = store.region(MASK)
        kept = used if settings.method == "stored" else store.region(IMAGE)
        if viewer.directions and (link := ChordLink.of(viewer.scene.result)):
            used = link.region or used
        return used is not None and used.digest != (kept and kept.digest)

    def _keep_check(self, settings: Settings) -> None:
        if MASK not in (store := Store(self._path)).stages:
            return
        asked, marked = self._marked(settings, mask := stored_mask(store))
        seen = [repr((line, places.tolist())) for line, places in marked]
        if marked:
            summary = partial(summary_of_marks, mask, marked, asked)
            with suppress(TooFewChords):
                keep_check(self._path, mask, summary, asked.record() | {"marks": True}, seen)

    def _start(self, title: str, work: Callable[[], object]) -> None:
        if why := self._workplace.why_read_only:
            raise SrcldError(why)

        def work_and_show() -> None:
            work()
            self._refresh()

        self._jobs.start(title, work_and_show)

    def _refresh(self) -> None:
        """Catch up with the store, whether a job or another program has changed it."""
        with self._changing:
            if self._load():
                self._viewer.attempt(self._viewer.rebuild)

    def _load(self) -> bool:
        workplace, store = self._workplace, self._workplace.store()
        seen = store and store.manifest.model_dump(include={"stages", "pixel_size_um"})
        if self._seen == [seen]:
            return False
        self._seen, self._store, self._sizes = [seen], store, None
        levels = store.pyramid(IMAGE) if store else [workplace.image] * bool(workplace.image)
        found = {}
        if levels and levels[0]:
            self._image, self._key = levels[0], image_key(levels[0])
            self._values = _values_of(levels[0])
            whole = [replace(level, region=None) for level in levels if level]
            found["image"] = layers.for_tiles(micrograph_layer(whole))
        if store and MASK in store.stages:
            found["mask"] = layers.mask_layer(store.pyramid(MASK))
        original = workplace.original
        if original and (workplace.tiles or _differs(original, workplace.image)):
            found["original"] = layers.for_tiles(micrograph_layer([original]))
        self._explorer.layers = found
        if store and workplace.path:
            self._drawings = Drawings(DrawingFiles(workplace.path, self._key))
        return True

    def _warnings(self) -> Iterator[str]:
        store, drawings = self._store, self._drawings
        if store is None:
            yield from self._workplace.warnings
            return
        yield from (message for stage in store.main_stages.values() for message in stage.warnings)
        yield from (f"{name} is stale, as {why}." for name, why in store.manifest.stale.items())
        if store.results and not self._viewer.directions:
            yield "The store's results have names. Give one as --name to see it."
        if drawings:
            yield from drawings.damaged
            if drawings.files.has_others:
                yield "What was drawn on an earlier image of this store is kept, but not used."


def _specimen(image: Image, shapes: tuple[Shape, ...], is_found: bool) -> Image:
    return restricted(image, RegionOptions.parse(recipes.region_options(shapes, is_found)))


def _kind_of_marks(settings: Settings, mask: Image) -> dict[str, Any]:
    """What a mark means. Those of one kind say nothing of a mask that needs another."""
    classes = mask.metadata.get("classes", {})
    phase = classes.get(str(settings.phase)) if len(classes) > 2 else None
    return {"thin": has_thin_boundaries(mask), "phase": phase}


def _values_of(image: Image) -> list[float | str]:
    """Those in a sample of an image that has so few that it may be a mask already."""
    sample = [image[window].ravel() for window in diagonal_windows(image.shape, 3)]
    values = np.unique(np.concatenate(sample))
    found = values[np.isfinite(values)].tolist() if len(values) <= _MOST_VALUES else []
    return [f"#{value:06x}" if image.colour else value + 0 for value in found]


def _differs(original: Image, image: Image | None) -> bool:
    return image is None or image.shape != original.shape or image.coverage is not None
