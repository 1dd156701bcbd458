"""A run's TOML config. Each section holds the options of the verb of its name."""

import json
import re
import tomllib
import unicodedata
from typing import Annotated, Any, Self, TypeVar

from pydantic import model_validator

from srcld_dask.analysis.analysis_options import ExportOptions
from srcld_dask.api.size_options import MapOptions, ThicknessOptions
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.compute.cluster_options import ClusterOptions
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.options import ONE_OR_MANY, Options, PathOption, each_direction
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.readers.text_encoding import guessed_code_page, read_text
from srcld_dask.plotting.plot_options import PlotOptions, ReportOptions
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.stitching.stitch_options import StitchOptions

Model = TypeVar("Model", bound=Options)

_LONGEST_CONFIG = 2**22
# tomllib takes memory in the square of a dotted key's length.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){64}""")


class _Stitch(StitchOptions):
    tiles: PathOption


class _Segment(SegmentOptions, ReadOptions):
    image: PathOption | None = None


class _Measure(MeasureOptions, ReadOptions):
    image: PathOption | None = None


class _Sizes(Options):
    """`output` is a figure, or a table."""

    output: PathOption


class _Thickness(ThicknessOptions, _Sizes):
    pass


class _Map(MapOptions, _Sizes):
    pass


class _Plot(PlotOptions):
    output: PathOption


class _Export(ExportOptions):
    output: PathOption


class _Report(ReportOptions):
    output: PathOption


class RunConfig(Options):
    output: PathOption
    cluster: ClusterOptions = ClusterOptions.parse({})
    stitch: _Stitch | None = None
    segment: _Segment | None = None
    measure: Annotated[tuple[_Measure, ...], ONE_OR_MANY] = ()
    thickness: Annotated[tuple[_Thickness, ...], ONE_OR_MANY] = ()
    map: Annotated[tuple[_Map, ...], ONE_OR_MANY] = ()
    plot: Annotated[tuple[_Plot, ...], ONE_OR_MANY] = ()
    export: Annotated[tuple[_Export, ...], ONE_OR_MANY] = ()
    report: Annotated[tuple[_Report, ...], ONE_OR_MANY] = ()

    @model_validator(mode="after")
    def _refuse_what_would_fail_late(self) -> Self:
        if not self.model_fields_set - {"output", "cluster"}:
            raise SrcldError("there is nothing to do. Add a section such as [stitch] or [measure].")
        measured_files = {section.image for section in self.measure if section.image}
        segmented_file = self.segment and self.segment.image
        if len(measured_files) + bool(segmented_file) + bool(self.stitch) > 1:
            raise SrcldError("a store holds one image. Give tiles or image in one section only.")
        if measured_files and self.segment:
            raise SrcldError("measure takes the mask from [segment]. Give the image there.")
        results = [(s.name, direction) for s in self.measure for direction in s.directions]
        if len(set(results)) < len(results):
            raise SrcldError(
                "two [[measure]] sections have one direction and name; a store keeps one each."
            )
        tables = [section for section in self.export if not section.layer]
        outputs: list[_Plot | _Export | _Report] = [*self.plot, *tables, *self.report]
        for section in outputs if results else ():
            measured = {direction for name, direction in results if section.name in (None, name)}
            for direction in each_direction(section.direction):
                axes = [each.partition("-along-")[0] for each in measured]
                if not measured or direction not in (None, *measured, *axes):
                    what = f"{direction or ''} [[measure]]".lstrip()
                    named = f" named '{section.name}'" if section.name else ""
                    raise SrcldError(f"{section.output.name} needs a {what}{named}.")
        return self


def load_config(path: PathLike) -> RunConfig:
    return load_toml(RunConfig, path)


def load_toml(model: type[Model], path: PathLike) -> Model:
    """Read and validate a TOML file. Its relative paths start at its own folder."""
    text = read_text(path)
    if len(text) > _LONGEST_CONFIG or _DEEP_KEY.search(text):
        raise SrcldError(f"{path} is too long or nested too deeply to be a config.")
    try:
        given = _parse_toml(text)
        _warn_of_guessed_letters(path, given)
        return model.parse(given, folder=user_path(path).parent)
    except RecursionError:
        raise SrcldError(f"{path} is nested too deeply to be a config.") from None
    except SrcldError as error:
        raise SrcldError(f"{path}: {error}") from None


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:  # Also raised, plain, for a number of thousands of digits.
        raise SrcldError(f"this is not valid TOML: {error}. {_hint(text, str(error))}") from None


def _hint(text: str, error: str) -> str:
    """The likeliest remedy for what stands where the parser stopped."""
    place = re.search(r"line (\d+), column (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    found = line[int(place[2]) - 1 :][:1] if place else line[-1:]
    if found and not found.isascii() and not found.isprintable():
        name = unicodedata.name(found, "hidden character").lower()
        return f"There is a {name} there, as pasted from a page or a document. Type a plain space."
    if re.search("[“”„‘’]", line):  # noqa: RUF001
        return "Its curly quotes are a word processor's. Type straight ones."
    if re.search("overwrite|twice", error):
        return "Give each key and section once. A section that repeats is written [[measure]]."
    if "\\" in line:
        return "A Windows path needs forward slashes, or 'single' quotes."
    if re.search(r"=\s*-?\d+,\d", line):
        return "A number needs a decimal point, and a list needs [brackets]."
    return 'Text needs quotes, as in span = "70um".'


def _warn_of_guessed_letters(path: PathLike, given: dict[str, Any]) -> None:
    """In another code page than the writer's, a name is garbled and yet makes a valid path."""
    # µ is the same byte in the usual pages.
    word = re.search(r"\w{0,30}[^\0-\x7fµ]+\w*", json.dumps(given, ensure_ascii=False, default=str))
    if word and (page := guessed_code_page(path)):
        warn(
            f"{path} is not UTF-8, so it is read as {page}, which gives '{word[0]}'. "
            "If that is garbled, save the file as UTF-8."
        )
