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


def digital_lines(image, angle, nodata, stretch):
    """The pixels of each line in order, found one pixel at a time."""
    if angle in (0, 90):
        return (image if angle == 0 else image.T).tolist()
    tangent = math.tan(math.radians(angle))
    steep = 45 < angle < 135
    slope = round(1 / tangent if steep else tangent, 12)
    lines, sides = defaultdict(dict), {}
    for (y, x), value in np.ndenumerate(image):
        step, across = (y, x) if steep else (x, y)
        shift = math.floor(step * slope + 0.5)
        lines[across + shift][step] = value
        sides[step] = int(np.sign(round(step * slope - shift, 6)))

    def at(number, step):
        value = lines.get(number, {}).get(step)
        return None if value == nodata or value != value else value

    def without_dips(number):
        line = dict(sorted(lines[number].items()))
        for _, steps in groupby(line, lambda step: step // stretch):
            runs = [list(run) for _, run in groupby(steps, lambda step: at(number, step))]
            index = 1
            while index < len(runs) - 1:
                run = runs[index]
                ends, side = (run[0] - 1, run[-1] + 1), sides[run[0]]
                flank = at(number, ends[1])
                dip = (
                    None not in (flank, at(number, run[0]))
                    and line[ends[0]] == flank
                    and all(sides[s] == side != 0 and at(number - side, s) == flank for s in run)
                    and all(at(number + side, end) not in (flank, None) for end in ends)
                )
                if dip:
                    line.update(dict.fromkeys(run, flank))
                index += 2 if dip else 1
        return list(line.values())

    return [without_dips(number) for number in sorted(lines)]


def scan(image, is_chord, *, nodata=None, angle=0, stretch=512):
    """The chords of each line."""
    found = []
    for line in digital_lines(np.asarray(image), angle, nodata, stretch):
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
