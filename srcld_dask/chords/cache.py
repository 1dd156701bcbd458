"""Scanned pieces kept in memory, so that choosing bins and filling them decode the mask once."""

import threading
from collections.abc import Callable, Hashable

import numpy as np

from srcld_dask.chords.runs import Chords, Runs

# The paper's strip takes about 45 MB. Pieces that do not fit are scanned again.
_BUDGET = 64_000_000

_lock = threading.Lock()
_scans: dict[Hashable, dict[Hashable, Runs]] = {}
_sizes: dict[Hashable, int] = {}


def cached(scan: Hashable, piece: Hashable, compute: Callable[[], Runs]) -> Runs:
    """The runs of a `piece` of a `scan`. Older scans make room, but a scan never evicts itself."""
    kept = _scans.get(scan, {}).get(piece)
    if kept is not None:
        return _with_lengths(kept, np.int32)
    runs = compute()
    kept = _with_lengths(runs, np.int16 if runs.n_steps < 2**15 else np.int32)
    size = sum(array.nbytes for array in (*kept.inner, *kept.ends, kept.n_inside, kept.n_valid))
    with _lock:
        for older in [other for other in _scans if other != scan]:
            if sum(_sizes.values()) + size > _BUDGET:
                del _scans[older], _sizes[older]
        if sum(_sizes.values()) + size <= _BUDGET:
            _scans.setdefault(scan, {})[piece] = kept
            _sizes[scan] = _sizes.get(scan, 0) + size
    return runs


def clear() -> None:
    with _lock:
        _scans.clear()
        _sizes.clear()


def _with_lengths(runs: Runs, dtype: type) -> Runs:
    return runs._replace(inner=Chords(runs.inner.offsets, runs.inner.lengths.astype(dtype)))
