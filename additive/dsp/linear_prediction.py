"""Linear prediction models each sample as a weighted sum of the samples before it.

A model of order p is held as its prediction-error filter a = (1, a1, ..., ap), which is also called the whitening
filter:

    error[n] = x[n] + a1 x[n - 1] + ... + ap x[n - p]

For interpolation across a gap, see Janssen, Veldhuis and Vries, "Adaptive interpolation of discrete-time signals that
can be modeled as autoregressive processes" (1986).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..runtime.jit import allocating_kernel, kernel
from .fades import fade_in

# This share of the power is added to the diagonal of the normal equations, so that a pure tone leaves them solvable.
_DIAGONAL_LOADING = 1e-10
# Burg's and Janssen's methods add less, because they use no window that has blurred the partials already.
_UNWINDOWED_DIAGONAL_LOADING = 1e-13
# The filter's inverse is stable only while every reflection coefficient is smaller than 1.
_MAX_REFLECTION = 0.999999


def whitening_filters(frames: np.ndarray, order: int) -> np.ndarray:
    """Fit a prediction-error filter to each of `frames` (count, samples), and return them as (count, order + 1).

    This is the autocorrelation method, with a Hann window.
    """
    count, length = frames.shape
    filters = np.zeros((count, order + 1))
    # The kernel computes four lags at a time, so it may go three lags past the order.
    last_lag = order + 3
    windowed, autocorrelation = np.zeros(length + last_lag), np.empty(last_lag + 1)
    _levinson(np.array(frames, float, order="C"), np.hanning(length), windowed, autocorrelation, filters)
    return filters


def frame_filters(
    samples: np.ndarray, block_size: int, order: int, blocks: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """Cut `samples` into blocks, and return a prediction-error filter for each, as (blocks, order + 1).

    A block's filter is fitted to a frame of three blocks: itself, and one on each side. `blocks` may select only some.
    """
    frames = sliding_window_view(np.pad(samples, block_size), 3 * block_size)[::block_size]
    return whitening_filters(frames[blocks], order)


def prediction_error(samples: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Cut `samples` into one equal block for each of `filters`, and return the output of each filter on its block.

    The first block has no samples before it, so its error is left at zero.
    The order must not exceed a block's length.
    """
    out = np.zeros(len(samples))
    _filter_blocks(samples, filters, out)
    return out


