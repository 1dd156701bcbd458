"""The strip of text and scale that a microscope puts at the foot of an image.

Cropping specimen by mistake is worse than leaving a bar and saying so. So unless the
file names its instrument, rows are cropped only if they are flat and carry lettering.
"""

from dataclasses import dataclass

import numpy as np

from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Raster, read_window
from srcld_dask.io.readers.lettering import RULED, Marks, ink_of
from srcld_dask.io.readers.reader_interface import Calibration

_LOWEST_BAR, _TALLEST_BAR = 8, 1024
_WIDEST_FRAME = 2**15
# Zeiss draws its bar over the image, and leaves up to this share of the rows showing below it.
_MARGIN = 0.02
# Even through a line of text, this share of a row of graphics is in flat stretches.
_DRAWN = 0.3
# The share of the grey range by which JPEG may stray from a flat level.
_JPEG_TOLERANCE = 0.035
_MICROGRAPH_LEVELS = 16


@dataclass(frozen=True)
class DataBar:
    """How many rows to crop, and where that number came from."""

    rows: int = 0
    source: str = ""


@dataclass(frozen=True)
class _Candidate:
    """Flat rows below a straight edge, which may be a data bar."""

    rows: int
    lettered: bool
    under_micrograph: bool


def given_data_bar(name: str, height: int, rows: int) -> DataBar:
    if rows >= height:
        raise SrcldError(f"{name} has {height} rows, so its data bar cannot be {rows} rows high.")
    return DataBar(rows, "given")


def find_data_bar(pixels: Raster, palette: np.ndarray | None, stated: Calibration) -> DataBar:
    """Weigh what the instrument stated against what the pixels show, and tell the user."""
    height = pixels.shape[0]
    foot = _Foot(pixels, palette)
    # Rows beyond the stated scan are surely not specimen. A stated height of the bar needs
    # checking, as the tag stays when someone crops the bar off.
    beyond_scan = height - (stated.picture_rows or height)
    claimed = beyond_scan if 0 < 2 * beyond_scan < height else 0
    if not claimed and stated.bar_rows and 2 * stated.bar_rows < height:
        claimed = stated.bar_rows if foot.holds_bar(stated.bar_rows) else 0
    seen = foot.find_candidate()
    if seen and stated.instrument:
        expected = bool(claimed or stated.bar_rows) or foot.is_printed(seen.rows)
        trusted = seen.lettered or (seen.under_micrograph and expected)
    else:
        trusted = bool(seen and seen.lettered and seen.under_micrograph)
    if seen and trusted and not (claimed and foot.agrees(claimed, seen.rows)):
        told = claimed or stated.bar_rows
        differs = f", though the {stated.source} gives {told}" if told and told != seen.rows else ""
        return _cropped(DataBar(seen.rows, "found in the pixels"), differs)
    if claimed:
        return _cropped(DataBar(claimed, stated.source))
    if not stated.picture_rows and (rows := foot.lettering_under_scan()):
        return _cropped(DataBar(rows, "lettering below a scan of 4:3"))
    if seen and seen.under_micrograph:
        warn(
            f"The last {seen.rows} rows may be a data bar, but were kept. "
            f"Give --data-bar {seen.rows} to crop them, or --data-bar none."
        )
    elif stated.bar_rows and not stated.picture_rows:
        warn(
            f"The {stated.source} gives a data bar of {stated.bar_rows} rows, but the image shows "
            f"none, so nothing was cropped. Give --data-bar {stated.bar_rows} to crop them."
        )
    return DataBar()


def _cropped(bar: DataBar, remark: str = "") -> DataBar:
    # No file is named, so that a thousand tiles give one notice.
    warn(
        f"A data bar of {bar.rows} rows was cropped ({bar.source}{remark}). "
        "--data-bar sets another height, or none."
    )
    return bar


