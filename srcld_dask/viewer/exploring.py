"""The page's requests that only look: tiles, charts and picks. They change nothing on disk."""

import itertools
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any
from weakref import WeakKeyDictionary

from pydantic import Field

from srcld_dask.core.chord_list import ChordLink
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.geometry import SURFACE
from srcld_dask.plotting.image_colours import Layer
from srcld_dask.plotting.image_coordinates import Interval
from srcld_dask.plotting.plot_options import ViewOptions
from srcld_dask.plotting.result_windows import Scene
from srcld_dask.viewer import charts
from srcld_dask.viewer.drawings import Box, window_of
from srcld_dask.viewer.exchange import Exchange
from srcld_dask.viewer.layers import for_tiles, mask_layer, region_layer, tile_png
from srcld_dask.viewer.viewer import Viewer


class Explorer:
    """`layers` are those of the work in hand. A result has its own, as ``result image``."""

    def __init__(self, viewer: Viewer, exchange: Exchange) -> None:
        self.layers: dict[str, Layer] = {}
        self._viewer, self._cmap = viewer, viewer._options.cmap
        self._tokens: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
        self._counter = itertools.count(1)
        self._result_layers = lru_cache(1)(_layers_of)
        viewer.listeners.append(exchange.announce)
        exchange.states.append(self.state)
        exchange.serve(self.tile, self.chart, self.pick, self.picked, self.locate, self.follow)
        exchange.serve(viewer.set_direction)

    def token(self, thing: Any) -> int:
        """A number by which the page knows whether what it has of `thing` is still good."""
        return self._tokens.setdefault(thing, next(self._counter))

    def state(self) -> dict[str, Any]:
        viewer, overview, picked = self._viewer, self._viewer._overview, self._viewer.picked
        result = overview and charts.describe_result(overview, self._cmap) | {
            "token": self.token(overview.scene),
            "directions": viewer.directions,
            "picked": picked and [picked.lines.start, picked.lines.stop],
        }
        return {
            "title": viewer._name,
            "layers": {
                name: {"token": self.token(layer), "shape": layer.levels[0].shape}
                for name, layer in self._all_layers().items()
            },
            "result": result,
            "show": viewer.show,
            "said": viewer._said,
            "move": [viewer._moves, viewer.window.start, viewer.window.stop, viewer._centre],
        }

    def tile(
        self, layer: str, level: Annotated[int, Field(ge=0, le=24)], row: int, column: int
    ) -> tuple[None, bytes]:
        if not (found := self._all_layers().get(layer)):
            raise SrcldError(f"There is no {layer} any more.")
        return None, tile_png(found, level, row, column)

    def chart(self, start: float, stop: float) -> tuple[dict[str, Any], bytes]:
        overview = self._viewer.overview
        return charts.chart(overview.read(Interval(start, stop)), overview, self._cmap)

    def follow(self, window: tuple[float, float] | None, show: bool | None) -> None:
        """Keep the viewer's `window` and `show` as the user has left them in the page."""
        viewer = self._viewer
        if window:
            whole = viewer.scene.whole
            viewer._place(Interval(max(window[0], whole.start), min(window[1], whole.stop)))
        if show is not None and viewer.has_mask and show != (viewer.show in ("mask", "overlay")):
            viewer.show_mask(show)

    def locate(self, text: str, is_span: bool) -> float:
        """A typed start or span. The boxes show the result's unit, so a bare number is in it."""
        scene, text = self._viewer.scene, text.strip()
        length = f"{text} {scene.units}" if text[-1:].isdigit() else text
        given = ViewOptions.parse({"span" if is_span else "start": length})
        return scene.distance(given.span) if given.span else scene.window(given.start, None).start

    def pick(self, window: tuple[float, float] | None) -> None:
        if window is None:
            return self._viewer.pick()
        scene = self._viewer.scene
        # The page's lines reach from their own position onwards, and a figure's lie around it.
        first, last = (scene.index_at(end - scene.spacing / 2) for end in sorted(window))
        self._viewer.pick_positions(slice(first.start, last.stop))

    def picked(self, start: float, stop: float, visible: Box) -> dict[str, Any] | None:
        scene, pick = self._viewer.scene, self._viewer.picked
        window = window_of(visible, scene.frame.shape) if scene.frame else (slice(0), slice(0))
        return charts.describe_pick(scene, pick, Interval(start, stop), window) if pick else None

    def _all_layers(self) -> dict[str, Layer]:
        overview = self._viewer._overview
        return self.layers | (self._result_layers(overview.scene) if overview else {})


def _layers_of(scene: Scene) -> dict[str, Layer]:
    if (backdrop := scene.backdrop) is None:
        return {}
    layers = {"result image": for_tiles(backdrop.image)}
    if backdrop.mask:
        layers["result mask"] = mask_layer(backdrop.mask.levels)
    link, shape = ChordLink.of(scene.result), backdrop.full_image.shape
    region = link and scene.result.attrs["direction"] != SURFACE and link.region
    if region and region.inside.shape == shape:
        # What was left out is darkened, not hidden, so that it can be judged.
        layers["result region"] = region_layer(region)
        levels = [replace(level, region=None) for level in backdrop.image.levels]
        layers["result image"] = for_tiles(backdrop.image, levels=levels)
    return layers
