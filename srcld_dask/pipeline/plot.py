"""The `plot` verb."""

import os
from typing import Any

import xarray as xr
from matplotlib.figure import FigureBase

from srcld_dask.errors import SrcldError, warn
from srcld_dask.paths import as_path, refuse_input
from srcld_dask.pipeline.inputs import files_behind, open_image
from srcld_dask.plotting.backdrops import Backdrop
from srcld_dask.plotting.figures import draw_figure
from srcld_dask.plotting.options import BOTH, PlotOptions
from srcld_dask.plotting.saving import figure_format, save_figure
from srcld_dask.plotting.scales import Scales
from srcld_dask.plotting.scenes import Scene
from srcld_dask.readers.options import ReadOptions
from srcld_dask.store.reading import Store


def plot(
    source: str | os.PathLike[str] | xr.Dataset,
    output: str | os.PathLike[str] | None = None,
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
    title: str | None = None,
    dpi: int = 300,
    figure: FigureBase | None = None,
) -> Any:
    """Draw the image, the SR-CLD and the mean chord length on one position axis.

    Parameters
    ----------
    source
        A store, or a result.
    output
        A PNG, SVG or PDF file to write.
    start, span
        The window: ``"650um"`` is physical, 650 is pixels. With neither, every line is drawn,
        pooled as far as needed. A window that runs past the end is cut short there.
    direction
        Which of a store's results; by default the horizontal one. ``"both"`` sets the
        horizontal and the vertical one around the image, with the window on its longer side.
    image
        An array or a file to show, of the size that was measured. By default the store's image.
    show
        ``"image"``, ``"mask"``, ``"overlay"`` (the mask on the micrograph) or ``"none"``.
    smooth
        The window of the moving mean. By default it suits the span and the microstructure.
    length_limit, density_limit
        The ends of the length axis and of the colour scale. By default they suit the window,
        so set them for figures that are to be compared.
    cmap, title, dpi
        A Matplotlib colour map, a heading, and the resolution of the file and of the image in it.
    figure
        An empty Matplotlib figure or subfigure to draw on. It keeps its size.

    Returns
    -------
    matplotlib.figure.Figure
        Its axes have the labels ``image``, ``density``, ``mean`` and ``colour bar``.
    """
    options = PlotOptions.among(locals())
    if output is not None:
        figure_format(output)
        refuse_input(output, files_behind(source, image))
    directions = ["horizontal", "vertical"] if options.direction == BOTH else [options.direction]
    scenes = [open_scene(source, each, image) for each in directions]
    main, *others = sorted(scenes, key=lambda scene: -scene.whole.size)
    window = main.window(options.start, options.span)
    excerpts = [main.read(window, smooth=options.smooth)]
    excerpts += [other.read(other.whole, smooth=options.smooth) for other in others]
    scales = [Scales.fitting(excerpt, options) for excerpt in excerpts]
    drawn = draw_figure(excerpts, scales, options, figure)
    if output is not None:
        save_figure(drawn.figure, output, dpi=options.dpi)  # type: ignore[arg-type]
    return drawn


def open_scene(source: object, direction: str | None, image: Any = None) -> Scene:
    """A store's result or a given one, with `image` or else the image of its store."""
    store = store_of(source)
    if isinstance(source, xr.Dataset) and direction in (None, source.attrs.get("direction")):
        result = source
    elif store and not isinstance(source, xr.Dataset):
        result = store.result(direction)
    else:
        raise SrcldError(
            f"direction: this result is not the {direction} one. "
            "To choose a direction, or both, give the path of a store that holds them."
        )
    bare = Scene(result)
    if image is not None:
        return Scene(result, Backdrop.of_image(open_image(image, ReadOptions.parse({})), result))
    try:
        return Scene(result, Backdrop.of_store(store, result)) if store else bare
    except SrcldError as error:
        warn(f"The image is left out. {error}")
        return bare


def store_of(source: object) -> Store | None:
    """The store that `source` names, or that a result was read from."""
    path = source.encoding.get("store") if isinstance(source, xr.Dataset) else as_path(source)
    if path is None and not isinstance(source, xr.Dataset):
        raise SrcldError(
            f"A {type(source).__name__} cannot be drawn. Give a store, or what `measure` returns."
        )
    return None if path is None else Store(path)
