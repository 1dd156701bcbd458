"""The slow, obvious chord scan that results are compared with."""

import math
from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

import numpy as np


class Chord(NamedTuple):
    length: int
    cut: bool
    start: int


class Line(list):
    """The chords of a line, and the lengths of its unbroken stretches of valid pixels."""

    spans: list


def digital_lines(image, angle, nodata, stretch, is_chord):
    """Each line's pixels by step, and the steps at which it has just passed between corners."""
    if angle in (0, 90):
        return [(dict(enumerate(row)), ()) for row in (image if angle == 0 else image.T).tolist()]
    tangent = math.tan(math.radians(angle))
    steep = 45 < angle < 135
    slope = round(1 / tangent if steep else tangent, 12)
    lines, sides, shifts = defaultdict(dict), {}, {}
    for (y, x), value in np.ndenumerate(image):
        step, across = (y, x) if steep else (x, y)
        shift = shifts[step] = math.floor(step * slope + 0.5)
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
        return line

    def is_matrix(number, step):
        return at(number, step) is not None and not is_chord(at(number, step))

    def after_corners(number):
        return {
            step
            for step in lines[number]
            if step
            and (turn := shifts[step] - shifts[step - 1])
            and is_matrix(number - turn, step - 1)
            and is_matrix(number + turn, step)
            and not (is_matrix(number, step - 1) or is_matrix(number, step))
        }

    return [(without_dips(number), after_corners(number)) for number in sorted(lines)]


def scan(image, is_chord, *, nodata=None, angle=0, stretch=512):
    """The chords of each line."""
    found = []
    for pixels, breaks in digital_lines(np.asarray(image), angle, nodata, stretch, is_chord):
        line = Line()
        line.spans = []
        holes = {step: value == nodata or value != value for step, value in pixels.items()}
        for missing, steps in groupby(pixels, holes.get):
            runs = []
            for step in () if missing else steps:
                if runs and pixels[step] == pixels[step - 1] and step not in breaks:
                    runs[-1].append(step)
                else:
                    runs.append([step])
            line.spans += [sum(map(len, runs))] if runs else []
            for index, run in enumerate(runs):
                if is_chord(pixels[run[0]]):
                    line.append(Chord(len(run), index in (0, len(runs) - 1), run[0]))
        found.append(line)
    return found


def border_weight(lines, number, length):
    """Of a chord on one of `lines`: its pool's steps, over the places where it would fit."""
    spans = lines[number].spans
    if len(spans) > 1:
        block = lines[number // 128 * 128 :][:128]
        alike = [line for line in block if len(line.spans).bit_length() == len(spans).bit_length()]
        spans = [span for line in alike for span in line.spans]
    return sum(spans) / sum(max(span - length - 1, 0) for span in spans)


def edges_of(result):
    """The bin edges of a result, in its unit."""
    centres, widths = result.length.values, result.bin_width.values
    return np.append(centres - widths / 2, centres[-1] + widths[-1] / 2)
