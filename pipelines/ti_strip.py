"""Study 4: a Ti strip from tiles, and the windows of it that are most worth looking at."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from dask.tokenize import tokenize
from matplotlib.figure import Figure
from pydantic import Field

import srcld_dask as sd
from pipelines import study
from srcld_dask.api.config import RunConfig, load_config
from srcld_dask.api.run import run_stages
from srcld_dask.core.options import LengthOption, Options, PathOption
from srcld_dask.synthetic.laths import LathSpecimen
from srcld_dask.synthetic.tiles import write_tiles


class Synthetic(study.Synthetic):
    shape: tuple[study.Side, study.Side]
    grid: tuple[int, int]
    tile_shape: tuple[study.Side, study.Side]


class Config(Options):
    output: PathOption
    recipe: PathOption
    span: LengthOption | None = None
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
    recipe = load_config(config.recipe)
    if not recipe.measure:
        raise sd.SrcldError(f"{config.recipe} measures nothing. Add a [measure] section.")
    if config.synthetic:
        recipe = _on_synthetic_tiles(recipe, config.synthetic, config.output)
    store, direction = run_stages(recipe), recipe.measure[0].direction
    result = sd.open_result(store, direction)
    zones = sd.find_zones(result)
    windows = sd.rank_windows(result, span=config.span, n=config.windows, zones=zones)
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


def _on_synthetic_tiles(recipe: RunConfig, synthetic: Synthetic, folder: Path) -> RunConfig:
    """The recipe's stages, on tiles that are generated in `folder`."""
    if not recipe.stitch:
        raise sd.SrcldError("Synthetic tiles need a recipe with a [stitch] section.")
    specimen = LathSpecimen(
        synthetic.shape,
        spacing=Layers(synthetic.shape[0]),
        pixel_size=synthetic.pixel_size,
        seed=synthetic.seed,
    )
    # A folder for each specimen, so that no tile of another is left among them.
    tiles = folder / f"tiles_{tokenize(synthetic.record())[:8]}"
    if len(list(tiles.glob("Tile_*.tif"))) != np.prod(synthetic.grid):
        study.log.info("Writing %d synthetic tiles to %s", np.prod(synthetic.grid), tiles)
        layout = {"grid": synthetic.grid, "tile_shape": synthetic.tile_shape}
        write_tiles(specimen.micrograph, tiles, **layout, jitter=4, noise=10, seed=synthetic.seed)
    stitch = recipe.stitch.model_copy(update={"tiles": tiles, "seam_map": folder / "seams.png"})
    stages = {"output": folder / "strip.zarr", "stitch": stitch}
    return recipe.model_copy(update=stages | {"plot": (), "export": (), "report": ()})


if __name__ == "__main__":
    study.command(Config, run)()
