"""What the viewer shows, and everything that a user can do to it."""

import re
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from srcld_dask.analysis.dataframes import to_frames
from srcld_dask.analysis.pooling import overall
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.geometry import direction_name
from srcld_dask.core.paths import PathLike, refuse_input, user_path
from srcld_dask.core.units import parse_length
from srcld_dask.io.tables import write_csv
from srcld_dask.plotting import style
from srcld_dask.plotting.image_coordinates import Interval
from srcld_dask.plotting.overview import Overview
from srcld_dask.plotting.plot_options import PlotOptions, ViewOptions
from srcld_dask.plotting.result_windows import CURVES, Scene, load_if_small
from srcld_dask.plotting.saving import figure_format, save_figure
from srcld_dask.plotting.srcld_figure import draw_figure
from srcld_dask.viewer.screen import Pick, Screen

SIZE = (9.6, 6.4)
_FEWEST_POSITIONS = 8


class Viewer:
    """A window that moves over a result. Lengths are as in `plot`: ``"650um"``, or 650 pixels.

    Attributes
    ----------
    window
        Its `start` and `stop`, in the result's unit.
    figure
        The Matplotlib figure on the screen.
    """

    def __init__(
        self,
        open_scene: Callable[[str | None], Scene],
        directions: Sequence[str],
        options: ViewOptions,
        *,
        name: str,
        inputs: Sequence[Path] = (),
        figure: Figure | None = None,
        reserved: float = 0.0,
    ) -> None:
        self.figure = figure or style.InlineFigure(SIZE, dpi=100)
        self.figure.set_layout_engine("none")
        self.directions, self.show = list(directions), options.show
        self.listeners: list[Callable[[], None]] = []
        self.controls: Any = None
        self._open_scene, self._options, self._name = open_scene, options, name
        self._inputs, self._reserved = inputs, reserved
        self.picked: Pick | None = None
        self._centre: float | None = None
        self._overviews: dict[str, Overview] = {}
        scene = open_scene(options.direction)
        start = scene.window(options.start, None).start
        self._enter(scene)
        self.move(Interval(start, start + self.overview.span))

    @property
    def scene(self) -> Scene:
        return self.overview.scene

    @property
    def direction(self) -> str:
        return self.scene.result.attrs["direction"]

    @property
    def has_mask(self) -> bool:
        """Whether there is a micrograph with a mask to lay over it."""
        return bool(self.screen.image and self.scene.backdrop and self.scene.backdrop.mask)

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
            self._draw()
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
        self._draw()

    def show_mask(self, shown: bool = True) -> None:
        """Lay the mask over the micrograph, or take it off."""
        if not self.has_mask:
            raise SrcldError("There is no micrograph with a mask here; `srcld segment` makes one.")
        self.show = "overlay" if shown else "image"
        self._draw()

    def set_direction(self, direction: str | float) -> None:
        """Show another of the store's results."""
        name = direction_name(direction)
        if name != self.direction:
            self._enter(
                self._overviews[name].scene if name in self._overviews else self._open_scene(name)
            )
            start = self.scene.whole.start
            self.move(Interval(start, start + self.overview.span))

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
            options = PlotOptions.parse({"show": self.show, "cmap": self._options.cmap})
            figure = draw_figure([self._excerpt], [self.overview.scales], options)
            save_figure(figure, path)  # type: ignore[arg-type]
        self.say(f"Saved {user_path(path).resolve()}")
        return user_path(path)

    def free_name(self, suffix: str) -> Path:
        """A name for this window in the working folder, which no file has yet."""
        start, stop = (style.rounded(end, 6) for end in (self.window.start, self.window.stop))
        stem = f"{self._name}_{self.direction}_{start}-{stop}{self.scene.units.replace('µ', 'u')}"
        stem = re.sub(r"[^\w.-]", "_", stem)
        names = (Path(f"{stem}{f'_{n}' if n > 1 else ''}{suffix}") for n in count(1))
        return next(name for name in names if not name.exists())

    def move(self, window: Interval, *, centre: float | None = None) -> None:
        """Show `window`, kept within the data; and a cropped image around `centre`."""
        size = max(window.size, self._shortest)
        window = Interval(window.start, window.start + size).within(self.scene.whole)
        self._excerpt = self.overview.read(window)
        self.window = window
        self._centre = self._centre if centre is None else centre
        self._draw()

    def say(self, message: str, *, is_error: bool = False) -> None:
        """Show a line of text until the next change, and bring the screen up to date."""
        self.screen.say(message, is_error=is_error)
        for listener in self.listeners:
            listener()
        self.figure.canvas.draw_idle()

    def attempt(self, action: Callable[..., object], *arguments: object) -> None:
        """Run what a control asks for. A mistake is shown on the screen, not raised."""
        try:
            action(*arguments)
        except (SrcldError, OSError) as error:
            self.say(str(error), is_error=True)

    def rebuild(self) -> None:
        """Lay the panels out anew, as after the figure has changed its size."""
        self._build_screen(self.overview)
        self._draw()

    def _repr_mimebundle_(self, **details: Any) -> Any:
        is_widget = hasattr(self.controls, "_repr_mimebundle_")
        return self.controls._repr_mimebundle_(**details) if is_widget else None

    @property
    def _shortest(self) -> float:
        return _FEWEST_POSITIONS * self.scene.spacing * self.scene.result.attrs["lines"]

    def _enter(self, scene: Scene) -> None:
        name = scene.result.attrs["direction"]
        if name not in self._overviews:
            self._overviews[name] = Overview.of(scene, self._options)
        self._build_screen(self._overviews[name])
        self.overview = self._overviews[name]
        self.picked = self._centre = None

    def _build_screen(self, overview: Overview) -> None:
        has_image = overview.scene.backdrop is not None and self.show != "none"
        screen = Screen(
            self.figure,
            overview,
            cmap=self._options.cmap,
            has_image=has_image,
            reserved=self._reserved,
        )
        if hasattr(self, "screen"):
            self.screen.remove()
        self.screen: Screen = screen

    def _draw(self) -> None:
        self.screen.draw(self._excerpt, self.picked, show=self.show, centre=self._centre)
        self.say("")
