"""Quadratic interpolation of FFT peaks (QIFFT), its bias, and the zero padding that bounds the bias.

A parabola is laid through a peak's FFT sample and its two neighbours. With their heights a, b and c, its vertex lies at

    p = (a - c) / (2 (a - 2 b + c))    FFT samples from the middle one, and has the height    b - (a - c) p / 4

The heights are either the logarithms of the magnitudes (exponent 0), or a power of them (Werner and Germain), which
cuts the bias by a factor of 50 or more. The padding follows Abe and Smith's design criteria.
"""

from functools import lru_cache

import numpy as np

from ..dsp.windows import Window, response
from ..errors import InputError
from ..runtime.jit import F32, inlined
from ..runtime.maths import exp2, log2

MAX_PADDING = 32.0
_TRUE_OFFSETS = np.linspace(0, 0.5, 51)  # FFT samples: the places of the test tones on which bias is measured
_MIN_EXPONENT, _MAX_EXPONENT = 0.02, 2.0  # between which the best one is searched for
_GOLDEN_SECTION = 0.382
_ADVICE_MARGIN = 1.1  # on the least bias that an error message names, so that its rounded figure can be met
_TINY = F32(1e-20)  # keeps logarithms and quotients finite


@inlined
def fit_parabolas(
    below: np.ndarray, above: np.ndarray, exponent: float, offsets: np.ndarray, height_ratios: np.ndarray
) -> None:
    """Find the vertex of each peak whose neighbours have `below` and `above` times its power. All are float32 arrays.

    It fills in the vertex's offset p in FFT samples, and its magnitude over that of the peak's own sample.
    """
    q = F32(exponent)
    for j in range(len(offsets)):
        # The heights are taken against the middle one, so b is 0.
        a, c = F32(0.5) * log2(max(below[j], _TINY)), F32(0.5) * log2(max(above[j], _TINY))
        if q:
            a, c = exp2(q * a) - F32(1), exp2(q * c) - F32(1)
        offsets[j] = p = F32(0.5) * (a - c) / min(a + c, -_TINY)
        height = F32(-0.25) * (a - c) * p
        height_ratios[j] = exp2(log2(F32(1) + height) / q if q else height)


def _worst_offset_error(below: np.ndarray, above: np.ndarray, exponent: float) -> float:
    """Return the largest error in FFT samples over the test tones, given the powers beside their peaks."""
    offsets, height_ratios = np.empty_like(below), np.empty_like(below)
    fit_parabolas(below, above, exponent, offsets, height_ratios)
    return float(np.abs(offsets - _TRUE_OFFSETS).max())


def _neighbour_powers(window: Window, padding: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the power below and above each test tone's peak, as a share of the peak's own."""
    below, centre, above = (response(window, (step - _TRUE_OFFSETS) / padding) ** 2 for step in (-1, 0, 1))
    return (below / centre).astype(np.float32), (above / centre).astype(np.float32)


def worst_bias(window: Window, padding: float, exponent: float = 0.0) -> float:
    """Return the largest error in frequency on one clean tone, in bins."""
    return _worst_offset_error(*_neighbour_powers(window, padding), exponent) / padding


@lru_cache(maxsize=256)
def best_exponent(window: Window, padding: float) -> float:
    """Return the power of the magnitude that gives the least worst-case bias, by golden-section search."""
    neighbours = _neighbour_powers(window, padding)
    low, high = _MIN_EXPONENT, _MAX_EXPONENT
    while high - low > 1e-4:
        left, right = low + _GOLDEN_SECTION * (high - low), low + (1 - _GOLDEN_SECTION) * (high - low)
        errors = [_worst_offset_error(*neighbours, exponent) for exponent in (left, right)]
        low, high = (low, right) if errors[0] < errors[1] else (left, high)
    return (low + high) / 2


@lru_cache(maxsize=256)
def min_padding(window: Window, bias: float, power_scaled: bool = False) -> float:
    """Return the least FFT size over window length that keeps the bias within `bias` bins, by bisection.

    With `power_scaled` the parabola is fitted to the best power of the magnitudes, and otherwise to their logarithms.
    """

    def bias_at(padding: float) -> float:
        return worst_bias(window, padding, best_exponent(window, padding) if power_scaled else 0.0)

    low, high = 1.0, 1.0
    while bias_at(high) > bias:
        if high >= MAX_PADDING:
            least = _ADVICE_MARGIN * min(bias_at(padding) for padding in (8.0, 16.0, MAX_PADDING))
            raise InputError(
                f"no zero padding up to {MAX_PADDING:g} brings the bias of the {window} window under "
                f"{100 * bias:.2g}% of a bin; ask for {100 * least:.2g}% or more, or fit with method 'ml'"
            )
        low, high = high, 2 * high
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (low, middle) if bias_at(middle) <= bias else (middle, high)
    return high
