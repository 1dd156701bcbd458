"""``python -m srcld_dask`` is the srcld command."""

from srcld_dask.cli.main import main

if __name__ == "__main__":
    main(prog_name="srcld")
