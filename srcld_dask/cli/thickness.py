from pathlib import Path
from typing import Any

import click

from srcld_dask.api.size_options import ThicknessOptions
from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag
from srcld_dask.io.readers.read_options import ReadOptions


@click.command("thickness")
@click.argument("image", type=PATH)
@output_flag("The figure (.png, .svg or .pdf), or the numbers (.csv).", required=False)
@click.option("--csv", type=PATH, help="Also write the numbers, a row for each position.")
@flags_from(ThicknessOptions)
@flags_from(ReadOptions)
@computes
def command(image: Path, output: Path | None, csv: Path | None, **options: Any) -> None:
    """Measure lath width and plate thickness along IMAGE, a mask or a store, in all directions."""
    from srcld_dask.api.statistics import report_sizes
    from srcld_dask.api.thickness import thickness

    click.echo(report_sizes(thickness, image, output, csv, options))
