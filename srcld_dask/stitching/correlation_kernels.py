"""Normalised cross-correlation of two patches over a few shifts, as compiled loops.

Patches are C-contiguous float32 with their long side along the rows, and are overwritten.
"""

import numpy as np

from srcld_dask.compute.jit import bare_kernel, kernel, summing_kernel

_AROUND = 3
# Half the side of the box whose mean is the background, as in `overlap_score.detail`.
_BOX = 32


@kernel
def best_place(
    ground: np.ndarray, piece: np.ndarray, halvings: int, whole: bool
) -> tuple[float, float, float, float]:
    """Where (y, x) in `ground` the `piece` lies, its correlation there, and the next peak's.

    Both are first binned, and rounded if their values are `whole`. A best place at the rim of the
    search has a correlation of 0.
    """
    for _ in range(halvings):
        ground, piece = _halved(ground, whole), _halved(piece, whole)
    height, width = piece.shape
    _centre(piece.ravel())
    _centre(ground.ravel())
    energy = _dot(piece.ravel(), piece.ravel())
    scores = np.empty((len(ground) - height + 1, ground.shape[1] - width + 1))
    columns = np.empty((2, ground.shape[1]))
    top_y = top_x = 0
    for y in range(len(scores)):
        _sum_columns(ground[y : y + height], columns[0], columns[1])
        total, squares = _sum(columns[0][: width - 1]), _sum(columns[1][: width - 1])
        for x in range(scores.shape[1]):
            total, squares = total + columns[0, x + width - 1], squares + columns[1, x + width - 1]
            product = 0.0
            for row in range(height):
                product += _dot(piece[row], ground[y + row][x:])
            spread = (squares - total * total / piece.size) * energy
            scores[y, x] = product / np.sqrt(spread) if spread > 0 else 0.0
            if scores[y, x] > scores[top_y, top_x]:
                top_y, top_x = y, x
            total, squares = total - columns[0, x], squares - columns[1, x]
    if not (0 < top_y < len(scores) - 1 and 0 < top_x < scores.shape[1] - 1):
        return 0.0, 0.0, 0.0, 0.0
    best = scores[top_y, top_x]
    dy = _vertex(scores[top_y - 1, top_x], best, scores[top_y + 1, top_x])
    dx = _vertex(scores[top_y, top_x - 1], best, scores[top_y, top_x + 1])
    factor = 1 << halvings
    return factor * (top_y + dy), factor * (top_x + dx), best, _rival(scores, top_y, top_x)


@kernel
def scores_around(ground: np.ndarray, piece: np.ndarray) -> tuple[int, int, float, float, float]:
    """Shift `piece`, less a margin, by up to `_AROUND` over a `ground` of the same shape.

    Gives the best shift (y, x), its score, the next best score, and the score of the
    whole patches unshifted.
    """
    _keep_detail(ground)
    _keep_detail(piece)
    (height, width), under, over = piece.shape, ground.ravel(), piece.ravel()
    unshifted = _dot(under, over) / np.sqrt(max(_dot(under, under) * _dot(over, over), 1e-30))
    # With its margin zeroed, the piece can slide along the flattened ground in one dot product.
    for y in range(height):
        for x in range(_AROUND):
            piece[y, x] = piece[y, width - 1 - x] = 0
    line = over[_AROUND * width + _AROUND : (height - _AROUND) * width - _AROUND]
    energy, columns = _dot(line, line), np.empty((2, width))
    top_y, top_x, best, runner_up = 0, 0, -2.0, -2.0
    for y in range(2 * _AROUND + 1):
        _sum_columns(ground[y : y + height - 2 * _AROUND], columns[0], columns[1])
        for x in range(2 * _AROUND + 1):
            squares = _sum(columns[1][x : x + width - 2 * _AROUND])
            score = _dot(line, under[y * width + x :]) / np.sqrt(max(squares * energy, 1e-30))
            runner_up = max(runner_up, min(score, best))
            if score > best:
                top_y, top_x, best = y - _AROUND, x - _AROUND, score
    return top_y, top_x, best, runner_up, unshifted


