"""The one way to compile a Numba kernel."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` serial and without the GIL, so that Dask's threads can share it."""
    return numba.njit(nogil=True, cache=True, error_model="numpy")(function)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Numba's decorator, untyped: calls leave out the definition's first argument."""
    return numba.extending.intrinsic(definition)
