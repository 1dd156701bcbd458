from pathlib import Path
from typing import Any

import click

from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.plotting.plot_options import ServerOptions, ViewOptions


@click.command("view")
@click.argument("path", type=PATH)
@output_flag("The store for the work on an image or tiles [default: beside them].", required=False)
@flags_from(ServerOptions)
@flags_from(ViewOptions)
@flags_from(ReadOptions)
@computes
def command(path: Path, output: Path | None, **options: Any) -> None:
    """Open a store, a micrograph or a folder of tiles in the browser, to explore and to work on."""
    from srcld_dask.api.view import view_from_command_line

    view_from_command_line(path, output, **options)