@kernel
def _keep_detail(patch: np.ndarray) -> None:
    """`overlap_score.detail` in place: a binomial filter of 5 less a box, mirrored at the edges."""
    height, width = patch.shape
    values, corner = np.empty_like(patch), patch[0, 0]
    for y in range(height):
        source, target = patch[y], values[y]
        for x in range(width):
            target[x] = source[x] - corner
    lines = np.zeros((2, width + 2 * _BOX + 1))
    smooth, boxed = lines[0], lines[1]
    inner_smooth, inner_boxed = smooth[_BOX:], boxed[_BOX:]
    for y in range(-_BOX - 1, _BOX):
        row = values[_mirrored(y, height)]
        for x in range(width):
            inner_boxed[x] += row[x]
    for y in range(height):
        gone, new = values[_mirrored(y - _BOX - 1, height)], values[_mirrored(y + _BOX, height)]
        a, b = values[_mirrored(y - 2, height)], values[_mirrored(y - 1, height)]
        c, d, e = values[y], values[_mirrored(y + 1, height)], values[_mirrored(y + 2, height)]
        for x in range(width):
            inner_boxed[x] += np.float64(new[x]) - gone[x]
        for x in range(width):
            inner_smooth[x] = a[x] + e[x] + 4.0 * (b[x] + d[x]) + 6.0 * c[x]
        for x in range(1, _BOX + 1):
            for outside in (-x, width - 1 + x):
                inside = _BOX + _mirrored(outside, width)
                smooth[_BOX + outside], boxed[_BOX + outside] = smooth[inside], boxed[inside]
        target, near, ahead = patch[y], smooth[_BOX - 2 :], boxed[2 * _BOX + 1 :]
        total = _sum(boxed[: 2 * _BOX + 1])
        for x in range(width):
            fine = near[x] + near[x + 4] + 4 * (near[x + 1] + near[x + 3]) + 6 * near[x + 2]
            target[x] = fine * (1 / 256) - total * (1 / (2 * _BOX + 1) ** 2)
            total += ahead[x] - boxed[x]


@kernel
def _halved(values: np.ndarray, whole: bool) -> np.ndarray:
    halved = np.empty((len(values) // 2, values.shape[1] // 2), values.dtype)
    for y in range(len(halved)):
        upper, lower, target = values[2 * y], values[2 * y + 1], halved[y]
        for x in range(len(target)):
            mean = (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]) / 4
            target[x] = np.floor(mean + 0.5) if whole else mean
    return halved


@bare_kernel
def _rival(scores: np.ndarray, top_y: int, top_x: int) -> float:
    """The highest peak but the one at the top."""
    rival, (height, width) = -np.inf, scores.shape
    for y in range(height):
        for x in range(width):
            if scores[y, x] > rival and (y != top_y or x != top_x):
                is_peak = True
                for near_y in range(max(y - 1, 0), min(y + 2, height)):
                    for near_x in range(max(x - 1, 0), min(x + 2, width)):
                        is_peak &= scores[near_y, near_x] <= scores[y, x]
                rival = scores[y, x] if is_peak else rival
    return rival


@bare_kernel
def _vertex(before: float, top: float, after: float) -> float:
    """Of the parabola through three equally spaced values, from the middle one."""
    return 0.5 * (after - before) / max(2 * top - before - after, 1e-9)


@bare_kernel
def _mirrored(index: int, size: int) -> int:
    while not 0 <= index < size:
        index = -index if index < 0 else 2 * size - 2 - index
    return index


@bare_kernel
def _centre(values: np.ndarray) -> None:
    mean = _sum(values) / len(values)
    for x in range(len(values)):
        values[x] -= mean


@bare_kernel
def _sum_columns(rows: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> None:
    for x in range(len(sums)):
        sums[x] = squares[x] = 0
    for y in range(len(rows)):
        row = rows[y]
        for x in range(len(sums)):
            sums[x] += row[x]
            squares[x] += row[x] * row[x]


@summing_kernel
def _sum(values: np.ndarray) -> float:
    total = 0.0
    for x in range(len(values)):
        total += values[x]
    return total


@summing_kernel
def _dot(values: np.ndarray, others: np.ndarray) -> float:
    """`others` may be the longer."""
    total = np.float32(0)
    for x in range(len(values)):
        total += values[x] * others[x]
    return float(np.float64(total))
