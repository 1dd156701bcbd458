"""What a user draws and chooses in the page, and the labels, polygons and marks made of it.

Points are (x, y) in pixels, with the first pixel reaching from (0, 0) to (1, 1).
"""

import threading
from collections import defaultdict
from collections.abc import Iterable
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window
from srcld_dask.io.store.drawings import DrawingFiles
from srcld_dask.segmentation.labels import Piece
from srcld_dask.segmentation.marked_lines import MarkedLine
from srcld_dask.segmentation.segment_options import MOST_CLASSES
from srcld_dask.segmentation.tiles import TILE
from srcld_dask.segmentation.windows import read_with_validity

_MOST_PAINTED_TILES = 128

_Coordinate = Annotated[float, Field(gt=-(2**26), lt=2**26)]
_Points = Annotated[tuple[tuple[_Coordinate, _Coordinate], ...], Field(max_length=2**16)]
# It becomes part of a file's name. Names sort in the order of drawing.
DrawingName = Annotated[str, Field(pattern=r"^[a-z0-9]{1,20}$")]
Box = tuple[int, int, int, int]


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Stroke(_Strict):
    """Of a round brush. The `label` is a class's number, or 0 for the eraser."""

    kind: Literal["stroke"]
    label: int = Field(ge=0, le=MOST_CLASSES)
    radius: float = Field(gt=0, le=256)
    points: _Points = Field(min_length=1)


class Shape(_Strict):
    kind: Literal["region", "exclude"]
    points: _Points = Field(min_length=3)


class Mark(_Strict):
    """A boundary `at` so many pixels along a test line; or, with none, that the line is done.

    `line` is its top, left, bottom and right. A mark is the middle of a `thin` boundary, or else
    where the phase begins or ends; among several classes, the one of the name `phase`.
    """

    kind: Literal["mark"]
    line: Box
    thin: bool
    phase: str | None = None
    at: int | None = Field(ge=0)


class SegmentChoice(_Strict):
    """Options of `segment`. None of them names a file: the page may reach no other."""

    foreground: str | None = None
    boundaries: str | None = None
    grains: bool = False
    classes: int | None = None
    threshold: str | float | tuple[float, ...] | None = None
    sigma: float | None = None
    local: int | None = None
    opening: int | None = None
    min_size: int | None = None
    fill_holes: int | None = None


class Settings(_Strict):
    """The page's controls. Each method that was `tried` remembers its options."""

    kind: Literal["settings"] = "settings"
    method: Literal["stored", "threshold", "range", "classes", "lines", "grains", "paint"] = (
        "stored"
    )
    tried: dict[str, SegmentChoice] = {}
    classes: tuple[str, ...] = ("matrix", "phase")
    find_region: bool = False
    phase: int | float | str | None = None
    # Whether each value of an image that is measured as it is numbers a grain.
    grains: bool | None = None
    # Consent to lose a region that the store was given elsewhere.
    replace_region: bool = False
    direction: str | None = None
    border: str | None = None
    # What the settings and drawings were at the last run, as the page tells them apart.
    ran: str | None = None


Drawing = Annotated[Stroke | Shape | Mark | Settings, Field(discriminator="kind")]
_Kind = TypeVar("_Kind")
_PARSER: TypeAdapter[Drawing] = TypeAdapter(Drawing)


class Drawings:
    """The drawings on one image, as its store has them now."""

    def __init__(self, files: DrawingFiles) -> None:
        self.files, self.version = files, ""
        self.by_name: dict[str, Drawing] = {}
        self.damaged: list[str] = []
        self._stamps: dict[str, Any] = {}
        self._reading = threading.Lock()
        self.refresh()

    def refresh(self) -> None:
        """Read what has changed, whoever changed it."""
        with self._reading:
            if (stamps := self.files.stamps()) == self._stamps:
                return
            found, damaged = {}, []
            for name in sorted(stamps):
                path = self.files.path(name)
                if name in self.by_name and stamps[name] == self._stamps[name]:
                    found[name] = self.by_name[name]
                    continue
                try:
                    found[name] = _PARSER.validate_json(path.read_bytes())
                except (ValidationError, OSError):
                    damaged.append(f"{path} cannot be read, so that drawing is left out.")
            self.by_name, self.damaged, self._stamps = found, damaged, stamps
            self.version = f"{hash(tuple(sorted(stamps.items()))):x}"

    def of(self, kind: type[_Kind]) -> tuple[_Kind, ...]:
        return tuple(each for each in self.by_name.values() if isinstance(each, kind))


