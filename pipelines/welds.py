"""Study 3: welded polycrystals from colour renderings, in both directions."""

from matplotlib.figure import Figure
from pydantic import Field

import srcld_dask as sd
from pipelines import study
from srcld_dask.synthetic.welds import weld


class Synthetic(study.Synthetic):
    shape: tuple[study.Side, study.Side]
    grain_size: float = Field(ge=8)


class Config(study.Study):
    synthetic: Synthetic | None = None


def run(config: Config) -> list[study.Measured]:
    """Segment pictures of grains, and draw each between its horizontal and vertical SR-CLDs."""
    for direction in ("vertical", "horizontal"):
        if config.synthetic:
            samples = _generate(config, config.synthetic, direction)
        else:
            samples = config.measure_samples(direction=direction)
        for sample in samples:
            mean = sd.overall(sample.result)["mean_length"]
            study.log.info(
                "%s: the mean %s chord is %.4g %s", sample.name, direction, mean, mean.units
            )

    figure = Figure(figsize=(6.5 * len(samples), 9))
    parts = figure.subfigures(1, len(samples), squeeze=False).ravel()
    study.draw_samples(parts, samples, direction="both")
    study.save(figure, config.output)
    return samples


def _generate(config: Config, synthetic: Synthetic, direction: str) -> list[study.Measured]:
    samples = []
    for name, fast in (("Synthetic slow weld", False), ("Synthetic fast weld", True)):
        grains = weld(
            synthetic.shape,
            fast=fast,
            size=synthetic.grain_size,
            seed=synthetic.seed,
            pixel_size=synthetic.pixel_size,
        )
        samples.append(config.measure_one(name, grains.rendering, direction=direction))
    return samples


if __name__ == "__main__":
    study.command(Config, run)()
