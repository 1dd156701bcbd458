from pathlib import Path
from typing import Any

import click

from srcld_dask.analysis.analysis_options import ExportOptions
from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag, with_wildcards


@click.command("export")
@click.argument(
    "stores", type=PATH, nargs=-1, required=True, callback=with_wildcards, metavar="STORE..."
)
@output_flag("The .csv file or the .xlsx workbook; with --layer, the TIFF.")
@flags_from(ExportOptions)
@computes
def command(stores: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Write the SR-CLD of STORE as CSV, a row for each position; another table; or its pixels.

    A workbook holds all the tables of one store, of several, or of the output folder of a batch.
    """
    from srcld_dask.api.export import export

    written = export(stores[0] if len(stores) == 1 else stores, output, **options)
    click.echo(f"The {options.get('layer', 'table')} is in {written}")
