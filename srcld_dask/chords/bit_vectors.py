"""512 bits as one value in a kernel, with the bitwise operators. Shifts are within each word.

Numba leaves it to LLVM to find vector instructions for a loop, which fails when the loop touches
many arrays. These are LLVM's own vectors, which it lowers to whatever the processor has.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from srcld_dask.chords.bit_intrinsics import WORD
from srcld_dask.compute.jit import intrinsic

LANES = 8
BITS = LANES * WORD
_WORD = ir.IntType(WORD)
_VECTOR = ir.VectorType(_WORD, LANES)


class _Bits(types.Type):
    def __init__(self) -> None:
        super().__init__("Bits")


_TYPE = _Bits()
register_model(_Bits)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def vectors(*shape: int) -> np.ndarray:
    """Room for an array of vectors, none of which straddles two cache lines."""
    size = math.prod(shape) * LANES
    words = np.empty(size + LANES, np.uint64)
    return words[-words.ctypes.data // words.itemsize % LANES :][:size].reshape(*shape, LANES)


def _splat(builder: Any, word: Any) -> Any:
    one = builder.insert_element(_VECTOR(None), word, cgutils.int32_t(0))
    return builder.shuffle_vector(one, one, ir.VectorType(cgutils.int32_t, LANES)(None))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, word: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [word]), _VECTOR.as_pointer())


@intrinsic
def repeated(typing_context: Any, word: Any) -> Any:
    """`word` in every lane."""
    return _TYPE(types.uint64), lambda _, builder, __, given: _splat(builder, given[0])


@intrinsic
def load(typing_context: Any, rows: Any, row: Any) -> Any:
    """A row of a contiguous array that is `LANES` words wide."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = builder.mul(arguments[1], _WORD(LANES))
        return builder.load(_pointer(context, builder, rows, arguments[0], word), align=8)

    return _TYPE(rows, types.int64), generate


@intrinsic
def store(typing_context: Any, rows: Any, row: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = builder.mul(arguments[1], _WORD(LANES))
        builder.store(arguments[2], _pointer(context, builder, rows, arguments[0], word), align=8)
        return context.get_dummy_value()

    return types.void(rows, types.int64, _TYPE), generate


@intrinsic
def bits_from(typing_context: Any, words: Any, first: Any) -> Any:
    """The bits of a contiguous row from the `first` on. Those beyond its ends are clear."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row, bit = arguments
        size = _splat(builder, context.make_array(words)(context, builder, row).nitems)

        def lanes(word: Any) -> Any:
            places = builder.add(_splat(builder, word), _VECTOR(list(range(LANES))))
            within = builder.icmp_unsigned("<", places, size)
            given = _pointer(context, builder, words, row, word), cgutils.int32_t(8), within
            return _call(builder, "masked.load", ".p0", *given, _VECTOR(None))

        word = builder.ashr(bit, _WORD(6))
        low, high = lanes(word), lanes(builder.add(word, _WORD(1)))
        return _call(builder, "fshr", "", high, low, _splat(builder, bit))

    return _TYPE(words, types.int64), generate


def _call(builder: Any, name: str, suffix: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{LANES}i{WORD}{suffix}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(function: Any, instruction: str, n_operands: int) -> None:
    operands = (_TYPE,) * n_operands

    @infer_global(function)
    class Typing(ConcreteTemplate):
        cases = (_TYPE(*operands),)

    lower_builtin(function, *operands)(
        lambda _, builder, __, values: getattr(builder, instruction)(*values)
    )


_define(operator.and_, "and_", 2)
_define(operator.or_, "or_", 2)
_define(operator.xor, "xor", 2)
_define(operator.lshift, "shl", 2)
_define(operator.rshift, "lshr", 2)
_define(operator.invert, "not_", 1)
