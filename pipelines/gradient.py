"""Study 2: a uniform polycrystal, and one whose grains grow from top to bottom."""

from dataclasses import asdict
from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field

import srcld_dask as sd
from pipelines import study
from srcld_dask.analysis.comparison import Trend
from srcld_dask.io.tables import write_csv
from srcld_dask.plotting import style
from srcld_dask.plotting.panels import draw_mean
from srcld_dask.synthetic.polycrystals import Polycrystal, graded_seeds


class Synthetic(study.Synthetic):
    shape: tuple[study.Side, study.Side]
    grains: int = Field(ge=16)
    growth: float = Field(gt=-1)


class Config(study.Study):
    synthetic: Synthetic | None = None


def run(config: Config) -> dict[str, Trend]:
    """Draw polycrystals side by side, and say how much the grains of each grow along it."""
    samples = _generate(config, config.synthetic) if config.synthetic else config.measure_samples()
    trends = {sample.name: sd.fit_trend(sample.result) for sample in samples}
    for name, trend in trends.items():
        growths = (100 * share for share in (trend.growth, trend.growth_low, trend.growth_high))
        study.log.info("%s: the mean chord grows %.1f%% (95%%: %.1f to %.1f)", name, *growths)
    table = pd.DataFrame([{"sample": name, **asdict(trend)} for name, trend in trends.items()])
    table.insert(3, "unit of the means", [sample.result.attrs["units"] for sample in samples])
    write_csv(table, config.output / "trends.csv")

    rows = -(-len(samples) // 2)
    figure = Figure(figsize=(17, 5 * rows + 3.6))
    upper, lower = figure.subfigures(2, height_ratios=[5 * rows, 3.6])
    study.draw_samples(upper.subfigures(rows, 2).ravel()[: len(samples)], samples)
    means, overall = lower.subplots(1, 2, gridspec_kw={"bottom": 0.17, "left": 0.07, "right": 0.97})
    for sample, colour in zip(samples, cycle(study.COLOURS)):
        tenth = float(sample.result["position"][-1]) / 10
        moving = sd.profile(sample.result, window=tenth or None)
        label = f"{sample.name}: {trends[sample.name].growth:+.0%}"
        draw_mean(means, moving, position_axis="x", colour=colour, label=label)
    for band in means.collections:
        band.set_label("")
    means.set_title("Moving mean, with its 95% band", fontsize=style.FONT_SIZE)
    study.add_legend(means)
    study.draw_overall(overall, samples)
    study.save(figure, config.output)
    return trends


def polycrystal(synthetic: Synthetic, growth: float) -> Polycrystal:
    """The specimen whose grain size rises linearly, by the share `growth` in all."""
    shape = synthetic.shape
    seeds = graded_seeds(shape, synthetic.grains, lambda y: 1 + growth * y, synthetic.seed)
    return Polycrystal(shape, seeds, pixel_size=synthetic.pixel_size)


def _generate(config: Config, synthetic: Synthetic) -> list[study.Measured]:
    growths = {"Synthetic, uniform": 0.0, "Synthetic, gradient": synthetic.growth}
    specimens = {name: polycrystal(synthetic, growth) for name, growth in growths.items()}
    return [
        config.measure_one(name, grains.labels if config.measure.grains else grains.mask)
        for name, grains in specimens.items()
    ]


if __name__ == "__main__":
    study.command(Config, run)()
