from pathlib import Path
from typing import Any

import click

from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag
from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.segmentation.segment_options import TrainOptions


@click.command("train")
@click.argument(
    "files", type=PATH, nargs=-1, required=True, metavar="IMAGE LABELS [IMAGE LABELS]..."
)
@output_flag("The model, a JSON file.")
@flags_from(TrainOptions)
@flags_from(ReadOptions)
@computes
def command(files: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Train a classifier for `segment --model`. LABELS are 0 where unpainted, then 1, 2, ..."""
    from srcld_dask.api.train import train

    if len(files) % 2:
        raise SrcldError(f"{files[-1]} has no labels. Give each image, and then its labels.")
    train(files[::2], files[1::2], output, **options)
    click.echo(f"The model is in {output}")
