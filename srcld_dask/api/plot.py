"""The `plot` verb."""

from typing import cast

from matplotlib.figure import Figure, FigureBase

from srcld_dask.api.sources import ImageLike, ResultLike, Source
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.geometry import SURFACE
from srcld_dask.core.options import each_direction
from srcld_dask.core.paths import PathLike, refuse_input
from srcld_dask.plotting.axis_limits import Scales
from srcld_dask.plotting.image_layers import Backdrop
from srcld_dask.plotting.plot_options import PlotOptions
from srcld_dask.plotting.result_windows import Scene
from srcld_dask.plotting.saving import figure_format, save_figure
from srcld_dask.plotting.srcld_figure import draw_figure

_DEFAULT = PlotOptions.defaults()


def plot(
    source: ResultLike,
    output: PathLike | None = None,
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
    title: str | None = None,
    dpi: int = _DEFAULT.dpi,
    figure: FigureBase | None = None,
) -> Figure:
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
    name
        The one that `measure` gave the result, if any.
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

    Examples
    --------
    >>> figure = sd.plot("srcld-demo/demo.zarr", "band.png", start="70um", span="40um", dpi=100)
    >>> sorted(axes.get_label() for axes in figure.axes)
    ['colour bar', 'density', 'image', 'mean']

    References
    ----------
    Whitman and Latypov (2025). Metallurgical and Materials Transactions A.
    https://doi.org/10.1007/s11661-025-07963-6
    """
    options = PlotOptions.among(locals())
    given, shown = Source.of(source), None if image is None else Source.of(image)
    if output is not None:
        figure_format(output)
        refuse_input(output, given.files + (shown.files if shown else []))
    scenes = [
        open_scene(given, each, shown, options.name) for each in each_direction(options.direction)
    ]
    main, *others = sorted(scenes, key=lambda scene: -scene.whole.size)
    window = main.window(options.start, options.span)
    excerpts = [main.read(window, options)]
    excerpts += [other.read(other.whole, options) for other in others]
    scales = [Scales.fitting(excerpt, options) for excerpt in excerpts]
    drawn = draw_figure(excerpts, scales, options, figure)
    if output is not None:
        save_figure(drawn.figure, output, dpi=options.dpi)  # type: ignore[arg-type]
    return cast(Figure, drawn)  # A subfigure only if the caller gave one.


def open_scene(
    source: Source, direction: str | None, image: Source | None = None, name: str | None = None
) -> Scene:
    """A store's result or a given one, with `image` or else the image of its store."""
    if not (source.place or source.is_result):
        raise SrcldError(
            f"A {type(source.given).__name__} cannot be drawn. "
            "Give a store, or what `measure` returns."
        )
    store = source.store() if source.place else None
    result = source.result(direction, name)
    bare = Scene(result)

    def over(backdrop: Backdrop) -> Scene:
        is_unrolled = result.attrs["direction"] == SURFACE
        return Scene(result, backdrop.unrolled(result) if is_unrolled else backdrop)

    if image is not None:
        return over(Backdrop.of_image(image.image(), result))
    try:
        # A store has only one slice of a volume, which shows nothing of the other positions.
        return (
            over(Backdrop.of_store(store, result))
            if store and "along" not in result.attrs
            else bare
        )
    except SrcldError as error:
        warn(f"The image is left out. {error}")
        return bare
