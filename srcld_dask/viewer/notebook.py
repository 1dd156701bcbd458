"""The viewer in Jupyter. Pictures travel over the kernel's own connection, so no port is opened."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib as mpl

from srcld_dask.core.errors import SrcldError
from srcld_dask.viewer import controls
from srcld_dask.viewer.viewer import Viewer

# Whole steps: the browser would round a fraction and send it back as a move.
_SLIDER_STEPS = 10_000


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def open_in_notebook(make_viewer: Callable[..., Viewer]) -> Viewer:
    backend = _import_ipympl()
    viewer = make_viewer()
    canvas = backend.Canvas(viewer.figure)
    backend.FigureManager(canvas, 0)
    canvas.header_visible = canvas.footer_visible = canvas.toolbar_visible = False
    canvas.resizable, canvas.capture_scroll = False, True
    viewer.controls = _Widgets(viewer)
    return viewer


def _import_ipympl() -> Any:
    # Importing ipympl makes it the backend of every later figure, which is the user's choice.
    chosen = dict.__getitem__(mpl.rcParams, "backend")
    try:
        from ipympl import backend_nbagg
    except ImportError:
        raise SrcldError(
            "The viewer needs ipympl in a notebook. Install this package with its [notebook] "
            "extra and restart Jupyter, or use `plot`."
        ) from None
    if isinstance(chosen, str) and mpl.get_backend() != chosen:
        mpl.use(chosen)
    return backend_nbagg


class _Widgets:
    def __init__(self, viewer: Viewer) -> None:
        import ipywidgets as widgets

        self._viewer, self._syncing = viewer, False
        self._gestures = controls.Gestures(viewer)
        snug = {"style": {"description_width": "initial"}}
        buttons = []
        for command in controls.BUTTONS:
            hint = f"{command.hint} ({command.keys[0]})" if command.keys else command.hint
            button = widgets.Button(description=command.label, tooltip=hint)
            button.layout.width, button.layout.flex = "auto", "1 0 auto"
            button.on_click(lambda _, run=command.run: viewer.attempt(run, viewer))
            buttons.append(button)

        self._slider = widgets.IntSlider(max=_SLIDER_STEPS, readout=False, tooltip="Position")
        self._slider.layout.flex = "1 1 160px"
        self._observe(self._slider, lambda step: controls.slide(viewer, step / _SLIDER_STEPS))
        self._fields = {}
        for field in ("start", "span"):
            label = f"{field.capitalize()} ({viewer.scene.units})"
            box = widgets.Text(
                description=label, continuous_update=False, layout={"width": "160px"}, **snug
            )
            self._observe(box, partial(controls.type_in, viewer, field))
            self._fields[field] = box
        self._mask = widgets.Checkbox(description="Mask", indent=False, layout={"width": "70px"})
        self._mask.disabled = not viewer.has_mask
        self._observe(self._mask, viewer.show_mask)
        self._direction = widgets.Dropdown(
            options=viewer.directions, description="Chords", layout={"width": "165px"}, **snug
        )
        self._observe(self._direction, viewer.set_direction)

        row = {"max_width": f"{viewer.figure.bbox.width:.0f}px", "flex_flow": "row wrap"}
        settings = [self._slider, *self._fields.values(), self._mask, self._direction]
        rows = [widgets.HBox(buttons, layout=row), widgets.HBox(settings, layout=row)]
        self._box = widgets.VBox([*rows, viewer.figure.canvas])
        viewer.listeners.append(self._sync)
        self._sync()

    def _repr_mimebundle_(self, **details: Any) -> Any:
        """With a still picture, for where widgets do not run."""
        still = self._viewer.figure.canvas._repr_mimebundle_()["image/png"]  # type: ignore[attr-defined]
        return self._box._repr_mimebundle_(**details) | {
            "image/png": still,
            "text/plain": "SR-CLD viewer",
        }

    def _observe(self, widget: Any, action: Callable[[Any], object]) -> None:
        def changed(change: dict[str, Any]) -> None:
            if not self._syncing:
                self._viewer.attempt(action, change["new"])

        widget.observe(changed, "value")

    def _sync(self) -> None:
        viewer, self._syncing = self._viewer, True
        try:
            self._slider.value = round(controls.slider_share(viewer) * _SLIDER_STEPS)
            for field, box in self._fields.items():
                box.value = controls.field_text(viewer, field)
            self._mask.value, self._direction.value = viewer.show == "overlay", viewer.direction
        finally:
            self._syncing = False
