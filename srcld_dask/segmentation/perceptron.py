"""A perceptron with one hidden layer, applied to a pyramid of features.

The hidden layer's input is linear in the features. So each level is weighed at its own size, and
only the running sum is enlarged, which is far less work than enlarging every feature. A pixel's
hidden units are one LLVM vector, and pixels are taken in squares of four, which share their loads.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from srcld_dask.compute.jit import bare_kernel, intrinsic
from srcld_dask.core.image import Window, window_shape
from srcld_dask.segmentation.features import Level

UNITS = 32
_BAND = 64
_VECTOR = ir.VectorType(ir.FloatType(), UNITS)
_FUSED = ("contract",)


@dataclass(frozen=True, eq=False)
class Perceptron:
    """C-contiguous float32 weights. Two classes have one output, the log odds of the second."""

    hidden_weights: np.ndarray  # (features, UNITS)
    hidden_bias: np.ndarray
    output_weights: np.ndarray  # (outputs, UNITS)
    output_bias: np.ndarray

    def scores(self, pyramid: list[Level], window: Window) -> np.ndarray:
        """The (outputs, rows, columns) in `window` of the pyramid's first level."""
        ends = np.cumsum([len(level.values) for level in pyramid])
        weights = np.split(self.hidden_weights, ends[:-1])

        def descend(levels: range, window: Window, coarse: Level) -> Level:
            for level in levels:
                outputs = self.output_weights[: 0 if level else None]
                coarse = _refine(coarse, pyramid[level], weights[level], outputs, level, window)
            return coarse

        # The sum starts as the bias: one pixel, which enlarging spreads over any size.
        bias = Level(self.hidden_bias.reshape(1, 1, UNITS), 0, 0)
        coarse = descend(range(len(pyramid) - 1, 1, -1), window, bias)
        rows, columns = window
        scores = np.empty((len(self.output_bias), *window_shape(window)), np.float32)
        # The two finest levels go in bands, which stay in the processor's cache.
        for top in range(rows.start, rows.stop, _BAND):
            stop = min(top + _BAND, rows.stop)
            band = descend(range(1, -1, -1), (slice(top, stop), columns), coarse)
            inside = band.values[:, top - band.top :, columns.start - band.left :]
            out = scores[:, top - rows.start : stop - rows.start]
            np.add(
                inside[:, : stop - top, : out.shape[2]], self.output_bias[:, None, None], out=out
            )
        return scores


def _refine(
    coarse: Level,
    features: Level,
    weights: np.ndarray,
    outputs: np.ndarray,
    level: int,
    window: Window,
) -> Level:
    ends = np.add((features.top, features.left), features.values.shape[1:]).tolist()
    (top, height), (left, width) = (
        _span(p, level, end) for p, end in zip(window, ends, strict=True)
    )
    out = _aligned((len(outputs), height, width) if len(outputs) else (height, width, UNITS))
    corners = (
        top - features.top,
        left - features.left,
        top // 2 - coarse.top,
        left // 2 - coarse.left,
    )
    _add_level(features.values, weights, coarse.values, corners, outputs, _aligned((4, UNITS)), out)
    return Level(out, top, left)


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Empty float32 that starts a cache line, since a vector across two is twice as slow."""
    size = math.prod(shape)
    spare = np.empty(size + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:size].reshape(shape)


def _span(part: slice, level: int, size: int) -> tuple[int, int]:
    """The even start and length on `level` that hold `part`, and what enlarging it reads."""
    start, stop = (part.start >> level) // 2 * 2, min((part.stop >> level) + 3, size)
    return start, (stop - start + 1) // 2 * 2


@bare_kernel
def _add_level(
    features: np.ndarray,
    weights: np.ndarray,
    coarse: np.ndarray,
    corners: tuple[int, int, int, int],
    output_weights: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the weighed `features` to the `coarse` sums, which are enlarged twofold.

    `out` gets these sums, or the outputs if there are `output_weights`. `corners` are the row and
    column at which `out` starts in `features`, and then in `coarse`.
    """
    top, left, coarse_top, coarse_left = corners
    outputs = len(output_weights)
    height, width = (out.shape[1], out.shape[2]) if outputs else (out.shape[0], out.shape[1])
    rows, columns = features.shape[1], features.shape[2]
    for y in range(0, height, 2):
        for x in range(0, width, 2):
            around = _square(
                coarse_top + (y >> 1), coarse_left + (x >> 1), coarse.shape[0], coarse.shape[1]
            )
            pixels = _square(top + y, left + x, rows, columns)
            if outputs:
                _sum_units(coarse, around, features, pixels, weights, scratch, _square(0, 0, 2, 2))
                for output in range(outputs):
                    a, b, c, d = _weigh_active(scratch, output_weights, output)
                    out[output, y, x], out[output, y, x + 1] = a, b
                    out[output, y + 1, x], out[output, y + 1, x + 1] = c, d
            else:
                _sum_units(
                    coarse, around, features, pixels, weights, out, _square(y, x, height, width)
                )


