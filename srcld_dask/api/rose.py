"""The `rose` verb."""

from typing import Any

import xarray as xr

from srcld_dask.analysis.analysis_options import RoseOptions
from srcld_dask.analysis.pooling import overall
from srcld_dask.analysis.rose import join_angles
from srcld_dask.api.measure import measure
from srcld_dask.api.regions import restricted
from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.compute.progress import with_progress
from srcld_dask.core.errors import SrcldError, gathered_once
from srcld_dask.core.image import cropped, window_of
from srcld_dask.core.paths import PathLike, refuse_input
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.plotting.saving import figure_format, save_figure

# Each direction is counted on far finer bins than are shown, and on few positions.
_FINE = {"bins": 1024, "lines": 128}
_DEFAULT = RoseOptions.defaults()


def rose(
    image: ImageLike,
    output: PathLike | None = None,
    *,
    angles: int = _DEFAULT.angles,
    bins: int = _DEFAULT.bins,
    start: float | str | None = None,
    span: float | str | None = None,
    left: float | str | None = None,
    width: float | str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Measure the angularly-resolved chord length distribution, of an image or of a window.

    Parameters
    ----------
    image
        A mask or a map of grain IDs, as for `measure`.
    output
        A PNG, SVG or PDF file to draw the rose in.
    angles
        How many directions, evenly spread over 180 degrees. Each is one measurement.
    bins
        The most length bins.
    start, span, left, width
        The window's top, height, left side and width: ``"70um"`` is physical, 70 is pixels.
    **options
        Those of `measure` that say which chords count and how the file is read, such as
        `phase`, `grains`, `region`, `border` and `pixel_size`. In a narrow window,
        ``border="correct"`` keeps the window's shape out of the rose.

    Returns
    -------
    xarray.Dataset
        In memory, on `angle` (degrees anticlockwise from horizontal) and `length`: `counts`,
        `density`, and the exact `mean_length`, `std_length`, `n_chords` and `n_cut`.

    Examples
    --------
    >>> stripes = np.indices((60, 200))[1] % 20 > 11  # 8 px wide
    >>> found = sd.rose(stripes, angles=3)
    >>> found.angle.values.tolist(), found.mean_length.values.round().tolist()
    ([0.0, 60.0, 120.0], [8.0, 16.0, 16.0])
    """
    own = RoseOptions.among(locals())
    if fixed := sorted({"direction", "along", "lines", "log_bins", "name"} & set(options)):
        raise SrcldError(f"{fixed[0]} does not apply to a rose, which pools each direction.")
    reading = {name: options.pop(name, None) for name in ReadOptions.model_fields}
    source = Source.of(image, ReadOptions.parse(reading))
    counting = MeasureOptions.parse(options)
    if output is not None:
        figure_format(output)
        refuse_input(output, source.files + counting.region_files)
    whole = restricted(source.measurable(grains=counting.grains), counting, source)
    window = cropped(whole, window_of(whole, own.start, own.span, own.left, own.width))
    directions = with_progress([180 * n / own.angles for n in range(own.angles)], "rose")
    each = dict(counting) | _FINE | {"region": None, "exclude": None}
    with gathered_once():
        clds = [overall(measure(window, **each | {"direction": angle})) for angle in directions]
    result = join_angles(clds, own.bins)
    if output is not None:
        from srcld_dask.plotting.rose import draw_rose

        save_figure(draw_rose(result), output)
    return result
