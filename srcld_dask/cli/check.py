from pathlib import Path
from typing import Any

import click

from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag
from srcld_dask.segmentation.segment_options import CheckOptions


@click.command("check")
@click.argument("mask", type=PATH)
@click.argument("references", type=PATH, nargs=-1)
@click.option(
    "--marks", type=PATH, help="Test lines from --lines, with a red dot on each boundary."
)
@output_flag("The PNG to draw test lines into.", required=False)
@flags_from(CheckOptions)
@computes
def command(mask: Path, references: tuple[Path, ...], **options: Any) -> None:
    """Measure the error of MASK, a store or a file, against labelled crops or marked test lines."""
    from srcld_dask.api.check import check

    click.echo(
        check(mask, references or None, **options)
        or f"The test lines are in {options['output']}. Put a red dot wherever a line crosses a "
        "boundary, and give the file to `srcld check` as --marks."
    )
