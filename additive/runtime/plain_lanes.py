"""The operations of `lanes.py` in NumPy, for when numba's compiler is switched off."""

from collections.abc import Callable
from typing import Any

import numpy as np

LANES = 32
FEW_LANES = 8


def _operator(function: np.ufunc, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def apply(vector: Any, other: Any) -> Any:
        left, right = np.asarray(vector), np.asarray(other, np.float32)
        return (function(right, left) if reflected else function(left, right)).view(_Vector)

    return apply


class _Vector(np.ndarray):
    """A value, as in a register: it stays float32, and `+=` leaves its other names alone."""

    __add__ = __radd__ = __iadd__ = _operator(np.add)  # type: ignore[assignment]
    __mul__ = __rmul__ = __imul__ = _operator(np.multiply)  # type: ignore[assignment]
    __sub__ = __isub__ = _operator(np.subtract)  # type: ignore[assignment]
    __rsub__ = _operator(np.subtract, reflected=True)  # type: ignore[assignment]


def zeros() -> Any:
    return np.zeros(LANES, np.float32).view(_Vector)


def ramp() -> Any:
    return zeros() + np.arange(LANES)


def less(left: Any, right: Any) -> Any:
    return zeros() + (np.asarray(left, np.float32) < np.asarray(right, np.float32))


def less_bits(left: Any, right: Any) -> int:
    return int.from_bytes(np.packbits(less(left, right) > 0, bitorder="little").tobytes(), "little")


def count_bits(bits: int) -> int:
    return bits.bit_count()


def lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def nearest_whole(vector: Any) -> Any:
    return np.rint(vector)


def total(vector: Any) -> Any:
    return np.asarray(vector).sum()


def load(array: np.ndarray, index: int) -> Any:
    return array.reshape(-1)[index : index + LANES].copy().view(_Vector)


def load_few(array: np.ndarray, index: int) -> Any:
    return load(array, index)[:FEW_LANES]


def store(array: np.ndarray, index: int, vector: Any) -> None:
    array.reshape(-1)[index : index + len(vector)] = vector


def transpose(
    source: np.ndarray, rows: np.ndarray, shift: int, target: np.ndarray, columns: np.ndarray, target_shift: int
) -> None:
    along = np.arange(FEW_LANES)
    target.reshape(-1)[columns[:FEW_LANES, None] + target_shift + along] = source.reshape(-1)[
        rows[:FEW_LANES] + shift + along[:, None]
    ]
