"""Checks that samples or zones were measured alike, so that a difference between them is real."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from srcld_dask.core.errors import SrcldError, warn

# Shares of cut chords this far apart move the means apart by some 3%.
_UNLIKE_CUTS = 0.1


def check_comparable(samples: Mapping[str, xr.Dataset]) -> None:
    """Refuse distributions that do not measure the same thing, and warn of biased ones."""
    if not samples or not all(
        isinstance(ds, xr.Dataset) and "counts" in ds for ds in samples.values()
    ):
        raise SrcldError("Pass results, as `measure` or `open_result` gives them.")

    def listed(attribute: str) -> str | None:
        values = {name: ds.attrs.get(attribute) for name, ds in samples.items()}
        pairs = ", ".join(f"{name}: {value}" for name, value in values.items())
        return pairs if len(set(values.values())) > 1 else None

    if units := listed("units"):
        raise SrcldError(f"The samples have different units ({units}). Give each a pixel size.")
    if weightings := listed("weighting"):
        raise SrcldError(f"The samples are weighted differently ({weightings}). Measure alike.")
    if borders := listed("border"):
        warn(f"The samples treat cut chords differently ({borders}), which alone shifts the mean.")


def warn_of_unlike_cuts(numbers: Any, border: str, things: str) -> None:
    """`numbers` has a row of the chords that were counted, and one of those that were cut."""
    counted, cut = np.asarray(numbers, float)
    found = counted if border == "keep" else counted + cut
    shares = cut[found > 0] / found[found > 0]
    if len(shares) > 1 and np.ptp(shares) > _UNLIKE_CUTS:
        effect = (
            "Cut chords shorten the mean, so part of the difference is false. Use --border correct."
        )
        if border == "correct":
            effect = (
                "The correction evens that out, but for chords longer than every unbroken stretch."
            )
        warn(
            f"The {things} differ in their share of cut chords, from {shares.min():.0%} to "
            f"{shares.max():.0%}. {effect}"
        )
