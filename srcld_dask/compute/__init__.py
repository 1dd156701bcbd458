"""Running Dask graphs: progress, memory, workers, clusters, and compiling kernels."""
