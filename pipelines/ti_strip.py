"""Study 4: a Ti strip from tiles, and the windows of it that are most worth looking at."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.tokenize import tokenize
from matplotlib.figure import Figure
from pydantic import Field

import srcld_dask as sd
from pipelines import study
from srcld_dask.synthetic.laths import LathSpecimen
from srcld_dask.synthetic.tiles import write_tiles


class Synthetic(study.Synthetic):
    shape: tuple[study.Side, study.Side]
    grid: tuple[int, int]
    tile_shape: tuple[study.Side, study.Side]


class Config(study.Table):
    output: study.ConfigPath
    recipe: study.ConfigPath
    span: str | float | None = None
    windows: int = Field(4, ge=1, le=26)
    synthetic: Synthetic | None = None


@dataclass(frozen=True)
class Layers:
    """The lath spacing down a synthetic strip: a ramp, a step back and two coarse bands."""

    rows: int

    def __call__(self, row: float) -> float:
        share = row / self.rows
        # No longer than they can be seen in one window of a long strip.
        reach = min(0.025, 1400 / self.rows)
        if abs(share - 0.66) < reach or abs(share - 0.9) < reach / 2:
            return 130.0
        ramp = np.interp(share, [0.13 - 3 * reach, 0.13 + 3 * reach], [36, 100])
        return float(ramp) if share < 0.4 else 50.0


def run(config: Config) -> xr.Dataset:
    """Stitch, segment and measure a strip, and draw the windows where it changes most."""
    recipe = study.read_toml(config.recipe)
    if "measure" not in recipe:
        raise sd.SrcldError(f"{config.recipe} measures nothing. Add a [measure] section.")
    sections = recipe["measure"] if isinstance(recipe["measure"], list) else [recipe["measure"]]
    if config.synthetic:
        store = _stitch_synthetic(recipe, config.synthetic, config.output)
        sd.segment(store, **recipe.get("segment", {}))
        for section in sections:
            sd.measure(store, output=store, **section)
    else:
        store = sd.run(config.recipe)
    direction = sections[0].get("direction", "horizontal")
    result = sd.open_result(store, direction)
    # In a config a bare number is pixels, and in `rank_windows` the result's unit.
    span = f"{config.span}px" if isinstance(config.span, float) else config.span
    zones = sd.find_zones(result)
    windows = sd.rank_windows(result, span=span, n=config.windows, zones=zones)
    sd.export(zones, config.output / "zones.csv")
    sd.export(windows, config.output / "windows.csv")

    count, unit = windows.sizes["window"], result.attrs["units"]
    figure = Figure(figsize=(6.5 * min(2, count), 6.5 * -(-count // 2)))
    parts = figure.subfigures(-(-count // 2), min(2, count), squeeze=False).ravel()[:count]
    kind = "Synthetic strip" if config.synthetic else "Strip"
    for index, part in enumerate(parts):
        start, stop, reason = (windows[name].values[index] for name in ("start", "stop", "reason"))
        study.log.info("%.6g to %.6g %s: %s", start, stop, unit, reason)
        window = {"start": f"{start}{unit}", "span": f"{stop - start}{unit}"}
        sd.plot(store, figure=part, direction=direction, title=f"{kind}; {reason}", **window)
    study.share_scales(list(parts))
    study.save(figure, config.output)
    return windows


def _stitch_synthetic(recipe: dict[str, Any], synthetic: Synthetic, folder: Path) -> Path:
    """Stitch as the recipe says, but tiles that are generated in `folder`."""
    if "stitch" not in recipe:
        raise sd.SrcldError("Synthetic tiles need a recipe with a [stitch] section.")
    specimen = LathSpecimen(
        synthetic.shape,
        spacing=Layers(synthetic.shape[0]),
        pixel_size=synthetic.pixel_size,
        seed=synthetic.seed,
    )
    # A folder for each specimen, so that no tile of another is left among them.
    tiles = folder / f"tiles_{tokenize(vars(synthetic))[:8]}"
    if len(list(tiles.glob("Tile_*.tif"))) != np.prod(synthetic.grid):
        study.log.info("Writing %d synthetic tiles to %s", np.prod(synthetic.grid), tiles)
        layout = {"grid": synthetic.grid, "tile_shape": synthetic.tile_shape}
        write_tiles(specimen.micrograph, tiles, **layout, jitter=4, noise=10, seed=synthetic.seed)
    options = recipe["stitch"] | {"tiles": tiles, "seam_map": folder / "seams.png"}
    return sd.stitch(output=folder / "strip.zarr", **options).store


if __name__ == "__main__":
    study.command(Config, run)()
