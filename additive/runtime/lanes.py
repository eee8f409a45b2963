"""A vector of LANES float32 values for kernels, with `+`, `-` and `*` against vectors and numbers.

The oscillator's long chains of multiply-adds stall when the compiler vectorises them one register at a time.
A vector several registers wide keeps independent chains in flight, and LLVM maps it onto any processor.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from . import plain_lanes
from .jit import INTERPRETED

LANES = plain_lanes.LANES
Vector = Any

_IR_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


def intrinsic(definition: Any) -> Any:
    return getattr(plain_lanes, definition.__name__) if INTERPRETED else extending.intrinsic(definition)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("additive.Vector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _IR_VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float32)
    return _shuffle(builder, builder.insert_element(ir.Constant(_IR_VECTOR, None), number, _INDEX(0)), [0] * LANES)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [_spread(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]


def _define(symbols: tuple[Any, ...], instruction: str) -> None:
    """Lowered in place: an `overload` would compile a function for each pair of types, a second in all."""

    def typing(context: Any) -> Any:
        return lambda left, right: _VECTOR if _VECTOR in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature, values), flags=("contract",))

    for symbol in symbols:
        type_callable(symbol)(typing)
        for kinds in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
            lower_builtin(symbol, *kinds)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")


@intrinsic
def less(typing: Any, left: Any, right: Any) -> Any:
    """1 where the left is less than the right, and 0 elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered("<", *_operands(context, builder, signature, values))
        return builder.select(flags, ir.Constant(_IR_VECTOR, [1.0] * LANES), ir.Constant(_IR_VECTOR, None))

    return _VECTOR(left, right), generate


@intrinsic
def less_bits(typing: Any, left: Any, right: Any) -> Any:
    """A whole number with bit `i` set where lane `i` of the left is less than that of the right."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered("<", *_operands(context, builder, signature, values))
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(left, right), generate


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return types.int64(types.int64), lambda _, builder, signature, values: builder.cttz(values[0], cgutils.false_bit)


@intrinsic
def ramp(typing: Any) -> Any:
    """0, 1, 2 and so on."""
    return _VECTOR(), lambda *_: ir.Constant(_IR_VECTOR, [float(i) for i in range(LANES)])


@intrinsic
def zeros(typing: Any) -> Any:
    return _VECTOR(), lambda *_: ir.Constant(_IR_VECTOR, None)


@intrinsic
def nearest_whole(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_IR_VECTOR, [_IR_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.rint.v{LANES}f32"), values)

    return _VECTOR(vector), generate


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,), half = values, LANES // 2
        while half:
            low, high = (_shuffle(builder, value, list(range(start, start + half))) for start in (0, half))
            value, half = builder.fadd(low, high), half // 2
        return builder.extract_element(value, _INDEX(0))

    return types.float32(vector), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _IR_VECTOR.as_pointer())


def _is_row(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """LANES values of a contiguous float32 array, from a flat index. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4, typ=_IR_VECTOR)

    return (_VECTOR(array, types.intp), generate) if _is_row(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return (types.void(array, types.intp, vector), generate) if _is_row(array) else None
