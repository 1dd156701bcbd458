from pathlib import Path
from typing import Any

import click

from srcld_dask.analysis.analysis_options import CompareOptions
from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag, with_wildcards


@click.command("compare")
@click.argument(
    "stores", type=PATH, nargs=-1, required=True, callback=with_wildcards, metavar="STORE [STORE]"
)
@output_flag("A CSV file for the numbers.", required=False)
@flags_from(CompareOptions)
@computes
def command(stores: tuple[Path, ...], output: Path | None, **options: Any) -> None:
    """Say whether the chords of two stores, or of two parts of one, differ by more than chance."""
    from srcld_dask.api.statistics import report_comparison

    click.echo(report_comparison(stores, output, CompareOptions.parse(options)))
