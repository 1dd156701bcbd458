"""The inner loop of a symmetric filter, in portable LLVM vectors.

Left to itself the compiler widens 16-bit sums to 32 bits, which takes twice as long.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from srcld_dask.compute.jit import bare_kernel, intrinsic

# Fixed-point steps in a grey level: the most for which two pixels add up within 16 bits.
FIXED_SCALE = 128
_LANES = 64


@bare_kernel
def weigh_pairs(
    source: np.ndarray, pairs: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """``out[x]`` = the sum of ``weights[k] * (source[x + pairs[k, 0]] + source[x + pairs[k, 1]])``.

    All are C-contiguous, and `source` is indexed flat. `out` has the dtype of `weights`, and so
    has `source` unless it is unsigned. uint16 weights are fractions of 65536 and give fixed-point
    sums. With no fused multiply-adds, a sum is the same to the bit in any lane.
    """
    if len(out) < _LANES:
        for x in range(len(out)):
            _weigh_one(source, pairs, weights, out, x)
    else:
        for x in range(0, len(out), _LANES):
            _weigh_many(source, pairs, weights, out, min(x, len(out) - _LANES))


def _weigher(lanes: int) -> Any:
    def vector(element: ir.Type) -> ir.VectorType:
        return ir.VectorType(element, lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, pairs, weights, out = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], arguments, strict=False)
        )
        given, summed = signature.args[0].dtype, signature.args[3].dtype
        sums, x = vector(context.get_data_type(summed)), arguments[4]

        def at(array: Any, index: Any, kind: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())

        def load(k: Any, side: int) -> Any:
            entry = builder.add(builder.add(k, k), k.type(side))
            start = builder.add(x, builder.load(builder.gep(pairs.data, [entry])))
            values = builder.load(at(source, start, vector(context.get_data_type(given))), align=1)
            widen = builder.zext if summed == types.uint16 else builder.uitofp
            return values if given == summed else widen(values, sums)

        total = cgutils.alloca_once_value(builder, sums(None))
        with cgutils.for_range(builder, weights.nitems) as loop:
            weight = builder.load(builder.gep(weights.data, [loop.index]))
            weight = builder.insert_element(sums(None), weight, ir.IntType(32)(0))
            weight = builder.shuffle_vector(weight, weight, vector(ir.IntType(32))(None))
            a, b = load(loop.index, 0), load(loop.index, 1)
            if summed == types.uint16:
                pair, wide = builder.add(a, b), vector(ir.IntType(32))
                if given == types.uint8:
                    pair = builder.mul(pair, sums([FIXED_SCALE] * lanes))
                product = builder.mul(builder.zext(pair, wide), builder.zext(weight, wide))
                term = builder.trunc(builder.lshr(product, wide([16] * lanes)), sums)
                builder.store(builder.add(builder.load(total), term), total)
            else:
                term = builder.fmul(weight, builder.fadd(a, b))
                builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), at(out, x, sums), align=1)
        return context.get_dummy_value()

    @intrinsic
    def weigh(typing: Any, source: Any, pairs: Any, weights: Any, out: Any, x: Any) -> Any:
        return types.void(source, pairs, weights, out, types.intp), generate

    return weigh


_weigh_one, _weigh_many = _weigher(1), _weigher(_LANES)
