"""The viewer in a window of its own, on whichever toolkit Matplotlib finds."""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib as mpl
from matplotlib.backends import backend_registry
from matplotlib.widgets import Button, Slider, TextBox

from srcld_dask.plotting import style
from srcld_dask.plotting.layout import Box, size_of
from srcld_dask.viewer import controls
from srcld_dask.viewer.viewer import SIZE, Viewer

NO_DISPLAY = (
    "No window can be opened: there is no display, or Python has neither Tk nor Qt. "
    "Use sd.view(store) in JupyterLab, which also works remotely, "
    "`srcld report STORE -o report.html`, or `srcld plot STORE -o figure.png`."
)
BAR_HEIGHT = 0.8


def has_display() -> bool:
    from matplotlib import pyplot

    try:
        pyplot.switch_backend(pyplot.get_backend())
    except ImportError:
        return False
    return backend_registry.resolve_backend(pyplot.get_backend())[1] is not None


def open_on_desktop(make_viewer: Callable[..., Viewer], title: str) -> Viewer:
    """Returns when the window is closed, unless Matplotlib is in interactive mode."""
    from matplotlib import pyplot

    with mpl.rc_context({"toolbar": "None"}), pyplot.ioff():
        figure = pyplot.figure(figsize=(SIZE[0], SIZE[1] + BAR_HEIGHT), dpi=100)
    try:
        viewer = make_viewer(figure=figure, reserved=BAR_HEIGHT)
    except BaseException:
        pyplot.close(figure)
        raise
    manager: Any = figure.canvas.manager
    manager.set_window_title(title)
    # Matplotlib's own keys would pan, rescale and close.
    figure.canvas.mpl_disconnect(manager.key_press_handler_id)
    viewer.controls = ControlBar(viewer)
    pyplot.show()
    return viewer


class _Field(TextBox):
    def stop_typing(self) -> None:
        # Matplotlib's own draws the whole figure at every click, wherever that falls.
        if self.capturekeystrokes:
            super().stop_typing()


class ControlBar:
    """Two rows of Matplotlib widgets along the foot of the viewer's figure."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._places: list[tuple[Any, int, float, float]] = []
        share = 0.94 / len(controls.BUTTONS)
        self.buttons = {
            command.label: self._button(command.label, command.run, 0, 0.03 + index * share, share)
            for index, command in enumerate(controls.BUTTONS)
        }
        self.slider = Slider(self._axes(1, 0.04, 0.34), "", 0, 1, initcolor="none", color=style.SKY)
        self.slider.valtext.set_visible(False)
        self.slider.drawon = False
        self.slider.on_changed(partial(viewer.attempt, controls.slide, viewer))
        self.fields = {}
        for field, left in (("start", 0.48), ("span", 0.655)):
            box = _Field(self._axes(1, left, 0.09), f"{field.capitalize()} ({viewer.scene.units}) ")
            box.label.set_fontsize(style.FONT_SIZE)
            box.text_disp.set_fontsize(style.FONT_SIZE)
            box.on_submit(partial(viewer.attempt, controls.type_in, viewer, field))
            self.fields[field] = box
        self.mask = self._button("", controls.toggle_mask, 1, 0.97 - 2 * share, share)
        self.direction = self._button("", controls.next_direction, 1, 0.97 - share, share)

        self._gestures = controls.Gestures(viewer, is_typing=self._is_typing)
        self._size = size_of(viewer.figure)
        viewer.figure.canvas.mpl_connect("resize_event", self._on_resize)
        viewer.listeners.append(self._sync)
        self._place()
        self._sync()

    def _axes(self, row: int, left: float, width: float) -> Any:
        ax = self._viewer.figure.add_axes((0, 0, 1, 1), label="control")
        ax.spines[:].set_color("0.7")
        self._places.append((ax, row, left, width))
        return ax

    def _button(
        self, label: str, run: Callable[[Viewer], object], row: int, left: float, width: float
    ) -> Button:
        button = Button(self._axes(row, left, width), label, color="0.94", hovercolor="0.86")
        button.label.set_fontsize(style.FONT_SIZE)
        button.on_clicked(lambda _: self._viewer.attempt(run, self._viewer))
        return button

    def _place(self) -> None:
        size = size_of(self._viewer.figure)
        for ax, row, left, width in self._places:
            top = size.height - BAR_HEIGHT + 0.05 + 0.37 * row
            ax.set_position(
                Box(left * size.width, top, width * size.width - 0.05, 0.29).shares(size)
            )

    def _on_resize(self, _: object) -> None:
        if size_of(self._viewer.figure) != self._size:
            self._size = size_of(self._viewer.figure)
            self._place()
            self._viewer.attempt(self._viewer.rebuild)

    def _is_typing(self) -> bool:
        return any(box.capturekeystrokes for box in self.fields.values())

    def _sync(self) -> None:
        viewer = self._viewer
        self.slider.eventson = False
        self.slider.set_val(controls.slider_share(viewer))
        self.slider.eventson = True
        # Not `set_val`, which would draw the whole figure once for each box.
        for field, box in self.fields.items():
            box.text_disp.set_text(controls.field_text(viewer, field))
        self.mask.label.set_text(f"Mask: {'on' if viewer.show == 'overlay' else 'off'}")
        self.mask.ax.set_visible(viewer.has_mask)
        self.direction.label.set_text(viewer.direction.capitalize())
