from pathlib import Path
from typing import Any

import click

from srcld_dask.cli.flags import PATH, computes, flags_from, force_flag, output_flag, with_wildcards
from srcld_dask.stitching.stitch_options import StitchOptions


@click.command("stitch")
@click.argument("tiles", type=PATH, nargs=-1, required=True, callback=with_wildcards)
@output_flag("The store to keep the mosaic in.")
@flags_from(StitchOptions)
@force_flag
@computes
def command(tiles: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Register the overlapping TILES (a folder, files, or one file of pages) into a store."""
    from srcld_dask.api.stitch import stitch

    stitch(tiles[0] if len(tiles) == 1 else tiles, output, **options)
    click.echo(f"The mosaic is in {output}")
