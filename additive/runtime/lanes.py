"""A vector of LANES float32 values for kernels, with `+`, `-` and `*` against vectors and numbers.

The oscillator's long chains of multiply-adds stall when the compiler vectorises them one register at a time.
A vector several registers wide keeps independent chains in flight, and LLVM maps it onto any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

LANES = 32
Vector = Any
intrinsic: Callable[[Any], Any] = extending.intrinsic

_IR_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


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


def _elementwise(build: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return build(builder, *(_spread(context, builder, *p) for p in zip(values, signature.args, strict=True)))

        return _VECTOR(left, right), generate

    return operation


def _define(symbols: tuple[Any, ...], instruction: str) -> None:
    operation = _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))

    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: operation(left, right)) if _VECTOR in (left, right) else None

    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True}, strict=False)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")

# 1 where the left is less than the right, and 0 elsewhere.
less = _elementwise(
    lambda builder, a, b: builder.select(
        builder.fcmp_ordered("<", a, b), ir.Constant(_IR_VECTOR, [1.0] * LANES), ir.Constant(_IR_VECTOR, None)
    )
)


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
