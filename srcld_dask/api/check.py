"""The `check` verb."""

import hashlib
import io
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from srcld_dask.api.importing import identified
from srcld_dask.api.segment import stored_mask
from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.api.train import one_or_many, open_drawing
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Image
from srcld_dask.core.paths import PathLike, refuse_input, user_path
from srcld_dask.io import safe_writing
from srcld_dask.io.store.manifest import IMAGE, MASK
from srcld_dask.io.store.writing import open_for_writing
from srcld_dask.segmentation.marked_lines import MarkedLine, compare_marks, draw_sheet, read_marks
from srcld_dask.segmentation.mask_error import Check, TooFewChords, estimate
from srcld_dask.segmentation.methods import Mask
from srcld_dask.segmentation.reference_crops import compare_crops, mask_phase, reference_phase
from srcld_dask.segmentation.segment_options import CheckOptions
from srcld_dask.segmentation.statements import CHECK

_DEFAULT = CheckOptions.defaults()
# Unrelated masks of half an image each have an IoU of a third.
_LEAST_LIKELY_IOU = 0.35

_Choice = int | str | Sequence[int | str] | None


def check(
    mask: ImageLike,
    reference: ImageLike | Sequence[ImageLike] | None = None,
    *,
    at: tuple[int, int] | str | Sequence[tuple[int, int] | str] | None = None,
    marks: ImageLike | None = None,
    phase: _Choice = None,
    reference_phase: _Choice = None,
    direction: str = _DEFAULT.direction,
    grains: bool = _DEFAULT.grains,
    lines: int | None = None,
    output: PathLike | None = None,
) -> Any:
    """Measure a mask's error in mean chord and phase fraction, with 95% limits.

    Pixels that the mask's model was trained on do not count. The outcome is kept if `mask` is a
    store, and then its figures and report state it.

    Parameters
    ----------
    mask
        A store, what `segment` returned, or any mask as a file or an array.
    reference
        A fully labelled crop, or a list of them. Non-zero is the phase; or it holds the mask's
        class numbers, with 0 for unlabelled; or for grains, their boundaries or their IDs.
    at
        The (row, column) of each reference's first pixel. Not needed for one of the mask's size.
    marks
        In place of a reference: a sheet of test lines with a red dot on each boundary.
    phase
        The mask's class, by number or name, or a list for a union. Of two, it is the second.
    reference_phase
        The phase's value or colour in the references, or a list of them.
    direction
        ``"horizontal"`` or ``"vertical"``: of the chords, and of the test lines.
    grains
        Count from one boundary's middle to the next. A mask of closed grains always is.
    lines, output
        Draw this many random test lines into a PNG file, to be marked and given as `marks`.

    Returns
    -------
    Check
        With ``mean_error`` (0.1 is 10% too long), ``mean_error_limits``, ``fraction_error``,
        ``fraction_error_limits`` and ``iou``. None if test lines were drawn.

    Examples
    --------
    >>> x = np.indices((200, 800))[1]
    >>> found = sd.check(x % 20 < 11, reference=x % 20 < 10)
    >>> round(found.mean_error, 2), round(found.iou, 2)  # Its chords are 10% too long.
    (0.1, 0.91)

    References
    ----------
    ASTM E112, Standard Test Methods for Determining Average Grain Size.
    """
    if isinstance(at, str) or (at is not None and all(isinstance(n, Integral) for n in at)):
        at = [at] if len(at) else None  # type: ignore[list-item]
    options, source = CheckOptions.among(locals()), Source.of(mask)
    if sum(given is not None for given in (reference, marks, lines)) != 1:
        raise SrcldError("Give one of: reference crops, marks, or a number of lines to draw.")
    if (lines is None) != (output is None):
        raise SrcldError("lines and output go together: the test lines are drawn into that PNG.")
    checked = _open_mask(source)
    if options.lines and output is not None:
        refuse_input(output, source.files)
        return _write_sheet(_micrograph(checked), options.lines, options.direction, output)

    given = one_or_many(marks if reference is None else reference)
    shape = (0, 0) if reference is None or options.at else checked.shape
    drawings = [open_drawing(Source.of(drawing), shape) for drawing in given]
    if reference is None:
        marked = read_marks(_micrograph(checked), drawings[0], options.direction)
        summary = partial(summary_of_marks, checked, marked, options)
    else:
        summary = partial(_summary_of_crops, checked, drawings, options)
    if not source.in_store:
        return Check.of(summary())
    seen = [str(identified(image).identity) for image in drawings]
    record = options.record() | {"marks": reference is None}
    return Check.of(keep_check(source.given, checked, summary, record, seen))


