"""The one way to compile a Numba kernel."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` serial and without the GIL, so that Dask's threads can share it."""
    return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
