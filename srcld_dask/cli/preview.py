from pathlib import Path
from typing import Any

import click

from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.segmentation.segment_options import PreviewOptions


@click.command("preview")
@click.argument("image", type=PATH)
@output_flag("The figure: PNG, SVG or PDF.")
@flags_from(PreviewOptions)
@flags_from(ReadOptions)
@computes
def command(image: Path, output: Path, **options: Any) -> None:
    """Show what each method of `segment` finds, side by side on a few crops of IMAGE."""
    from srcld_dask.api.preview import preview

    for trial in preview(image, output, **options):
        click.echo(f"{trial.flags}: {'; '.join(trial.findings)}")
    click.echo(f"The preview is in {output}")
