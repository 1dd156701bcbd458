from pathlib import Path
from typing import Any

import click

from srcld_dask.analysis.analysis_options import FeatureOptions
from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag, with_wildcards


@click.command("features")
@click.argument("stores", type=PATH, nargs=-1, required=True, callback=with_wildcards)
@output_flag("The CSV file.")
@flags_from(FeatureOptions)
@click.option("--loadings", type=PATH, help="A CSV file for the components themselves.")
@computes
def command(stores: tuple[Path, ...], output: Path, loadings: Path | None, **options: Any) -> None:
    """Write a feature vector for each position of one store, or for each of several STORES."""
    from srcld_dask.api.statistics import write_features

    write_features(stores, output, loadings, FeatureOptions.parse(options))
    click.echo(f"The table is in {output}")
