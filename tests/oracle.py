"""The slow, obvious chord scan that results are compared with."""

import math
from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

import numpy as np


class Chord(NamedTuple):
    length: int
    cut: bool
    span: int


def digital_lines(image, angle):
    """The pixels of each line in order, found one pixel at a time."""
    if angle in (0, 90):
        return (image if angle == 0 else image.T).tolist()
    lines = defaultdict(list)
    tangent = math.tan(math.radians(angle))
    steep = 45 < angle < 135
    slope = round(1 / tangent if steep else tangent, 12)
    for (y, x), value in np.ndenumerate(image):
        along, across = (y, x) if steep else (x, y)
        lines[across + math.floor(along * slope + 0.5)].append((along, value))
    return [[value for _, value in sorted(lines[number])] for number in sorted(lines)]


def scan(image, is_chord, *, nodata=None, angle=0):
    """The chords of each line."""
    found = []
    for line in digital_lines(np.asarray(image), angle):
        chords = []
        for missing, span in groupby(line, lambda value: value == nodata or value != value):
            runs = [] if missing else [(value, len(list(run))) for value, run in groupby(span)]
            width = sum(length for _, length in runs)
            for index, (value, length) in enumerate(runs):
                if is_chord(value):
                    chords.append(Chord(length, index in (0, len(runs) - 1), width))
        found.append(chords)
    return found


def edges_of(result):
    """The bin edges of a result, in its unit."""
    centres, widths = result.length.values, result.bin_width.values
    return np.append(centres - widths / 2, centres[-1] + widths[-1] / 2)
