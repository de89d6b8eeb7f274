"""Arithmetic on a whole leaf of 16-bit distances at once, for compiled code.

Each operation is one LLVM vector instruction, which becomes whatever the processor has: two
instructions with AVX-512, four with AVX2, eight with SSE or NEON. Plain loops over a leaf are
too short for LLVM's vectoriser to pay off.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LEAF = 64  # rows in a leaf of the tree, and bits in a mask

_STEP, _MASK = ir.IntType(16), ir.IntType(LEAF)
_VECTOR = ir.VectorType(_STEP, LEAF)

Vector = Any
"""LEAF whole numbers of 16 bits. It exists in compiled code alone."""


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("tefs.Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_vector, _bits, _number = _VectorType(), types.uint64, types.int64


def _operation(result: Any, *operands: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turns a function of an IR builder and IR values into one that compiled code can call.

    An operand of None is a contiguous array, and arrives as the address of its first vector.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            return emit(builder, *values)

        def typed(*given: Any) -> Any:
            return result(
                *(own or kind for own, kind in zip(operands, given, strict=True))
            ), generate

        # numba reads the number of operands from the signature.
        by_count = [
            lambda _, a: typed(a),
            lambda _, a, b: typed(a, b),
            lambda _, a, b, c: typed(a, b, c),
        ]
        return intrinsic(by_count[len(operands) - 1])

    return define


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _address(builder: Any, array: Any, at: Any) -> Any:
    return builder.gep(builder.bitcast(array, _VECTOR.as_pointer()), [at])


@_operation(_vector, None, _number)
def load(builder: Any, array: Any, at: Any) -> Any:
    """The array's vector number `at`, whatever its shape."""
    return builder.load(_address(builder, array, at), align=2)


@_operation(types.void, None, _number, _vector)
def store(builder: Any, array: Any, at: Any, values: Any) -> None:
    builder.store(values, _address(builder, array, at), align=2)


@_operation(_vector, _number)
def repeated(builder: Any, number: Any) -> Any:
    one = builder.insert_element(_VECTOR(None), builder.trunc(number, _STEP), cgutils.int32_t(0))
    return builder.shuffle_vector(one, one, ir.VectorType(cgutils.int32_t, LEAF)(None))


@_operation(_vector, _vector, _vector)
def minus(builder: Any, a: Any, b: Any) -> Any:
    """Below 0 it wraps round, and is large for `larger`, `smaller` and `least`."""
    return builder.sub(a, b)


@_operation(_vector, _vector, _vector)
def apart(builder: Any, a: Any, b: Any) -> Any:
    return _call(builder, f"llvm.abs.v{LEAF}i16", _VECTOR, builder.sub(a, b), cgutils.false_bit)


@_operation(_vector, _vector, _vector)
def flipped(builder: Any, a: Any, bits: Any) -> Any:
    return builder.xor(a, bits)


@_operation(_vector, _vector, _vector)
def larger(builder: Any, a: Any, b: Any) -> Any:
    return _call(builder, f"llvm.umax.v{LEAF}i16", _VECTOR, a, b)


@_operation(_vector, _vector, _vector)
def smaller(builder: Any, a: Any, b: Any) -> Any:
    return _call(builder, f"llvm.umin.v{LEAF}i16", _VECTOR, a, b)


@_operation(_number, _vector)
def least(builder: Any, a: Any) -> Any:
    return builder.zext(_call(builder, f"llvm.vector.reduce.umin.v{LEAF}i16", _STEP, a), _MASK)


@_operation(_bits, _vector, _vector)
def below(builder: Any, a: Any, b: Any) -> Any:
    """A bit for each place at which a < b."""
    return builder.bitcast(builder.icmp_signed("<", a, b), _MASK)


@_operation(_number, _bits)
def count_bits(builder: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


@_operation(_number, _bits)
def first_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, cgutils.false_bit)


@_operation(_number, types.boolean, _number, _number)
def either(builder: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b`, never as a jump, which a processor would mispredict."""
    chosen = builder.select(condition, a, b)
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen
