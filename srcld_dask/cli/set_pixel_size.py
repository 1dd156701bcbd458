from pathlib import Path

import click

from srcld_dask.cli.flags import PATH


@click.command("set-pixel-size")
@click.argument("store", type=PATH)
@click.argument("pixel_size")
def command(store: Path, pixel_size: str) -> None:
    """Correct the pixel size of STORE to PIXEL_SIZE, such as 5.8nm. No count is recomputed."""
    from srcld_dask.api.stored_results import set_pixel_size

    set_pixel_size(store, pixel_size)
