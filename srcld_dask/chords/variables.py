"""From a band's totals to the variables of a result. Each is derived only if it is asked for."""

import numpy as np

from srcld_dask.chords.tally import NUMBERS, Tally
from srcld_dask.results import deviation


def variable_of(tally: Tally, *, name: str, widths: np.ndarray) -> np.ndarray:
    """One variable of a result, in steps, for bins of these `widths`."""
    if name in NUMBERS:
        return tally.numbers[NUMBERS.index(name)]
    weight, first, second, first_log, second_log = tally.sums
    with np.errstate(invalid="ignore"):
        match name:
            case "density":
                scaled = np.multiply.outer(tally.counts.sum(axis=1), widths)
                return np.divide(tally.counts, scaled, out=scaled)
            case "mean_length":
                return first / weight
            case "std_length":
                return deviation(first / weight, second / weight)
            case "geometric_mean_length":
                return np.exp(first_log / weight)
            case "std_log_length":
                return deviation(first_log / weight, second_log / weight)
            case "phase_fraction":
                return tally.n_inside / tally.n_valid
    return {"counts": tally.counts, "n_valid": tally.n_valid}[name]
