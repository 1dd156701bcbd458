"""Study 2: a uniform polycrystal, and one whose grains grow from top to bottom."""

from dataclasses import asdict
from itertools import cycle

import xarray as xr
from matplotlib.figure import Figure
from pydantic import Field

import srcld_dask as sd
from pipelines import study
from srcld_dask.synthetic.polycrystals import Polycrystal, graded_seeds


class Synthetic(study.Synthetic):
    shape: tuple[study.Side, study.Side]
    grains: int = Field(ge=16)
    growth: float = Field(gt=-1)


class Config(study.Study):
    synthetic: Synthetic | None = None


def run(config: Config) -> dict[str, sd.Trend]:
    """Draw polycrystals side by side, and say how much the grains of each grow along it."""
    samples = _generate(config, config.synthetic) if config.synthetic else config.measure_samples()
    trends = {sample.name: sd.fit_trend(sample.result) for sample in samples}
    for name, trend in trends.items():
        growths = (100 * share for share in (trend.growth, trend.growth_low, trend.growth_high))
        study.log.info("%s: the mean chord grows %.1f%% (95%%: %.1f to %.1f)", name, *growths)
    rows_by_sample = [asdict(trend) for trend in trends.values()]
    columns = {name: [row[name] for row in rows_by_sample] for name in rows_by_sample[0]}
    columns["unit of the means"] = [sample.result.attrs["units"] for sample in samples]
    table = xr.Dataset({name: ("sample", values) for name, values in columns.items()})
    sd.export(table.assign_coords(sample=list(trends)), config.output / "trends.csv")

    rows = -(-len(samples) // 2)
    figure = Figure(figsize=(17, 5 * rows + 3.6))
    upper, lower = figure.subfigures(2, height_ratios=[5 * rows, 3.6])
    study.draw_samples(upper.subfigures(rows, 2).ravel()[: len(samples)], samples)
    means, overall = lower.subplots(1, 2, gridspec_kw={"bottom": 0.17, "left": 0.07, "right": 0.97})
    for sample, colour in zip(samples, cycle(study.COLOURS)):
        tenth = float(sample.result["position"][-1]) / 10
        moving = sd.profile(sample.result, window=tenth or None)
        label = f"{sample.name}: {trends[sample.name].growth:+.0%}"
        position, unit = moving["position"], moving.attrs["units"]
        means.plot(position, moving["mean_length"], color=colour, label=label)
        band = moving["mean_low"], moving["mean_high"]
        means.fill_between(position, *band, color=colour, alpha=0.22, linewidth=0)
    study.label(
        means, "Moving mean, with its 95% band", f"Position ({unit})", f"Mean chord ({unit})"
    )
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
        config.measure_one(name, grains.labels if config.measure.get("grains") else grains.mask)
        for name, grains in specimens.items()
    ]


if __name__ == "__main__":
    study.command(Config, run)()
