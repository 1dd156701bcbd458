from pathlib import Path
from typing import Any

import click

from srcld_dask.cli.flags import PATH, flags_from
from srcld_dask.plotting.plot_options import ViewOptions


@click.command("view")
@click.argument("store", type=PATH)
@flags_from(ViewOptions)
def command(store: Path, **options: Any) -> None:
    """Explore the result in STORE in a window. In a notebook, use sd.view."""
    from srcld_dask.api.view import view_in_window

    view_in_window(store, **options)
