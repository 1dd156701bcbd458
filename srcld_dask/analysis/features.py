"""Distributions as vectors of one length, and their principal components.

A vector holds the share of chords in each of a set of shared bins, so it sums to 1 whatever the
number of chords.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from srcld_dask.analysis.comparability import check_comparable, warn_of_unlike_cuts
from srcld_dask.analysis.pooling import overall
from srcld_dask.analysis.positions import bin_coordinates, bin_edges
from srcld_dask.core.errors import SrcldError, warn


def feature_vectors(
    results: xr.Dataset | Mapping[str, xr.Dataset], *, edges: Sequence[float] | None = None
) -> xr.Dataset:
    """The share of chords in each of a set of shared bins."""
    single = isinstance(results, xr.Dataset)
    if not isinstance(results, Mapping):
        raise SrcldError("Pass one result, or results by name, as in {'a': first, 'b': second}.")
    samples = {"": results} if isinstance(results, xr.Dataset) else dict(results)
    check_comparable(samples)
    if not single:
        samples = {
            name: overall(ds) if "position" in ds.dims else ds for name, ds in samples.items()
        }
        if all("n_cut" in ds for ds in samples.values()):
            numbers = [[int(ds[n].sum()) for ds in samples.values()] for n in ("n_chords", "n_cut")]
            warn_of_unlike_cuts(numbers, next(iter(samples.values())).attrs["border"], "samples")
    if edges is None:
        shared = max(map(bin_edges, samples.values()), key=lambda own: own[-1])
    else:
        shared = _checked(edges)
    if any(_cuts_bins(bin_edges(ds), shared) for ds in samples.values()):
        warn(
            "The shared bins cut through measured ones, so shares are interpolated. "
            "For exact shares, measure with the same bin edges."
        )
    shares = [_shares(ds, shared) for ds in samples.values()]
    share = shares[0] if single else xr.concat(shares, xr.DataArray(list(samples), dims="sample"))
    first = next(iter(samples.values()))
    attrs = first.attrs if single else {name: first.attrs[name] for name in ("units", "weighting")}
    return xr.Dataset({"share": share}, bin_coordinates(shared, attrs["units"]), attrs)


def principal_components(features: xr.Dataset, *, n: int = 3) -> xr.Dataset:
    """The `n` directions in which the vectors from `feature_vectors` differ most.

    Vectors without chords are left out and get NaN scores. Fewer components are given if there
    are too few vectors or bins. The largest entry of each loading is positive.

    Returns
    -------
    xarray.Dataset
        `score` for each vector and `component` (lazy if `features` is), `loading` and
        `mean_share` on `length`, and the share of the variance that each component has `explained`.

    Examples
    --------
    >>> vectors = sd.feature_vectors(sd.pool("srcld-demo/demo.zarr", 100))
    >>> components = sd.principal_components(vectors, n=2)
    >>> components.score.dims, components.explained.size
    (('position', 'component'), 2)
    """
    if not isinstance(features, xr.Dataset) or "share" not in features or features.share.ndim != 2:
        raise SrcldError("Principal components need the vectors that `feature_vectors` gives.")
    share = features["share"].transpose(..., "length")
    filled = share.fillna(0).data
    sums = {
        "count": ((), share.isel(length=0).count().data),
        "sum": ("i", filled.sum(axis=0)),
        "products": (("i", "j"), filled.T @ filled),
    }
    count, total, products = (part.values for part in xr.Dataset(sums).compute().values())
    if n < 1 or count < 2:
        raise SrcldError(f"Cannot take {n} principal components of {count} vectors with chords.")
    mean = total / count
    variances, directions = np.linalg.eigh(products / count - np.outer(mean, mean))
    variances = variances[::-1].clip(0)
    if variances.sum() < 1e-14:
        raise SrcldError("All the vectors are the same, so they have no principal components.")
    n = min(n, int(count) - 1, len(mean))
    loading = directions[:, ::-1][:, :n]
    loading *= np.sign(loading[abs(loading).argmax(axis=0), np.arange(n)])
    variables = {
        "score": ((share.dims[0], "component"), (share.data - mean) @ loading),
        "loading": (("component", "length"), loading.T),
        "explained": ("component", variances[:n] / variances.sum()),
        "mean_share": ("length", mean),
    }
    coordinates = {**share.coords.variables, "component": np.arange(1, n + 1)}
    return xr.Dataset(variables, coordinates, features.attrs)


def rebinned(ds: xr.Dataset, edges: np.ndarray) -> xr.DataArray:
    """The counts on other `edges`, taking chords as spread evenly within each measured bin."""
    own = bin_edges(ds)
    below = np.round((edges - own[:-1, None]) / np.diff(own)[:, None], 9).clip(0, 1)
    below[:, 0], below[:, -1] = 0, 1
    counts = ds["counts"].transpose(..., "length")
    coordinates = {axis: counts[axis].variable for axis in counts.dims[:-1]}
    return xr.DataArray(counts.data @ np.diff(below), coordinates, counts.dims)


def _shares(ds: xr.Dataset, edges: np.ndarray) -> xr.DataArray:
    counts = rebinned(ds, edges)
    total = counts.sum("length")
    return (counts / total.where(total > 0)).assign_attrs(long_name="share of chords", units="1")


def _cuts_bins(own: np.ndarray, shared: np.ndarray) -> bool:
    inner = shared[1:-1][(shared[1:-1] > own[0]) & (shared[1:-1] < own[-1])]
    return not np.isclose(inner[:, None], own, rtol=1e-9, atol=0).any(axis=1).all()


def _checked(edges: Sequence[float]) -> np.ndarray:
    try:
        array = np.array(edges, float)
    except ValueError:
        array = np.array([])
    if (
        array.ndim != 1
        or len(array) < 2
        or not np.isfinite(array).all()
        or min(np.diff(array)) <= 0
    ):
        raise SrcldError(f"edges must be two or more numbers in rising order, not {edges}.")
    return array
