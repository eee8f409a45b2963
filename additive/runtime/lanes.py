"""A vector of LANES float32 values for kernels, with `+`, `-` and `*` against vectors and numbers.

The oscillator's long chains of multiply-adds stall when the compiler vectorises them one register at a time.
A vector several registers wide keeps independent chains in flight, and LLVM maps it onto any processor.
Where many values are live at once, as in an FFT, a narrow vector of FEW_LANES keeps them in registers instead.
"""

import operator
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from . import plain_lanes
from .jit import INTERPRETED

LANES, FEW_LANES = plain_lanes.LANES, plain_lanes.FEW_LANES
Vector = Any

_IR_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)
# Rows this far apart are shuffled in these two orders, each of which is one instruction.
_TRANSPOSING = (
    (1, [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]),
    (2, [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]),
    (4, [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]),
)


def intrinsic(definition: Any) -> Any:
    return getattr(plain_lanes, definition.__name__) if INTERPRETED else extending.intrinsic(definition)


class _VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.in_ir = ir.VectorType(ir.FloatType(), lanes)
        super().__init__(f"additive.Vector{lanes}")


_VECTOR, _NARROW = _VectorType(LANES), _VectorType(FEW_LANES)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.in_ir)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Any) -> Any:
    if kind == vector:
        return value
    number = context.cast(builder, value, kind, types.float32)
    return _shuffle(
        builder, builder.insert_element(ir.Constant(vector.in_ir, None), number, _INDEX(0)), [0] * vector.in_ir.count
    )


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _VectorType)), None)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    vector = _vector_among(*signature.args)
    return [_spread(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True)]


def _define(symbols: tuple[Any, ...], instruction: str) -> None:
    """Lowered in place: an `overload` would compile a function for each pair of types, a second in all."""

    def typing(context: Any) -> Any:
        return lambda left, right: _vector_among(left, right)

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


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), vector.in_ir.as_pointer())


def _is_row(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _loading(vector: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, vector), align=4, typ=vector.in_ir)

    return (vector(array, types.intp), generate) if _is_row(array) else None


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """LANES values of a contiguous float32 array, from a flat index. Bounds are not checked."""
    return _loading(_VECTOR, array)


@intrinsic
def load_few(typing: Any, array: Any, index: Any) -> Any:
    return _loading(_NARROW, array)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=4)

    return (types.void(array, types.intp, vector), generate) if _is_row(array) else None


@intrinsic
def transpose(typing: Any, source: Any, rows: Any, shift: Any, target: Any, columns: Any, target_shift: Any) -> Any:
    """Copy a square: value `j` from `rows[i] + shift` goes to place `i` from `columns[j] + target_shift`.

    `rows` and `columns` hold FEW_LANES flat indices or more. Bounds are not checked.
    """
    side = _NARROW.in_ir

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def addresses(first: int) -> Iterator[Any]:
            data, places = (
                context.make_array(signature.args[n])(context, builder, values[n]).data for n in (first, first + 1)
            )
            for i in range(FEW_LANES):
                place = builder.add(builder.load(builder.gep(places, [_INDEX(i)])), values[first + 2])
                yield builder.bitcast(builder.gep(data, [place]), side.as_pointer())

        square = [builder.load(address, align=4, typ=side) for address in addresses(0)]
        for apart, *orders in _TRANSPOSING:
            for i in (i for i in range(FEW_LANES) if not i & apart):
                masks = (ir.Constant(ir.VectorType(_INDEX, FEW_LANES), order) for order in orders)
                square[i], square[i + apart] = [builder.shuffle_vector(square[i], square[i + apart], m) for m in masks]
        for i, address in zip((0, 2, 1, 3, 4, 6, 5, 7), list(addresses(3)), strict=True):
            builder.store(square[i], address, align=4)

    fits = _is_row(source) and _is_row(target) and rows.layout == columns.layout == "C"
    return (types.void(source, rows, types.intp, target, columns, types.intp), generate) if fits else None
