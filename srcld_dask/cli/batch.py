from pathlib import Path

import click

from srcld_dask.cli.flags import PATH, computes, output_flag, says_where_to_run


@click.command("batch")
@click.argument("samples", type=PATH)
@output_flag("The folder for each sample's store and figure, and for summary.csv.")
@click.option("--config", type=PATH, required=True, help="The recipe: a config without paths.")
@computes
def command(samples: Path, output: Path, config: Path) -> None:
    """Take each image or folder of tiles in SAMPLES through one recipe.

    A sample that fails is reported and the rest go on; the exit status is then 1. Any of
    --workers, --scheduler and --memory takes the place of the recipe's [cluster] section.
    """
    from srcld_dask.api.batch import SUMMARY, run_batch

    summary = run_batch(samples, output, config, own_cluster=not says_where_to_run())
    click.echo(f"The summary is {output / SUMMARY}")
    if (summary["status"] == "failed").any():
        raise click.exceptions.Exit(1)
