"""The viewer as a program sees it: a window on a result, which every open page follows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from srcld_dask.analysis.dataframes import to_frames
from srcld_dask.analysis.pooling import overall
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.geometry import direction_name
from srcld_dask.core.paths import PathLike, free_path, refuse_input, user_path
from srcld_dask.core.units import parse_length
from srcld_dask.io.tables import write_csv
from srcld_dask.plotting import style
from srcld_dask.plotting.image_coordinates import Interval
from srcld_dask.plotting.overview import Overview
from srcld_dask.plotting.plot_options import PlotOptions, ViewOptions
from srcld_dask.plotting.result_windows import CURVES, Scene, load_if_small
from srcld_dask.plotting.saving import figure_format, render, save_figure
from srcld_dask.plotting.srcld_figure import draw_figure

_FEWEST_POSITIONS = 8
_STILL_DPI = 100


@dataclass(frozen=True)
class Pick:
    """Lines that the user has picked, and their chords' distribution."""

    lines: range
    cld: xr.Dataset


class Viewer:
    """A window that moves over a result. Lengths are as in `plot`: ``"650um"``, or 650 pixels.

    Attributes
    ----------
    window
        Its `start` and `stop`, in the result's unit. It follows when the user moves the page.
    figure
        The window as `plot` draws it, on the scales of the whole result.
    directions
        Those that have a result; none before anything is measured.
    picked
        The picked `lines` and their `cld`, or None.

    Examples
    --------
    >>> viewer = sd.view("srcld-demo/demo.zarr")
    >>> viewer.go_to("20um", span="40um")
    >>> viewer.step()
    >>> round(viewer.window.start), round(viewer.window.stop)
    (40, 80)
    """

    def __init__(
        self,
        open_scene: Callable[[str | None], Scene],
        find_directions: Callable[[], Sequence[str]],
        options: ViewOptions,
        *,
        name: str,
        inputs: Sequence[Path] = (),
    ) -> None:
        self.directions, self.show = list(find_directions()), options.show
        self.listeners: list[Callable[[], None]] = []
        self.controls: Any = None
        self.picked: Pick | None = None
        self.window = Interval(0, 0)
        self._open_scene, self._find_directions = open_scene, find_directions
        self._options, self._name, self._inputs = options, name, inputs
        self._overviews: dict[str, Overview] = {}
        self._overview: Overview | None = None
        self._drawn: tuple[object, Figure] | None = None
        # For the page: what was last said, and the moves that it is to follow.
        self._said, self._moves = ("", False), 0
        self._centre: float | None = None
        if self.directions or options.direction or options.name:
            scene = open_scene(options.direction)
            start = scene.window(options.start, None).start
            self._enter(scene)
            self._place(Interval(start, start + self.overview.span))
            self._moves = int(bool(options.start or options.span))
            if self.show in ("mask", "overlay") and scene.backdrop:
                scene.backdrop.read((slice(0, 1), slice(0, 1)), 1, self.show)  # Or says why not.

    @property
    def overview(self) -> Overview:
        if self._overview is None:
            raise SrcldError(
                "Nothing is measured yet. Run the last step in the page, or `measure`."
            )
        return self._overview

    @property
    def scene(self) -> Scene:
        return self.overview.scene

    @property
    def direction(self) -> str:
        return self.scene.result.attrs["direction"]

    @property
    def has_mask(self) -> bool:
        """Whether there is a micrograph with a mask to lay over it."""
        backdrop = self._overview and self.scene.backdrop
        return bool(backdrop and backdrop.mask and self._options.show != "none")

    @property
    def figure(self) -> Figure:
        shown = self.scene, self.window, self.show
        if self._drawn is None or self._drawn[0] != shown:
            options = PlotOptions.parse({"show": self.show, "cmap": self._options.cmap})
            excerpt = self.overview.read(self.window)
            drawn: Any = draw_figure([excerpt], [self.overview.scales], options)
            self._drawn = shown, drawn
        return self._drawn[1]

    def go_to(self, start: float | str | None = None, span: float | str | None = None) -> None:
        """Begin the window at `start`, make it `span` long, or both."""
        given = ViewOptions.parse({"start": start, "span": span})
        first = self.scene.window(given.start, None).start if given.start else self.window.start
        size = self.scene.distance(given.span) if given.span else self.window.size
        self.move(Interval(first, first + size))

    def step(self, windows: float = 0.5) -> None:
        """Move on by a share of the window; back if it is negative."""
        self.move(
            Interval.around(self.window.centre + windows * self.window.size, self.window.size)
        )

    def zoom(self, factor: float = 2.0, *, at: float | None = None) -> None:
        """Make the window `factor` times as short. The position `at`, or the centre, stays put."""
        if not factor > 0:
            raise SrcldError(f"The zoom factor must be greater than zero, not {factor}.")
        at = self.window.centre if at is None else at
        size = max(self.window.size / factor, self._shortest)
        start = at - (at - self.window.start) * size / self.window.size
        self.move(Interval(start, start + size))

    def show_all(self) -> None:
        self.move(self.scene.whole)

    def next_zone(self, way: int = 1) -> None:
        """Centre the window on the next boundary between zones; the one before if `way` is -1."""
        for boundary in self.overview.boundaries[::way]:
            window = Interval.around(boundary, self.window.size).within(self.scene.whole)
            if way * (window.start - self.window.start) > self.scene.spacing:
                self.move(window)
                return
        self.say(f"No {'later' if way > 0 else 'earlier'} zone boundary lies beyond this window.")

    def pick(self, start: float | str | None = None, stop: float | str | None = None) -> None:
        """Show the CLD and the chords of the line at `start`, or of those up to `stop`.

        With neither, nothing is picked any more.
        """
        ends = [parse_length(end) for end in (start, stop) if end is not None]
        if not ends:
            self.picked = None
            self.say("")
            return
        first = self.scene.window(ends[0], None).start
        if stop is None:
            self.pick_positions(self.scene.index_at(first))
        elif (last := self.scene.distance(ends[-1])) > first:
            self.pick_positions(self.scene.indices(Interval(first, last)))
        else:
            raise SrcldError(f"A picked range must run upwards, not from {start} to {stop}.")

    def pick_positions(self, indices: slice) -> None:
        first, after = (
            self.scene.edges[[indices.start, indices.stop]] / self.scene.spacing
        ).round()
        cld = overall(load_if_small(self.scene.result.isel(position=indices)))
        self.picked = Pick(range(int(first), int(after)), cld)
        self.say("")

    def show_mask(self, shown: bool = True) -> None:
        """Lay the mask over the micrograph, or take it off."""
        if not self.has_mask:
            raise SrcldError("There is no micrograph with a mask here; `srcld segment` makes one.")
        self.show = "overlay" if shown else "image"
        self.say("")

    def set_direction(self, direction: str | float) -> None:
        """Show another of the store's results."""
        name = direction_name(direction)
        if name != self.direction:
            self._enter(
                self._overviews[name].scene if name in self._overviews else self._open_scene(name)
            )
            self._place(self._first_window)
            self.say("")

    def save(self, path: PathLike) -> Path:
        """Write the window as a PNG, SVG or PDF figure, or the numbers of its lines as CSV."""
        refuse_input(path, self._inputs)
        if user_path(path).suffix.lower() == ".csv":
            chosen = {"position": self.scene.indices(self.window)}
            moving = self.overview.moving.isel(chosen)
            moving = moving.rename({name: f"moving_{name}" for name in CURVES})
            write_csv(to_frames(self.scene.result.isel(chosen).assign(moving.data_vars)), path)
        else:
            figure_format(path)
            save_figure(self.figure, path)
        self.say(f"Saved {user_path(path).resolve()}")
        return user_path(path)

    def free_name(self, suffix: str) -> Path:
        """A name for this window in the working folder, which no file has yet."""
        return free_path(Path(self._window_name(suffix)))

    def move(self, window: Interval, *, centre: float | None = None) -> None:
        """Show `window`, kept within the data; and the image around `centre` along the lines."""
        self._place(window)
        self._moves, self._centre = self._moves + 1, centre
        self.say("")

    def say(self, message: str, *, is_error: bool = False) -> None:
        """Show a line of text until the next change, and bring the page up to date."""
        self._said = message, is_error
        for listener in self.listeners:
            listener()

    def attempt(self, action: Callable[..., object], *arguments: object) -> None:
        """Run `action`. A mistake is shown on the page, not raised."""
        try:
            action(*arguments)
        except (SrcldError, OSError) as error:
            self.say(str(error), is_error=True)

    def rebuild(self) -> None:
        """Read the store anew, as after it was measured again."""
        before, window = self._overview, self.window
        directions, self._overviews, self.picked = list(self._find_directions()), {}, None
        kept = before and self.direction in directions and self.direction
        try:
            if directions:
                self._enter(self._open_scene(kept or None))
                is_alike = kept and before and before.scene.whole == self.scene.whole
                self._place(window if is_alike else self._first_window)
        finally:
            if not self._overviews:
                self._overview, directions = None, []
            self.directions = directions
            self.say("")

    def _repr_mimebundle_(self, **details: Any) -> Any:
        """The widget, with a still picture for where widgets do not run."""
        widget = self.controls._repr_mimebundle_(**details)[0] if self.controls else {}
        still = {"image/png": render(self.figure, dpi=_STILL_DPI)} if self._overview else {}
        return widget | still | {"text/plain": "SR-CLD viewer"}

    @property
    def _shortest(self) -> float:
        return _FEWEST_POSITIONS * self.scene.spacing * self.scene.result.attrs["lines"]

    @property
    def _first_window(self) -> Interval:
        return Interval(self.scene.whole.start, self.scene.whole.start + self.overview.span)

    def _window_name(self, suffix: str) -> str:
        start, stop = (style.rounded(end, 6) for end in (self.window.start, self.window.stop))
        stem = f"{self._name}_{self.direction}_{start}-{stop}{self.scene.units.replace('µ', 'u')}"
        return re.sub(r"[^\w.-]", "_", stem) + suffix

    def _place(self, window: Interval) -> None:
        size = max(window.size, self._shortest)
        self.window = Interval(window.start, window.start + size).within(self.scene.whole)

    def _enter(self, scene: Scene) -> None:
        name = scene.result.attrs["direction"]
        if name not in self._overviews:
            self._overviews[name] = Overview.of(scene, self._options)
        self._overview, self.picked = self._overviews[name], None
