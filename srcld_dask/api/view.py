"""The `view` verb."""

import os
from functools import partial
from typing import Any

from srcld_dask.api.plot import open_scene
from srcld_dask.api.sources import ImageLike, ResultLike, Source
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.plotting.plot_options import ViewOptions
from srcld_dask.viewer.desktop import NO_DISPLAY, has_display, open_on_desktop
from srcld_dask.viewer.notebook import in_notebook, open_in_notebook
from srcld_dask.viewer.viewer import Viewer

_DEFAULT = ViewOptions.defaults()


def view(
    source: ResultLike,
    *,
    start: float | str | None = None,
    span: float | str | None = None,
    direction: str | float | None = None,
    name: str | None = None,
    image: ImageLike | None = None,
    show: str = _DEFAULT.show,
    smooth: float | str | None = None,
    length_limit: float | str | None = None,
    density_limit: float | None = None,
    cmap: str = _DEFAULT.cmap,
) -> Viewer:
    """Explore a result a window at a time: as a widget in a notebook, or else in its own window.

    The options are those of `plot`, but `span` is 70 µm by default, and the scales suit the
    whole result and stay fixed. Opening reads the result once; a move reads only its window.

    Returns
    -------
    Viewer
        A notebook shows it as the value of a cell. Its methods `go_to`, `step`, `zoom`,
        `show_all`, `next_zone`, `pick`, `show_mask`, `set_direction` and `save` do what the
        controls do, and work with no display too.
    """
    options = ViewOptions.among(locals())
    given, shown = Source.of(source), None if image is None else Source.of(image)
    store = given.store() if given.place else None
    if given.is_result:
        directions = [str(given.result().attrs.get("direction"))]
    else:
        directions = store.directions(options.name) if store else []
    title = store.path.stem if store else "srcld"
    scenes, inputs = (
        partial(open_scene, given, image=shown, name=options.name),
        given.files + (shown.files if shown else []),
    )
    make = partial(Viewer, scenes, directions, options, name=title, inputs=inputs)
    if in_notebook():
        return open_in_notebook(make)
    if has_display():
        return open_on_desktop(make, f"{title} - srcld view")
    warn(NO_DISPLAY)
    return make()


def view_in_window(store: os.PathLike[str], **options: Any) -> None:
    """`view` for the command line, where a viewer that cannot be seen is of no use."""
    Source.of(store).store()
    if not has_display():
        raise SrcldError(NO_DISPLAY)
    view(store, **options)