@bare_kernel
def _square(y: int, x: int, height: int, width: int) -> tuple[int, int, int, int]:
    """The flat indices of the four pixels from (y, x) on. The last row and column repeat."""
    upper, lower = min(y, height - 1) * width, min(y + 1, height - 1) * width
    before, after = min(x, width - 1), min(x + 1, width - 1)
    return upper + before, upper + after, lower + before, lower + after


def _arrays(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _vector_at(builder: Any, array: Any, index: Any) -> Any:
    start = builder.gep(array.data, [builder.mul(index, index.type(UNITS))])
    return builder.bitcast(start, _VECTOR.as_pointer())


def _load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_vector_at(builder, array, index), align=4)


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    picks = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
    return builder.shuffle_vector(first, second, picks)


@intrinsic
def _sum_units(
    typing: Any,
    coarse: Any,
    around: Any,
    features: Any,
    pixels: Any,
    weights: Any,
    out: Any,
    to: Any,
) -> Any:
    """For a square of `pixels`: the weighed features, plus the `coarse` vectors `around` it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        coarse, around, features, pixels, weights, out, to = _arrays(
            context, builder, signature, arguments
        )

        def mean(first: Any, second: Any) -> Any:
            return builder.fmul(builder.fadd(first, second), _VECTOR([0.5] * UNITS))

        a, b, c, d = (_load(builder, coarse, i) for i in cgutils.unpack_tuple(builder, around))
        enlarged = a, mean(a, b), mean(a, c), mean(mean(a, b), mean(c, d))
        totals = [cgutils.alloca_once_value(builder, start) for start in enlarged]
        count, rows, columns = cgutils.unpack_tuple(builder, features.shape)
        with cgutils.for_range(builder, count) as loop:
            plane = builder.gep(
                features.data, [builder.mul(loop.index, builder.mul(rows, columns))]
            )
            weight = _load(builder, weights, loop.index)
            for pixel, total in zip(cgutils.unpack_tuple(builder, pixels), totals, strict=True):
                value = builder.load(builder.gep(plane, [pixel]))
                first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
                term = builder.fmul(
                    _shuffle(builder, first, first, [0] * UNITS), weight, flags=_FUSED
                )
                builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
        for index, total in zip(cgutils.unpack_tuple(builder, to), totals, strict=True):
            builder.store(builder.load(total), _vector_at(builder, out, index), align=4)
        return context.get_dummy_value()

    return types.void(coarse, around, features, pixels, weights, out, to), generate


@intrinsic
def _weigh_active(typing: Any, sums: Any, weights: Any, index: Any) -> Any:
    """For each of four vectors of `sums`: its positive part times row `index` of `weights`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, weights, index = _arrays(context, builder, signature, arguments)

        def add_neighbours(first: Any, second: Any, lanes: int) -> Any:
            halves = (_shuffle(builder, first, second, range(odd, lanes, 2)) for odd in (0, 1))
            return builder.fadd(*halves)

        terms, zeros, half = [], _VECTOR(None), UNITS // 2
        for pixel in range(4):
            units = _load(builder, sums, index.type(pixel))
            active = builder.select(builder.fcmp_ordered(">", units, zeros), units, zeros)
            term = builder.fmul(active, _load(builder, weights, index))
            halves = (_shuffle(builder, term, term, range(i, i + half)) for i in (0, half))
            terms.append(builder.fadd(*halves))
        pairs = add_neighbours(terms[0], terms[1], UNITS), add_neighbours(terms[2], terms[3], UNITS)
        total = add_neighbours(*pairs, UNITS)
        while total.type.count > 4:
            total = add_neighbours(total, total, total.type.count)
        four = [builder.extract_element(total, ir.IntType(32)(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, four)

    return types.UniTuple(types.float32, 4)(sums, weights, types.intp), generate
