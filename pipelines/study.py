"""What the studies share: the config, measuring samples, figures and the command line.

Like the studies, this uses only the package's public names, so a copy can start one of your own.
"""

import inspect
import logging
import re
import sys
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import cycle
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import click
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from pydantic import AfterValidator, BaseModel, Field, ValidationError, model_validator

import srcld_dask as sd

log = logging.getLogger("srcld_dask.studies")

# From Okabe and Ito's palette, as in the package's own figures.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00")
FONT_SIZE = 9

Side = Annotated[int, Field(ge=64)]
ConfigPath = Annotated[Path, AfterValidator(lambda path, info: info.context / path.expanduser())]


def refuse_unknown(given: Any, known: Sequence[str]) -> Any:
    for key in given if isinstance(given, dict) else ():
        if key not in known:
            nearest = get_close_matches(key, known, n=1)
            hint = (
                f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."
            )
            raise sd.SrcldError(f"'{key}' is not an option. {hint}")
    return given


def options_of(verb: Callable[..., object]) -> AfterValidator:
    """Annotates a table of the verb's options, whose values the verb itself checks."""
    names = [name for name in inspect.signature(verb).parameters if name not in ("image", "output")]
    return AfterValidator(lambda given: refuse_unknown(given, names))


MeasureTable = Annotated[dict[str, Any], options_of(sd.measure)]


class Table(BaseModel):
    """A table of a TOML config."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        return refuse_unknown(given, list(cls.model_fields))


Config = TypeVar("Config", bound=Table)


class Synthetic(Table):
    """What every generated specimen needs."""

    pixel_size: Annotated[str, AfterValidator(sd.PixelSize.parse)]
    seed: int = Field(0, ge=0)


class Sample(Table):
    """One of the user's own files. Its `measure` options override those of the study."""

    name: str
    image: ConfigPath
    measure: MeasureTable = {}
    pixel_size: str | None = None
    page: int | None = None
    key: str | None = None
    data_bar: str | int | None = None


@dataclass(frozen=True)
class Measured:
    name: str
    store: Path
    result: xr.Dataset


class Study(Table):
    """A study of generated specimens, or of `samples` in their place."""

    output: ConfigPath
    synthetic: Any = None
    samples: tuple[Sample, ...] = ()
    segment: Annotated[dict[str, Any], options_of(sd.segment)] | None = None
    measure: MeasureTable = {}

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
            reading = sample.model_dump(exclude={"name", "image", "measure"}, exclude_none=True)
            own = sample.measure | fixed
            measured.append(self.measure_one(sample.name, sample.image, reading, **own))
        return measured

    def measure_one(
        self, label: str, image: sd.Image | Path, reading: dict[str, Any] | None = None, **own: Any
    ) -> Measured:
        """Segment `image` if the config says how, measure it into a store and export the result."""
        store, source, reading = self.output / f"{_stem(label)}.zarr", image, reading or {}
        if self.segment is not None:
            sd.segment(image, store, **self.segment | reading)
            source, reading = store, {}
        result = sd.measure(source, output=store, **self.measure | own | reading)
        sd.export(result, self.output / f"{_stem(label)}_{result.attrs['direction']}.csv")
        return Measured(label, store, result)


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
        whole, unit = sd.overall(sample.result), sample.result.attrs["units"]
        limit = max(limit, float(whole["mean_length"] + 4 * whole["std_length"]))
        centres, widths = whole["length"].values, whole["bin_width"].values
        edges = np.append(centres - widths / 2, centres[-1] + widths[-1] / 2)
        style = "solid" if sample is samples[0] else "dashed"
        ax.stairs(whole["density"], edges, color=colour, linestyle=style, label=sample.name)
    ax.set_xlim(0, limit)
    label(ax, "Overall distribution", f"Chord length ({unit})", f"Probability density (1/{unit})")


def label(ax: Axes, title: str, x: str, y: str) -> None:
    ax.set_title(title, fontsize=FONT_SIZE)
    ax.set_xlabel(x, fontsize=FONT_SIZE)
    ax.set_ylabel(y, fontsize=FONT_SIZE)
    ax.tick_params(labelsize=FONT_SIZE - 1)
    for text in ax.legend(frameon=False, fontsize=FONT_SIZE - 1).get_texts():
        text.set_parse_math(False)


def save(figure: Figure, folder: Path) -> None:
    figure.savefig(folder / "figure.png", dpi=200)
    log.info("The figure is %s", folder / "figure.png")


def read_toml(path: Path) -> dict[str, Any]:
    text = path.read_bytes()
    try:
        is_wide = text[:2] in (b"\xff\xfe", b"\xfe\xff")  # As Windows PowerShell writes.
        return tomllib.loads(text.decode("utf-16" if is_wide else "utf-8-sig"))
    except ValueError as error:
        raise sd.SrcldError(f"{path} is not valid TOML in UTF-8: {error}.") from None


def load(model: type[Config], path: Path) -> Config:
    """Read and validate a config. Its relative paths start at its own folder."""
    try:
        return model.model_validate(read_toml(path), context=path.parent)
    except ValidationError as error:
        problem = error.errors()[0]
        where, cause = ".".join(map(str, problem["loc"])), problem["msg"]
        message = ": ".join(filter(None, (str(path), where, cause.removeprefix("Value error, "))))
        raise sd.SrcldError(message) from None


def command(model: type[Config], run: Callable[[Config], object]) -> click.Command:
    """The command line of a study."""

    @click.command(help=run.__doc__)
    @click.argument("config", type=click.Path(path_type=Path))
    @click.option("--workers", type=int, help="Threads [default: all].")
    @click.option("--scheduler", help="A Dask scheduler, or its scheduler file.")
    @click.option("--memory", help="Memory for the blocks in work, such as 500MB.")
    def study(config: Path, **where: Any) -> None:
        logging.basicConfig(format="%(message)s")
        logging.getLogger("srcld_dask").setLevel(logging.INFO)
        try:
            with sd.cluster(**where):
                run(load(model, config))
        except (sd.SrcldError, OSError) as error:
            click.echo(f"error: {error}", err=True)
            sys.exit(2)

    return study


def _stem(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower()).strip("_") or "sample"
