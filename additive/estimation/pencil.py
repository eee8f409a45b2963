"""The matrix pencil finds the poles of damped sinusoids, in one narrow band at a time so that its matrices stay small.

A sum of K damped exponentials, y[n] = sum of c_k z_k^n, makes a Hankel matrix of rank K. Its K main singular vectors U
span the sequences z_k^n, so shifting them by one sample multiplies each of those by its z_k:

    z = the eigenvalues of pinv(U[:-1]) U[1:]

An FIR filter changes each c_k and no z_k, once it is full. So the sound is shifted, filtered and decimated first.

After Hua and Sarkar, "Matrix pencil method for estimating parameters of exponentially damped/undamped sinusoids in
noise" (1990), and Laroche, "The use of the matrix pencil method for the spectrum analysis of musical signals" (1993).
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .least_squares import complex_sinusoids

_BAND_SAMPLES = 240  # A band is decimated to about this many samples.
_MIN_DECIMATION = 4
# The filter is this many decimated samples long. It passes this share of the decimated rate on each side, and what
# could alias into that range is over 80 dB down.
_FILTER_SAMPLES = 14
_KAISER_BETA = 9.0
_PASSBAND_SHARE = 0.25
_MAX_POLES = 16
# A pole's singular value must be this many times the median, which is the noise's, and this share of the largest.
_MIN_NOISE_RATIO = 4.0
_MIN_SINGULAR_SHARE = 0.005
# Where a decay is not exponential, extra poles imitate it by cancelling each other. They show by holding this many
# times the energy of their sum, or by growing this many nepers over the band's length.
_MAX_CANCELLATION = 2.5
_MAX_GROWTH = 0.7


class Band(NamedTuple):
    """The poles in one band, as natural logarithms: -decay + i omega, both for one sample of the sound."""

    log_poles: np.ndarray
    half_width: float  # They are trusted this many radians a sample from the band's centre.


def band_poles(samples: np.ndarray, omega: float) -> Band:
    """Return the poles of `samples` (samples, channels) that lie near `omega` radians a sample."""
    step = max(len(samples) // _BAND_SAMPLES, _MIN_DECIMATION)
    band, half_width = _decimate(samples, omega, step), 2 * np.pi * _PASSBAND_SHARE / step
    hankel = sliding_window_view(band, len(band) // 3, axis=0)  # (shifts, channels, lags)
    _, values, vectors = np.linalg.svd(hankel.reshape(-1, hankel.shape[2]), full_matrices=False)
    rank = np.count_nonzero(values > max(_MIN_NOISE_RATIO * np.median(values), _MIN_SINGULAR_SHARE * values[0]))
    for order in range(min(int(rank), _MAX_POLES), 0, -1):
        basis = vectors[:order].T
        poles = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0])
        logs = np.log(poles + 1e-300)
        if _is_physical(logs, band):
            return Band((np.minimum(logs.real, 0) + 1j * logs.imag) / step + 1j * omega, half_width)
    return Band(np.empty(0, complex), half_width)


def _decimate(samples: np.ndarray, omega: float, step: int) -> np.ndarray:
    """Shift `omega` to 0, filter, and keep every `step`th of the outputs for which the filter is full."""
    count = len(samples) // step
    shifted = samples[: count * step] * complex_sinusoids(np.array([-omega]), count * step).T
    offsets = np.arange(_FILTER_SAMPLES * step) - (_FILTER_SAMPLES * step - 1) / 2
    taps = (np.sinc(offsets / step) * np.kaiser(len(offsets), _KAISER_BETA)).reshape(_FILTER_SAMPLES, step)
    # Each row of taps meets each block of samples once, and an output sums a diagonal of those products.
    products = taps @ shifted.reshape(count, step, -1)  # (blocks, rows, channels)
    return np.sum([products[row : count - _FILTER_SAMPLES + 1 + row, row] for row in range(_FILTER_SAMPLES)], axis=0)


def _is_physical(log_poles: np.ndarray, band: np.ndarray) -> bool:
    """Return whether none of the poles grows, and they do not cancel each other to fit the `band`."""
    if log_poles.real.max() * len(band) > _MAX_GROWTH:
        return False
    sequences = np.exp(np.arange(len(band))[:, None] * log_poles)
    amplitudes = np.linalg.lstsq(sequences, band, rcond=None)[0]
    separate_energy = np.sum(np.abs(sequences) ** 2, axis=0) @ np.sum(np.abs(amplitudes) ** 2, axis=1)
    return bool(separate_energy < _MAX_CANCELLATION * np.sum(np.abs(sequences @ amplitudes) ** 2))
