from pathlib import Path
from typing import Any

import click

from srcld_dask.api.attach_options import AttachOptions
from srcld_dask.cli.flags import PATH, computes, flags_from


@click.command("attach")
@click.argument("store", type=PATH)
@click.option("--mask", type=PATH, help="An edited mask, or a label image.")
@flags_from(AttachOptions)
@click.option("--page", type=int, help="The page of a stack, from 0.")
@click.option("--key", help="The array of a file that holds several.")
@computes
def command(store: Path, **options: Any) -> None:
    """Give STORE a mask from Fiji, ilastik or any other tool, or a region for every later step."""
    from srcld_dask.api.attach import attach

    attach(store, **options)
