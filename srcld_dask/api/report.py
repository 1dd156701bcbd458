"""The `report` verb."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from srcld_dask.api.plot import open_scene
from srcld_dask.api.sources import Source
from srcld_dask.api.thickness import turns_at_boundaries
from srcld_dask.chords.measure_options import PhaseOptions
from srcld_dask.core.errors import SrcldError, collect_warnings
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.io.safe_writing import replace_file
from srcld_dask.io.store.reading import Store, result_stage
from srcld_dask.plotting.overview import Overview
from srcld_dask.plotting.plot_options import ReportOptions
from srcld_dask.plotting.report.page import build_page

_DEFAULT = ReportOptions.defaults()


def report(
    store: PathLike,
    output: PathLike,
    *,
    direction: str | float | None = None,
    name: str | None = None,
    span: float | str | None = None,
    windows: int = _DEFAULT.windows,
    smooth: float | str | None = None,
    length_limit: float | str | None = None,
    density_limit: float | None = None,
    cmap: str = _DEFAULT.cmap,
    title: str | None = None,
) -> Path:
    """Write one HTML file that needs no other: the findings, their checks and the methods.

    Parameters
    ----------
    store
        A store with a result.
    output
        The ``.html`` file to write, whose path is returned.
    span, windows
        How long the windows are (70 µm by default), and how many to draw at most.
    direction, name, smooth, length_limit, density_limit, cmap, title
        As for `plot`.

    Examples
    --------
    >>> sd.report("srcld-demo/demo.zarr", "report.html", span="30um", windows=1).name
    'report.html'
    """
    options = ReportOptions.among(locals())
    path = user_path(output)
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise SrcldError(f"{output}: a report is an HTML file. Name one that ends in .html.")
    source = Source.of(store)
    if source.is_result or source.place is None:
        raise SrcldError("A report is made from a store. Give its path; `measure` writes one.")
    with collect_warnings() as warnings:
        overview = Overview.of(open_scene(source, options.direction, name=options.name), options)
        turns = _turns(source.store(), overview, options.name)
    open_other = partial(source.result, name=options.name)
    page = build_page(source.store(), overview, options, warnings, open_other, turns)
    replace_file(path, [page.encode(errors="backslashreplace")])
    return path


def _turns(store: Store, overview: Overview, name: str | None) -> list[str]:
    """Remarks on zone boundaries. They need the mask, which a result may have been sent without."""
    if overview.scene.backdrop is None:
        return []
    stage = result_stage(overview.zones.attrs["direction"], name)
    given = store.stage(stage).parameters
    options = PhaseOptions.parse({key: given.get(key) for key in PhaseOptions.model_fields})
    mask = replace(store.measurable(), region=store.result_region(stage))
    return turns_at_boundaries(mask, options, overview.zones)
