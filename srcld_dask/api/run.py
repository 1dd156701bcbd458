"""The `run` verb: every stage of a config, in order."""

import logging
from pathlib import Path
from typing import Any

from srcld_dask.api.config import RunConfig, load_config
from srcld_dask.api.export import export
from srcld_dask.api.info import summarise
from srcld_dask.api.measure import measure
from srcld_dask.api.plot import plot
from srcld_dask.api.report import report
from srcld_dask.api.segment import segment
from srcld_dask.api.statistics import figure_and_table, report_sizes
from srcld_dask.api.stitch import stitch
from srcld_dask.api.stored_results import open_result
from srcld_dask.api.thickness import size_map, thickness
from srcld_dask.compute.clusters import use_cluster
from srcld_dask.core.options import Options
from srcld_dask.core.paths import PathLike
from srcld_dask.io.ome_tiff import tiff_path
from srcld_dask.io.tables import table_path
from srcld_dask.io.workbooks import WORKBOOK
from srcld_dask.plotting.saving import figure_format

log = logging.getLogger(__name__)


def run(config: PathLike, *, force: bool = False) -> Path:
    """Run the stages of a TOML config, and give the path of its store.

    Stages that are up to date are skipped unless `force` is set, and one that was stopped
    continues from its finished blocks.

    Examples
    --------
    >>> sd.run("srcld-demo/demo.toml").name
    'demo.zarr'
    """
    loaded = load_config(config)
    with use_cluster(loaded.cluster):
        return run_stages(loaded, force=force)


def run_stages(config: RunConfig, *, force: bool = False) -> Path:
    """Run a config on the current scheduler."""
    store = config.output
    for figure in config.plot:
        figure_format(figure.output)
    for table in config.export:
        if table.layer:
            tiff_path(table.output)
        else:
            table_path(table.output, WORKBOOK)
    sizing: list[tuple[Any, dict[str, Any]]] = [(thickness, dict(s)) for s in config.thickness]
    sizing += [(size_map, dict(s)) for s in config.map]
    for _, options in sizing:
        figure_and_table(options["output"], None)
    if config.stitch:
        stitch(output=store, force=force, **dict(config.stitch))
    if config.segment:
        segment(force=force, **_with_store(config.segment, store))
    for section in config.measure:
        measure(force=force, **_with_store(section, store))
        for direction in section.directions:
            log.info("%s", summarise(open_result(store, direction, name=section.name)))
    for verb, options in sizing:
        log.info("%s", report_sizes(verb, store, options.pop("output"), None, options))
    for write, sections in ((plot, config.plot), (export, config.export), (report, config.report)):
        for written in sections:
            write(store, **dict(written))
            log.info("Wrote %s", written.output)
    return store


def _with_store(section: Options, store: Path) -> dict[str, Any]:
    """A section's arguments. With no image of its own, it works on the store's."""
    arguments = dict(section)
    return arguments | {"image": arguments["image"] or store, "output": store}
