"""Telling the noise in a residual from the error of the partials that were subtracted.

A fitted partial is never exact, so the residual has a faint ridge under each one. Played as noise, it would stay behind
when the partials are transposed. Under a strong partial, the noise's level is therefore read from the bins around it.
"""

import numpy as np

from ..runtime.jit import kernel

_MAX_ERROR_DB = -10.0  # a residual this far under the partials in and near its bin may be their error
_ERROR_DECAY = 0.5  # the share of that error which is left after each bin of distance from a partial
_WEIGHT_DECAY = 0.85  # the share of a bin's weight in the noise level which is left after each bin of distance
_GEOMETRIC_BIAS = 1.2  # the mean of the smoothed noise's power, over its geometric mean
# A bin's power over the noise level: noise may reach the first by chance, and only an error reaches the second.
_CHANCE_RATIO = 2.0
_ERROR_RATIO = 4.0
_MAX_NOISE_SHARE = 0.5  # above it, a bin holds more power than the partials' error could, so it is left alone
_TINY = 1e-25  # the least power or weight, in float32 and for a sound whose peak is 1


def noise_between(residual: np.ndarray, partials: np.ndarray) -> np.ndarray:
    """Return the noise in the powers of a `residual` (channels, frames, bins), given the `partials`' (frames, bins)."""
    summed = residual.sum(axis=0) + _TINY
    smooth_over_bins = _triangular_smooth(summed.T).T
    smooth = _triangular_smooth(smooth_over_bins)  # and over frames
    possible_error = 10 ** (_MAX_ERROR_DB / 10) * _exponential_mean(_triangular_smooth(partials), _ERROR_DECAY)
    noise_share = smooth / (smooth + possible_error)  # near 1 where the partials cannot explain the residual
    # The noise level is a weighted geometric mean over frequency. The fourth power leaves little weight under a
    # partial, and the square root favours the fainter bins, which no error has reached.
    weights = (np.square(np.square(noise_share)) + _TINY) / np.sqrt(smooth)
    mean_log = _exponential_mean(weights * np.log(smooth), _WEIGHT_DECAY) / _exponential_mean(weights, _WEIGHT_DECAY)
    level = _GEOMETRIC_BIAS * np.exp(mean_log)
    excess = np.clip((smooth / level - _CHANCE_RATIO) / (_ERROR_RATIO - _CHANCE_RATIO), 0, 1)
    could_be_error = noise_share < _MAX_NOISE_SHARE
    error_weights = excess * could_be_error
    # A bin that is surely an error falls to the noise level, and one that is partly so falls part of the way in dB.
    return residual * np.power(level / summed, error_weights, out=np.ones_like(summed), where=error_weights > 0)


def _triangular_smooth(values: np.ndarray) -> np.ndarray:
    """Smooth along the first axis with the weights 1/4, 1/2 and 1/4."""
    padded = np.concatenate([values[:1], values, values[-1:]])
    return (padded[:-2] + 2 * values + padded[2:]) / 4


def _exponential_mean(values: np.ndarray, decay: float) -> np.ndarray:
    """Average along each row, with weights that fall by the factor `decay` with each step of distance."""
    means = np.empty_like(values, order="C")
    _filter_both_ways(np.ascontiguousarray(values), decay, means)
    return means


@kernel
def _filter_both_ways(values: np.ndarray, decay: float, out: np.ndarray) -> None:
    """Fill `out` with the sum of a one-pole filter run forward and backward along each row, at unit gain."""
    gain = (1 - decay) / (1 + decay)
    for row in range(len(values)):
        state = 0.0
        for k in range(values.shape[1]):
            out[row, k] = state = state * decay + values[row, k]
        state = 0.0
        for k in range(values.shape[1] - 1, -1, -1):
            out[row, k] = gain * (out[row, k] + state * decay)
            state = state * decay + values[row, k]
