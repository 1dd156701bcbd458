from pathlib import Path
from typing import Any

import click

from srcld_dask.analysis.analysis_options import ZoneOptions
from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag


@click.command("zones")
@click.argument("store", type=PATH)
@output_flag("A CSV file for all the statistics of each zone.", required=False)
@flags_from(ZoneOptions)
@computes
def command(store: Path, output: Path | None, **options: Any) -> None:
    """List the zones of STORE, within which the distribution holds, and the windows to look at."""
    from srcld_dask.api.statistics import report_zones

    click.echo(report_zones(store, output, ZoneOptions.parse(options)))
