"""Counting a result's chords again in other bins, so that its own bins bend no statistic."""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np
import xarray as xr

from srcld_dask.analysis.pooling import sum_rows
from srcld_dask.analysis.positions import bin_coordinates, bin_edges, extents
from srcld_dask.core.chord_list import ChordLink, Recountable
from srcld_dask.core.errors import SrcldError, warn

# Makes something of counts, in memory or lazy, and of the edges of their bins in steps.
OfCounts = Callable[[Any, np.ndarray], Any]

# Each whole length has a bin of its own up to here; beyond, a bin is this many to a doubling.
# Many positions get the coarser pair, which still holds a percentile within 1.1%.
_FINE, _FINEST = (128, 64), (4096, 512)
_MOST_FINEST_ROWS = 1024
_OTHER_CHORDS = "The chords at its positions are no longer those that it counted."


def from_exact_lengths(
    ds: xr.Dataset,
    function: OfCounts,
    what: str,
    *,
    starts: np.ndarray | None = None,
    lazy: bool = False,
) -> Any:
    """`function` of fine histograms: one for each position, or for the runs that begin at `starts`.

    If the chords cannot be reached, it is of the result's own counts, with a warning about `what`.
    """
    rows = ds.sizes["position"] if starts is None else len(starts)
    edges = _fine_edges(ds, *(_FINEST if rows <= _MOST_FINEST_ROWS else _FINE))
    try:
        return _of_recounted(ds, edges, function, starts, lazy)
    except SrcldError as error:
        own = bin_edges(ds) / ds.attrs["step_length"]
        if np.diff(own).max() > 1 + 1e-9:
            warn(f"{what} from the result's bins, and so only as fine as those. {error}")
    counts = ds["counts"].fillna(0).data
    outcome = function(counts if starts is None else sum_rows(counts, starts), own)
    return outcome if lazy else dask.compute(outcome)[0]


def rebinned_exactly(ds: xr.Dataset, edges: np.ndarray) -> xr.Dataset:
    """A result in memory, on other `edges` in steps; as it is if its chords cannot be reached."""
    try:
        counts = _of_recounted(ds, edges, lambda counts, _: counts, None, False)
    except SrcldError:
        return ds
    scaled = edges * ds.attrs["step_length"]
    with np.errstate(invalid="ignore"):
        density = counts / (counts.sum(axis=1, keepdims=True) * np.diff(scaled))
    binned = {"counts": counts, "density": density}
    variables = {name: (ds[name].dims, values, ds[name].attrs) for name, values in binned.items()}
    rebinned = (
        ds.drop_dims("length")
        .assign(variables)
        .assign_coords(bin_coordinates(scaled, ds.attrs["units"]))
    )
    _link(ds).tie(rebinned)
    return rebinned


def with_position_axis(ds: xr.Dataset) -> xr.Dataset:
    """One distribution, such as `overall` gives, as a result of one position."""
    return ds.expand_dims("position") if "position" in set(ds.coords) - set(ds.dims) else ds


def linked_chords(ds: xr.Dataset) -> Recountable:
    """The chords of a result, once it is sure that they are those of its positions."""
    _of_recounted(
        ds, np.array([0.5, ds.attrs["longest_steps"] + 0.5]), lambda *_: None, None, False
    )
    return _link(ds).chords


def _link(ds: xr.Dataset) -> ChordLink:
    if (link := ChordLink.of(ds)) is None:
        raise SrcldError("It has lost the way to its chords, as in a file other than a store.")
    return link


def _of_recounted(
    ds: xr.Dataset, edges: np.ndarray, function: OfCounts, starts: np.ndarray | None, lazy: bool
) -> Any:
    link = _link(ds)
    lines = extents(ds)
    first, after = (np.round(ends).astype(np.int64) for ends in (lines.first, lines.after))
    if first[0] < 0 or after[-1] > ds.attrs["n_lines"] or (after <= first).any():
        raise SrcldError(_OTHER_CHORDS)
    # `where` leaves NaN at the positions that it masks, and so makes whole numbers floats.
    given = ds["n_chords"]
    masked = given.isnull().values if given.dtype.kind == "f" else np.zeros(len(first), bool)
    # Positions with lines left out between them are counted apart, and summed afterwards.
    runs = np.arange(len(first))
    if starts is not None:
        apart = (first[1:] != after[:-1]) | (masked[1:] != masked[:-1])
        runs = np.union1d(starts, np.flatnonzero(apart) + 1)
    chords, stops = linked_chords(ds) if lazy else link.chords, np.append(runs[1:], len(first))
    counts, n_chords = chords.histograms(edges, first[runs], after[stops - 1])
    if masked.any():
        counts, n_chords = counts * ~masked[runs, None], n_chords * ~masked[runs]
    if starts is not None and len(runs) > len(starts):
        counts = sum_rows(counts, np.searchsorted(runs, starts))
    outcome = function(counts, edges)
    if lazy:
        return outcome
    # Shifted positions, joined results and a changed mask all keep the link, which then misleads.
    outcome, found, expected = dask.compute(outcome, n_chords, given.fillna(0).data)
    if not np.array_equal(found, np.add.reduceat(expected, runs)):
        raise SrcldError(_OTHER_CHORDS)
    return outcome


def _fine_edges(ds: xr.Dataset, exact_up_to: int, per_doubling: int) -> np.ndarray:
    longest = max(ds.attrs.get("longest_steps", 1), 1)
    doublings = np.arange(max(np.ceil(np.log2(longest / exact_up_to) * per_doubling), 0) + 1)
    wide = np.ceil(exact_up_to * 2 ** (doublings / per_doubling))
    return (
        np.union1d(np.arange(min(longest, exact_up_to) + 1), wide if longest > exact_up_to else [])
        + 0.5
    )