def as_geojson(shapes: Iterable[Shape]) -> dict[str, Any] | None:
    polygons = [[[*map(list, shape.points), list(shape.points[0])]] for shape in shapes]
    return {"type": "MultiPolygon", "coordinates": polygons} if polygons else None


def window_of(box: Box, shape: tuple[int, int]) -> Window:
    """A top, left, bottom and right, cut to the image."""
    top, left, bottom, right = np.clip(box, 0, shape * 2).tolist()
    if top >= bottom or left >= right:
        raise SrcldError("None of the image is in view.")
    return slice(top, bottom), slice(left, right)


def finished_lines(marks: Iterable[Mark], shape: tuple[int, int]) -> list[MarkedLine]:
    """The lines that were declared done, in that order."""
    places: dict[Box, set[int]] = defaultdict(set)
    done = []
    for mark in marks:
        if mark.at is None:
            done.append(mark.line)
        elif mark.at < max(mark.line[2] - mark.line[0], mark.line[3] - mark.line[1]):
            places[mark.line].add(mark.at)
    return [
        (window_of(line, shape), np.array(sorted(places[line]), int))
        for line in dict.fromkeys(done)
    ]


def painted_pieces(strokes: Iterable[Stroke], image: Image) -> list[Piece]:
    """The labels that `strokes` leave where `image` has data. A later one covers an earlier."""
    import cv2

    tiles: dict[tuple[int, int], np.ndarray] = {}
    for stroke in strokes:
        # Repeated, so that a click is a line too.
        points = np.floor([stroke.points[0], *stroke.points]).astype(np.int32)
        for row, column in _tiles_under(points, stroke.radius, image.shape):
            if (row, column) not in tiles and len(tiles) == _MOST_PAINTED_TILES:
                raise SrcldError("Too much is painted. Undo the longest strokes, and zoom in.")
            labels = tiles.setdefault((row, column), np.zeros((TILE, TILE), np.uint8))
            within = points - np.array([column, row], np.int32) * TILE
            cv2.polylines(labels, [within], False, stroke.label, max(round(2 * stroke.radius), 1))
    pieces = []
    for (row, column), labels in sorted(tiles.items()):
        top, left = row * TILE, column * TILE
        window = window_of((top, left, top + TILE, left + TILE), image.shape)
        valid = read_with_validity(image, window)[1]
        labels = labels[: valid.shape[0], : valid.shape[1]] * valid
        x, y, width, height = cv2.boundingRect(labels)
        if width:
            bounds = slice(top + y, top + y + height), slice(left + x, left + x + width)
            pieces.append(Piece(image, bounds, labels[y : y + height, x : x + width].copy()))
    return pieces


def _tiles_under(points: np.ndarray, radius: float, shape: tuple[int, int]) -> set[tuple[int, int]]:
    """The (row, column) of each tile that the box around some piece of a stroke reaches."""
    ends = np.stack([points[:-1], points[1:]])[..., ::-1]
    first = (ends.min(axis=0) - radius - 1).clip(0) // TILE
    last = np.minimum(ends.max(axis=0) + radius + 1, np.subtract(shape, 1)) // TILE
    boxes = np.unique(np.hstack([first, last + 1]).astype(int), axis=0).tolist()
    return {(y, x) for t, le, b, r in boxes for y in range(t, b) for x in range(le, r)}
