from pathlib import Path
from typing import Any

import click
from pydantic import create_model

from srcld_dask.analysis.analysis_options import RoseOptions
from srcld_dask.chords.measure_options import MeasureOptions, PhaseOptions
from srcld_dask.cli.flags import PATH, computes, flags_from, output_flag
from srcld_dask.io.readers.read_options import ReadOptions

_CHORD_FIELDS: dict[str, Any] = {
    name: (field.annotation, field)
    for name, field in MeasureOptions.model_fields.items()
    if name in (*PhaseOptions.model_fields, "border", "weighting", "min_length", "max_length")
}


@click.command("rose")
@click.argument("image", type=PATH)
@output_flag("The figure: .png, .svg or .pdf.")
@click.option("--csv", type=PATH, help="Also write the numbers, a row for each direction.")
@flags_from(create_model("Flags", __base__=RoseOptions, **_CHORD_FIELDS))
@flags_from(ReadOptions)
@computes
def command(image: Path, output: Path, csv: Path | None, **options: Any) -> None:
    """Measure the chords of IMAGE, a mask or a store, in many directions and draw their rose."""
    from srcld_dask.api.export import export
    from srcld_dask.api.rose import rose
    from srcld_dask.io.tables import table_path

    table = csv and table_path(csv)
    result = rose(image, output, **options)
    if len(means := result["mean_length"].to_series().dropna()):
        click.echo(
            f"The mean chord runs from {means.min():.4g} {result.units} at {means.idxmin():g}° "
            f"to {means.max():.4g} {result.units} at {means.idxmax():g}°."
        )
    click.echo(f"The figure is in {output}")
    if table:
        click.echo(f"The table is in {export(result, table)}")
