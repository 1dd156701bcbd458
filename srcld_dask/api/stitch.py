"""From a folder of tiles to the image of a store."""

import hashlib
import logging
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from srcld_dask.api.stitch_outcome import REPORTS, Stitched, check_reports, write_reports
from srcld_dask.core.errors import SrcldError, collect_warnings
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.core.units import PixelSize
from srcld_dask.io.file_digests import digest_files
from srcld_dask.io.readers.colours import to_grey
from srcld_dask.io.readers.image_files import read_image
from srcld_dask.io.store.draft import Draft
from srcld_dask.io.store.manifest import IMAGE
from srcld_dask.io.store.writing import open_for_writing
from srcld_dask.stitching.brightness import estimate_correction
from srcld_dask.stitching.fusion import Span, fuse
from srcld_dask.stitching.outcome_checks import check_outcome
from srcld_dask.stitching.placement_checks import check_placement
from srcld_dask.stitching.registration import register
from srcld_dask.stitching.seam_probes import probe_seams
from srcld_dask.stitching.stitch_options import Range, StitchOptions
from srcld_dask.stitching.tiles import TileSet, cropped, open_tiles
from srcld_dask.stitching.verdict import judge, seam_table, tile_table

log = logging.getLogger(__name__)
_DEFAULT = StitchOptions.defaults()


def stitch(
    tiles: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    pattern: str | None = None,
    grid: str | tuple[int, int] | None = None,
    order: str | None = None,
    corner: str | None = None,
    overlap: float | str | None = None,
    positions: PathLike | None = None,
    method: str = _DEFAULT.method,
    exclude: str | Iterable[str] = (),
    exclude_y: str | Iterable[str] = (),
    exclude_x: str | Iterable[str] = (),
    shading: bool = _DEFAULT.shading,
    flat_field: PathLike | None = None,
    brightness: bool = _DEFAULT.brightness,
    colour: bool = _DEFAULT.colour,
    pixel_size: str | PixelSize | None = None,
    page: int | None = None,
    data_bar: str | int = _DEFAULT.data_bar,
    save_positions: PathLike | None = None,
    save_seams: PathLike | None = None,
    seam_map: PathLike | None = None,
    force: bool = False,
) -> Stitched:
    """Register overlapping tiles and write their mosaic as the image of a store.

    Tiles are shifted by whole pixels and never blended. What no tile covers is no-data. The
    verdict is ``Good`` only if the mosaic passes tests for steps, ripple, drift and holes.

    Parameters
    ----------
    tiles
        A folder, perhaps with subfolders; a list of files; or one TIFF whose pages or series are
        the tiles.
    output
        The store.
    pattern
        The tiles' names, such as ``"Tile_{row}_{col}*"``. By default the grid is inferred from
        the names, or else from stage positions in the files, or else from the overlaps.
    grid, order, corner
        Rows and columns, such as ``"4x3"``, that the tiles fill in natural name order; whether
        by ``"rows"``, ``"columns"``, ``"snake-rows"`` or ``"snake-columns"``; and from which
        corner, such as ``"bottom-left"``. The pixels settle what is not given.
    overlap
        A first guess, such as 0.1.
    positions
        First guesses in a Fiji TileConfiguration, a MIST positions file or a CSV.
    method
        ``"correlation"``; ``"none"``, which takes the guesses as they are; or ``"srcld"``, which
        is there to reproduce the paper. It slides chord length distributions, and fails on thin
        overlaps and coarse structures.
    exclude
        Names of tiles to leave out, with ``*`` as a wildcard.
    exclude_y, exclude_x
        Ranges of the mosaic to make no-data, such as ``"0:70um"``.
    shading, brightness
        Whether to correct the shading that tiles share, and their differences in brightness and
        contrast. Pixels change only if the overlaps show a need.
    flat_field
        An image of a featureless specimen to divide by, in place of the estimated shading.
    colour
        Whether colour tiles give a colour mosaic. By default it is grey.
    pixel_size, page, data_bar
        As for `read_image`, for every tile. ``data_bar="none"`` also keeps the overlays that all
        tiles share.
    save_positions, save_seams, seam_map
        Where to write a Fiji TileConfiguration, the seam table as CSV, and a figure of the seams.
    force
        Redo the work even if the store is up to date.

    Returns
    -------
    Stitched
        With ``store``, a one-line ``verdict``, and the tables ``tiles`` and ``seams``.

    Raises
    ------
    SrcldError
        If the tiles do not overlap, or differ in pixel size or type.

    Examples
    --------
    >>> from pathlib import Path
    >>> two_rows = sorted(Path("srcld-demo/tiles").glob("*.tif"))[:6]
    >>> stitched = sd.stitch(two_rows, "mosaic.zarr")
    >>> len(stitched.tiles), set(stitched.tiles["placed_by"])
    (6, {'seams'})

    References
    ----------
    Whitman and Latypov (2025). Metallurgical and Materials Transactions A.
    https://doi.org/10.1007/s11661-025-07963-6, for ``method="srcld"``.
    """
    options = StitchOptions.among(locals())
    source = _as_paths(tiles, user_path(output))
    with collect_warnings() as notices:
        opened = open_tiles(source, options)
        flat = _open_flat_field(opened, options)
    check_reports(options, [file.path for file in opened.files])
    excluded = (_spans(options.exclude_y, opened, "y"), _spans(options.exclude_x, opened, "x"))
    parameters = {name: value for name, value in options.record().items() if name not in REPORTS}
    del parameters["pixel_size"]
    state = _settings(opened, excluded, options)
    paths = [opened.files[index].path for index in opened.used]
    paths += [options.flat_field] if options.flat_field else []
    with open_for_writing(output) as store:
        stage = store.run_stage(
            IMAGE,
            partial(_write_mosaic, opened, flat, excluded, options, notices),
            parent=None,
            inputs=_identity(opened, flat, state),
            contents=lambda: digest_files(dict.fromkeys(paths), state),
            parameters=parameters,
            force=force,
        )
        store.set_pixel_size(opened.pixel_size if options.pixel_size else store.pixel_size)
    stitched = Stitched(user_path(output), stage.summary["verdict"])
    write_reports(stitched, options)
    log.info("%s", stitched.verdict)
    return stitched


