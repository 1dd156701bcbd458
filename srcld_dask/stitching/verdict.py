"""What a user is told of a registration: the tile and seam tables, the doubts and the verdict."""

import math
from collections import Counter
from functools import partial
from typing import Any

import cv2
import numpy as np

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import warn
from srcld_dask.core.image import Image
from srcld_dask.stitching.correction import Correction
from srcld_dask.stitching.cross_correlation import as_float, binned
from srcld_dask.stitching.pair_matching import tolerance
from srcld_dask.stitching.registration import AS_GIVEN, BY_MODEL, IN_GROUP, Registration
from srcld_dask.stitching.seams import covariances_of, pairs_of
from srcld_dask.stitching.tile_names import listed
from srcld_dask.stitching.tiles import TileSet

Rows = list[dict[str, Any]]

BLANK = "a tile is blank"
_MOST_REJECTED, _VAGUE = 0.25, 0.8
# Binning n pixels a side leaves 1/n of white noise; scan noise and JPEG keep somewhat more.
_BLANK_MARGIN = 1.5
_FAINT_SHARE = 0.3


def tile_table(tiles: TileSet, registration: Registration, correction: Correction) -> Rows:
    loose = [tile for tile, by in enumerate(registration.placed_by) if by == BY_MODEL]
    contrasts = [s.levels.contrasts.min() for s in registration.seams if s.accepted and s.levels]
    is_blank = partial(_is_blank, _FAINT_SHARE * float(np.median(contrasts or 0)))
    blanks = map_tasks(is_blank, [tiles.images[tile] for tile in loose], label="find blanks")
    blank = dict(zip(loose, blanks, strict=True))
    uncertainties = _uncertainties(registration)
    geometry = np.hstack([registration.cells, registration.origins, tiles.shapes]).tolist()
    return [
        {
            "name": name,
            **dict(zip(("row", "col", "y", "x", "height", "width"), geometry[tile], strict=True)),
            "placed_by": registration.placed_by[tile],
            "uncertainty": uncertainties[tile],
            "blank": blank.get(tile, False),
            "gain": float(correction.gains[tile]),
            "offset": float(correction.offsets[tile]),
        }
        for tile, name in enumerate(tiles.names)
    ]


def seam_table(registration: Registration, tiles: Rows) -> Rows:
    """`dy` and `dx` are as measured; `residual` is their distance from the final positions."""
    rows, origins = [], registration.origins
    for seam in registration.seams:
        dy, dx = seam.offset or (None, None)
        blank = not seam.accepted and (tiles[seam.a]["blank"] or tiles[seam.b]["blank"])
        residual = seam.offset and math.dist(seam.offset, origins[seam.b] - origins[seam.a])
        rows.append(
            {
                **{"a": seam.a, "b": seam.b, "dy": dy, "dx": dx},
                "score": seam.score and round(seam.score, 4),
                "residual": residual and round(residual, 3),
                "accepted": seam.accepted,
                "reason": BLANK if blank else seam.reason,
            }
        )
    return rows


def judge(
    tiles: Rows, seams: Rows, correction: Correction, found: list[str], *, repeats: bool
) -> str:
    """Warn of each doubt, with those `found` by tests of the outcome, and give the verdict."""
    placed = Counter(tile["placed_by"] for tile in tiles)
    accepted = [seam for seam in seams if seam["accepted"]]
    doubts = _doubts(tiles, seams) + found
    if repeats:
        doubts.append(
            "The structure repeats so regularly that other positions match as well. These are the "
            "ones nearest to the first guess, so make sure of --overlap or --positions."
        )
    for doubt in doubts:
        warn(doubt)
    parts = [f"{len(tiles)} tile{'s' * (len(tiles) != 1)}"]
    if placed[AS_GIVEN]:
        parts[0] += " placed as given"
    if seams:
        parts.append(f"{len(accepted)} of {len(seams)} seams accepted")
    if accepted:
        parts.append(f"median score {np.median([seam['score'] for seam in accepted]):.2f}")
    if accepted and not placed[AS_GIVEN]:
        parts.append(f"largest residual {max(seam['residual'] for seam in accepted):.1f} px")
    if loose := placed[BY_MODEL] + placed[IN_GROUP]:
        parts.append(f"{loose} placed by the stage model")
    word = "Check" if doubts else "Unmatched" if placed[AS_GIVEN] else "Good"
    notes = []
    lines = [line for line in ("row", "col") if len({tile[line] for tile in tiles}) == 1]
    if len(lines) == 1 and not (correction.shading and correction.shading.flat_field):
        line = "row" if lines == ["row"] else "column"
        notes.append(f"any shading across the single {line} stays")
    if marks := correction.marks:
        notes.append(f"each scan changed the signal by {marks.factor - 1:+.0%}, so the first shows")
    notes.append(_corrections(correction))
    return f"{word}: {', '.join(parts)}; {'; '.join(notes)}."


