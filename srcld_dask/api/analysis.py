"""The public functions on a result. Each takes a result, or the path of a store."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from srcld_dask.analysis import (
    comparison,
    features,
    grain_size,
    lath_sizes,
    lognormal,
    pooling,
    positions,
    profiles,
)
from srcld_dask.analysis import zones as zoning
from srcld_dask.analysis.analysis_options import CONFIDENCE, MIN_EFFECT, N_WINDOWS
from srcld_dask.analysis.percentiles import percentile_variables
from srcld_dask.analysis.positions import Distance
from srcld_dask.api.samples import holds_samples, named_samples
from srcld_dask.api.sources import ResultLike, Source
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import PathLike, refuse_input

Direction = str | float | None


def select(
    ds: ResultLike,
    start: Distance | None = None,
    stop: Distance | None = None,
    *,
    direction: Direction = None,
    name: str | None = None,
) -> xr.Dataset:
    """The positions from `start` up to, but not including, `stop`.

    A number is in the result's unit, as `position` and a zone's `start` and `stop` are.
    Text names its own unit: ``"650um"``, or ``"300px"`` for line 300.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Examples
    --------
    >>> part = sd.select("srcld-demo/demo.zarr", "20um", "30um")
    >>> part.sizes["position"]  # lines 0.02 µm apart
    500
    """
    return positions.select(_result(ds, direction, name), start, stop)


def pool(
    ds: ResultLike, n: int, *, direction: Direction = None, name: str | None = None
) -> xr.Dataset:
    """Pool every `n` positions into one, as measuring with that many more `lines` would.

    The outcome is a result again, lazy if `ds` is. Its last position may hold fewer lines.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Examples
    --------
    >>> stripes = np.indices((60, 200))[1] % 20 > 11  # 8 px wide
    >>> sd.pool(sd.measure(stripes), 25).n_chords.values.tolist()
    [225, 225, 90]
    """
    return pooling.pool(_result(ds, direction, name), n)


def overall(
    ds: ResultLike,
    start: Distance | None = None,
    stop: Distance | None = None,
    *,
    direction: Direction = None,
    name: str | None = None,
) -> xr.Dataset:
    """The one chord length distribution of all positions, or of those from `start` to `stop`.

    A number is in the result's unit; text names its own, as in ``"650um"``. The outcome is in
    memory and has the variables of a result, on `length` alone, and `p10_length`,
    `median_length` and `p90_length`.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Examples
    --------
    >>> stripes = np.indices((60, 200))[1] % 20 > 11  # 8 px wide
    >>> whole = sd.overall(sd.measure(stripes))
    >>> whole.n_chords.item(), whole.median_length.item()
    (540, 8.0)
    """
    chosen = positions.select(_result(ds, direction, name), start, stop)
    percentiles = percentile_variables(chosen, starts=np.array([0]))
    return pooling.overall(chosen).assign({key: values[0] for key, values in percentiles.items()})


def profile(
    ds: ResultLike,
    *,
    window: Distance | None = None,
    confidence: float = CONFIDENCE,
    direction: Direction = None,
    name: str | None = None,
) -> xr.Dataset:
    """Statistics of the chords in a window that moves along the positions.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Parameters
    ----------
    ds
        A result, or a range of its positions.
    window
        The window's extent: a number in the result's unit, or text such as ``"2um"`` or
        ``"101px"``. It is rounded to an odd number of positions, and is cut short at the ends.
        By default it holds two independent lines, or a quarter of the shortest zone.
    confidence
        How often the band should hold the true mean at a given position.

    Returns
    -------
    xarray.Dataset
        On `position`: `mean_length` with its band `mean_low` to `mean_high`, `std_length`,
        `p10_length`, `median_length`, `p90_length`, `n_chords`, `n_independent` and `few_chords`.
        The band allows for neighbouring lines cutting the same features. Nothing depends on
        the bins. Lengths are NaN where the window has no chord.

    Examples
    --------
    >>> moving = sd.profile("srcld-demo/demo.zarr", window="2um")
    >>> at = moving.sel(position=50, method="nearest")
    >>> bool(at.mean_low < at.mean_length < at.mean_high)
    True
    """
    result = _result(ds, direction, name)
    moving = profiles.profile(result, window=window, confidence=confidence)
    size = round(moving.attrs["window"] / result.attrs["line_spacing"] / result.attrs["lines"])
    return moving.assign(percentile_variables(result, size=size))


def astm_grain_size(
    ds: ResultLike, *, direction: Direction = None, name: str | None = None
) -> xr.DataArray:
    """The ASTM E112 grain size number G by position.

    G = −6.643856·log10(mean chord in mm) − 3.288, so a mean chord of 20 µm is G 8.
    Boundaries drawn as pixels shorten every chord, which raises G.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Parameters
    ----------
    ds
        A result, or what `overall`, `profile` or `find_zones` makes of one. It needs a pixel
        size, and chords weighted by count.

    Returns
    -------
    xarray.DataArray
        G, lazy if `ds` is; NaN where there is no chord.

    Examples
    --------
    >>> ids = np.indices((60, 200))[1] // 20  # grains 20 px wide
    >>> whole = sd.overall(sd.measure(ids, grains=True, pixel_size="1um"))
    >>> round(sd.astm_grain_size(whole).item(), 1)
    8.0

    References
    ----------
    ASTM E112, Standard Test Methods for Determining Average Grain Size.
    """
    return grain_size.astm_grain_size(_result(ds, direction, name))


def fit_lognormal(
    ds: ResultLike, *, direction: Direction = None, name: str | None = None
) -> xr.Dataset:
    """Fit a log-normal distribution at each position, by maximum likelihood on exact lengths.

    One line seldom has chords enough for a fit: `pool` the result first, or take its `overall`.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Returns
    -------
    xarray.Dataset
        Lazy if `ds` is. `lognormal_median` is exp(μ) and `lognormal_sigma` is σ.
        `lognormal_distance` is the largest gap between the measured and the fitted cumulative
        distribution, whatever the bins, from 0 for a perfect fit to 1.
        `fitted_density` is the fit averaged over each bin, to draw over `density`.
        All are NaN where the chords have fewer than two lengths.

    Examples
    --------
    >>> row = np.repeat([0, 1, 0, 1, 0], [1, 4, 1, 16, 1])  # chords of 4 and 16 px
    >>> fit = sd.fit_lognormal(sd.overall(sd.measure(np.tile(row, (10, 1)))))
    >>> round(fit.lognormal_median.item(), 1), round(fit.lognormal_sigma.item(), 2)
    (8.0, 0.69)
    """
    return lognormal.fit_lognormal(_result(ds, direction, name))


def find_zones(
    ds: ResultLike,
    *,
    min_effect: float = MIN_EFFECT,
    direction: Direction = None,
    name: str | None = None,
) -> xr.Dataset:
    """Split the positions where the chord length distribution changes by more than chance.

    A uniform specimen that is many colonies or grains long gives one zone at least 19 times in 20.
    A smooth gradient gives a staircase of zones, whose boundaries mark no step. Lines without
    chords split nothing, and fewer than ten positions with chords are one zone.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Parameters
    ----------
    ds
        A result, or a range of its positions; or what `thickness` gave, for zones of one width.
    min_effect
        The smallest change that counts, in standard deviations of chord length.
        Raise it for fewer zones.

    Returns
    -------
    xarray.Dataset
        On `zone`, in order: `start` and `stop` in the unit of `position`, where each zone's
        `stop` is the next one's `start`, and the statistics of each zone's chords.

    Examples
    --------
    >>> zones = sd.find_zones("srcld-demo/demo.zarr")
    >>> band = zones.isel(zone=zones.mean_length.values.argmax())
    >>> round(band.start.item()), round(band.stop.item())  # the planted coarse band, in µm
    (83, 98)
    """
    result = _result(ds, direction, name)
    if "zone_width" in getattr(result, "data_vars", ()):
        if min_effect != MIN_EFFECT:
            raise SrcldError("min_effect does not apply to `thickness`, whose zones are found.")
        return lath_sizes.zones_of(result)
    return zoning.find_zones(result, min_effect=min_effect)


def rank_windows(
    ds: ResultLike,
    *,
    span: Distance | None = None,
    n: int = N_WINDOWS,
    zones: xr.Dataset | None = None,
    direction: Direction = None,
    name: str | None = None,
) -> xr.Dataset:
    """The windows most worth looking at: bands and sharp changes first, then typical ones.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Parameters
    ----------
    ds
        A result.
    span
        A window's extent: a number in the result's unit, or text such as ``"70um"``.
        By default 70 µm, or an eighth of the positions if there is no pixel size.
    n
        The most windows to give. They overlap by a quarter at most, so fewer may fit.
    zones
        What `find_zones` gave for `ds`, if it has been run.

    Returns
    -------
    xarray.Dataset
        On `window`, best first: `start`, `stop`, `reason` and `score`, which is the size of the
        changes in view in standard deviations of chord length.

    Examples
    --------
    >>> best = sd.rank_windows("srcld-demo/demo.zarr", span="30um", n=1)
    >>> best.start.item() < 90 < best.stop.item()  # It shows the coarse band.
    True
    """
    return zoning.rank_windows(_result(ds, direction, name), span=span, n=n, zones=zones)


def compare(
    first: ResultLike | Sequence[ResultLike] | Mapping[str, ResultLike],
    second: ResultLike | None = None,
    *others: ResultLike,
    output: PathLike | None = None,
    confidence: float = CONFIDENCE,
    direction: Direction = None,
    name: str | None = None,
) -> xr.Dataset:
    """Compare the chords of two or more results, or of ranges of positions from `select`.

    The uncertainty allows for neighbouring lines cutting the same features. It is that of the
    imaged areas: it does not hold the scatter from one specimen of a material to the next.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Parameters
    ----------
    first, second, *others
        Results or stores. Or give one list of them, a mapping from their names, or the output
        folder of `batch`.
    output
        A PNG, SVG or PDF file, 180 mm wide, for their profiles and overall distributions.

    Returns
    -------
    xarray.Dataset
        Of `first` and `second` alone, single numbers. For the `mean`, the geometric mean
        (`geometric`) and the standard deviation of ln(length) (`spread`): ``*_first``,
        ``*_second``, the ``*_ratio`` of second to first, and its limits ``*_ratio_low`` and
        ``*_ratio_high``. `p_value` is the chance of so large a difference in any of the three if
        there were none. `distance` is the largest gap between the two cumulative distributions.

        Otherwise, on `sample`: the `mean_length` of each with its limits, and the ratios, `p_value`
        and `distance` against the first. The p-values allow for their number, by Holm's method.

    Examples
    --------
    >>> ds = sd.open_result("srcld-demo/demo.zarr")
    >>> found = sd.compare(sd.select(ds, stop="40um"), sd.select(ds, "110um"))
    >>> round(found.mean_ratio.item(), 1), found.p_value.item() < 0.05
    (1.6, True)

    References
    ----------
    Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of
    Statistics 6, 65–70.
    """
    # Matplotlib is slow to load, and most of this module has no use for it.
    from srcld_dask.plotting.saving import figure_format, save_figure

    given = [each for each in (first, second, *others) if each is not None]
    sources = named_samples(given)
    if output is not None:
        figure_format(output)
        refuse_input(output, [file for source in sources.values() for file in source.files])
    samples = {key: _result(source.given, direction, name) for key, source in sources.items()}
    if len(given) == 2 and not any(map(holds_samples, given)):
        outcome = comparison.compare(*samples.values(), confidence=confidence)
    else:
        outcome = comparison.compare_with_first(samples, confidence=confidence)
    if output is not None:
        from srcld_dask.plotting.comparison import draw_comparison

        save_figure(draw_comparison(samples), output)
    return outcome


def fit_trend(
    ds: ResultLike,
    *,
    confidence: float = CONFIDENCE,
    direction: Direction = None,
    name: str | None = None,
) -> comparison.Trend:
    """Fit a line to the mean chord length by position, with limits on how much it grows.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Examples
    --------
    >>> trend = sd.fit_trend(sd.select("srcld-demo/demo.zarr", stop="80um"))
    >>> round(trend.growth, 1)  # The mean chord grows by about 40% over this range.
    0.4
    """
    return comparison.fit_trend(_result(ds, direction, name), confidence=confidence)


def feature_vectors(
    results: ResultLike | Mapping[str, ResultLike],
    *,
    edges: Sequence[float] | None = None,
    direction: Direction = None,
    name: str | None = None,
) -> xr.Dataset:
    """The share of chords in each of a set of shared bins.

    A store gives the result of the `direction` and `name`, as in `open_result`.

    Parameters
    ----------
    results
        A result gives a vector for each position, lazily, and zones give one for each zone.
        Results by name give one for each sample.
    edges
        The shared edges in the results' unit; by default those that reach the farthest. The
        outer bins take in what lies beyond them. A measured bin that an edge cuts is divided
        evenly, with a warning: for exact vectors, `measure` with the same edges as `bins`.

    Returns
    -------
    xarray.Dataset
        With `share`, which sums to 1 along `length`, or is NaN where there is no chord.

    Examples
    --------
    >>> stripes = np.indices((60, 200))[1] % 20 > 11  # 8 px wide
    >>> edges = [0.5, 10.5, 20.5]
    >>> narrow, wide = sd.measure(stripes, bins=edges), sd.measure(~stripes, bins=edges)
    >>> sd.feature_vectors({"narrow": narrow, "wide": wide}).share.values.tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    if isinstance(results, Mapping) and not isinstance(results, xr.Dataset):
        samples = {key: _result(ds, direction, name) for key, ds in results.items()}
        return features.feature_vectors(samples, edges=edges)
    return features.feature_vectors(_result(results, direction, name), edges=edges)


def _result(given: ResultLike, direction: Direction, name: str | None) -> xr.Dataset:
    """What is neither a result nor a path goes on, for the function to say what it needs."""
    source = Source.of(given)
    return source.result(direction, name) if source.is_result or source.place else given  # type: ignore[return-value]
