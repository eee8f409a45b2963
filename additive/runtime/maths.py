"""Functions of one number for kernels, in forms that vectorise where the C library's do not."""

import math

import numpy as np

from .jit import F32, inlined

TURNS = 1 / (2 * math.pi)  # in a radian


@inlined
def angle(real: float, imaginary: float) -> float:
    """atan2, within 1e-5 rad."""
    small, large = min(abs(real), abs(imaginary)), max(abs(real), abs(imaginary))
    x = small / max(large, F32(1e-30))
    s = x * x
    result = x * (
        F32(0.9998660) + s * (F32(-0.3302995) + s * (F32(0.1801410) + s * (F32(-0.085133) + s * F32(0.0208351))))
    )
    result = F32(math.pi / 2) - result if abs(imaginary) > abs(real) else result
    result = F32(math.pi) - result if real < 0 else result
    return -result if imaginary < 0 else result


@inlined
def cos_turns(turns: float) -> float:
    """cos(2 pi turns), within 2e-6."""
    x = turns - np.rint(turns)
    s = x * x
    high = F32(-85.271600) + s * (F32(58.790379) + s * F32(-21.070905))
    return F32(0.99999921) + s * (F32(-19.738980) + s * (F32(64.928656) + s * high))


@inlined
def wrap(phase: float) -> float:
    return phase - 2 * math.pi * np.rint(phase * TURNS)


@inlined
def log2(value: float) -> float:
    """To float32 precision."""
    bits = np.int32(F32(value).view(np.int32) - 0x3F3504F3)
    mantissa = np.int32((bits & 0x7FFFFF) + 0x3F3504F3).view(np.float32)
    x = (mantissa - F32(1)) / (mantissa + F32(1))
    s = x * x
    return F32(np.int32(bits >> 23)) + x * (
        F32(2.8853901) + s * (F32(0.9617967) + s * (F32(0.57658) + s * F32(0.43426)))
    )


@inlined
def exp2(value: float) -> float:
    whole = np.rint(max(value, F32(-120)))
    x = (max(value, F32(-120)) - whole) * F32(0.69314718)
    series = F32(1 / 6) + x * (F32(1 / 24) + x * (F32(1 / 120) + x * F32(1 / 720)))
    return np.int32((np.int32(whole) + 127) << 23).view(np.float32) * (
        F32(1) + x * (F32(1) + x * (F32(0.5) + x * series))
    )