def _uncertainties(registration: Registration) -> list[float | None]:
    """How far noise could move each tile against its neighbours, as a standard deviation."""
    precisions = np.zeros((len(registration.origins), 2, 2))
    accepted = [seam for seam in registration.seams if seam.accepted]
    inverses = np.linalg.inv(covariances_of(accepted) + 1e-6 * np.eye(2))
    np.add.at(precisions, pairs_of(accepted), inverses[:, None])
    weakest = np.linalg.eigvalsh(precisions)[:, 0].tolist()
    return [
        round(precision**-0.5, 2) if precision and by != AS_GIVEN else None
        for precision, by in zip(weakest, registration.placed_by, strict=True)
    ]


def _doubts(tiles: Rows, seams: Rows) -> list[str]:
    doubts = []
    kinds = {
        (BY_MODEL, True): "Blank tiles, placed by the stage model (--exclude makes them no-data)",
        (BY_MODEL, False): "Tiles with no usable seam, placed by the stage model",
        (IN_GROUP, False): (
            "Tiles that match each other but not the rest, placed by the stage model"
        ),
    }
    for kind, text in kinds.items():
        if names := [tile["name"] for tile in tiles if (tile["placed_by"], tile["blank"]) == kind]:
            doubts.append(f"{text}: {listed(names, 12)}.")
    rejected = [seam for seam in seams if seam["reason"] not in (None, BLANK)]
    if len(rejected) > _MOST_REJECTED * len(seams):
        reason = Counter(seam["reason"] for seam in rejected).most_common(1)[0][0]
        doubts.append(
            f"{len(rejected)} of {len(seams)} seams were rejected, most often for this reason: "
            f"{reason}. Check the layout with --seam-map."
        )
    if vague := [tile for tile in tiles if (tile["uncertainty"] or 0) > _VAGUE]:
        doubts.append(
            "Straight or smooth structure fixes these tiles only to about "
            f"±{max(tile['uncertainty'] for tile in vague):.1f} px: "
            f"{listed([tile['name'] for tile in vague])}. More overlap or less noise would help."
        )
    limit = tolerance((tiles[0]["height"], tiles[0]["width"]))
    # A seam that matches well, but far from the final positions, is a visible break.
    broken = [s for s in seams if (s["residual"] or 0) > limit and s["score"] > 0.5]
    if broken:
        pairs = [f"{tiles[seam['a']]['name']} | {tiles[seam['b']]['name']}" for seam in broken]
        doubts.append(
            f"These seams match over {limit:.0f} px from where the other seams put them, so the "
            f"specimen repeats or moved there: {listed(pairs, 4)}. Look at them in the mosaic."
        )
    return doubts


def _corrections(correction: Correction) -> str:
    done = []
    if shading := correction.shading:
        source = " by the flat field" if shading.flat_field else ""
        done.append(f"{shading.depth:.0%} shading{source}")
    if correction.changes_tiles:
        low, high = correction.gains.min(), correction.gains.max()
        drift = f", with a drift of {correction.drift:.0%}" if correction.drift else ""
        done.append(f"tile brightness (gains {low:.2f} to {high:.2f}{drift})")
    return f"corrected {' and '.join(done)}" if done else "grey levels unchanged"


def _is_blank(faint: float, image: Image) -> bool:
    """Whether averaging pixels leaves no more than it would of noise, or only what is `faint`."""
    pixels = as_float(image[:, :])
    noise, fine, coarse = (_roughness(binned(pixels, n)) for n in (1, 4, 8))
    only_noise = max(4 * fine, 8 * coarse) <= _BLANK_MARGIN * noise
    return only_noise or max(fine / 2, coarse) <= faint


def _roughness(values: np.ndarray) -> float:
    return float(cv2.Laplacian(values, -1)[1:-1, 1:-1].std()) if min(values.shape) > 2 else 0.0
