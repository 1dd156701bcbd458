"""Study 1: what an overall distribution hides."""

import numpy as np
from matplotlib.figure import Figure
from pydantic import Field

import srcld_dask as sd
from pipelines import study
from srcld_dask.synthetic.particles import particles
from srcld_dask.synthetic.polycrystals import bimodal_to_unimodal


class Synthetic(study.Synthetic):
    shape: tuple[study.Side, study.Side]
    particles: int = Field(ge=2)
    radii: tuple[float, float]
    polycrystal_shape: tuple[study.Side, study.Side]
    grain_size: float = Field(ge=8)


class Config(study.Study):
    synthetic: Synthetic | None = None


def run(config: Config) -> list[study.Measured]:
    """Draw two specimens with one overall CLD, and any others that change their distribution."""
    if len(config.samples) == 1:
        raise sd.SrcldError("This study compares its first two samples. Add another.")
    samples = _generate(config, config.synthetic) if config.synthetic else config.measure_samples()
    pair, others = samples[:2], samples[2:]
    gap = sd.compare(pair[0].result, pair[1].result)["distance"].item()
    study.log.info("The first two overall distributions are at most %.4f apart.", gap)
    for sample in samples:
        study.log.info("%s: %d zone(s)", sample.name, sd.find_zones(sample.result).sizes["zone"])

    rows = 2 + len(others) // 2
    figure = Figure(figsize=(14, 5.2 * rows))
    parts = figure.subfigures(rows, 2).ravel()
    study.draw_samples(parts[:2], pair)
    study.draw_overall(parts[2].add_axes((0.15, 0.2, 0.7, 0.65)), pair)
    for part, sample in zip(parts[3:], others, strict=False):
        study.draw_samples([part], [sample])
    study.save(figure, config.output)
    return samples


def _generate(config: Config, synthetic: Synthetic) -> list[study.Measured]:
    if not 1 <= synthetic.radii[0] <= synthetic.radii[1]:
        raise sd.SrcldError("synthetic.radii: give the smallest and the largest, from 1 px up.")
    radii = np.geomspace(*synthetic.radii, synthetic.particles)
    common = {"seed": synthetic.seed, "pixel_size": synthetic.pixel_size}
    samples = [
        config.measure_one(name, particles(synthetic.shape, radii, graded=graded, **common))
        for name, graded in (
            ("Synthetic particles, mixed", False),
            ("Synthetic particles, graded", True),
        )
    ]
    grains = bimodal_to_unimodal(synthetic.polycrystal_shape, synthetic.grain_size, **common)
    name = "Synthetic polycrystal, bimodal to unimodal"
    return [*samples, config.measure_one(name, grains.mask, direction="vertical", bins=50)]


if __name__ == "__main__":
    study.command(Config, run)()