def _write_mosaic(
    tiles: TileSet,
    flat_field: Image | None,
    excluded: tuple[list[Span], list[Span]],
    options: StitchOptions,
    notices: list[str],
    draft: Draft,
) -> None:
    draft.warnings += notices
    # The seams and the fits of many tiles are large, and are let go before the blocks are made.
    draft.write_image(_assemble(tiles, flat_field, excluded, options, draft), label="fuse")


def _assemble(
    tiles: TileSet,
    flat_field: Image | None,
    excluded: tuple[list[Span], list[Span]],
    options: StitchOptions,
    draft: Draft,
) -> Image:
    """The lazy mosaic. Its tables and its verdict go into `draft`."""
    registration = register(tiles, options)
    probes = probe_seams(tiles.images, registration.seams)
    # What evens out a mix of tints would not even out the colours themselves.
    may_correct = not (tiles.by_tint and options.colour)
    brightness = estimate_correction(
        tiles,
        registration,
        probes,
        shading=options.shading and may_correct,
        brightness=options.brightness and may_correct,
        flat_field=flat_field,
    )
    correction = brightness.correction
    mosaic = fuse(tiles, registration, correction, excluded=excluded, colour=options.colour)
    tile_rows = tile_table(tiles, registration, correction)
    seam_rows = seam_table(registration, tile_rows)
    doubts = check_placement(tiles, registration, probes)
    doubts += check_outcome(brightness, probes, registration.cells, tiles.names)
    verdict = judge(tile_rows, seam_rows, correction, doubts, repeats=registration.repeats)
    draft.summary |= {"verdict": verdict, "layout": registration.layout}
    draft.summary |= {
        "black_level": float(correction.black),
        "drift": correction.drift,
        "scan_factor": correction.marks and correction.marks.factor,
        "overlays_left_out": tiles.frame is not None,
    }
    draft.attach("tiles", tile_rows)
    draft.attach("seams", seam_rows)
    if correction.shading:
        draft.attach("shading", 1 / correction.shading.inverse())
    return mosaic


def _as_paths(tiles: PathLike | Iterable[PathLike], output: Path) -> Path | list[Path]:
    is_one = isinstance(tiles, str | os.PathLike)
    given: Any = [tiles] if is_one else tiles
    paths = [user_path(path) for path in given]
    for folder in paths if is_one else {path.parent for path in paths}:
        if folder.resolve().is_relative_to(output.resolve()):
            raise SrcldError(
                f"The tiles in {folder} lie within the output {output}, and inputs are never "
                "changed. Choose another output."
            )
    return paths[0] if is_one else paths


def _open_flat_field(tiles: TileSet, options: StitchOptions) -> Image | None:
    if options.flat_field is None:
        return None
    if not options.shading:
        raise SrcldError("--flat-field corrects shading, which --no-shading forbids. Drop one.")
    image = to_grey(read_image(options.flat_field, data_bar="none"))
    bar = tiles.images[0].metadata.get("data_bar_rows", 0)
    if tiles.frame is not None and (image.shape >= tiles.frame[2:]).all():
        return cropped(image, tiles.frame)
    if bar and image.shape[0] == tiles.shapes[:, 0].max() + bar:
        return to_grey(read_image(options.flat_field, data_bar=bar))
    return image


def _spans(ranges: Iterable[Range], tiles: TileSet, axis: str) -> list[Span]:
    size = getattr(tiles.pixel_size, axis, None)
    spans = []
    for given in ranges:
        start = round(given.start.pixels(size))
        stop = round(given.stop.pixels(size)) if given.stop else None
        if start < 0 or (stop is not None and stop <= start):
            raise SrcldError(f"--exclude-{axis} {given} holds no pixels. Write START:STOP from 0.")
        spans.append((start, stop))
    return spans


def _settings(tiles: TileSet, excluded: object, options: StitchOptions) -> tuple[object, ...]:
    """What shapes the mosaic, besides the options and the pixels of its files."""
    points = None if tiles.points is None else tiles.points.tolist()
    # The scale changes no pixel, except where it alone turns stage positions into pixels.
    on_stage = tiles.unit == "um" or "stage_um" in tiles.images[0].metadata
    scale = options.method == "none" and on_stage and tiles.pixel_size
    return [file.name for file in tiles.files], points, tiles.unit, excluded, scale


def _identity(tiles: TileSet, flat_field: Image | None, settings: tuple[object, ...]) -> str:
    images = [*tiles.images, *([flat_field] if flat_field else [])]
    state = ([image.identity for image in images], *settings)
    return hashlib.sha256(ascii(state).encode()).hexdigest()[:32]
