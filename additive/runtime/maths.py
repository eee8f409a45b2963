"""Approximations of cos, atan2, log2 and exp2 for kernels.

A loop that calls the C library's functions runs one value at a time. These are float32 polynomials, so the compiler
can run their loops in vector registers.
"""

import math

import numpy as np

from .jit import F32, inlined

CYCLES_PER_RADIAN = 1 / (2 * math.pi)

# A float32 is 2^(exponent - 127) times a mantissa from 1 to 2, whose fraction fills the low 23 bits.
_MANTISSA_BITS = 23
_MANTISSA_MASK = (1 << _MANTISSA_BITS) - 1
_EXPONENT_BIAS = 127
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_MIN_EXPONENT, _MAX_EXPONENT = -120, 127  # of the powers of two that `exp2` returns


@inlined
def angle(real: float, imaginary: float) -> float:
    """Return the angle of a complex number, as atan2 does, within 1e-5 radians."""
    small, large = min(abs(real), abs(imaginary)), max(abs(real), abs(imaginary))
    x = small / max(large, F32(1e-30))
    s = x * x
    # The polynomial is atan(x) from 0 to 1. Symmetry gives the other seven octants.
    result = x * (
        F32(0.9998660) + s * (F32(-0.3302995) + s * (F32(0.1801410) + s * (F32(-0.085133) + s * F32(0.0208351))))
    )
    result = F32(math.pi / 2) - result if abs(imaginary) > abs(real) else result
    result = F32(math.pi) - result if real < 0 else result
    return -result if imaginary < 0 else result


@inlined
def cos_cycles(cycles: float) -> float:
    """Return cos(2 pi cycles), within 2e-6."""
    x = cycles - np.rint(cycles)
    s = x * x
    high_terms = F32(-85.271600) + s * (F32(58.790379) + s * F32(-21.070905))
    return F32(0.99999921) + s * (F32(-19.738980) + s * (F32(64.928656) + s * high_terms))


@inlined
def wrap(phase: float) -> float:
    """Return the same angle from -pi to pi radians."""
    return phase - 2 * math.pi * np.rint(phase * CYCLES_PER_RADIAN)


@inlined
def log2(value: float) -> float:
    """Return the base-2 logarithm of a positive number, to float32 precision.

    The number's bits split it into 2^exponent times a mantissa m from sqrt(1/2) to sqrt(2). Then log2(m) is an odd
    polynomial in (m - 1) / (m + 1).
    """
    bits = np.int32(F32(value).view(np.int32) - _SQRT_HALF_BITS)
    exponent = F32(np.int32(bits >> _MANTISSA_BITS))
    mantissa = np.int32((bits & _MANTISSA_MASK) + _SQRT_HALF_BITS).view(np.float32)
    x = (mantissa - F32(1)) / (mantissa + F32(1))
    s = x * x
    return exponent + x * (F32(2.8853901) + s * (F32(0.9617967) + s * (F32(0.57658) + s * F32(0.43426))))


@inlined
def exp2(value: float) -> float:
    """Return 2^value to float32 precision, with the value held from -120 to 127.

    The nearest whole number goes straight into a float's exponent bits, and a Taylor series gives the rest.
    """
    value = min(max(value, F32(_MIN_EXPONENT)), F32(_MAX_EXPONENT))
    whole = np.rint(value)
    power_of_two = np.int32((np.int32(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float32)
    x = (value - whole) * F32(math.log(2))
    high_terms = F32(1 / 6) + x * (F32(1 / 24) + x * (F32(1 / 120) + x * F32(1 / 720)))
    return power_of_two * (F32(1) + x * (F32(1) + x * (F32(0.5) + x * high_terms)))
