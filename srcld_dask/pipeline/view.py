"""The `view` verb."""

import os
from functools import partial
from typing import Any

import xarray as xr

from srcld_dask.errors import SrcldError, warn
from srcld_dask.pipeline.inputs import files_behind
from srcld_dask.pipeline.plot import open_scene, store_of
from srcld_dask.plotting.options import ViewOptions
from srcld_dask.plotting.viewer.desktop import NO_DISPLAY, has_display, open_on_desktop
from srcld_dask.plotting.viewer.notebook import in_notebook, open_in_notebook
from srcld_dask.plotting.viewer.viewer import Viewer


def view(
    source: str | os.PathLike[str] | xr.Dataset,
    *,
    start: float | str | None = None,
    span: float | str | None = None,
    direction: str | float | None = None,
    image: Any = None,
    show: str = "image",
    smooth: float | str | None = None,
    length_limit: float | str | None = None,
    density_limit: float | None = None,
    cmap: str = "viridis",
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
    store = store_of(source)
    if isinstance(source, xr.Dataset):
        directions = [str(source.attrs.get("direction"))]
    else:
        directions = store.directions if store else []
    name = store.path.stem if store else "srcld"
    scenes = partial(open_scene, source, image=image)
    make = partial(
        Viewer, scenes, directions, options, name=name, inputs=files_behind(source, image)
    )
    if in_notebook():
        return open_in_notebook(make)
    if has_display():
        return open_on_desktop(make, f"{name} - srcld view")
    warn(NO_DISPLAY)
    return make()


def view_in_window(store: os.PathLike[str], **options: Any) -> None:
    """`view` for the command line, where a viewer that cannot be seen is of no use."""
    store_of(store)
    if not has_display():
        raise SrcldError(NO_DISPLAY)
    view(store, **options)
