"""What one instruction does to a word of 64 bits, or makes of 64 pixels.

These are plain LLVM, with no instruction of one processor family, so the compiler lowers them to
AVX, SSE or NEON.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from srcld_dask.compute.jit import intrinsic

WORD = 64
# Numba turns a sum of unsigned and signed integers into a float.
ONE = np.uint64(1)


def _address(context: Any, builder: Any, row_type: Any, row: Any, start: Any) -> Any:
    data = context.make_array(row_type)(context, builder, row).data
    vector = ir.VectorType(context.get_data_type(row_type.dtype), WORD)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


@intrinsic
def equal_bits(typing_context: Any, row: Any, start: Any, other: Any, other_start: Any) -> Any:
    """Which of 64 pixels of two contiguous rows are equal, as one word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        here = _address(context, builder, signature.args[0], *arguments[:2])
        there = _address(context, builder, signature.args[2], *arguments[2:])
        left, right = builder.load(here, align=1), builder.load(there, align=1)
        return builder.bitcast(builder.icmp_unsigned("==", left, right), ir.IntType(WORD))

    return types.uint64(row, types.intp, other, types.intp), generate


@intrinsic
def lowest_bit(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), generate


@intrinsic
def count_bits(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


@intrinsic
def prefetch(typing_context: Any, address: Any) -> Any:
    """Ask for the memory at `address` without waiting for it. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, flag = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        to_read, to_keep, as_data = flag(0), flag(3), flag(1)
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind),
            [builder.inttoptr(arguments[0], pointer), to_read, to_keep, as_data],
        )
        return context.get_dummy_value()

    return types.void(types.uintp), generate
