"""The `view` verb."""

import logging
import sys
import time
import webbrowser
from pathlib import Path
from typing import Any

from srcld_dask.api.plot import open_scene
from srcld_dask.api.sources import ImageLike, ResultLike, Source
from srcld_dask.api.viewer_outputs import Outputs
from srcld_dask.api.workbench import Workbench
from srcld_dask.api.workplace import Workplace
from srcld_dask.compute.progress import in_notebook
from srcld_dask.core.errors import SrcldError, collect_warnings, warn
from srcld_dask.core.paths import PathLike
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.plotting.plot_options import ServerOptions, ViewOptions
from srcld_dask.plotting.result_windows import Scene
from srcld_dask.viewer.exchange import Exchange
from srcld_dask.viewer.exploring import Explorer
from srcld_dask.viewer.jobs import Jobs
from srcld_dask.viewer.notebook import make_widget
from srcld_dask.viewer.process import release_memory, tune_process
from srcld_dask.viewer.server import Server, has_browser
from srcld_dask.viewer.viewer import Viewer

log = logging.getLogger(__name__)
_DEFAULT = ViewOptions.defaults()
_READING = ReadOptions.defaults()


def view(
    source: ResultLike | ImageLike,
    *,
    output: PathLike | None = None,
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
    pixel_size: str | PixelSize | None = None,
    page: int | None = None,
    key: str | None = None,
    data_bar: str | int = _READING.data_bar,
) -> Viewer:
    """Explore a specimen, and take it from its image to its report: in a notebook, or the browser.

    From a script, this returns when the page is closed. Looking changes nothing.

    Parameters
    ----------
    source
        A store at any stage, a micrograph, a folder of tiles, or a result.
    output
        The store for the work on a micrograph or tiles: by default one of their name beside them.
    start, span, direction, name, image, show, smooth, length_limit, density_limit, cmap
        As for `plot`. But `span` is 70 µm by default, and the scales suit the whole result.
    pixel_size, page, key, data_bar
        As for `read_image`.

    Returns
    -------
    Viewer
        A notebook shows it as the value of a cell. Its methods move the page, and work with no
        browser too.

    Examples
    --------
    >>> viewer = sd.view("srcld-demo/demo.zarr", start="20um")
    >>> viewer.save("window.png").name
    'window.png'
    """
    options, reading = ViewOptions.among(locals()), ReadOptions.among(locals())
    viewer, exchange, jobs = open_viewer(Source.of(source, reading), options, output, image)
    if in_notebook():
        viewer.controls = make_widget(exchange)
    elif not has_browser():
        warn(
            "No window can be opened here. Use sd.view in JupyterLab, which also works remotely, "
            "or `srcld view --no-browser`, which prints an address."
        )
    else:
        server = Server(exchange)
        is_open = _open_browser(server)
        # At a prompt, the page stays open while the user types.
        if not (sys.flags.interactive or hasattr(sys, "ps1")):
            _serve(server, jobs, until_closed=is_open)
    return viewer


def view_from_command_line(source: PathLike, output: PathLike | None, **given: Any) -> None:
    serving = ServerOptions.parse({key: given.pop(key, None) for key in ServerOptions.model_fields})
    reading = ReadOptions.parse({key: given.pop(key, None) for key in ReadOptions.model_fields})
    tune_process()
    _, exchange, jobs = open_viewer(Source.of(source, reading), ViewOptions.parse(given), output)
    server = Server(exchange, serving.port)
    print(server.address, flush=True)
    is_open = serving.browser and has_browser() and _open_browser(server)
    log.info("Close the page, or press Ctrl-C." if is_open else "Open that address. Ctrl-C stops.")
    try:
        _serve(server, jobs, until_closed=is_open)
    except KeyboardInterrupt:
        if jobs.is_running:
            raise


def open_viewer(
    source: Source,
    options: ViewOptions,
    output: PathLike | None = None,
    image: ImageLike | None = None,
) -> tuple[Viewer, Exchange, Jobs]:
    """The viewer, and what answers its page."""
    shown = None if image is None else Source.of(image)
    if source.is_result and output is not None:
        raise SrcldError("output: a result can only be looked at. Leave this out.")
    workplace = None if source.is_result else Workplace(source, output)

    def scene(direction: str | None) -> Scene:
        held = Source.of(workplace.place) if workplace and workplace.place else source
        return open_scene(held, direction, shown, options.name)

    def directions() -> list[str]:
        if workplace is None:
            return [str(source.result().attrs.get("direction"))]
        store = workplace.store()
        return store.directions(options.name) if store else []

    title = workplace.name if workplace else Path(source.place or "srcld").stem
    inputs = source.files + (shown.files if shown else [])
    with collect_warnings() as warnings:
        viewer = Viewer(scene, directions, options, name=title, inputs=inputs)
    viewer.say(" ".join(warnings), is_error=True)
    exchange = Exchange()
    explorer, jobs = Explorer(viewer, exchange), Jobs(exchange.announce)
    exchange.states.append(lambda: {"job": jobs.state})
    exchange.serve(jobs.cancel)
    if workplace is None:
        Outputs(Path.cwd(), None, viewer, None, exchange, jobs)
    else:
        bench = Workbench(workplace, viewer, explorer, exchange, jobs)
        Outputs(workplace.outputs, workplace.place, viewer, bench, exchange, jobs)
    release_memory()
    return viewer, exchange, jobs


def _open_browser(server: Server) -> bool:
    if not (is_open := webbrowser.open(server.address)):
        warn(f"The browser could not be started. Open {server.address} in it.")
    return is_open


def _serve(server: Server, jobs: Jobs, *, until_closed: bool) -> None:
    try:
        while not (until_closed and server.exchange.is_deserted and not jobs.is_running):
            time.sleep(0.2)
    finally:
        jobs.cancel()
        server.close()
