import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from srcld_dask.cli.flags import PATH, flags_from
from srcld_dask.io.readers.read_options import ReadOptions


@click.command("info")
@click.argument("path", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every parameter.")
@flags_from(ReadOptions)
def command(path: Path, as_json: bool, **reading: Any) -> None:
    """Say what the image or store at PATH holds, and where each fact came from."""
    from srcld_dask.api.info import describe

    found = describe(path, **reading)
    if not as_json:
        found.pop("warnings", None)  # Those of a file were shown as it was opened.
    click.echo(json.dumps(found, indent=2) if as_json else "\n".join(_lines(found)))


def _lines(found: dict[str, Any], indent: str = "") -> Iterator[str]:
    for key, value in found.items():
        label = indent + key.removesuffix("_um").replace("_", " ")
        if key == "pixel_size_um":
            yield f"{label}: {_pixel_size(found)}"
        elif value in (None, [], {}) or key in ("pixel_size_x_um", "pixel_size_y_um"):
            continue
        elif key == "shape":
            yield f"{label}: {value[0]} rows × {value[1]} columns"
        elif key == "parameters":
            stated = (
                f"{k}={v}" for k, v in value.items() if v not in (None, []) and k != "in_pixels"
            )
            yield f"{label}: {' '.join(stated)}"
        elif isinstance(value, dict):
            yield f"{label}:"
            yield from _lines(value, indent + "  ")
        elif key == "warnings":
            yield from (f"{indent}warning: {message}" for message in value)
        else:
            shown = f"{value:.7g}" if isinstance(value, float) else value
            yield f"{label}: {shown}{' µm' if key.endswith('_um') else ''}"


def _pixel_size(found: dict[str, Any]) -> str:
    width, height = found["pixel_size_um"], found.get("pixel_size_y_um")
    if width is None:
        return "unknown"
    return f"{width:.7g} µm" + ("" if height == width else f" wide, {height:.7g} µm high")
