"""The buttons, keys and mouse gestures that notebooks and desktops share."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseButton

from srcld_dask.plotting import style
from srcld_dask.plotting.image_coordinates import Interval
from srcld_dask.viewer.viewer import Viewer

_ZOOM_PER_NOTCH = 1.4
# A press and a release nearer than this many screen pixels are a click.
_CLICK = 4
_BACKLOG_SECONDS = 0.05


@dataclass(frozen=True)
class Command:
    label: str
    keys: tuple[str, ...]
    hint: str
    run: Callable[[Viewer], object]


BUTTONS = (
    Command("« Zone", ("p",), "The zone boundary before", lambda viewer: viewer.next_zone(-1)),
    Command("Back", ("left", "up"), "Half a window back", lambda viewer: viewer.step(-0.5)),
    Command("Next", ("right", "down"), "Half a window on", lambda viewer: viewer.step(0.5)),
    Command("Zone »", ("n",), "The next zone boundary", lambda viewer: viewer.next_zone(1)),
    Command("Zoom in", ("+", "="), "Halve the window", lambda viewer: viewer.zoom(2)),
    Command("Zoom out", ("-",), "Double the window", lambda viewer: viewer.zoom(0.5)),
    Command("All", ("a",), "Every position", lambda viewer: viewer.show_all()),
    Command(
        "Save figure",
        (),
        "Write this window as a PNG in the working folder",
        lambda viewer: viewer.save(viewer.free_name(".png")),
    ),
    Command(
        "Save numbers",
        (),
        "Write this window's lines as a CSV in the working folder",
        lambda viewer: viewer.save(viewer.free_name(".csv")),
    ),
)


def toggle_mask(viewer: Viewer) -> None:
    viewer.show_mask(viewer.show != "overlay")


def next_direction(viewer: Viewer) -> None:
    names = viewer.directions
    viewer.set_direction(names[(names.index(viewer.direction) + 1) % len(names)])


def slide(viewer: Viewer, share: float) -> None:
    """Put the window a `share` of the way from its first place to its last."""
    whole, size = viewer.scene.whole, viewer.window.size
    start = whole.start + share * (whole.size - size)
    viewer.move(Interval(start, start + size))


def slider_share(viewer: Viewer) -> float:
    whole, window = viewer.scene.whole, viewer.window
    room = whole.size - window.size
    return (window.start - whole.start) / room if room > 0 else 0.0


def field_text(viewer: Viewer, field: str) -> str:
    """What the box for ``start`` or ``span`` holds."""
    return style.rounded(viewer.window.start if field == "start" else viewer.window.size, 6)


def type_in(viewer: Viewer, field: str, text: str) -> None:
    """The boxes are labelled with the result's unit, so a bare number is in that unit."""
    text = text.strip()
    if text != field_text(viewer, field):
        viewer.go_to(**{field: f"{text} {viewer.scene.units}" if text[-1:].isdigit() else text})


_KEYS: dict[str, Callable[[Viewer], object]] = {
    **{key: button.run for button in BUTTONS for key in button.keys},
    **{"m": toggle_mask, "d": next_direction, "escape": Viewer.pick},
}


@dataclass(frozen=True)
class _Grab:
    """Where the mouse button went down, and what was shown then."""

    ax: Axes
    pixel: tuple[float, float]
    window: Interval
    breadth: Interval


class Gestures:
    """Connects the mouse and the keyboard. Matplotlib does not keep this object alive."""

    def __init__(self, viewer: Viewer, *, is_typing: Callable[[], bool] = lambda: False) -> None:
        self._viewer, self._is_typing = viewer, is_typing
        self._grab: _Grab | None = None
        self._moved_at = 0.0
        connect = viewer.figure.canvas.mpl_connect
        connect("key_press_event", self._on_key)
        connect("scroll_event", self._on_scroll)
        connect("button_press_event", self._on_press)
        connect("motion_notify_event", self._on_motion)
        connect("button_release_event", self._on_release)

    def _on_key(self, event: Any) -> None:
        if event.key in _KEYS and not self._is_typing():
            self._viewer.attempt(_KEYS[event.key], self._viewer)

    def _on_scroll(self, event: Any) -> None:
        viewer = self._viewer
        over_data = event.inaxes in (*viewer.screen.window_axes, viewer.screen.strip)
        if over_data and not self._is_backlog():
            factor = _ZOOM_PER_NOTCH if event.step > 0 else 1 / _ZOOM_PER_NOTCH
            in_window = event.inaxes is not viewer.screen.strip
            at = self._position(event.inaxes, (event.x, event.y)) if in_window else None
            viewer.attempt(lambda: viewer.zoom(factor, at=at))
            self._moved_at = time.monotonic()

    def _on_press(self, event: Any) -> None:
        viewer, ax = self._viewer, event.inaxes
        if event.button == MouseButton.LEFT and ax in (
            *viewer.screen.window_axes,
            viewer.screen.strip,
        ):
            breadth = ax.get_xlim() if viewer.scene.position_axis == "y" else ax.get_ylim()
            self._grab = _Grab(ax, (event.x, event.y), viewer.window, Interval(*breadth))

    def _on_motion(self, event: Any) -> None:
        if self._grab and not self._is_backlog():
            self._follow(self._grab, event)

    def _follow(self, grab: _Grab, event: Any) -> None:
        """Move the window with a drag of the overview or of the image."""
        viewer = self._viewer
        before, now = grab.ax.transData.inverted().transform([grab.pixel, (event.x, event.y)])
        if grab.ax is viewer.screen.strip:
            viewer.attempt(viewer.move, Interval.around(now[0], grab.window.size))
        elif grab.ax is viewer.screen.image and self._has_moved(grab, event):
            sideways, onwards = (before - now)[:: 1 if viewer.scene.position_axis == "y" else -1]
            window = Interval.around(grab.window.centre + onwards, grab.window.size)
            viewer.attempt(lambda: viewer.move(window, centre=grab.breadth.centre + sideways))
        self._moved_at = time.monotonic()

    def _is_backlog(self) -> bool:
        """Events that queued during a move arrive right after it. Following each would lag."""
        return time.monotonic() - self._moved_at < _BACKLOG_SECONDS

    def _on_release(self, event: Any) -> None:
        viewer, grab, self._grab = self._viewer, self._grab, None
        if grab is None:
            return
        dragged = self._has_moved(grab, event)
        if grab.ax is viewer.screen.strip or (dragged and grab.ax is viewer.screen.image):
            self._follow(grab, event)
            return
        pixels = [grab.pixel, (event.x, event.y) if dragged else grab.pixel]
        low, high = sorted(self._position(grab.ax, pixel) for pixel in pixels)
        first, last = (viewer.scene.index_at(position) for position in (low, high))
        viewer.attempt(viewer.pick_positions, slice(first.start, last.stop))

    def _position(self, ax: Axes, pixel: tuple[float, float]) -> float:
        x, y = ax.transData.inverted().transform(pixel)
        return float(y if self._viewer.scene.position_axis == "y" else x)

    @staticmethod
    def _has_moved(grab: _Grab, event: Any) -> bool:
        return max(abs(event.x - grab.pixel[0]), abs(event.y - grab.pixel[1])) >= _CLICK
