"""What the studies share: the config, measuring samples, figures and the command line."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import click
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from pydantic import Field, model_validator

import srcld_dask as sd
from srcld_dask.api.config import load_toml
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.cli.flags import PATH, computes
from srcld_dask.cli.main import reporting
from srcld_dask.core.image import Image
from srcld_dask.core.options import Options, PathOption, PixelSizeOption
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.plotting import style
from srcld_dask.plotting.panels import draw_cld
from srcld_dask.plotting.saving import save_figure
from srcld_dask.segmentation.segment_options import SegmentOptions

log = logging.getLogger("srcld_dask.studies")

COLOURS = (style.BLUE, style.VERMILION, style.GREEN, style.ORANGE)
Side = Annotated[int, Field(ge=64)]
Config = TypeVar("Config", bound=Options)


class Synthetic(Options):
    """What every generated specimen needs."""

    pixel_size: PixelSizeOption
    seed: int = Field(0, ge=0)


class Sample(ReadOptions):
    """One of the user's own files. Its `measure` options override those of the study."""

    name: str
    image: PathOption
    measure: MeasureOptions = MeasureOptions.parse({})


@dataclass(frozen=True)
class Measured:
    name: str
    store: Path
    result: xr.Dataset


class Study(Options):
    """A study of generated specimens, or of `samples` in their place."""

    output: PathOption
    synthetic: Any = None
    samples: tuple[Sample, ...] = ()
    segment: SegmentOptions | None = None
    measure: MeasureOptions = MeasureOptions.parse({})

    @model_validator(mode="after")
    def _one_kind_of_specimen(self) -> Self:
        if bool(self.samples) == bool(self.synthetic):
            raise sd.SrcldError("give either [synthetic] or [[samples]], and not both.")
        stems = [_stem(sample.name) for sample in self.samples]
        if len(set(stems)) < len(stems):
            raise sd.SrcldError("two samples have nearly the same name. Name each differently.")
        return self

    def measure_samples(self, **fixed: Any) -> list[Measured]:
        """Measure the user's files."""
        measured = []
        for sample in self.samples:
            reading = {name: getattr(sample, name) for name in ReadOptions.model_fields}
            own = {name: getattr(sample.measure, name) for name in sample.measure.model_fields_set}
            measured.append(self.measure_one(sample.name, sample.image, reading, **own | fixed))
        return measured

    def measure_one(
        self, name: str, image: Image | Path, reading: dict[str, Any] | None = None, **own: Any
    ) -> Measured:
        """Segment `image` if the config says how, measure it into a store and export the result."""
        store, source, reading = self.output / f"{_stem(name)}.zarr", image, reading or {}
        if self.segment:
            sd.segment(image, store, **dict(self.segment), **reading)
            source, reading = store, {}
        result = sd.measure(source, output=store, **dict(self.measure) | own, **reading)
        sd.export(result, self.output / f"{_stem(name)}_{result.attrs['direction']}.csv")
        return Measured(name, store, result)


def draw_samples(parts: Sequence[FigureBase], samples: Sequence[Measured], **options: Any) -> None:
    """Draw each sample's figure on its part, all on the same scales."""
    for part, sample in zip(parts, samples, strict=True):
        direction = {"direction": sample.result.attrs["direction"]}
        sd.plot(sample.store, figure=part, title=sample.name, **direction | options)
    if len({sample.result.attrs["units"] for sample in samples}) == 1:
        share_scales(parts)


def share_scales(parts: Sequence[FigureBase]) -> None:
    """Widen the length and colour scales of like figures to the widest among them."""
    if len({len(part.axes) for part in parts}) > 1:
        return
    for axes in zip(*(part.axes for part in parts), strict=True):
        if axes[0].get_label() in ("density", "mean"):
            name = "x" if axes[0].yaxis_inverted() else "y"
            widest = max((getattr(ax, f"get_{name}lim")() for ax in axes), key=max)
            for ax in axes:
                ax.set(**{f"{name}lim": widest})
        if axes[0].get_label() == "density":
            meshes = [ax.collections[0] for ax in axes]
            top = max(mesh.get_clim()[1] for mesh in meshes)
            for mesh in meshes:
                # A colour bar forgets the side of its labels when its scale changes.
                labels = (
                    mesh.colorbar.ax.xaxis if axes[0].yaxis_inverted() else mesh.colorbar.ax.yaxis
                )
                side = labels.get_label_position()
                mesh.set_clim(0, top)
                labels.set_label_position(side)
                labels.set_ticks_position(side)


def draw_overall(ax: Axes, samples: Sequence[Measured]) -> None:
    """The samples' overall distributions, one over the other."""
    limit = 0.0
    for sample, colour in zip(samples, cycle(COLOURS)):
        whole = sd.overall(sample.result)
        limit = max(limit, float(whole["mean_length"] + 4 * whole["std_length"]))
        steps = draw_cld(ax, whole, length_limit=limit, colour=colour, label=sample.name)
        steps.set_linestyle("solid" if sample is samples[0] else "dashed")
    ax.set_title("Overall distribution", fontsize=style.FONT_SIZE)
    add_legend(ax)


def add_legend(ax: Axes) -> None:
    for text in ax.legend(frameon=False, fontsize=style.SMALL_FONT_SIZE).get_texts():
        text.set_parse_math(False)


def save(figure: Figure, folder: Path) -> None:
    save_figure(figure, folder / "figure.png", dpi=200)
    log.info("The figure is %s", folder / "figure.png")


def command(model: type[Config], run: Callable[[Config], object]) -> click.Command:
    """The command line of a study."""

    @click.command(help=run.__doc__)
    @click.argument("config", type=PATH)
    @computes
    def study(config: Path) -> None:
        with reporting(click.get_current_context()):
            run(load_toml(model, config))

    return study


def _stem(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower()).strip("_") or "sample"
