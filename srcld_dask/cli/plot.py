from pathlib import Path
from typing import Any

import click

from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag
from srcld_dask.plotting.plot_options import PlotOptions


@click.command("plot")
@click.argument("store", type=PATH)
@output_flag("The figure: .png, .svg or .pdf.")
@flags_from(PlotOptions)
@click.option("--image", type=PATH, help="An image to show in place of the store's own.")
@computes
def command(store: Path, output: Path, **options: Any) -> None:
    """Draw the image, SR-CLD and mean chord length of STORE: all of it, or a window."""
    from srcld_dask.api.plot import plot

    plot(store, output, **options)
    click.echo(f"The figure is in {output}")