def keep_check(
    path: PathLike,
    mask: Image,
    summary: Callable[[], dict[str, Any]],
    options: dict[str, Any],
    references: list[str],
) -> dict[str, Any]:
    """Keep the check of a store's `mask`, unless that against the same `references` stands."""
    seen = repr([str(identified(mask).identity), *references])
    with open_for_writing(path) as store:
        return store.run_stage(
            CHECK,
            lambda draft: draft.summary.update(summary()),
            parent=MASK if MASK in store.stages else IMAGE,
            inputs=mask.identity,
            parameters=options | {"content": hashlib.sha256(seen.encode()).hexdigest()[:32]},
        ).summary


def has_thin_boundaries(mask: Image) -> bool:
    """Whether a mark is the middle of a boundary: a dot says where a line is, but not how wide."""
    return any(mask.metadata.get(key) for key in ("grains", "grain_ids", "boundaries"))


def summary_of_marks(mask: Image, lines: list[MarkedLine], options: CheckOptions) -> dict[str, Any]:
    return _compared(mask, lines, options)(len(lines))


def summaries_line_by_line(
    mask: Image, lines: list[MarkedLine], options: CheckOptions
) -> dict[int, dict[str, Any]]:
    """That of the first so many lines, from when they hold chords enough."""
    summaries: dict[int, dict[str, Any]] = {}
    if lines:
        of_first = _compared(mask, lines, options)
        for count in range(1, len(lines) + 1):
            with suppress(TooFewChords):
                summaries[count] = of_first(count)
    return summaries


def _compared(
    mask: Image, lines: list[MarkedLine], options: CheckOptions
) -> Callable[[int], dict[str, Any]]:
    ours, name = mask_phase(mask, options.phase)
    thin, direction = options.grains or has_thin_boundaries(mask), options.direction
    sums = compare_marks(ours, lines, direction, thin=thin)

    def of_first(count: int) -> dict[str, Any]:
        against = f"{count} marked test lines"
        summary = _summary({direction: [sums[:count]]}, against, name, thin, direction)
        if thin:
            summary["directions"][direction]["iou"] = None
        return summary

    return of_first


def _open_mask(source: Source) -> Image:
    if source.has_mask:
        return stored_mask(source.store())
    return open_drawing(source, (0, 0))


def _micrograph(mask: Image) -> Image:
    if isinstance(mask, Mask) and mask.micrograph:
        return mask.micrograph
    raise SrcldError("Test lines need the micrograph. Give a store, or what `segment` returned.")


def _write_sheet(image: Image, count: int, direction: str, output: PathLike) -> None:
    from PIL import Image as Picture

    path, content = user_path(output), io.BytesIO()
    if path.suffix.lower() != ".png":
        raise SrcldError(f"{output}: the test lines are drawn into a PNG. End its name in .png.")
    if path.exists():
        raise SrcldError(f"{output} exists, and may hold your marks. Name another file.")
    Picture.fromarray(draw_sheet(image, count, direction)).save(content, "PNG")
    safe_writing.replace_file(path, [content.getvalue()])


def _summary_of_crops(mask: Image, drawings: list[Image], options: CheckOptions) -> dict[str, Any]:
    ours, name = mask_phase(mask, options.phase)
    grains = options.grains or bool(mask.metadata.get("grains")) or not ours.values
    theirs = [reference_phase(d, options.reference_phase, ours, grains) for d in drawings]
    sums = compare_crops(ours, theirs, _corners(mask, drawings, options))
    count = len(sums[options.direction])
    against = f"{count} reference crop{'s' * (count > 1)}"
    summary = _summary(sums, against, name, grains, options.direction)
    if (iou := summary["directions"][options.direction]["iou"]) < _LEAST_LIKELY_IOU:
        warn(
            f"The mask and the reference hardly overlap (IoU {iou:.2f}). If that is not the "
            "mask's fault, check at, phase and reference_phase."
        )
    return summary


def _summary(
    sums: dict[str, list[np.ndarray]], against: str, phase: str | None, grains: bool, main: str
) -> dict[str, Any]:
    """Each direction's estimate. Only the `main` one must have chords enough."""
    directions = {}
    for direction, crops in sums.items():
        try:
            directions[direction] = estimate(crops, middle_to_middle=grains)
        except SrcldError:
            if direction == main:
                raise
    summary = {"against": against, "phase": phase, "grains": grains, "direction": main}
    return summary | {"directions": directions}


def _corners(mask: Image, references: list[Image], options: CheckOptions) -> list[tuple[int, int]]:
    if not options.at and [reference.shape for reference in references] == [mask.shape]:
        return [(0, 0)]
    if len(options.at) != len(references) or not references:
        raise SrcldError(
            f"at: give the row and column at which each reference begins in the mask; there are "
            f"{len(references)} references and {len(options.at)} places."
        )
    return list(options.at)
