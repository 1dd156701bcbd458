"""The methods paragraph, worded from what the store recorded."""

from collections.abc import Iterator

import xarray as xr

from srcld_dask.analysis.positions import bin_edges
from srcld_dask.core.geometry import SURFACE
from srcld_dask.io.store.manifest import ATTACHED, IMAGE, MASK, VOLUME, Stage
from srcld_dask.io.store.reading import Store, result_stage
from srcld_dask.plotting.style import rounded
from srcld_dask.segmentation.statements import methods_sentences

CITATION = (
    "S. E. Whitman and M. I. Latypov, SR-CLD: spatially-resolved chord length distributions for "
    "statistical description and visualization of non-uniform microstructures, Metallurgical and "
    "Materials Transactions A (2025), doi:10.1007/s11661-025-07963-6."
)
_MATCHING = {
    "correlation": "registered by correlating their overlaps",
    "srcld": "registered by matching the chord length distributions of their overlaps",
    "none": "placed at their given positions",
}
_CUT_CHORDS = {
    "drop": "left out",
    "keep": "included at their cut length",
    "correct": "left out, and the others were weighted to remove the bias against long chords "
    "(the Miles–Lantuéjoul correction)",
}


def methods_paragraph(store: Store, result: xr.Dataset, window: float, name: str | None) -> str:
    """`window` is that of the moving mean."""
    measuring = store.stage(result_stage(result.attrs["direction"], name))
    sentences = [*_image(store)]
    if MASK in store.stages and store.stage(MASK).parameters.get(ATTACHED):
        sentences.append(
            "The mask was made or edited with another tool "
            f"({store.stage(MASK).summary['source']})."
        )
    elif MASK in store.stages:
        sentences += methods_sentences(store.stage(MASK).parameters, store.stage(MASK).summary)
    sentences += [
        f"The {each} was then edited with another tool."
        for each in (IMAGE, MASK)
        if store.is_edited(each)
    ]
    sentences += _measurement(result, measuring)
    extent = f"{rounded(window)} {result.attrs['units']}"
    sentences.append(
        f"The mean chord length was taken from exact lengths in a moving window of {extent}, with "
        "a 95% confidence band that allows for the correlation between neighbouring lines."
    )
    versions = sorted({stage.package_version for stage in store.stages.values()})
    sentences.append(f"The software was srcld-dask {' and '.join(versions)}.")
    return " ".join(sentences)


def _image(store: Store) -> Iterator[str]:
    assert store.manifest.image
    rows, columns = store.manifest.image.shape
    scale = f"at a pixel size of {store.pixel_size}" if store.pixel_size else "of unknown scale"
    size = f"{columns:,} × {rows:,} px (width × height) {scale}"
    if depth := store.manifest.image.metadata.get(VOLUME):
        yield f"The volume had {depth[0]:,} slices of {size}."
        return
    tiles = store.attachment(IMAGE, "tiles")
    if not tiles:
        yield f"The image measured {size}."
        return
    stage = store.stage(IMAGE)
    yield (
        f"{len(tiles):,} tiles were {_MATCHING[stage.parameters['method']]} and joined by "
        f"whole-pixel shifts, with no blending, into a mosaic of {size}."
    )
    if stage.parameters.get("flat_field"):
        yield "Shading was corrected with a flat-field image."
    elif store.attachment(IMAGE, "shading") is not None:
        yield "Shading was estimated from the tiles’ overlaps and corrected."
    if any((tile["gain"], tile["offset"]) != (1, 0) for tile in tiles):
        yield "The tiles’ brightness and contrast were matched in their overlaps."
    if drift := stage.summary.get("drift"):
        yield (
            f"A drift of {drift:.0%} in the signal was corrected, as shown by the overlaps and by "
            "the phases’ own grey levels."
        )
    if factor := stage.summary.get("scan_factor"):
        yield (
            f"Each scan changed the signal of later ones by {factor - 1:+.0%}, so overlaps were "
            "taken from the tile that was scanned first."
        )
    if stage.summary.get("overlays_left_out"):
        yield "Overlays on the tiles were left out, and filled from neighbours where possible."
    left_out = [f"tiles named {name}" for name in stage.parameters.get("exclude", ())]
    for axis in "yx":
        left_out += [f"{axis} = {span}" for span in stage.parameters.get(f"exclude_{axis}", ())]
    if left_out:
        yield f"These were excluded: {'; '.join(left_out)}."


def _measurement(result: xr.Dataset, stage: Stage) -> Iterator[str]:
    attrs, given = result.attrs, stage.parameters
    unit, edges = attrs["units"], bin_edges(result)
    chords = f"{attrs['direction']} chords"
    if attrs["angle"] % 90:
        chords = f"chords at {attrs['angle']:g}° anticlockwise from the horizontal"
    if attrs["direction"] == SURFACE:
        chords = "chords parallel to the surface"
        yield (
            "The surface was the specimen’s outline, smoothed by a Gaussian of "
            f"σ = {attrs['outline_sigma_px']:g} px with its residual added back. Lines ran at "
            "constant depth below it up to where they met, and lengths are arc lengths."
        )
    elif "along" in attrs:
        chords = f"chords in {attrs['direction'][0]}"
    lines = f"sections of a volume, normal to {attrs['along']}" if "along" in attrs else "lines"
    through = "each grain" if attrs["grains"] else f"the pixels of value {attrs['phase']}"
    if attrs.get("background"):
        through += f" (but for the IDs {', '.join(map(str, attrs['background']))})"
    if "boundaries" in attrs:
        through += ", from the middle of one boundary to that of the next,"
    elif "phase_name" in attrs:
        through = f"the class {attrs['phase_name']}"
    elif stage.parent == MASK and attrs.get("phase") == 1:
        through = "that phase"
    pooled = f", pooled {attrs['lines']} at a time" if attrs["lines"] > 1 else ""
    yield (
        "Spatially-resolved chord length distributions (Whitman and Latypov, 2025) were counted "
        f"from the {chords} through {through} on each of {attrs['n_lines']:,} {lines}{pooled}."
    )
    if "region" in attrs:
        yield f"The region measured was {attrs['region']}."
    if attrs.get("nodata"):
        yield f"Pixels of value {', '.join(map(str, attrs['nodata']))} were taken as no data."
    yield (
        "Chords that touched the edge of the image or a pixel with no data were "
        f"{_CUT_CHORDS[attrs['border']]}."
    )
    for name, word in (("min_length", "shorter"), ("max_length", "longer")):
        if given[name]:
            yield f"Chords {word} than {given[name]} were left out."
    spacing = "logarithmic " if given["log_bins"] else ""
    rule = (
        f", their number set by the {given['bins']} rule" if isinstance(given["bins"], str) else ""
    )
    weight = "weighted by length" if attrs["weighting"] == "length" else "counted by number"
    yield (
        f"Chords were {weight} in {len(edges) - 1} {spacing}bins from "
        f"{rounded(edges[0], 4)} to {rounded(edges[-1], 4)} {unit}{rule}."
    )
