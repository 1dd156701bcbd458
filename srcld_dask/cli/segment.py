from pathlib import Path
from typing import Any

import click

from srcld_dask.cli.flags import PATH, computes, flags_from, force_flag, output_flag
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import is_url
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.segmentation.segment_options import SegmentOptions


@click.command("segment")
@click.argument("image", type=PATH)
@output_flag("The store to keep the mask in. [default: IMAGE, if it is one]", required=False)
@flags_from(SegmentOptions)
@flags_from(ReadOptions)
@force_flag
@computes
def command(image: Path, output: Path | None, **options: Any) -> None:
    """Make a mask of IMAGE, a store or a micrograph: by grey level, boundaries or a model."""
    from srcld_dask.api.segment import segment
    from srcld_dask.io.store.manifest import is_store

    if output is None and (is_url(image) or image.exists()) and not is_store(image):
        raise SrcldError(f"{image} is not a store, so the mask needs one. Give -o S.zarr.")
    segment(image, output, **options)
    click.echo(f"The mask is in {output or image}")
