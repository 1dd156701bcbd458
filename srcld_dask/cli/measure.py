from pathlib import Path
from typing import Any

import click

from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.cli.flags import PATH, computes, flags_from, force_flag, output_flag
from srcld_dask.core.paths import is_url
from srcld_dask.io.readers.read_options import ReadOptions


@click.command("measure")
@click.argument("image", type=PATH)
@output_flag("The store to keep the result in. [default: IMAGE, if it is one]", required=False)
@flags_from(MeasureOptions)
@flags_from(ReadOptions)
@force_flag
@computes
def command(image: Path, output: Path | None, **options: Any) -> None:
    """Count the chords on every line of IMAGE: a store, a mask, a map of grain IDs or a volume."""
    from srcld_dask.api.info import summarise
    from srcld_dask.api.measure import measure
    from srcld_dask.api.stored_results import open_result
    from srcld_dask.io.store.manifest import is_store

    output = output or (image if is_store(image) and not is_url(image) else None)
    chosen = MeasureOptions.parse({key: options.get(key) for key in MeasureOptions.model_fields})
    if output:
        measure(image, output=output, **options)
        results = [open_result(output, each, name=chosen.name) for each in chosen.directions]
    else:
        results = [measure(image, **options | {"direction": each}) for each in chosen.directions]
    for result in results:
        click.echo(summarise(result))
    if chosen.phase is None and not results[0].attrs["grains"] and not is_store(image):
        click.echo("That phase is the higher of the two values; --phase chooses the other.")
    click.echo(f"The result is in {output}" if output else "Give -o S.zarr to keep the result.")
