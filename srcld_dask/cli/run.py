from pathlib import Path

import click

from srcld_dask.cli.flags import PATH, computes, force_flag, says_where_to_run


@click.command("run")
@click.argument("config", type=PATH)
@force_flag
@computes
def command(config: Path, force: bool) -> None:
    """Run the stages that the TOML file CONFIG describes, skipping those that are up to date.

    Any of --workers, --scheduler and --memory takes the place of its [cluster] section.
    """
    from srcld_dask.api.config import load_config
    from srcld_dask.api.run import run, run_stages

    if says_where_to_run():
        store = run_stages(load_config(config), force=force)
    else:
        store = run(config, force=force)
    click.echo(f"The store is {store}")
