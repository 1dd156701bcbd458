"""A perceptron with one hidden layer, applied to a pyramid of features.

The hidden layer's input is linear in the features. So each level is weighed at its own size, and
only the running sum is enlarged, which is far less work than enlarging every feature. A pixel's
hidden units are one LLVM vector, which is five times as fast as the compiler's own loops.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from srcld_dask.compute.jit import bare_kernel, intrinsic
from srcld_dask.core.image import Window

UNITS = 32


@dataclass(frozen=True, eq=False)
class Perceptron:
    """C-contiguous float32 weights. Two classes have one output, the log odds of the second."""

    hidden_weights: np.ndarray  # (features, UNITS)
    hidden_bias: np.ndarray
    output_weights: np.ndarray  # (outputs, UNITS)
    output_bias: np.ndarray

    def scores(self, pyramid: list[np.ndarray], window: Window) -> np.ndarray:
        """The (outputs, rows, columns) in `window` of the pyramid's first level."""
        ends = np.cumsum([len(features) for features in pyramid])
        weights = np.split(self.hidden_weights, ends[:-1])
        # The sum starts as the bias: one pixel, which enlarging spreads over any size.
        total, origin = self.hidden_bias.reshape(1, 1, UNITS), (0, 0)
        for level in reversed(range(len(pyramid))):
            (top, bottom), (left, right) = (
                (part.start >> level, min((part.stop >> level) + 2 * bool(level), size))
                for part, size in zip(window, pyramid[level].shape[1:], strict=True)
            )
            shape = bottom - top, right - left
            out = np.empty(
                (*shape, UNITS) if level else (len(self.output_bias), *shape), np.float32
            )
            outputs = self.output_weights[: 0 if level else None]
            scratch = np.empty(UNITS, np.float32)
            corners = (top, left, *origin)
            _add_level(pyramid[level], weights[level], total, corners, outputs, scratch, out)
            total, origin = out, (top, left)
        total += self.output_bias[:, None, None]
        return total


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
    column at which `out` starts in its level, and those at which `coarse` starts in its own.
    """
    top, left, coarse_top, coarse_left = corners
    outputs = len(output_weights)
    height, width = (out.shape[1], out.shape[2]) if outputs else (out.shape[0], out.shape[1])
    rows, columns = coarse.shape[0], coarse.shape[1]
    plane = features.shape[1] * features.shape[2]
    for y in range(height):
        upper = min(((top + y) >> 1) - coarse_top, rows - 1) * columns
        lower = min(((top + y + 1) >> 1) - coarse_top, rows - 1) * columns
        for x in range(width):
            before = min(((left + x) >> 1) - coarse_left, columns - 1)
            after = min(((left + x + 1) >> 1) - coarse_left, columns - 1)
            around = (upper + before, upper + after, lower + before, lower + after)
            pixel = (top + y) * features.shape[2] + left + x
            if outputs:
                _sum_units(coarse, around, features, pixel, plane, weights, scratch, 0)
                for output in range(outputs):
                    out[output, y, x] = _weigh_active(scratch, output_weights, output)
            else:
                _sum_units(coarse, around, features, pixel, plane, weights, out, y * width + x)


_VECTOR = ir.VectorType(ir.FloatType(), UNITS)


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


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    picks = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
    return builder.shuffle_vector(vector, vector, picks)


@intrinsic
def _sum_units(
    typing: Any,
    coarse: Any,
    around: Any,
    features: Any,
    pixel: Any,
    plane: Any,
    weights: Any,
    out: Any,
    index: Any,
) -> Any:
    """Vector `index` of `out` = the mean of those `around` in `coarse` + the weighed features."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        coarse, around, features, pixel, plane, weights, out, index = _arrays(
            context, builder, signature, arguments
        )
        a, b, c, d = (
            builder.load(_vector_at(builder, coarse, place), align=4)
            for place in cgutils.unpack_tuple(builder, around)
        )
        four = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        total = cgutils.alloca_once_value(builder, builder.fmul(four, _VECTOR([0.25] * UNITS)))
        with cgutils.for_range(builder, builder.extract_value(weights.shape, 0)) as loop:
            place = builder.add(pixel, builder.mul(loop.index, plane))
            value = builder.load(builder.gep(features.data, [place]))
            first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
            weight = builder.load(_vector_at(builder, weights, loop.index), align=4)
            term = builder.fmul(_shuffle(builder, first, [0] * UNITS), weight)
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), _vector_at(builder, out, index), align=4)
        return context.get_dummy_value()

    whole = types.intp
    return types.void(coarse, around, features, whole, whole, weights, out, whole), generate


@intrinsic
def _weigh_active(typing: Any, sums: Any, weights: Any, index: Any) -> Any:
    """The positive `sums`, times row `index` of `weights`, added up."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, weights, index = _arrays(context, builder, signature, arguments)
        units, zeros = (
            builder.load(_vector_at(builder, sums, index.type(0)), align=4),
            _VECTOR(None),
        )
        active = builder.select(builder.fcmp_ordered(">", units, zeros), units, zeros)
        terms = builder.fmul(active, builder.load(_vector_at(builder, weights, index), align=4))
        while half := terms.type.count // 2:
            halves = (_shuffle(builder, terms, range(start, start + half)) for start in (0, half))
            terms = builder.fadd(*halves)
        return builder.extract_element(terms, ir.IntType(32)(0))

    return types.float32(sums, weights, types.intp), generate
