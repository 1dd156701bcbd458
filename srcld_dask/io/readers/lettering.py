"""Telling drawn text and scale bars from a specimen's own marks, by their connected components.

Boxes are (top, left, bottom, right), and `ink` is a mask of what may have been drawn.
"""

from dataclasses import dataclass

import numpy as np

Box = tuple[int, int, int, int]

# The share of a row that is at one level in a ruled line.
RULED = 0.9
_FEWEST_LETTERS = 6
_SHORTEST_SCALE_BAR = 20
# Text is not looked for among more marks than this on one baseline.
_MOST_IN_A_LINE = 400


def ink_of(graphic: np.ndarray) -> np.ndarray:
    """What stands out from the background of a data bar or a box, other than ruled lines."""
    contrast = abs(graphic.astype(np.float32) - np.median(graphic))
    marks = contrast > 0.45 * contrast.max()
    return marks & (marks.mean(axis=1, keepdims=True) < RULED)


@dataclass(frozen=True)
class Marks:
    """The connected marks in some ink. Mark `n` is `n + 1` in `labels`."""

    ink: np.ndarray
    labels: np.ndarray
    left: np.ndarray
    top: np.ndarray
    width: np.ndarray
    height: np.ndarray
    area: np.ndarray

    @classmethod
    def of(cls, ink: np.ndarray) -> "Marks":
        import cv2

        _, labels, boxes, _ = cv2.connectedComponentsWithStats(ink.astype(np.uint8))
        return cls(ink, labels, *boxes[1:].T)

    def box(self, marks: np.ndarray | list[int]) -> Box:
        """The smallest that holds `marks`."""
        top, left = self.top[marks], self.left[marks]
        bottom, right = top + self.height[marks], left + self.width[marks]
        return int(top.min()), int(left.min()), int(bottom.max()), int(right.max())

    def shape(self, mark: int) -> np.ndarray:
        top, left, bottom, right = self.box([mark])
        return self.labels[top:bottom, left:right] == mark + 1

    def is_stroke(self, mark: int) -> bool:
        """Whether a mark is drawn in thin lines, as a letter is and a particle is not."""
        import cv2

        shape = np.pad(self.shape(mark), 1).view(np.uint8)
        radius = cv2.distanceTransform(shape, cv2.DIST_L2, 3).max()
        return bool(2 * radius - 1 <= 0.45 * self.height[mark])

    def letter_sized(self, lowest: int = 4) -> np.ndarray:
        """The marks that have a letter's proportions, and lie clear of the top and the bottom."""
        is_clear = (self.top > 0) & (self.top + self.height < len(self.ink))
        return np.flatnonzero(is_clear & (self.height >= lowest) & (self.width <= 4 * self.height))

    def lines(self, marks: np.ndarray, fewest: int) -> list[np.ndarray]:
        """Those of `marks` that share a baseline, for each baseline, from left to right."""
        marks = marks[np.argsort(self.left[marks])]
        baselines = self.top[marks] + self.height[marks]
        counts = np.bincount(baselines)
        # Round letters reach a pixel below the baseline.
        sizes = counts + np.append(counts[1:], 0)[: len(counts)]
        rows = np.flatnonzero((counts > 0) & (sizes >= fewest) & (sizes <= _MOST_IN_A_LINE))
        return [marks[(baselines == y) | (baselines == y + 1)] for y in rows]

    def gaps(self, line: np.ndarray) -> np.ndarray:
        return np.diff(self.left[line]) - self.width[line[:-1]]

    def is_text(self, line: np.ndarray, fewest: int = _FEWEST_LETTERS) -> bool:
        """Whether thin marks of several shapes stand in `line` close enough to form words."""
        if np.sum(self.gaps(line) < 0.7 * self.height[line[:-1]]) < fewest // 2:
            return False
        line = line[[self.is_stroke(mark) for mark in line]]
        in_word = self.gaps(line) < 0.7 * self.height[line[:-1]]
        shapes = len(set(zip(self.width[line], self.area[line], strict=True)))
        return len(line) >= fewest and shapes >= 2 * fewest // 3 and in_word.sum() >= fewest // 2

    def has_text(self, fewest: int = _FEWEST_LETTERS) -> bool:
        return any(self.is_text(line, fewest) for line in self.lines(self.letter_sized(), fewest))

    def scale_bars(self) -> list[int]:
        """The marks that are level lines of one thickness, with or without ticks."""
        is_long = (self.width >= _SHORTEST_SCALE_BAR) & (self.width >= 3 * self.height)
        bars = []
        for mark in map(int, np.flatnonzero(is_long & (self.width < RULED * self.ink.shape[1]))):
            shape = self.shape(mark)
            thickness = np.sum(shape.mean(axis=1) > 0.97)
            if thickness and np.mean(shape.sum(axis=0) == thickness) >= 0.7:
                bars.append(mark)
        return bars


def drawn_lengths(graphic: np.ndarray) -> list[float]:
    """The lengths in pixels of what may be the scale in a data bar: a bar, or a row of ticks."""
    marks = Marks.of(ink_of(graphic))
    lengths = []
    for bar in marks.scale_bars():
        # A length runs between the middles of the ticks at its ends, if it has any.
        thickness = marks.shape(bar).sum(axis=0)
        tick = int(np.argmin(thickness > 2 * np.median(thickness)))
        lengths.append(float(marks.width[bar] - tick))
    is_tick = (marks.area == marks.width * marks.height) & (marks.width <= marks.height)
    for line in marks.lines(np.flatnonzero(is_tick), _FEWEST_LETTERS):
        middles = marks.left[line] + marks.width[line] / 2
        if np.ptp(np.diff(middles)) <= 2:
            lengths.append(float(np.ptp(middles)))
    return lengths
