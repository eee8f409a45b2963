"""A vector of LANES float32 values for kernels, with `+`, `-` and `*` against vectors and numbers.

Only dsp/fft.py uses it, to transform LANES frames at once. The compiler vectorises every other kernel's plain loops.
Each function here is a numba intrinsic: it is given the types of its arguments, and returns their signature and a
function that emits LLVM's instructions.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
Vector = Any
intrinsic: Any = extending.intrinsic  # its own annotations count the typing context as an argument

_IR_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_IR_INDEX = ir.IntType(32)
# A square is transposed in three rounds. Each takes the rows that lie `distance` apart in pairs, and interleaves a pair
# in two orders, in which 0 to 7 are the first row's values and 8 to 15 the second's. Each order is one instruction.
_TRANSPOSE_ROUNDS = {
    1: ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]),
    2: ([0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]),
    4: ([0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]),
}
_ROW_OF_COLUMN = (0, 2, 1, 3, 4, 6, 5, 7)  # where those rounds leave each column


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("additive.Vector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _IR_VECTOR)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_IR_INDEX, LANES), order))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Return a vector as it is, or a number in every lane."""
    if kind == _VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float32)
    in_first_lane = builder.insert_element(ir.Constant(_IR_VECTOR, None), number, _IR_INDEX(0))
    return _shuffle(builder, in_first_lane, in_first_lane, [0] * LANES)


def _register_operator(symbol: Any, instruction: str) -> None:
    """Make an operator emit one instruction. numba's `overload` would compile a function for each pair of types."""

    def typing(context: Any) -> Any:
        return lambda left, right: _VECTOR if _VECTOR in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (_broadcast(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(symbol)(typing)
    for kinds in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(symbol, *kinds)(emit)


_register_operator(operator.add, "fadd")
_register_operator(operator.sub, "fsub")
_register_operator(operator.mul, "fmul")


def _is_contiguous_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _data(context: Any, builder: Any, signature: Any, values: Any, argument: int) -> Any:
    """Return a pointer to the first element of the array that is this argument."""
    return context.make_array(signature.args[argument])(context, builder, values[argument]).data


def _vector_at(builder: Any, data: Any, index: Any) -> Any:
    """Return a pointer to the vector that begins at an element of an array."""
    return builder.bitcast(builder.gep(data, [index]), _IR_VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return LANES values of a contiguous float32 array, from a flat index. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _vector_at(builder, _data(context, builder, signature, values, 0), values[1])
        return builder.load(address, align=4, typ=_IR_VECTOR)

    return (_VECTOR(array, types.intp), emit) if _is_contiguous_float32(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector into a contiguous float32 array, from a flat index. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _vector_at(builder, _data(context, builder, signature, values, 0), values[1]), align=4)

    return (types.void(array, types.intp, vector), emit) if _is_contiguous_float32(array) else None


@intrinsic
def transpose(typing: Any, source: Any, rows: Any, shift: Any, target: Any, columns: Any, target_shift: Any) -> Any:
    """Copy a square of LANES by LANES: `target[columns[j] + target_shift + i] = source[rows[i] + shift + j]`.

    `rows` and `columns` hold at least LANES flat indices. Bounds are not checked.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def addresses(array_argument: int) -> list[Any]:
            """Return pointers to the vectors of one square, given by three arguments: array, indices and shift."""
            data, indices = (_data(context, builder, signature, values, array_argument + n) for n in (0, 1))
            starts = (builder.load(builder.gep(indices, [_IR_INDEX(i)])) for i in range(LANES))
            return [_vector_at(builder, data, builder.add(start, values[array_argument + 2])) for start in starts]

        square = [builder.load(address, align=4, typ=_IR_VECTOR) for address in addresses(array_argument=0)]
        for distance, orders in _TRANSPOSE_ROUNDS.items():
            for i in (i for i in range(LANES) if i // distance % 2 == 0):
                pair = square[i], square[i + distance]
                square[i], square[i + distance] = (_shuffle(builder, *pair, order) for order in orders)
        for row, address in zip(_ROW_OF_COLUMN, addresses(array_argument=3), strict=True):
            builder.store(square[row], address, align=4)

    fits = _is_contiguous_float32(source) and _is_contiguous_float32(target) and rows.layout == columns.layout == "C"
    return (types.void(source, rows, types.intp, target, columns, types.intp), emit) if fits else None
