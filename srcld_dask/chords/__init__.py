"""Chord counting: Numba kernels, bins, and the Dask graph over them."""
