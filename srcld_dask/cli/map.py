from pathlib import Path
from typing import Any

import click

from srcld_dask.api.size_options import MapOptions
from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag
from srcld_dask.io.readers.read_options import ReadOptions


@click.command("map")
@click.argument("image", type=PATH)
@output_flag("The figure (.png, .svg or .pdf), or the numbers (.csv).", required=False)
@click.option("--csv", type=PATH, help="Also write the numbers, a row for each cell.")
@flags_from(MapOptions)
@flags_from(ReadOptions)
@computes
def command(image: Path, output: Path | None, csv: Path | None, **options: Any) -> None:
    """Map the width, direction and fraction of the laths of IMAGE, a mask or a store, in cells."""
    from srcld_dask.api.statistics import report_sizes
    from srcld_dask.api.thickness import size_map

    click.echo(report_sizes(size_map, image, output, csv, options))
