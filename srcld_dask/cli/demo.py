from pathlib import Path

import click

from srcld_dask.cli.flags import PATH, computes


@click.command("demo")
@click.argument("folder", type=PATH, default="srcld-demo")
@computes
def command(folder: Path) -> None:
    """Write synthetic tiles of titanium laths into FOLDER, run every stage and draw the figure."""
    from srcld_dask.api.demo import demo

    made = demo(folder)
    click.echo(f"The figure is {made.figure.resolve()}")
    click.echo(f"Its config is {made.config}; `srcld view {made.store}` explores the result.")
