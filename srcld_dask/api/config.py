"""A run's TOML config. Each section holds the options of the verb of its name."""

import json
import re
import tomllib
from typing import Annotated, Any, Self, TypeVar

from pydantic import model_validator

from srcld_dask.analysis.analysis_options import ExportOptions
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.compute.cluster_options import ClusterOptions
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.options import ONE_OR_MANY, Options, PathOption
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.readers.text_encoding import guessed_code_page, read_text
from srcld_dask.plotting.plot_options import BOTH, PlotOptions, ReportOptions
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.stitching.stitch_options import StitchOptions

Model = TypeVar("Model", bound=Options)


class _Stitch(StitchOptions):
    tiles: PathOption


class _Segment(SegmentOptions, ReadOptions):
    image: PathOption | None = None


class _Measure(MeasureOptions, ReadOptions):
    image: PathOption | None = None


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
        directions = [section.direction for section in self.measure]
        if len(set(directions)) < len(directions):
            raise SrcldError("two [[measure]] sections have one direction; a store keeps one each.")
        outputs: list[_Plot | _Export | _Report] = [*self.plot, *self.export, *self.report]
        for section in outputs if directions else ():
            wanted = (
                {"horizontal", "vertical"} if section.direction == BOTH else {section.direction}
            )
            if unmeasured := sorted(map(str, wanted - {None, *directions})):
                raise SrcldError(f"{section.output.name} needs a {unmeasured[0]} [[measure]].")
        return self


def load_config(path: PathLike) -> RunConfig:
    return load_toml(RunConfig, path)


def load_toml(model: type[Model], path: PathLike) -> Model:
    """Read and validate a TOML file. Its relative paths start at its own folder."""
    text = read_text(path)
    try:
        given = tomllib.loads(text)
        _warn_of_guessed_letters(path, given)
        return model.parse(given, folder=user_path(path).parent)
    except tomllib.TOMLDecodeError as error:
        hint = "Text needs quotes, as in span = \"70um\"; a Windows path needs 'single' ones."
        raise SrcldError(f"{path} is not valid TOML: {error}. {hint}") from None
    except SrcldError as error:
        raise SrcldError(f"{path}: {error}") from None


def _warn_of_guessed_letters(path: PathLike, given: dict[str, Any]) -> None:
    """In another code page than the writer's, a name is garbled and yet makes a valid path."""
    # µ is the same byte in the usual pages.
    word = re.search(r"\w*[^\0-\x7fµ]+\w*", json.dumps(given, ensure_ascii=False, default=str))
    if word and (page := guessed_code_page(path)):
        warn(
            f"{path} is not UTF-8, so it is read as {page}, which gives '{word[0]}'. "
            "If that is garbled, save the file as UTF-8."
        )
