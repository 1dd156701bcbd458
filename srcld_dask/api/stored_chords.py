"""The chord lists of a store: finding one to count again, and linking a result to its own."""

from typing import Any

from srcld_dask.chords.chord_sources import KeptChords, Scanner
from srcld_dask.chords.counting import Counter
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.chords.measurement import Measurement
from srcld_dask.chords.scan_lines import Lines
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.geometry import SURFACE, Geometry
from srcld_dask.core.region import Region
from srcld_dask.io.store.draft import Draft
from srcld_dask.io.store.integrity import check_stage
from srcld_dask.io.store.manifest import CHORDS, REGION
from srcld_dask.io.store.reading import Store, chords_stage
from srcld_dask.io.store.writing import WritableStore

_SCAN_OPTIONS = {"phase", "grains", "background", "nodata"}
_BATCH_LINES, _SHAPE = "lines", "shape"


def scan_record(
    options: MeasureOptions, geometry: Geometry, parent: str, region: Region | None
) -> dict[str, Any]:
    """All that decides which chords there are. Bins, limits and the border rule come after."""
    chosen = options.model_dump(mode="json", include=_SCAN_OPTIONS)
    chosen |= {REGION: region.digest} if region else {}
    chosen |= {"kind": geometry.kind} if geometry.kind else {}
    if geometry.kind == SURFACE:
        chosen |= {"sigma": options.outline_pixels(geometry.pixel_size), "aspect": geometry.aspect}
    return chosen | {"steep": geometry.steep, "slope": geometry.slope, "of": parent}


def from_kept_chords(
    store: Store, options: MeasureOptions, geometry: Geometry, parent: str, region: Region | None
) -> Measurement | None:
    """A measurement that reads no pixel, if the store has a sound, current list of its chords."""
    name = chords_stage(scan_record(options, geometry, parent, region))
    if name not in store.stages or store.changed_source(name):
        return None
    findings = check_stage(store, name)
    if findings.damage or findings.edited:
        return None
    return Measurement(_kept(store, name, geometry), options, store.stages[name].summary, region)


def keep_chords(
    store: WritableStore, measurement: Measurement, parent: str, inputs: str | None
) -> str:
    """Write the chord list of a measurement that scans pixels, which then counts from the list."""
    scan = scan_record(measurement.options, measurement.geometry, parent, measurement.region)
    name = chords_stage(scan)

    def work(draft: Draft) -> None:
        lines = measurement.survey_into(draft.chord_files().write)
        measurement.check_phase()
        draft.attach(_BATCH_LINES, [[each.start, each.stop] for each in lines])
        draft.attach(_SHAPE, measurement.counter.source.lines.shape)
        draft.write_region(measurement.region)
        draft.summary |= measurement.subject

    try:
        store.run_stage(name, work, parent=parent, inputs=inputs, parameters=scan, force=True)
    finally:
        store.discard_drafts(name)  # A list is not continued, so nothing of it need stay.
    measurement.counter.source = _kept(store, name, measurement.geometry)
    return name


def counter_of(store: Store, stage: str, attributes: dict[str, Any]) -> Counter:
    """What counts the chords of a stored result again."""
    parameters = store.stage(stage).parameters
    geometry = store.stage(stage).geometry(store.pixel_size)
    source: KeptChords | Scanner
    if CHORDS in parameters:
        source = _kept(store, parameters[CHORDS], geometry)
    elif changed := store.changed_source(stage):
        raise SrcldError(f"{changed} has changed since it was measured.")
    else:  # Format 1 kept no list, so the pixels are scanned again.
        given = {key: parameters[key] for key in (*_SCAN_OPTIONS, "direction")}
        source = Scanner.of(store.measurable(), MeasureOptions.parse(given))
    limits = attributes["shortest_steps"], attributes["longest_steps"]
    return Counter(source, attributes["border"], attributes["weighting"], limits)


def _kept(store: Store, name: str, geometry: Geometry) -> KeptChords:
    assert store.manifest.image
    batch_lines = [range(*ends) for ends in store.attachment(name, _BATCH_LINES)]
    n_rows, n_columns = store.attachment(name, _SHAPE) or store.manifest.image.shape
    lines = Lines((n_rows, n_columns), geometry)
    return KeptChords(lines, batch_lines, store.chord_files(name).read)