class _Foot:
    """The lowest third of an image, in which a bar is looked for."""

    def __init__(self, pixels: Raster, palette: np.ndarray | None) -> None:
        self._pixels, self._palette = pixels, palette
        self._height, self._width = pixels.shape[:2]
        self._margin = int(_MARGIN * self._height)

    def find_candidate(self) -> _Candidate | None:
        depth = min(self._height // 3, _TALLEST_BAR) + 1
        if depth <= _LOWEST_BAR or self._width > _WIDEST_FRAME or self._margin + 2 >= depth:
            return None
        # One row rules out most micrographs.
        probe = self._last(self._margin + 2, count=1)
        if not _drawn(probe, self._tolerance(probe)).all():
            return None
        foot = self._last(depth)
        # An image of only two levels is a mask, and is never cropped.
        if np.count_nonzero(np.diff(np.sort(foot[:: 1 + depth // 32], axis=None))) < 2:
            return None
        seen: _Candidate | None = None
        for tolerance in np.arange(3) * self._tolerance(foot):
            top = self._top_edge(foot, tolerance)
            if not top or (seen and depth - top <= seen.rows):
                continue
            if not ink_of(foot[top : depth - self._margin // 2]).any():
                continue
            above = self._last(depth - top + _LOWEST_BAR, count=_LOWEST_BAR)
            candidate = _Candidate(depth - top, _has_lettering(foot[top:]), is_micrograph(above))
            if not seen or (candidate.under_micrograph and _is_only_part(seen, foot[top:])):
                seen = candidate
        return seen

    def lettering_under_scan(self) -> int:
        """The rows beyond a scan of 4:3, if they hold only writing.

        A black bar under black resin has no edge to be found by.
        """
        rows = self._height - 3 * self._width // 4
        if not _LOWEST_BAR <= rows <= min(self._height // 8, _TALLEST_BAR):
            return 0
        bar = self._last(rows)
        if not _drawn(bar, self._tolerance(bar)).all():
            return 0
        marks = Marks.of(ink_of(bar))
        is_clear = not marks.ink[0].any() and (2 * marks.height <= rows).all()
        if not (is_clear and marks.has_text()):
            return 0
        scan = self._last(self._height, count=self._height - rows)[::16]
        return rows if len(np.unique(scan)) >= _MICROGRAPH_LEVELS else 0

    def holds_bar(self, rows: int) -> bool:
        """Whether the last `rows` rows are graphics, and set off from what is above them."""
        bar, above = self._last(rows), self._last(rows + 1, count=1)
        tolerance = min(self._tolerance(bar), np.ptp(bar) / 4)
        is_graphic = _drawn(bar, tolerance).mean() > 0.8 or self.is_printed(rows)
        is_ruled = _near_median(bar[:1], tolerance).mean() >= RULED
        return bool(is_graphic and (is_ruled or is_micrograph(above)))

    def is_printed(self, rows: int) -> bool:
        """Whether the last `rows` rows are in a few exact levels, as nothing scanned is."""
        _, counts = np.unique(self._last(rows), return_counts=True)
        return bool(np.sort(counts)[-3:].sum() > 0.98 * counts.sum())

    def agrees(self, claimed: int, seen: int) -> bool:
        """Whether a bar of `claimed` rows explains the `seen` ones."""
        if seen == claimed:
            return True
        if seen < claimed:
            between = self._last(claimed, count=claimed - seen)
            return bool(_drawn(between, self._tolerance(between)).all())
        # A blank stretch of specimen just above the bar looks like more of it.
        rows = self._last(seen, count=seen - claimed + 1)
        at_edge = np.mean(rows[-1] != rows[-2]) > RULED
        return bool(np.ptp(rows[:-1]) == 0 and (at_edge or 2 * (seen - claimed) > claimed))

    def _top_edge(self, foot: np.ndarray, tolerance: float) -> int | None:
        """The highest ruled row that differs from the row above, and has only drawing below."""
        ruled = _near_median(foot, tolerance).mean(axis=1) >= RULED
        undrawn = np.flatnonzero(~_drawn(foot[: len(foot) - self._margin - 1], tolerance))
        for top in range(
            undrawn.max(initial=0) + 1, len(foot) - max(_LOWEST_BAR, self._margin + 2) + 1
        ):
            if ruled[top] and np.mean(abs(foot[top] - foot[top - 1]) > tolerance) > 0.25:
                return top
        return None

    def _tolerance(self, rows: np.ndarray) -> float:
        eight_bit = self._pixels.dtype == np.uint8
        return _JPEG_TOLERANCE * (255 if eight_bit else float(abs(rows).max(initial=0)))

    def _last(self, rows: int, count: int | None = None) -> np.ndarray:
        """The brightness of `count` rows, starting `rows` above the bottom."""
        top = max(0, self._height - rows)
        bottom = self._height if count is None else top + count
        return brightness(self._pixels, self._palette, top, bottom).astype(np.float32)


def brightness(pixels: Raster, palette: np.ndarray | None, top: int, bottom: int) -> np.ndarray:
    """Some rows of an image as finite greys."""
    block = read_window(pixels, (slice(top, bottom), slice(0, pixels.shape[1])))
    if palette is not None:
        return palette.mean(axis=1).round().astype(palette.dtype)[block.astype(np.uint16)]
    if block.ndim == 3:
        block = block[..., block.shape[2] // 3]
    return (
        np.nan_to_num(block.astype(float)).clip(-1e30, 1e30) if block.dtype.kind == "f" else block
    )


def _is_only_part(seen: _Candidate, bar: np.ndarray) -> bool:
    """Whether the taller `bar` is the true one. JPEG can leave only its lower part flat."""
    if seen.under_micrograph:
        return _has_lettering(bar[: -seen.rows])
    return bool(ink_of(bar)[: -seen.rows].any())


def _near_median(rows: np.ndarray, tolerance: float) -> np.ndarray:
    middle = rows.shape[1] // 2
    return abs(rows - np.sort(rows, axis=1)[:, middle, None]) <= tolerance


def _drawn(rows: np.ndarray, tolerance: float) -> np.ndarray:
    """Which rows are mostly flat stretches, as graphics are and noisy scans are not."""
    level = abs(np.diff(rows, axis=1)) <= tolerance / 2
    flat = level[:, 2:] & level[:, 1:-1] & level[:, :-2]
    return flat.sum(axis=1) >= _DRAWN * rows.shape[1]


def is_micrograph(rows: np.ndarray) -> bool:
    """Whether `rows` have many levels, and are not a mask with soft edges."""
    rows = rows.astype(np.float32, copy=False)
    low, high = rows.min(), rows.max()
    extreme = (rows <= low + 0.1 * (high - low)) | (rows >= high - 0.1 * (high - low))
    noisy = not _drawn(rows, 0).any()
    return len(np.unique(rows)) >= _MICROGRAPH_LEVELS and (noisy or extreme.mean() < 0.7)


def _has_lettering(bar: np.ndarray) -> bool:
    return Marks.of(ink_of(bar)).has_text()
