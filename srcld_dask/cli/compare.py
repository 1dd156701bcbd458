from pathlib import Path
from typing import Any

import click

from srcld_dask.analysis.analysis_options import CompareOptions
from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag, with_wildcards


@click.command("compare")
@click.argument(
    "stores", type=PATH, nargs=-1, required=True, callback=with_wildcards, metavar="STORE..."
)
@output_flag("The figure (.png, .svg or .pdf), or the numbers (.csv).", required=False)
@click.option("--csv", type=PATH, help="Also write the numbers.")
@flags_from(CompareOptions)
@computes
def command(
    stores: tuple[Path, ...], output: Path | None, csv: Path | None, **options: Any
) -> None:
    """Say whether the chords of stores, or of two parts of one, differ by more than chance.

    Of more than two, or of the output folder of a batch, each is compared with the first.
    """
    from srcld_dask.api.statistics import report_comparison

    click.echo(report_comparison(stores, output, csv, CompareOptions.parse(options)))
