from pathlib import Path
from typing import Any

import click

from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag
from srcld_dask.plotting.plot_options import ReportOptions


@click.command("report")
@click.argument("store", type=PATH)
@output_flag("The report: .html.")
@flags_from(ReportOptions)
@computes
def command(store: Path, output: Path, **options: Any) -> None:
    """Write the findings, checks and methods of STORE as one self-contained HTML file."""
    from srcld_dask.api.report import report

    click.echo(f"The report is in {report(store, output, **options)}")