@kernel
def _filter_blocks(samples: np.ndarray, filters: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` each block of `samples` but the first, convolved with its own FIR filter."""
    block_size = len(samples) // len(filters)
    for b in range(1, len(filters)):
        block = out[b * block_size : (b + 1) * block_size]
        for lag in range(filters.shape[1]):
            past, weight = samples[b * block_size - lag :], filters[b, lag]
            for i in range(block_size):
                block[i] += weight * past[i]


@kernel
def _levinson(frames: np.ndarray, window: np.ndarray, frame: np.ndarray, r: np.ndarray, filters: np.ndarray) -> None:
    """Fill `filters` by the Levinson-Durbin recursion on the autocorrelation of each windowed frame.

    `frame` and `r` are scratch space, for one zero-padded frame and its autocorrelation. For so few lags, direct sums
    are quicker than an FFT.
    """
    for f in range(len(filters)):
        a = filters[f]
        for i in range(len(window)):
            frame[i] = frames[f, i] * window[i]
        for lag in range(0, len(a), 4):  # Four lags at a time share their loads from memory.
            later, r0, r1, r2, r3 = frame[lag:], 0.0, 0.0, 0.0, 0.0
            for i in range(len(window)):
                r0, r1 = r0 + frame[i] * later[i], r1 + frame[i] * later[i + 1]
                r2, r3 = r2 + frame[i] * later[i + 2], r3 + frame[i] * later[i + 3]
            r[lag], r[lag + 1], r[lag + 2], r[lag + 3] = r0, r1, r2, r3

        a[0] = 1.0
        error = r[0] * (1 + _DIAGONAL_LOADING) + 1e-300
        for order in range(1, len(a)):
            correlation = 0.0
            for i in range(order):
                correlation += a[i] * r[order - i]
            reflection = min(max(-correlation / error, -_MAX_REFLECTION), _MAX_REFLECTION)
            for i in range(order // 2 + 1):
                a[i], a[order - i] = a[i] + reflection * a[order - i], a[order - i] + reflection * a[i]
            error *= 1 - reflection * reflection


@allocating_kernel
def burg(samples: np.ndarray, order: int) -> np.ndarray:
    """Fit a prediction-error filter (1, a1, ...) to `samples` by Burg's method.

    Each stage minimises the sum of the forward and backward prediction errors. It needs no window, and so it keeps
    close partials apart.
    """
    a = np.zeros(order + 1)
    a[0] = 1.0
    forward_errors, backward = samples.copy(), samples.copy()
    loading = 1e-300
    for sample in samples:
        loading += _UNWINDOWED_DIAGONAL_LOADING * sample * sample
    for stage in range(1, order + 1):
        forward = forward_errors[stage:]
        cross, power = 0.0, loading
        for i in range(len(forward)):
            cross += forward[i] * backward[i]
            power = power + forward[i] ** 2 + backward[i] ** 2
        reflection = -2 * cross / power
        for i in range(len(forward)):
            forward[i], backward[i] = forward[i] + reflection * backward[i], backward[i] + reflection * forward[i]
        for i in range(stage // 2 + 1):
            a[i], a[stage - i] = a[i] + reflection * a[stage - i], a[stage - i] + reflection * a[i]
    return a


def extrapolate(past: np.ndarray, count: int, order: int) -> np.ndarray:
    """Extrapolate `past` by `count` samples, with a predictor of up to `order` that is fitted to it."""
    if (order := min(order, len(past) // 2)) < 1:
        return np.zeros(count)
    error_filter = burg(np.array(past, float), order)
    # Setting the error to zero gives x[n] = -(ap x[n - p] + ... + a1 x[n - 1]).
    weights_oldest_first = -error_filter[1:][::-1]
    samples = np.concatenate([past[-order:], np.zeros(count)])
    _predict_in_place(weights_oldest_first, samples)
    return samples[order:]


@kernel
def _predict_in_place(weights: np.ndarray, samples: np.ndarray) -> None:
    """Overwrite each sample after the first `len(weights)` with the weighted sum of the samples just before it.

    scipy.signal.lfilter does the same, but importing it would take a third of the time of a repair.
    """
    for start in range(len(samples) - len(weights)):
        past, predicted = samples[start:], 0.0
        for i in range(len(weights)):
            predicted += weights[i] * past[i]
        past[len(weights)] = predicted


def extrapolate_both_sides(before: np.ndarray, after: np.ndarray, count: int, order: int) -> np.ndarray:
    """Fill a gap of `count` samples by extrapolating from both sides, and crossfading from one to the other."""
    after_gain: np.ndarray | float = fade_in(count)
    if not len(before):
        after_gain = 1.0
    elif not len(after):
        after_gain = 0.0
    from_before = extrapolate(before, count, order)
    from_after = extrapolate(after[::-1], count, order)[::-1]
    return (1 - after_gain) * from_before + after_gain * from_after


def interpolate_gap(before: np.ndarray, after: np.ndarray, guess: np.ndarray, order: int) -> np.ndarray:
    """Improve a `guess` at the samples in a gap, by one round of Janssen's method.

    One filter is fitted across both sides and the guess. The result is the filling that gives this filter the least
    squared prediction error. `before` and `after` must each hold at least `order` samples.
    """
    from scipy.linalg import solve_toeplitz  # It is slow to import, and most recordings have no gap.

    error_filter = burg(np.concatenate([before, guess, after]), order)
    # The normal equations are B x = -z. B is the Toeplitz matrix of the filter's autocorrelation, and z is that
    # autocorrelation convolved with the known samples.
    autocorrelation = np.convolve(error_filter, error_filter[::-1])
    known = np.concatenate([before[-order:], 0 * guess, after[:order]])
    right_side = np.convolve(known, autocorrelation, "valid")
    first_column = np.pad(autocorrelation[order:], (0, len(guess)))[: len(guess)]
    first_column[0] *= 1 + _UNWINDOWED_DIAGONAL_LOADING
    return -solve_toeplitz(first_column, right_side)
