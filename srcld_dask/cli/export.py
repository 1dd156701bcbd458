from pathlib import Path
from typing import Any

import click

from srcld_dask.analysis.analysis_options import ExportOptions
from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag


@click.command("export")
@click.argument("store", type=PATH)
@output_flag("The CSV file; with --layer, the TIFF.")
@flags_from(ExportOptions)
@computes
def command(store: Path, output: Path, **options: Any) -> None:
    """Write the SR-CLD of STORE as CSV, a row for each position; another table; or its pixels."""
    from srcld_dask.api.export import export

    click.echo(f"The {options.get('layer', 'table')} is in {export(store, output, **options)}")
